"""A model's implied vols and its density."""

import dataclasses

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, stats

import jaxmellin as jm
from tests import mixtures
from tests.support import assert_close, called, single

MARKET = jm.Market(100.0, 0.05, 0.02)
HESTON, MERTON = jm.Heston(0.04, 1.5, 0.05, 0.6, -0.7), jm.Merton(0.15, 0.5, -0.1, 0.1)
FORWARD = 100 * np.exp(0.03)
LEVELS = np.array([10.0, 40.0, 70.0, 100.0, 120.0, 200.0, 500.0])


def lognormal(forward, total):
    return stats.lognorm(total, scale=forward * np.exp(-(total**2) / 2))


def merton_terms():
    """The chance, the forward and the total vol given each number of jumps in a year."""
    count, jump = np.arange(60)[:, None], np.exp(-0.1 + 0.1**2 / 2)
    forwards = FORWARD * np.exp(-0.5 * (jump - 1)) * jump**count
    return stats.poisson.pmf(count, 0.5), forwards, np.sqrt(0.15**2 + count * 0.1**2)


def black(forward, total):
    """The undiscounted prices at `LEVELS` of the side that is out of the money."""
    sign, d1 = np.sign(LEVELS - FORWARD), np.log(forward / LEVELS) / total + total / 2
    return sign * (
        forward * stats.norm.cdf(sign * d1) - LEVELS * stats.norm.cdf(sign * (d1 - total))
    )


def test_vols_give_mertons_series_however_deep_in_the_money():
    chances, *terms = merton_terms()
    vols = called(jm.model_vol, jm.European(LEVELS, 1.0, [[True], [False]]), MARKET, MERTON)
    assert vols.shape == (2, 7)
    for side in vols:
        assert_close(black(FORWARD, side), (chances * black(*terms)).sum(axis=0), rtol=1e-7)


def test_a_digital_has_its_own_vol():
    digitals = jm.Digital([80.0, 95.0, 130.0], 1.0, True)
    vols = jm.model_vol(digitals, MARKET, MERTON)
    again = jm.price(digitals, MARKET, jm.BlackScholes(vols))
    assert_close(again, jm.price(digitals, MARKET, MERTON), atol=1e-9)


def test_black_scholes_gives_its_own_vol_even_where_the_price_implies_none():
    puts = jm.American([1e-3, 100.0, 1e3], 1.0, False)
    assert_close(jm.model_vol(puts, MARKET, jm.BlackScholes(0.2)), [0.2] * 3)
    curve = jm.BlackScholes(jm.Curve([1.0, 2.0], [0.2, 0.3]))
    vols = jm.model_vol(jm.European(1e5, [1.0, 1.5], True), MARKET, curve)
    assert_close(vols, [0.2, (0.11 / 1.5) ** 0.5], rtol=1e-12)


@pytest.mark.sweep
def test_an_american_vol_gives_the_price_back_or_is_nan():
    puts = jm.American([90.0, 110.0, 200.0, 25.0], 1.0, False)
    with pytest.warns(RuntimeWarning, match="2 of 4 rows have no vol.*strike = 200"):
        vols = called(jm.model_vol, puts, MARKET, MERTON)
    assert np.isnan(vols[2:]).all()  # exercised, and worth less than the grid's error
    puts = jm.American([90.0, 110.0], 1.0, False)
    again = jm.price(puts, MARKET, jm.BlackScholes(vols[:2]))
    assert_close(again, jm.price(puts, MARKET, MERTON), atol=1e-7)


def test_rows_without_a_vol_are_nan_with_one_warning():
    with pytest.warns(RuntimeWarning, match="1 of 2 rows cannot be valued.*xi") as caught:
        vols = called(jm.model_vol, jm.European(90.0, 1.0, True), MARKET, _heston(xi=[0.6, -1.0]))
    assert len(caught) == 1 and np.isnan(vols).tolist() == [False, True]
    calls = jm.European([100.0, 100.0, 300.0], [1.0, 0.0, 0.002], True)
    with pytest.warns(RuntimeWarning, match="2 of 3 rows have no vol") as caught:
        vols = called(jm.model_vol, calls, MARKET, HESTON)
    assert len(caught) == 1 and np.isnan(vols).tolist() == [False, True, True]
    for contract in (jm.Power(100.0, 1.0, True, 2.0), jm.Perpetual(100.0, False)):
        with pytest.raises(TypeError, match="contract must be European or American"):
            jm.model_vol(contract, MARKET, jm.BlackScholes(0.2))


def _heston(**changes):
    return jm.Heston(**vars(HESTON) | changes)


@pytest.mark.sweep
@pytest.mark.parametrize(
    "verb",
    [
        lambda strike, model: jm.model_vol(jm.European(strike, 1.0, True), MARKET, model),
        lambda level, model: jm.density(level, 1.0, MARKET, model),
    ],
)
def test_both_compose_with_jax(verb):
    def at(strike, v0):
        return verb(strike, _heston(v0=v0))

    strikes = np.array([80.0, 120.0])
    both = jax.vmap(jax.value_and_grad(at, (0, 1)), (0, None))
    values, (by_strike, by_v0) = jax.jit(both)(strikes, 0.04)
    assert_close(values, at(strikes, 0.04), rtol=1e-8)
    assert_close(by_strike, (at(strikes + 0.01, 0.04) - at(strikes - 0.01, 0.04)) / 0.02, rtol=1e-4)
    assert_close(by_v0, (at(strikes, 0.04001) - at(strikes, 0.03999)) / 2e-5, rtol=1e-4)
    assert_close(jax.grad(at, 1)(80.0, 0.04), by_v0[0], rtol=1e-6)


@pytest.mark.sweep
def test_float32_stays_float32():
    nouns = jm.European(LEVELS[1:-1], 1.0, True), MARKET, HESTON
    vols = jm.model_vol(*single(nouns))
    values = jm.density(*single((LEVELS[1:-1], 1.0, MARKET, HESTON)))
    assert vols.dtype == values.dtype == np.float32
    assert_close(vols, jm.model_vol(*nouns), atol=1e-5)
    assert_close(values, jm.density(LEVELS[1:-1], 1.0, MARKET, HESTON), rtol=1e-3)


def test_the_density_is_lognormal_under_black_scholes_in_any_market():
    model = jm.BlackScholes(0.2)
    assert_close(
        jm.density(LEVELS, 1, MARKET, model), lognormal(FORWARD, 0.2).pdf(LEVELS), 0, 1e-10
    )
    futures = jm.density(LEVELS, 1.0, jm.Futures(100.0, 0.05), model)
    assert_close(futures, lognormal(100, 0.2).pdf(LEVELS), rtol=1e-10)
    rate, paid = jm.Curve([0.5, 1.0], [0.01, 0.05]), jm.Dividends([0.3], fractions=[0.1])
    values = jm.density(LEVELS, 1.0, jm.Market(100.0, rate, 0.02, paid), model)
    assert_close(values, lognormal(0.9 * FORWARD, 0.2).pdf(LEVELS), rtol=1e-10)


def test_the_density_is_mertons_series():
    chances, *terms = merton_terms()
    expected = (chances * lognormal(*terms).pdf(LEVELS)).sum(axis=0)
    assert_close(jm.density(LEVELS, 1.0, MARKET, MERTON), expected, rtol=1e-6)


@pytest.mark.sweep
def test_hestons_density_is_quantlibs_with_mass_one_and_the_forward_as_mean():
    curves = (ql.FlatForward(0, ql.NullCalendar(), x, ql.Actual365Fixed()) for x in (0.05, 0.02))
    handles, spot = map(ql.YieldTermStructureHandle, curves), ql.QuoteHandle(ql.SimpleQuote(100))
    peer = ql.HestonRNDCalculator(ql.HestonProcess(*handles, spot, *vars(HESTON).values()), 1e-10)
    expected = [peer.pdf(np.log(x), 1.0) / x for x in LEVELS[1:-1]]
    assert_close(jm.density(LEVELS[1:-1], 1.0, MARKET, HESTON), expected, atol=1e-9)
    logs = np.linspace(-4, 7, 2001)
    masses = called(jm.density, np.exp(logs), 1.0, MARKET, HESTON) * np.exp(logs)
    assert_close(integrate.trapezoid([masses, masses * np.exp(logs)], logs), [1, FORWARD], 0, 1e-8)


@pytest.mark.parametrize(
    "model",
    [jm.BlackScholes(0.3), pytest.param(jm.Merton(0.3, 0.0, 0.0, 0.1), marks=pytest.mark.sweep)],
)
def test_a_cash_dividend_shifts_the_law_half_way(model):
    market, total = jm.Market(100.0, 0.05, dividends=jm.Dividends([0.5], [5.0])), 0.3 * 0.5**0.5
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    after = 100 * np.exp(0.025 - total**2 / 2 + total * nodes) - 5
    expected = (
        lognormal(after * np.exp(0.025), total).pdf(LEVELS[:, None]) @ weights / weights.sum()
    )
    assert_close(jm.density(LEVELS, 1.0, market, model), expected, atol=1e-3 * expected.max())
    with pytest.warns(RuntimeWarning, match="1 of 3 rows") as caught:
        values = called(jm.density, [-1.0, 0.0, 90.0], [1.0, 1.0, 0.0], market, model)
    assert len(caught) == 1 and np.isnan(values[0]) and values[1:].tolist() == [0, 0]


def test_a_surface_gives_vols_where_its_prices_underflow():
    market = jm.Market(100.0, jm.Curve([0.5, 1.0], [0.01, 0.05]), 0.02)
    vols = called(jm.model_vol, jm.European([*LEVELS, 1e-20], 1.0, True), market, mixtures.SURFACE)
    assert_close(vols[:-1], mixtures.smile(FORWARD, LEVELS, 1.0), rtol=1e-9)
    assert 0.2 < vols[-1] < 1


def test_a_surfaces_density_is_its_mixture_of_lognormals():
    weights, nodes, variances = mixtures.law(1.0)
    expected = lognormal(FORWARD * nodes, np.sqrt(variances)).pdf(LEVELS[:, None]) @ weights
    assert_close(jm.density(LEVELS, 1.0, MARKET, mixtures.SURFACE), expected, rtol=1e-8)


@pytest.mark.sweep
def test_a_surface_has_gradients_and_takes_cash():
    def both(shift):
        model = dataclasses.replace(mixtures.SURFACE, vol_shift=shift)
        vol = jm.model_vol(jm.European(90.0, 1.0, True), MARKET, model)
        return jax.numpy.stack([vol, jm.density(90.0, 1.0, MARKET, model)])

    slopes = jax.jit(jax.jacrev(both))(0.01)
    assert_close(slopes, [1, (both(0.01001) - both(0.00999))[1] / 2e-5], rtol=1e-6)
    market = jm.Market(100.0, 0.0, dividends=jm.Dividends([0.5], [5.0]))
    expected = jm.density(LEVELS, 1.0, jm.Market(95.0, 0.0), mixtures.SURFACE)
    assert_close(jm.density(LEVELS, 1.0, market, mixtures.SURFACE), expected, 1e-3 * expected.max())
    for put in (jm.European(100.0, 1.0, False), jm.American(100.0, 1.0, False)):
        vol = jm.model_vol(put, market, mixtures.SURFACE)
        again = jm.price(put, market, jm.BlackScholes(vol))
        assert_close(again, jm.price(put, market, mixtures.SURFACE), atol=1e-6)


def test_a_density_at_its_limits_and_with_bad_input():
    model = jm.BlackScholes(0.2)
    with pytest.warns(RuntimeWarning, match="1 of 3 rows cannot be valued"):
        values = called(jm.density, [np.nan, 0.0, 90.0], [1.0, 1.0, 0.0], MARKET, model)
    assert np.isnan(values[0]) and values[1:].tolist() == [0, 0]
    with pytest.raises(TypeError, match="level must hold real numbers"):
        jm.density("100", 1.0, MARKET, model)
    with pytest.raises(TypeError, match="Binomial does not price"):
        jm.density(100.0, 1.0, MARKET, model, method=jm.methods.Binomial())
