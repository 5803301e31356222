from functools import partial

import jax
import numpy as np
import pytest

import jaxmellin as jm
from benchmarks import quantlib
from benchmarks.workloads import negative_book
from tests.support import (
    assert_close,
    called,
    changed,
    difference,
    from_table,
    option,
    payoff,
    published,
)


def test_published_values_mixed_with_ordinary_rows():
    t = published("negative_rates")
    nouns = from_table(t, jm.BlackScholes, jm.American)
    assert_close(called(jm.price, *nouns), t["value"], atol=2e-4)


@pytest.mark.sweep
def test_the_range_against_finer_grids():
    book = negative_book(60, seed=3)
    prices = called(jm.price, *book)
    assert_close(prices, called(jm.price, *book, accuracy="high"), atol=1e-4)
    few = jax.tree.map(lambda x: x[:8], book)
    coarse, finer = (quantlib.value(quantlib.grid_options(few, n, 3000))[0] for n in (1500, 3000))
    assert_close(prices[:8], 2 * finer - coarse, atol=2e-4)


def test_prices_are_continuous_where_a_boundary_appears():
    step, spot = np.r_[-1e-9, 1e-9], np.r_[60, 80, 100, 120][:, None]
    for terms in ({"rate": step, "q": -0.04}, {"rate": -0.02, "q": -0.02 + step}):
        puts = called(jm.price, *option(jm.American, spot=spot, expiry=3, **terms))
        assert_close(puts[:, 0], puts[:, 1], atol=5e-5)
    calls = called(jm.price, *option(jm.American, spot=spot, is_call=True, rate=-0.04, q=step))
    assert_close(calls[:, 0], calls[:, 1], atol=5e-5)


def test_greeks_agree_with_differences():
    nouns = option(jm.American, spot=[20, 55, 90, 110], expiry=2, rate=-0.01, q=-0.04)
    greeks = called(jm.greeks, *nouns)
    fields = {"delta": "spot", "vega": "vol", "rho": "rate", "dividend_rho": "dividend_yield"}
    for name, field in fields.items():
        slope = difference(
            partial(called, jm.price), nouns, field, 0.1 if name == "delta" else 2e-4
        )
        assert_close(
            getattr(greeks, name), slope, atol=1e-4 if name == "delta" else 0.02, rtol=2e-3
        )


@pytest.mark.sweep
def test_the_region_is_where_the_price_is_the_payoff():
    nouns = option(jm.American, expiry=[0, 0.25, 1, 1, 5, 1], rate=-0.01, q=-0.03, vol=0.2)
    nouns = changed(nouns, vol=np.r_[0.2, 0.2, 0.2, 0.1, 0.4, 0.2], rate=np.r_[[-0.01] * 5, 0.05])
    lower, upper = called(jm.exercise_region, *nouns)
    assert_close([lower[0], upper[0]], [100 / 3, 100], atol=1e-10)
    assert lower[4] == upper[4] == 0  # the region has closed
    assert lower[5] == 0
    edges = np.stack([lower * 0.99, lower * 1.003, upper * 0.997, upper * 1.01])[:, 1:4]
    near = changed(jax.tree.map(lambda x: x[1:4] if np.ndim(x) else x, nouns), spot=edges)
    excess = called(jm.price, *near) - payoff(*near[:2])
    assert (excess[1:3] == 0).all() and (excess[::3] > 0).all()

    mirror = changed(nouns, is_call=True, rate=-0.03, dividend_yield=nouns[1].rate)
    low, high = called(jm.exercise_region, *mirror)
    assert_close(np.r_[low[:4] * upper[:4], high[:4] * lower[:4]], 1e4, rtol=1e-3)
    assert low[4] == high[4] == high[5] == np.inf


@pytest.mark.slow
def test_a_long_option_tends_to_the_perpetual_one():
    terms = {"rate": -0.01, "q": -0.12, "vol": 0.15, "spot": [5, 50, 100]}
    perpetual, long = option(jm.Perpetual, **terms), option(jm.American, expiry=60, **terms)
    assert_close(called(jm.price, *long), jm.price(*perpetual), atol=2e-3)
    assert_close(called(jm.exercise_region, *long), jm.exercise_region(*perpetual), rtol=0.02)


def test_without_vol_a_put_below_the_region_waits_to_enter_it():
    nouns = option(jm.American, spot=45, expiry=5, rate=-0.04, q=-0.08, vol=[0, 1e-4])
    time = np.log(50 / 45) / 0.04
    assert_close(called(jm.price, *nouns), 50 * np.exp(0.04 * time), atol=1e-5)


def test_what_has_one_boundary_refuses_two():
    nouns = option(jm.American, rate=-0.01, q=-0.03)
    assert jm.check(*nouns) == jm.Status.OK
    assert jm.check(*nouns, method=jm.methods.Collocation()) == jm.Status.DOUBLE_BOUNDARY
    with pytest.warns(RuntimeWarning, match="exercise_region"):
        assert np.isnan(jm.exercise_boundary(*option(jm.Perpetual, rate=-0.01, q=-0.2)))
