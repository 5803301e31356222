"""Forward starts."""

import numpy as np
import pytest

import jaxmellin as jm
from benchmarks import path_references, quantlib
from benchmarks.path_workloads import forward_start_book
from tests.support import assert_close, called, changed, difference

MARKET, MODEL = jm.Market(100.0, 0.05, 0.02), jm.BlackScholes(0.25)
HESTON = jm.Heston(0.05, 2.0, 0.06, 0.6, -0.6)
MONEYNESS = np.array([0.8, 1.0, 1.2])
sweep = pytest.mark.sweep


def price(*nouns, **options):
    return called(jm.price, *nouns, **options)


@pytest.mark.parametrize("model", [MODEL, pytest.param(jm.Merton(0.2, 1, -0.1, 0.1), marks=sweep)])
def test_stationary_returns_give_rubinsteins_formula(model):
    found = price(jm.ForwardStart(MONEYNESS, 1.5, True, 0.5), MARKET, model)
    european = price(jm.European(100 * MONEYNESS, 1.0, True), MARKET, model)
    assert_close(found, np.exp(-0.01) * european, atol=1e-8)


def test_heston_against_an_average_over_the_variance_at_the_start():
    book = forward_start_book(6)
    expected = [path_references.heston_forward_start(*row) for row in quantlib.rows(book)]
    assert_close(price(*book), expected, atol=1e-8)


@sweep
def test_two_like_variances_are_one():
    contract, half = (
        jm.ForwardStart(MONEYNESS, 1.5, False, 0.5),
        jm.Heston(0.025, 2, 0.03, 0.6, -0.6),
    )
    assert_close(price(contract, MARKET, half + half), price(contract, MARKET, HESTON), atol=1e-8)


def test_curves_count_from_the_start():
    times = [0.5, 1.5]
    market = jm.Market(100.0, jm.Curve(times, [0.02, 0.04]), jm.Curve(times, [0.01, 0.03]))
    model = jm.BlackScholes(jm.Curve(times, [0.1, 0.03**0.5]))
    later = jm.European(100 * MONEYNESS, 1.0, True), jm.Market(100.0, 0.05, 0.04)
    found = price(jm.ForwardStart(MONEYNESS, 1.5, True, 0.5), market, model)
    assert_close(found, np.exp(-0.005) * price(*later, jm.BlackScholes(0.2)), atol=1e-10)


@pytest.mark.parametrize("model", [MODEL, HESTON])
def test_once_it_has_started_it_is_european(model):
    start, spot = np.array([0.0, 0.0, -0.2]), np.array([np.nan, 90, 90])
    found = price(jm.ForwardStart(1.1, 1.0, True, start, spot), MARKET, model)
    assert_close(
        found, price(jm.European(np.array([110.0, 99, 99]), 1.0, True), MARKET, model), 1e-8
    )


def test_a_start_that_is_late_or_lost_gets_a_status():
    contract = jm.ForwardStart(1.0, 1.0, True, np.array([1.0, 1.1, -0.1]))
    assert list(jm.check(contract, MARKET, MODEL)) == [0, *[jm.Status.INVALID_START] * 2]


@sweep
def test_greeks_under_a_fitted_heston():
    nouns = jm.ForwardStart(MONEYNESS, 1.5, True, 0.5), MARKET, jm.Heston(0.01, 8, 0.04, 2, -0.75)
    found = called(jm.greeks, *nouns)
    assert_close(found.delta, found.price / 100, atol=1e-12)
    for name, slope in vars(found.model).items():
        assert_close(slope, difference(price, nouns, name, 1e-4), atol=1e-4, rtol=1e-3)
    sooner, later = (price(*changed(nouns, expiry=1.5 + h, start=0.5 + h)) for h in (-1e-3, 1e-3))
    assert_close(found.theta, (sooner - later) / 2e-3, atol=1e-4)
