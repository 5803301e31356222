"""The grid where dividends are huge, dates are dense, or the spot spreads very far."""

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxmellin as jm
from tests.support import assert_close, called, option, with_dividends


def price(*nouns, **options):
    return called(jm.price, *nouns, **options)


def black(spot, strike, is_call, expiry, rate, vol):
    """For a spot that a dividend may have taken to 0."""
    spread, sign, cash = vol * expiry**0.5, 1 if is_call else -1, strike * np.exp(-rate * expiry)
    d1 = np.log(max(spot, 1e-300) / cash) / spread + spread / 2
    return sign * (
        max(spot, 0) * stats.norm.cdf(sign * d1) - cash * stats.norm.cdf(sign * (d1 - spread))
    )


def after_one_dividend(strike, is_call, time, amount, vol, rate=0.05):
    """A year's European option at a spot of 100, by quadrature over the spot on the ex-date."""
    drift, spread = (rate - vol**2 / 2) * time, vol * time**0.5

    def weighted(z):
        spot = 100 * np.exp(drift + spread * z) - amount
        return stats.norm.pdf(z) * black(spot, strike, is_call, 1 - time, rate, vol)

    kink = np.clip((np.log(amount / 100) - drift) / spread, -8, 8)
    return np.exp(-rate * time) * integrate.quad(weighted, -9, 9, points=[kink], limit=200)[0]


def test_one_huge_dividend():
    random, count = np.random.default_rng(0), 24
    drawn = zip(
        np.exp(random.uniform(np.log(5), np.log(150), count)),
        random.random(count) < 0.5,
        np.exp(random.uniform(np.log(0.003), 0, count)),
        random.uniform(30, 130, count),
        np.exp(random.uniform(np.log(0.05), 0, count)),
        strict=True,
    )
    rows = [(20, True, 0.5, 95, 0.3), (100, True, 0.5, 70, 0.3), (100, True, 0.5, 60, 0.3), *drawn]
    strike, is_call, time, amount, vol = map(np.array, zip(*rows, strict=True))
    expected = [after_one_dividend(*row) for row in rows]
    assert_close(expected[:3], [4.39180, 0.24647, 0.50585], atol=1e-5)
    nouns = option(jm.European, strike=strike, is_call=is_call, vol=vol)
    assert_close(price(*with_dividends(nouns, time[:, None], amount[:, None])), expected, atol=1e-3)


def test_dividends_that_add_up_to_more_than_the_spot():
    times, random = 0.24 + np.arange(40) / 4, np.random.default_rng(0)
    spots = np.full(400_000, 100.0)
    for span, amount in zip(np.diff([0, *times, 10]), [3.5] * 40 + [0], strict=True):
        moves = (0.05 - 0.045) * span + 0.3 * span**0.5 * random.standard_normal(len(spots))
        spots = np.maximum(spots * np.exp(moves) - amount, 0)
    payoffs = np.exp(-0.5) * np.maximum(spots - 100, 0)
    nouns = option(jm.European, expiry=10, is_call=True, vol=0.3)
    found = price(*with_dividends(nouns, times, [3.5] * 40))
    assert_close(found, payoffs.mean(), atol=3 * stats.sem(payoffs))


def test_many_dates_within_hours_are_worth_a_little_more_than_one():
    dates = [np.linspace(0.5, 0.501, 2048), np.full(2048, 0.5)]
    nouns = jm.Bermudan(100.0, 1.0, False, dates), jm.Market(100.0, 0.08), jm.BlackScholes(0.2)

    def one_date(z):
        spot = 100 * np.exp(0.03 + 0.2 * 0.5**0.5 * z)
        return stats.norm.pdf(z) * max(100 - spot, black(spot, 100, False, 0.5, 0.08, 0.2))

    many, one = price(*nouns)
    assert_close(one, np.exp(-0.04) * integrate.quad(one_date, -9, 9, limit=200)[0], atol=1e-4)
    # No more can be gained than the interest on the strike between the first date and the last.
    assert 0 < many - one < 100 * 0.08 * 0.001


@pytest.mark.sweep
def test_daily_dates_far_off_at_fast():
    put = jm.Bermudan(100.0, 30.0, False, np.linspace(5, 10, 1826))
    nouns = put, jm.Market(100.0, 0.04), jm.BlackScholes(0.4)
    assert_close([price(*nouns, accuracy="fast"), price(*nouns)], 33.28, atol=0.02)


@pytest.mark.sweep
def test_close_pillars_and_tiny_dividends_do_not_delay_exercise():
    put, _, model = nouns = option(jm.American, strike=120, expiry=10, rate=0.08, vol=0.3)
    flat, weeks = price(*nouns, accuracy="high"), np.arange(1, 257) / 52
    for other in (jm.Market(100.0, jm.Curve(weeks, 0.08)), with_dividends(nouns, weeks, 1e-9)[1]):
        assert_close(price(put, other, model, accuracy="fast"), flat, atol=0.02)
        assert_close(price(put, other, model), flat, atol=5e-3)


def test_a_wide_spread_gives_a_put_its_value_and_a_call_a_status():
    nouns = option(jm.European, is_call=[False, True], vol=7.9)
    paying = with_dividends(nouns, [0.01], [1.0])
    assert called(jm.check, *paying).tolist() == [jm.Status.OK, jm.Status.OUT_OF_RANGE]
    with pytest.warns(RuntimeWarning, match="4.6 for a call on 129 nodes"):
        assert_close(price(*paying)[0], after_one_dividend(100, False, 0.01, 1.0, 7.9), atol=0.02)


def test_the_boundary_just_before_an_ex_date_is_rolls():
    def critical(amount, rate):
        return optimize.brentq(
            lambda spot: spot - 100 - black(spot - amount, 100, True, 0.5, rate, 0.3), 100, 1e3
        )

    # The third dividend is less than the interest on the strike, and the fourth is after expiry.
    times, amounts = np.array([[1 / 365], [0.3], [0.3], [2]]), np.array([[3.0], [8], [2], [3]])
    calls = jm.American(100.0, np.minimum(times[:, 0], 1) + 0.5, [[True], [False]])
    market = jm.Market(100.0, 0.05, dividends=jm.Dividends(times, amounts))
    found = called(jm.exercise_boundary, calls, market, jm.BlackScholes(0.3), before_ex_date=True)
    assert_close(found[0], [critical(3, 0.05), critical(8, 0.05), np.inf, np.inf], rtol=1e-6)
    assert not found[1].any()
    with pytest.raises(TypeError, match="before_ex_date is for American contracts"):
        jm.exercise_boundary(*option(jm.Perpetual), before_ex_date=True)


@pytest.mark.sweep
def test_the_boundary_before_an_ex_date_takes_the_forward_rates_and_has_derivatives():
    def boundary(amount):
        rates = jm.Curve([0.25, 0.5, 0.75], [0.2, 0.1, 0.08])  # 4% from half a year on
        vols = jm.Curve([0.5, 1], [0.5, 0.17**0.5])  # and 30%
        market = jm.Market(100.0, rates, dividends=jm.Dividends([0.5], amount[None]))
        call = jm.American(100.0, 1.0, True)
        return jm.exercise_boundary(call, market, jm.BlackScholes(vols), before_ex_date=True)

    def critical(amount):
        return optimize.brentq(
            lambda spot: spot - 100 - black(spot - amount, 100, True, 0.5, 0.04, 0.3), 100, 1e3
        )

    value, slope = jax.value_and_grad(boundary)(np.array(5.0))
    assert_close(value, critical(5), rtol=1e-5)
    assert_close(slope, (critical(5.01) - critical(4.99)) / 0.02, rtol=1e-3)
