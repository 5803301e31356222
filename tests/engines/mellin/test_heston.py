"""Heston prices."""

from functools import partial

import jax
import numpy as np
import pytest

import jaxmellin as jm
from benchmarks import quantlib
from benchmarks.reference import heston_prices
from benchmarks.workloads import heston_surface, wide_heston
from jaxmellin.engines.mellin import inversion
from jaxmellin.methods import MellinContour
from tests.support import assert_close, called, changed, from_table, option, published

price = partial(called, jm.price)


def assert_stated_errors(book):
    values, truth = price(*book).ravel(), heston_prices(book)
    assert_close(values, truth, atol=1e-8)
    assert_close(values[truth > 1e-10], truth[truth > 1e-10], rtol=1e-7)
    assert (values >= 0).all()
    return truth


@pytest.mark.parametrize("book", [wide_heston(512, 40), wide_heston(16, 41, 32)])
def test_absolute_and_relative_error(book):
    assert_stated_errors(book)


def test_the_surface_and_the_slow_reference_against_quantlib():
    truth = assert_stated_errors(book := heston_surface())
    assert_close(truth, quantlib.value(quantlib.heston_options(book))[0], atol=1e-9)


@pytest.mark.parametrize("rho", [-1.0, 1.0])
def test_perfect_correlation(rho):
    book = changed(wide_heston(256, 42), rho=rho)
    assert_close(price(*book).ravel(), heston_prices(book), atol=1e-8)


@pytest.mark.parametrize("field", ["v0", "kappa", "theta"])
def test_a_parameter_at_zero(field):
    book = changed(wide_heston(256, 43), **{field: 0.0})
    assert_close(price(*book).ravel(), heston_prices(book), atol=1e-8)


@pytest.mark.parametrize("xi", [0.0, 1e-12])
def test_without_vol_of_variance_it_is_black_scholes(xi):
    contract, market, model = changed(wide_heston(256, 44), xi=xi)
    share = -np.expm1(-model.kappa * contract.expiry) / (model.kappa * contract.expiry)
    vol = np.sqrt(model.theta + (model.v0 - model.theta) * share)
    expected = price(contract, market, jm.BlackScholes(vol))
    assert_close(price(contract, market, model), expected, atol=1e-8)
    expected = price(contract, market, jm.BlackScholes(np.sqrt(model.v0)))
    assert_close(price(*changed((contract, market, model), kappa=0.0)), expected, atol=1e-8)


def test_thesis_tables_6_1_and_6_2():
    t = published("thesis_6_1_to_6_3")
    nouns = from_table(t, jm.Heston, strike=100, is_call=[[False], [True]])
    rows = t["table"] < 6.3
    assert_close(price(*nouns)[:, rows], np.array([t["put"], t["call"]])[:, rows], atol=1e-4)


def test_published_hard_cases():
    t = published("heston_european")
    values = price(*from_table(t, jm.Heston))
    printed = {
        "kahl_jaeckel": 1e-5,
        "wilmott": 1e-6,
        "extreme_volvol": 5e-8,
        "fang_oosterlee_T1": 2e-8,
    }
    assert (abs(values - t["value"]) < [printed.get(case, 1e-8) for case in t["case"]]).all()
    wings = (t["case"] == "extreme_moneyness") & (t["value"] > 1e-30)  # the source's own limit
    assert_close(values[wings], t["value"][wings], rtol=1e-6)


def test_lewis_to_twelve_decimals():
    t = published("heston_european")
    t = {name: column[t["case"] == "lewis"] for name, column in t.items()}
    assert_close(jm.price(*from_table(t, jm.Heston), accuracy="high"), t["value"], atol=1e-12)


def test_critical_abscissa():
    def critical(xi):
        return jm.Heston(0.09, 3, 0.12, xi, -0.5).critical_abscissa(
            [0.25, 3, 1e4], [[False], [True]]
        )

    expected = [[54.7066, 11.7046, 9.6749], [116.7385, 33.7810, 31.0082]]
    assert_close(critical(0.2), expected, atol=1e-4)
    slope = (critical(0.201) - critical(0.199)) / 0.002
    assert_close(jax.jacrev(critical)(0.2)[:, :2], slope[:, :2], rtol=1e-3)
    assert np.isinf(critical(0.0)).all()


def test_a_shuffled_ragged_list_shares_its_transforms(monkeypatch):
    contours = []

    def counting(payoff, tiles, step, tolerance, wanted):
        jax.debug.callback(lambda count: contours.append(count), wanted.sum())
        return integrate(payoff, tiles, step, tolerance, wanted)

    integrate = inversion.integrate
    monkeypatch.setattr(inversion, "integrate", counting)
    random = np.random.default_rng(0)
    expiry = random.permutation(np.repeat([0.1, 0.5, 2], [13, 30, 57]))
    strike = 100 * np.exp(random.uniform(-0.3, 0.3, 100) * np.sqrt(expiry))
    contract, market, _ = option(jm.European, strike=strike, expiry=expiry)
    values = jax.jit(jm.price)(contract, market, jm.BlackScholes(0.2), method=MellinContour())
    assert_close(values, price(contract, market, jm.BlackScholes(0.2)), atol=1e-9)
    assert 3 <= sum(contours) <= 11
