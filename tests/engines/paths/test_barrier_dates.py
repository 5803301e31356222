"""Barriers that are watched on dates, under independent increments."""

import jax
import numpy as np
import pytest

import jaxmellin as jm
from benchmarks import path_references, quantlib
from benchmarks.path_workloads import barrier_book
from tests.support import assert_close, called, changed, difference

MARKET, MODEL = jm.Market(100.0, 0.05, 0.02), jm.BlackScholes(0.25)
DATES = np.array([0.7, 0, 0.1, 0.45, 0.45, 1.5, 0.9, 0.15])  # uneven, unsorted, and short of expiry
sweep = pytest.mark.sweep


def price(*nouns, **options):
    return called(jm.price, *nouns, **options)


def by_quadrature(nouns):
    return [path_references.barrier_on_dates(*row) for row in quantlib.rows(nouns)]


@pytest.mark.parametrize(
    ("model", "dates"),
    [
        (jm.BlackScholes, 8),
        (jm.Merton, 8),
        pytest.param(jm.BlackScholes, 252, marks=sweep),
        pytest.param(jm.Merton, 52, marks=sweep),
    ],
)
def test_against_a_quadrature(model, dates):
    book = barrier_book(12, model=model, dates=dates)
    assert_close(price(*book), by_quadrature(book), atol=1e-5)


def test_uneven_dates_and_a_spot_beyond_a_level():
    contract = jm.Barrier(100.0, 1.0, True, 90.0, 130.0, np.array([[True], [False]]), 2.0, DATES)
    nouns = contract, jm.Market(np.array([85.0, 100, 135]), 0.03, 0.03), MODEL
    assert_close(price(*nouns).ravel(), by_quadrature(nouns), atol=1e-5)


@pytest.mark.slow
def test_greeks_are_smooth_in_the_spot_and_theta_draws_the_dates_closer():
    contract = jm.Barrier(100.0, 1.0, True, 90.0, 130.0, False, 2.0, DATES)
    nouns = contract, jm.Market(np.linspace(88, 93, 11), 0.05, 0.02), MODEL
    found = called(jm.greeks, *nouns)
    for name, slope in {"spot": found.delta, "vol": found.vega, "rate": found.rho}.items():
        assert_close(slope, difference(price, nouns, name, 1e-3), atol=1e-4, rtol=1e-3)
    assert_close(found.gamma[1:-1], np.diff(found.price, 2) / 0.25, atol=2e-5)
    sooner, later = (
        price(*changed(nouns, expiry=1 + h, times=DATES + h * (DATES > 0))) for h in (-1e-4, 1e-4)
    )
    assert_close(found.theta, (sooner - later) / 2e-4, atol=1e-3)


@sweep
def test_the_slope_in_a_level():
    lower = np.linspace(89, 91, 9)
    nouns = jm.Barrier(100.0, 1.0, True, lower, np.inf, False, 2.0, DATES), MARKET, MODEL
    slope = jax.grad(lambda x: jm.price(*changed(nouns, lower=x)).sum())(lower)
    expected = difference(lambda *x: np.array(by_quadrature(x)), nouns, "lower", 1e-3)
    assert_close(slope, expected, atol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        jm.VarianceGamma(0.2, -0.15, 0.2),
        pytest.param(jm.NIG(15.0, -5.0, 0.5), marks=sweep),
        pytest.param(jm.CGMY(1.0, 5.0, 10.0, 0.5), marks=sweep),
        pytest.param(jm.Kou(0.15, 1.0, 0.3, 20.0, 10.0), marks=sweep),
    ],
)
@pytest.mark.slow
def test_pure_jumps_on_one_date_and_on_many(model):
    """Watched at expiry alone, it is a spread less a digital."""
    contract = jm.Barrier(100.0, 1.0, True, upper=120.0, times=np.eye(8)[0])
    calls = price(jm.European(np.array([100.0, 120.0]), 1.0, True), MARKET, model)
    digital = price(jm.Digital(120.0, 1.0, True), MARKET, model)
    assert_close(price(contract, MARKET, model), calls[0] - calls[1] - 20 * digital, atol=1e-4)
    nouns = changed((contract, MARKET, model), times=np.arange(1, 9) / 8, lower=np.array([0, 90]))
    assert 0 < price(*nouns)[1] < price(*nouns)[0] < price(contract, MARKET, model)


@sweep
def test_a_vol_curve_is_a_change_of_clock():
    model, still = jm.BlackScholes(jm.Curve([0.5, 1.0], [0.2, 0.1**0.5])), jm.Market(100.0, 0.0)
    contract = jm.Barrier(100.0, 1.0, False, 85.0, times=[0.25, 0.5, 0.75, 1.0])
    on_clock = jm.Barrier(100.0, 0.1, False, 85.0, times=[0.01, 0.02, 0.06, 0.1])
    expected = by_quadrature((on_clock, still, jm.BlackScholes(1.0)))
    assert_close(price(contract, still, model), expected, atol=1e-5)
