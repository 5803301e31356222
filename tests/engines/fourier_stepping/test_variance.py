"""Early exercise and cash dividends under Heston."""

import numpy as np
import pytest

import jaxmellin as jm
from benchmarks import quantlib
from benchmarks.workloads import american_heston, curve_book, dividend_book, negative_book
from tests.support import (
    assert_close,
    assert_finite,
    called,
    changed,
    compilations,
    difference,
    from_table,
    payoff,
    published,
)

MODEL = jm.Heston(0.04, 1.5, 0.05, 0.7, -0.7)
PUT = jm.American(100.0, 1.0, False), jm.Market(100.0, 0.05, 0.01), MODEL


def price(*nouns, **how):
    return called(jm.price, *nouns, **how)


def finely(*nouns):
    return price(*nouns, accuracy="high")


def calm(vol):
    """Black-Scholes, as Heston."""
    return jm.Heston(vol**2, 1.0, vol**2, 0.0, -0.5)


def european(contract):
    return jm.European(contract.strike, contract.expiry, contract.is_call)


def assert_within_bounds(contract, actual, expected):
    assert (abs(actual - expected) <= np.where(contract.expiry > 1, 5e-3, 2e-3)).all()


def extrapolated(book):
    """QuantLib's error is of first order in the step, and of second in the nodes."""
    sizes = (50, 100, 40), (100, 100, 40), (50, 200, 80)
    rough, steps, nodes = (quantlib.value(quantlib.heston_grid_options(book, *n))[0] for n in sizes)
    return rough + 2 * (steps - rough) + 4 / 3 * (nodes - rough)


def test_the_puts_of_clarke_and_parrott():
    t = published("american_heston")
    assert_close(price(*from_table(t, jm.Heston, jm.American)), t["price"], atol=2e-4)
    assert_close(finely(*from_table(t, jm.Heston, jm.American)), t["price"], atol=5e-5)


def test_their_puts_at_a_higher_variance_against_quantlib():
    contract, market, model = from_table(published("american_heston"), jm.Heston, jm.American)
    book = changed((contract, market, model), v0=0.25, expiry=91 / 365)
    assert_close(price(*book), extrapolated(book), atol=2e-4)


def test_against_quantlib():
    contract = jm.American(np.array([95.0, 110.0, 95.0]), 146 / 365, np.array([False, False, True]))
    book = contract, jm.Market(100.0, 0.06, 0.05), jm.Heston(0.06, 3.0, 0.08, 0.6, -0.6)
    assert_close(price(*book), extrapolated(book), atol=1e-3)


@pytest.mark.sweep
def test_the_workload_is_within_its_bounds():
    contract, market, model = book = american_heston(5, seed=11, strikes=9)
    prices = price(*book)
    assert_within_bounds(contract, prices, finely(*book))
    floor = np.maximum(payoff(contract, market), price(european(contract), market, model))
    assert (prices >= floor - 1e-12).all()


def test_a_variance_without_noise_is_a_vol_curve():
    contract, market, model = changed(american_heston(4, seed=2, strikes=3), xi=0.0)
    times = contract.expiry[..., None] * np.arange(1, 33) / 32
    v0, kappa, theta = (x[..., None] for x in (model.v0, model.kappa, model.theta))
    vols = np.sqrt(theta - (v0 - theta) * np.expm1(-kappa * times) / (kappa * times))
    expected = price(contract, market, jm.BlackScholes(jm.Curve(times, vols)))
    assert_within_bounds(contract, price(contract, market, model), expected)


def test_a_call_without_dividends_is_european():
    contract, market, model = changed(american_heston(8, strikes=3), is_call=True, dividend_yield=0)
    assert_close(price(contract, market, model), price(european(contract), market, model), 1e-11)


def test_negative_rates():
    contract, market, model = book = negative_book(6)
    assert_within_bounds(contract, price(contract, market, calm(model.vol)), price(*book))


def test_cash_dividends():
    contract, market, model = book = dividend_book(6)
    assert_within_bounds(contract, price(contract, market, calm(model.vol)), price(*book))
    cash = jm.Dividends(np.array([36, 109]) / 365, np.array([2.0, 3.0]))
    contract = jm.American(100.0, 146 / 365, np.array([False, True]))
    book = contract, jm.Market(100.0, 0.05, 0.0, cash), jm.Heston(0.06, 3.0, 0.08, 0.6, -0.6)
    assert_close(price(*book), extrapolated(book), atol=2e-3)


@pytest.mark.sweep
def test_curves_with_both_kinds_of_dividend():
    (contract, market, _), vol = curve_book(5, seed=3), np.linspace(0.15, 0.4, 5)
    paid = jm.Dividends([0.04, 0.3, 0.8], [1.0, 0.0, 1.5], [0.0, 0.03, 0.01])
    market = jm.Market(market.spot, market.rate, market.dividend_yield, paid)
    expected = price(contract, market, jm.BlackScholes(vol))
    assert_within_bounds(contract, price(contract, market, calm(vol)), expected)


def test_a_row_is_the_same_alone_and_in_a_chain():
    strikes, expiries = np.linspace(80, 120, 9), np.array([[0.55], [0.7], [1.0], [1.1]])
    chain = price(*changed(PUT, strike=strikes, expiry=expiries))
    with compilations() as seen:
        alone = [price(*changed(PUT, strike=strikes[6], expiry=t)) for t in expiries[:, 0]]
    assert_close(chain[:, 6], alone, atol=1e-10)
    assert not seen


@pytest.mark.sweep
def test_greeks_match_bumped_prices_and_are_smooth_across_strikes():
    nouns = changed(PUT, strike=np.linspace(85, 112, 109), expiry=0.4)  # exercised from 113
    g = called(jm.greeks, *nouns)
    slopes = {"spot": g.delta, "rate": g.rho, "dividend_yield": g.dividend_rho, "expiry": -g.theta}
    for name, slope in (slopes | vars(g.model)).items():
        step = {"spot": 0.1, "kappa": 0.02, "xi": 0.01, "rho": 0.01}.get(name, 1e-3)
        bumped = difference(finely, nouns, name, step)
        assert_close(slope[:-1], bumped[:-1], rtol=0.01, atol=2e-3 * abs(bumped).max())
        assert_close(slope[-1], bumped[-1], atol=0.015 * abs(bumped).max())  # within 1% of the edge
    down, level, up = (finely(*changed(nouns, spot=100 + h)) for h in (-0.2, 0, 0.2))
    assert_close(g.gamma[:100], ((down - 2 * level + up) / 0.04)[:100], rtol=0.01)
    for greek in (g.delta, g.gamma[:100], g.vega, g.rho):
        assert abs(np.diff(greek, 4)).max() < 2e-3 * abs(greek).max()


@pytest.mark.slow
def test_the_boundary_is_where_the_price_leaves_the_payoff():
    contract, market, model = american_heston(4, seed=5)
    edge = called(jm.exercise_boundary, contract, market, model)
    inward = np.where(contract.is_call, 1, -1) * np.array([0.004, -0.02])
    nouns = changed((contract, market, model), spot=edge * (1 + inward))
    excess = price(*nouns) - payoff(*nouns[:2])
    assert (excess[:, 0] == 0).all() and (excess[:, 1] > 0).all()
    expected = called(jm.exercise_boundary, contract, market, jm.BlackScholes(0.25))
    assert_close(called(jm.exercise_boundary, contract, market, calm(0.25)), expected, rtol=5e-3)


@pytest.mark.sweep
def test_limits_are_values():
    spot, strike, expiry = np.array([[0, 100, 1], [100, 0, 1], [90, 100, 0], [1e-3, 100, 1]]).T
    nouns = changed(PUT, spot=spot, strike=strike, expiry=expiry)
    assert_close(price(*nouns), [100, 0, 10, 100 - 1e-3], atol=1e-9)
    assert_finite(called(jm.greeks, *nouns))
    assert_close(price(*changed(nouns, is_call=True)), [0, 100, 0, 0], atol=1e-9)
    still = changed(PUT, spot=np.array([90.0, 110.0]), v0=0.0, theta=0.0)
    assert_close(price(*still), [10, 0], atol=1e-6)
    assert_finite(called(jm.greeks, *still))


def test_rows_beyond_the_measured_range_get_a_status():
    nouns = changed(PUT, expiry=np.array([1.0, 6.0, 1.0]), xi=np.array([0.7, 0.7, 6.0]))
    assert called(jm.check, *nouns).tolist() == [jm.Status.OK, *[jm.Status.OUT_OF_RANGE] * 2]
    with pytest.warns(RuntimeWarning, match="at most 5 years"):
        prices = price(*nouns)
    assert_close(prices[0], price(*PUT), atol=1e-12)
    assert np.isnan(prices[1:]).all()


def test_two_variances_are_refused_at_once():
    with pytest.raises(TypeError, match=r"at most one stochastic variance.*Heston \+ Kou"):
        jm.price(*PUT[:2], MODEL + MODEL)


def test_many_strikes_with_cash_agree_with_each_one_alone():
    strikes, cash = np.linspace(85, 120, 24), jm.Dividends([0.1, 0.35], [2.0, 2.0])
    nouns = jm.American(strikes, 0.5, False), jm.Market(100.0, 0.05, 0.0, cash), MODEL
    alone = price(*changed(nouns, strike=strikes[::7]))
    assert_close(price(*nouns)[::7], alone, atol=3e-4)
