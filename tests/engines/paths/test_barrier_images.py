"""Barriers that are watched always, in closed form."""

import jax
import numpy as np
import pytest

import jaxmellin as jm
from benchmarks import path_references, quantlib
from benchmarks.path_workloads import barrier_book
from tests.support import (
    assert_close,
    assert_finite,
    called,
    changed,
    difference,
    from_table,
    published,
)

MARKET, MODEL = jm.Market(100.0, 0.05, 0.02), jm.BlackScholes(0.25)


def price(*nouns):
    return called(jm.price, *nouns)


def test_haugs_tables():
    table = published("barriers")
    flags = {name: table[name].astype(bool) for name in ("is_call", "knocks_in")}
    terms = {n: table[n].astype(float) for n in ("strike", "expiry", "lower", "upper", "rebate")}
    _, market, model = from_table(table, jm.BlackScholes, spot=100.0)
    assert_close(price(jm.Barrier(**terms, **flags), market, model), table["price"], atol=1e-4)


def test_one_level_against_quantlib():
    book = barrier_book(500, levels="one")
    assert_close(price(*book), quantlib.value(quantlib.barrier_options(book))[0], atol=1e-9)


@pytest.mark.parametrize("shift", [0, -0.06])
def test_two_levels_and_their_rebates_against_a_series(shift):
    book = barrier_book(30, levels="two")
    book = changed(
        book, rate=book.market.rate + shift, dividend_yield=book[1].dividend_yield + shift
    )
    expected = [path_references.double_barrier(*row) for row in quantlib.rows(book)]
    assert_close(price(*book), expected, atol=1e-9)


@pytest.mark.slow
def test_greeks_and_the_slope_in_each_level():
    book = barrier_book(40, seed=1, levels="two")
    found = called(jm.greeks, *book)
    slopes = {"spot": found.delta, "vol": found.vega, "rate": found.rho, "expiry": -found.theta}
    levels = jax.grad(lambda a, b: jm.price(*changed(book, lower=a, upper=b)).sum(), (0, 1))
    slopes |= zip(("lower", "upper"), levels(book[0].lower, book[0].upper), strict=True)
    for name, slope in slopes.items():
        assert_close(slope, difference(price, book, name, 1e-5), atol=1e-6, rtol=1e-5)


def test_in_and_out_add_up_and_no_level_is_european():
    lower, upper = np.array([0, 90, 0, 90]), np.array([np.inf, np.inf, 120, 120])
    both = jm.Barrier(100.0, 1.0, True, lower, upper, np.array([[True], [False]]))
    found, european = (
        price(both, MARKET, MODEL),
        price(jm.European(100.0, 1.0, True), MARKET, MODEL),
    )
    assert_close(found.sum(axis=0), european, atol=1e-12)
    assert_close(found[1, 0], european, atol=1e-12)


def test_a_spot_at_or_beyond_a_level_has_knocked():
    lower, knocked = np.array([100, 105, 90]), np.array([False, False, True])
    contract = jm.Barrier(
        100.0, 1.0, False, lower, 120, np.array([[True], [False]]), 2, None, knocked
    )
    european = price(jm.European(100.0, 1.0, False), MARKET, MODEL)
    assert_close(price(contract, MARKET, MODEL), [[european] * 3, [2, 2, 0]], atol=1e-12)


@pytest.mark.parametrize("vol", [0, 1e-10, 1e-5])
def test_a_tiny_vol_pays_the_rebate_when_the_forward_arrives(vol):
    nouns = jm.Barrier(90.0, 2.0, True, upper=np.array([103, 110]), rebate=3.0), MARKET
    found = called(jm.greeks, *nouns, jm.BlackScholes(vol))
    arrives, forward = np.log(1.03) / 0.03, 100 * np.exp(0.06)
    assert_close(found.price, [3 * np.exp(-0.05 * arrives), (forward - 90) * np.exp(-0.1)], 1e-7)
    assert_finite(found)


@pytest.mark.parametrize("rate", [0, 0.03])
def test_a_rate_equal_to_the_yield(rate):
    book = changed(barrier_book(30, seed=2, levels="one"), rate=rate, dividend_yield=rate)
    found = called(jm.greeks, *book)
    assert_close(found.price, quantlib.value(quantlib.barrier_options(book))[0], atol=1e-9)
    assert_close(found.rho, difference(price, book, "rate", 1e-5), atol=1e-6, rtol=1e-5)


def test_crossed_levels_get_a_status():
    contract = jm.Barrier(100.0, 1.0, True, np.array([90, 130, -1]), 120.0)
    assert list(jm.check(contract, MARKET, MODEL)) == [0, *[jm.Status.INVALID_LEVELS] * 2]


@pytest.mark.parametrize(
    ("model", "times"),
    [
        (jm.VarianceGamma(0.2, -0.1, 0.2), None),
        (jm.Heston(*[0.1] * 5) + jm.Heston(*[0.1] * 5), [1]),
    ],
)
def test_a_refusal_names_what_works(model, times):
    with pytest.raises(TypeError, match=r"Barrier contracts .* such as Bates"):
        jm.price(jm.Barrier(100.0, 1.0, True, 90.0, times=times), MARKET, model)
