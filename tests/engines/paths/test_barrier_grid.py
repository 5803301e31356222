"""Barriers on the grid: under Heston, jumps, curves and dividends."""

import jax
import numpy as np
import pytest

import jaxmellin as jm
from benchmarks import path_references, quantlib
from benchmarks.path_workloads import barrier_book
from tests.support import assert_close, called, changed, difference, with_dividends

MARKET, HESTON = jm.Market(100.0, 0.05, 0.02), jm.Heston(0.05, 2.0, 0.06, 0.6, -0.6)
sweep = pytest.mark.sweep


def price(*nouns, **options):
    return called(jm.price, *nouns, **options)


def test_heston_without_correlation_against_liptons_series():
    book = barrier_book(4, model=jm.Heston, levels="two")
    book = changed(book, rho=0.0, dividend_yield=book.market.rate, knocks_in=False, rebate=0.0)
    expected = [path_references.uncorrelated_knock_out(*row) for row in quantlib.rows(book)]
    assert_close(price(*book), expected, atol=1e-3)


@sweep
def test_heston_against_quantlib():
    """The error is mostly QuantLib's, whose rebates are left out since they converge slowly."""
    book = changed(barrier_book(3, model=jm.Heston, levels="one"), rebate=0.0)
    expected = quantlib.value(quantlib.barrier_options(book, (400, 800, 200)))[0]
    assert_close(price(*book), expected, atol=5e-3)


def test_a_level_that_no_paying_path_reaches_leaves_hestons_european():
    strike = np.array([85.0, 100, 115])
    european = price(jm.European(strike, 1.0, False), MARKET, HESTON)
    assert_close(price(jm.Barrier(strike, 1.0, False, upper=190.0), MARKET, HESTON), european, 1e-3)


def test_heston_with_a_certain_variance_is_black_scholes():
    contract, market, model = barrier_book(4, seed=3)
    heston = jm.Heston(model.vol**2, 1.0, model.vol**2, 0.0, 0.0)
    assert_close(price(contract, market, heston), price(contract, market, model), atol=1e-3)


@sweep
def test_a_row_that_the_grids_cannot_settle_gets_a_status():
    contract, model = jm.Barrier(85.0, 1.8, True, 72.0, 128.0), jm.Heston(0.13, 19, 0.013, 3, -1)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        assert np.isnan(price(contract, jm.Market(100.0, 0.07, 0.01), model))


def test_cash_dividends_against_quantlib():
    book = changed(barrier_book(3, seed=4, levels="one"), rebate=0.0, knocks_in=False)
    book = with_dividends(book, [20 / 365], [2.0])
    expected = quantlib.value(quantlib.barrier_options(book, (2000, 2000)))[0]
    assert_close(price(*book), expected, atol=3e-3)


@sweep
def test_curves_are_a_change_of_clock():
    """The rate keeps its ratio to the variance."""
    times, variances = [0.5, 1.0], np.array([0.04, 0.1])
    curves = jm.Market(100.0, jm.Curve(times, variances / 2))
    contract = jm.Barrier(100.0, 1.0, np.array([True, False]), 80.0, 140.0, rebate=1.0)
    on_clock = changed((contract, jm.Market(100.0, 0.5), jm.BlackScholes(1.0)), expiry=0.1)
    found = price(contract, curves, jm.BlackScholes(jm.Curve(times, variances**0.5)))
    assert_close(found, price(*on_clock), atol=1e-4)


@sweep
def test_bates_on_dates_with_a_certain_variance_is_merton():
    contract, market, merton = barrier_book(4, model=jm.Merton, dates=12)
    jumps = merton.jump_rate, merton.jump_mean, merton.jump_vol
    bates = jm.Bates(merton.vol**2, 1.0, merton.vol**2, 0.0, 0.0, *jumps)
    assert_close(price(contract, market, bates), price(contract, market, merton), atol=3e-3)


@sweep
def test_heston_watched_at_expiry_is_a_spread_less_a_digital():
    contract = jm.Barrier(100.0, 1.0, True, upper=120.0, times=[1.0])
    calls = price(jm.European(np.array([100.0, 120.0]), 1.0, True), MARKET, HESTON)
    digital = price(jm.Digital(120.0, 1.0, True), MARKET, HESTON)
    assert_close(price(contract, MARKET, HESTON), calls[0] - calls[1] - 20 * digital, atol=3e-3)


@sweep
@pytest.mark.parametrize("model", [jm.Merton(0.2, 1.0, -0.1, 0.1), jm.Kou(0.2, 1.0, 0.3, 20, 10)])
def test_jumps_watched_always_are_the_limit_of_many_dates(model):
    """The gap is a series in the root of the step (Broadie, Glasserman and Kou 1997)."""
    nouns = jm.Barrier(100.0, 0.5, np.array([True, False]), 85.0, rebate=1.0), MARKET, model
    counts = np.array([64, 256, 1024])
    times = 0.5 * np.arange(1, 1025) / counts[:, None, None]
    limit = np.polyfit(counts**-0.5, price(*changed(nouns, times=times)), 2)[-1]
    assert_close(price(*nouns), limit, atol=1e-3)


@sweep
def test_hestons_greeks_against_bumps_at_high():
    nouns = jm.Barrier(100.0, 0.5, np.array([True, False]), 85.0, 125.0), MARKET, HESTON
    found = called(jm.greeks, *nouns)
    slopes = {"spot": found.delta, "expiry": -found.theta, "v0": found.model.v0}
    slopes["upper"] = jax.jacfwd(lambda x: jm.price(*changed(nouns, upper=x)))(125.0)
    for name, slope in slopes.items():
        step = 0.2 if name in ("spot", "upper") else 2e-3
        bumped = difference(lambda *x: price(*x, accuracy="high"), nouns, name, step)
        assert_close(slope, bumped, atol=0.01 * abs(bumped).max())
