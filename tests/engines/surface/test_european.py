"""European, digital and power options under a surface."""

from dataclasses import replace

import jax
import mpmath
import numpy as np
import pytest
from scipy import stats

import jaxmellin as jm
from tests.mixtures import EXPIRIES, SURFACE, assert_no_arbitrage, black, law, smile, summed
from tests.support import assert_close, assert_finite, called, single

MARKET = jm.Market(100.0, 0.04, 0.01)
TIMES = np.array([1 / 365, 0.05, 0.1, 0.3, 0.5, 1.0, 1.5, 4.0])[:, None]
STRIKES = np.array([60.0, 85, 97, 100, 104, 120, 170])
FORWARDS, DISCOUNTS = 100 * np.exp(0.03 * TIMES), np.exp(-0.04 * TIMES)
SIDES = np.array([True, False])[:, None, None]


def price(contract, model=SURFACE, market=MARKET):
    return called(jm.price, contract, market, model)


def test_a_european_price_is_the_sum_of_black_prices():
    expected = DISCOUNTS * summed(FORWARDS, STRIKES, TIMES, SIDES)
    assert_close(price(jm.European(STRIKES, TIMES, SIDES)), expected, rtol=1e-9)
    assert_close(price(jm.European(STRIKES, TIMES, SIDES)), expected, atol=1e-12)


def test_the_log_moment_is_that_of_the_law():
    z = np.array([0, 1, 2.5, -1 + 3j])
    for expiry in TIMES.ravel():
        w, x, v = (each[:, None] for each in law(expiry))
        expected = (w * x**z * np.exp(z * (z - 1) * v / 2)).sum(axis=0)
        assert_close(np.exp(jax.jit(SURFACE.log_moment)(z, expiry)), expected, rtol=1e-12)


def test_there_is_no_static_arbitrage():
    assert_no_arbitrage(SURFACE)


def test_total_variance_at_the_money_is_a_straight_line_between_expiries():
    def total(times):
        prices = price(jm.European(1.0, times, True), market=jm.Market(1.0, 0.0))
        return (2 * stats.norm.ppf((1 + prices) / 2)) ** 2

    times = np.linspace(0.1, 1.5, 29)
    assert_close(total(times), np.interp(times, EXPIRIES, total(EXPIRIES)), rtol=1e-12)


def test_two_equal_laws_give_no_decay():
    flat = jm.Surface(EXPIRIES, *(x[[0, 0, 0]] for x in jax.tree.leaves(SURFACE)[1:4]))
    found = called(jm.greeks, jm.European(1.05, [0.3, 0.5, 1.0], True), jm.Market(1.0, 0.0), flat)
    assert_close(found.price, summed(1, 1.05, 0.1, True), rtol=1e-12)
    assert_close(found.theta, 0, atol=1e-14)


def test_theta_on_an_expiry_is_that_of_the_span_before_it():
    found = called(jm.greeks, jm.European(95.0, EXPIRIES, False), MARKET, SURFACE)
    sooner = price(jm.European(95.0, EXPIRIES - 1e-7, False))
    assert_close(found.theta, (sooner - found.price) / 1e-7, rtol=1e-5)
    assert found.model.weights is None and (found.model.vol_shift == found.vega).all()


def test_a_shift_moves_every_vol_and_stops_at_0():
    vols, shifts = smile(FORWARDS[1:], STRIKES, TIMES[1:]), np.array([0.05, -0.1])[:, None, None]
    calls = jm.European(STRIKES, TIMES[1:], True)
    expected = DISCOUNTS[1:] * black(FORWARDS[1:], STRIKES, (vols + shifts) ** 2 * TIMES[1:], True)
    assert_close(price(calls, SURFACE.shift_vol(shifts)), expected, atol=1e-11)
    flat = called(jm.greeks, calls, MARKET, jm.BlackScholes(vols))
    assert_close(called(jm.greeks, calls, MARKET, SURFACE).vega, flat.vega, atol=1e-9)
    certain = DISCOUNTS[1:] * np.maximum(FORWARDS[1:] - STRIKES, 0)
    assert_close(price(calls, SURFACE.shift_vol(-5.0)), certain, atol=1e-12)


@pytest.mark.parametrize("shift", [0.0, 0.05])
def test_a_digital_is_minus_the_derivative_in_the_strike(shift):
    model = replace(SURFACE, vol_shift=shift)
    up, down = (price(jm.European(STRIKES + h, TIMES, SIDES), model) for h in (1e-4, -1e-4))
    expected = np.where(SIDES, down - up, up - down) / 2e-4
    assert_close(price(jm.Digital(STRIKES, TIMES, SIDES), model), expected, atol=2e-9)


@pytest.mark.parametrize("power", [2.0, 0.5, -1.0])
def test_a_power_option_is_a_sum_and_a_shift_moves_its_replicating_options(power):
    options = jm.Power(STRIKES**power, TIMES, SIDES, power)
    expected = DISCOUNTS * summed(FORWARDS, STRIKES**power, TIMES, SIDES, power)
    assert_close(price(options), expected, rtol=1e-9)

    model, kink = replace(SURFACE, vol_shift=0.07), 104.0
    for is_call in (True, False):
        above = is_call == (power > 0)
        points, weights = np.polynomial.legendre.leggauss(400)
        strikes = kink * np.exp((points + 1) * (4 if above else -4))
        vanillas = price(jm.European(np.r_[kink, strikes], 0.7, above), model)
        curved = 4 * weights @ (power * (power - 1) * strikes ** (power - 1) * vanillas[1:])
        expected = abs(power) * kink ** (power - 1) * vanillas[0] + (curved if is_call else -curved)
        assert_close(price(jm.Power(kink**power, 0.7, is_call, power), model), expected, rtol=1e-7)


def true_vol(strike, expiry, start, surface):
    """The implied vol at a forward of 1, in arithmetic that cannot underflow."""

    def formula(mean, variance):
        sign, spread = (1 if strike > 1 else -1), mpmath.sqrt(variance)
        d1 = mpmath.log(mpmath.mpf(mean) / strike) / spread + spread / 2
        return sign * (mean * mpmath.ncdf(sign * d1) - strike * mpmath.ncdf(sign * (d1 - spread)))

    with mpmath.workdps(50):
        aim = sum(w * formula(x, v) for w, x, v in zip(*law(expiry, surface), strict=True))
        return float(mpmath.findroot(lambda s: mpmath.log(formula(1, s * s * expiry) / aim), start))


def test_vols_are_right_where_prices_underflow():
    strikes, times = np.array([0.05, 0.5, 0.9, 1.3, 20]), np.array([1e-6, 1 / 365, 0.02, 0.3])
    nouns = jm.European(strikes, times[:, None], True), jm.Market(1.0, 0.0), SURFACE
    found = called(jm.model_vol, *nouns)
    each = zip(
        *(x.ravel() for x in np.broadcast_arrays(strikes, times[:, None], found)), strict=True
    )
    assert_close(found.ravel(), [true_vol(*row, SURFACE) for row in each], rtol=1e-11)
    assert_close(called(jm.model_vol, *single(nouns)), found, rtol=1e-4)


def test_curves_futures_and_dividends_give_the_price_at_the_forward():
    calls, paid = jm.European(STRIKES, 1.0, True), jm.Dividends([0.5], [3.0], [0.02])
    market = jm.Market(100.0, jm.Curve([0.5, 1.0], [0.02, 0.04]), 0.0, paid)
    forward = (98 * np.exp(0.01) - 3) * np.exp(0.03)
    expected = np.exp(-0.04) * summed(forward, STRIKES, 1.0, True)
    assert_close(price(calls, market=market), expected, atol=1e-12)
    assert_close(price(calls, market=jm.Futures(forward, 0.04)), expected, atol=1e-12)


def test_reverse_mode_gives_the_slope_in_each_array():
    puts = jm.European(np.r_[STRIKES, 0, 1e4], np.r_[0, TIMES.ravel()][:, None], False)

    def value(model):
        return jm.price(puts, MARKET, model).sum()

    model = replace(SURFACE, expiries=EXPIRIES + 0.01)  # on an expiry there is a kink
    slopes = jax.tree.map(np.asarray, jax.jit(jax.grad(value))(model))
    assert_finite(slopes)
    for name in ("expiries", "nodes", "weights", "variances"):
        given = getattr(model, name)
        step = 1e-7 * np.random.default_rng(0).uniform(-1, 1, given.shape)
        up, down = (price(puts, replace(model, **{name: given + h})) for h in (step, -step))
        assert_close((getattr(slopes, name) * step).sum(), (up - down).sum() / 2, rtol=1e-4)


@pytest.mark.sweep
@pytest.mark.parametrize("kind", [jm.European, jm.Digital, jm.Power])
def test_greeks_are_finite_at_every_extreme_and_agree_in_float32(kind):
    strikes = np.array([0, 1e-9, 5, 60, 95, 100, 110, 2000, 1e9])
    times = np.array([0, 1e-30, 1e-9, 1e-4, 1 / 365, 0.1, 0.7, 30])[:, None]
    nouns = kind(strikes, times, SIDES, *[1.1] * (kind is jm.Power)), MARKET, SURFACE
    wide, narrow = (called(jm.greeks, *x, second_order=True) for x in (nouns, single(nouns)))
    assert_finite((wide, narrow))
    for found, expected in zip(*map(jax.tree.leaves, (narrow, wide)), strict=True):
        found, expected = found[:, 4:, 2:-1], expected[:, 4:, 2:-1]
        assert_close(found, expected, atol=2e-4 * abs(expected).max())
    up, down = (called(jm.greeks, nouns[0], MARKET, SURFACE.shift_vol(h)) for h in (1e-5, -1e-5))
    for found, name in ((wide.vanna, "delta"), (wide.vomma, "vega"), (wide.vega, "price")):
        expected = (getattr(up, name) - getattr(down, name))[:, 4:, 2:-1] / 2e-5
        assert_close(found[:, 4:, 2:-1], expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"weights": SURFACE.weights * 1.001}, "weights must sum to 1"),
        ({"nodes": SURFACE.nodes * 1.001}, "mean of 1"),
        ({"expiries": EXPIRIES[::-1]}, "expiries must be above 0, and rise"),
        ({"expiries": EXPIRIES * 0}, "expiries must be above 0, and rise"),
        ({"variances": SURFACE.variances * [[50], [1], [1]]}, "must not fall"),
        ({"variances": -SURFACE.variances}, "row 0: variances must be finite and at least 0"),
        ({"nodes": SURFACE.nodes * np.nan}, "nodes must be finite"),
    ],
)
def test_a_damaged_surface_gives_no_number(damage, message):
    call, model = jm.European(100.0, 1.0, True), replace(SURFACE, **damage)
    with pytest.warns(RuntimeWarning, match=message):
        assert np.isnan(price(call, model))
    assert jm.check(call, MARKET, model) == jm.Status.INVALID_MODEL


def test_what_a_surface_cannot_do_is_refused():
    for damage in ({"nodes": SURFACE.nodes[:, 1:]}, {"expiries": EXPIRIES[1:]}, {"expiries": 1.0}):
        with pytest.raises(ValueError, match=r"m expiries, .* of one shape"):
            price(jm.European(100.0, 1.0, True), replace(SURFACE, **damage))
    with pytest.raises(TypeError, match="no model adds to it"):
        SURFACE + jm.BlackScholes(0.1)
    for verb in (jm.exercise_boundary, jm.exercise_region):
        with pytest.raises(TypeError, match="has no exercise boundary"):
            verb(jm.American(100.0, 1.0, False), MARKET, SURFACE)

    class Other(jm.Surface):
        def log_moment(self, z, expiry):
            return 2 * super().log_moment(z, expiry)

    with pytest.raises(TypeError, match="not Other"):
        price(jm.European(100.0, 1.0, True), Other(*jax.tree.leaves(SURFACE)))
