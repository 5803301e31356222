import jax
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.interpolate import CubicSpline

import jaxmellin as jm
from benchmarks import quantlib
from benchmarks.workloads import dividend_book
from tests.support import (
    assert_close,
    assert_finite,
    called,
    changed,
    from_table,
    option,
    published,
    with_dividends,
)


def price(*nouns, **options):
    return called(jm.price, *nouns, **options)


def integrated_call(strike, times, amounts, expiry=7.0, rate=0.06, vol=0.25):
    """At a spot of 100, by quadrature from one ex-date to the one before."""
    logs, z = np.linspace(np.log(0.01), np.log(1e5), 1601), np.linspace(-9, 9, 401)
    spots, weights, left = np.exp(logs), stats.norm.pdf(z) * (z[1] - z[0]), expiry - times[-1]
    d1 = (logs - np.log(strike) + (rate + vol**2 / 2) * left) / (vol * left**0.5)
    cash = strike * np.exp(-rate * left) * stats.norm.cdf(d1 - vol * left**0.5)
    share = stats.norm.cdf(d1) - cash / spots
    for span, amount in zip(np.diff(times, prepend=0)[::-1], amounts[::-1], strict=True):
        later = spots[:, None] * np.exp((rate - vol**2 / 2) * span + vol * span**0.5 * z) - amount
        value = later * CubicSpline(logs, share)(np.log(np.clip(later, 0.01, 1e5)))
        share = np.exp(-rate * span) * np.maximum(value, 0) @ weights / spots
    return 100 * CubicSpline(logs, share)(np.log(100))


def test_published_european_values():
    t = published("cash_dividends")
    times, amounts = (
        np.array(
            [np.pad(x := np.array(cell.split(";"), float), (0, 7 - len(x))) for cell in t[name]]
        )
        for name in ("times", "amounts")
    )
    nouns = with_dividends(from_table(t, jm.BlackScholes), times, amounts)
    high = price(*nouns, accuracy="high")
    assert_close(high[11:], t["value"][11:], atol=1e-5)
    # With seven dividends the published values are themselves about 1e-5 too low.
    integrated = [integrated_call(k, times[0], amounts[0]) for k in t["strike"][:11]]
    assert_close(integrated, t["value"][:11], atol=1.2e-5)
    assert_close(high[:11], integrated, atol=1e-5)
    assert_close(price(*nouns), t["value"], atol=1e-3)


def test_a_dividend_that_can_take_the_whole_spot():
    def after(spot, is_call):
        if spot <= 0:
            return 0 if is_call else 100 * np.exp(-0.025)
        d1 = np.log(spot / 100) / (0.6 * 0.5**0.5) + (0.05 / 0.6 + 0.3) * 0.5**0.5
        call = spot * stats.norm.cdf(d1) - 100 * np.exp(-0.025) * stats.norm.cdf(
            d1 - 0.6 * 0.5**0.5
        )
        return call if is_call else call - spot + 100 * np.exp(-0.025)

    def today(z, is_call):
        spot = 100 * np.exp((0.05 - 0.18) * 0.5 + 0.6 * 0.5**0.5 * z)
        return np.exp(-0.025) * stats.norm.pdf(z) * after(spot - 60, is_call)

    expected = [integrate.quad(today, -9, 9, (c,), limit=200)[0] for c in (True, False)]
    nouns = with_dividends(option(jm.European, is_call=[True, False], vol=0.6), [0.5], [60])
    assert_close(price(*nouns, accuracy="high"), expected, atol=1e-3)


@pytest.mark.sweep
def test_american_prices_meet_their_bounds():
    book = dividend_book(160, seed=7)
    fine = price(*book, method=jm.methods.FiniteDifference(nodes=1001))
    assert_close(price(*book), fine, atol=1e-3)
    assert_close(price(*book, accuracy="high"), fine, atol=8e-5)
    # QuantLib's error is of first order in the time step.
    few = jax.tree.map(lambda x: x[:10], book)
    coarse, finer = (quantlib.value(quantlib.grid_options(few, n, 2400))[0] for n in (1500, 3000))
    assert_close(fine[:10], 2 * finer - coarse, atol=1.5e-4)


def test_dividends_without_effect():
    nouns = option(jm.American, is_call=[True, False], q=0.01)
    idle = with_dividends(nouns, [-0.1, 0, 1.001, 0.5, np.nan], [2, 2, 2, 0, 0])
    assert_close(price(*idle), called(jm.price, *nouns), atol=1e-12)
    mixed = with_dividends(nouns, [1.5, 0.6, 0, 0.2, 0.6], [3, 1, 3, 1, 0.5])
    assert_close(price(*mixed), price(*with_dividends(nouns, [0.2, 0.6], [1, 1.5])), atol=1e-11)


def test_an_ex_date_on_the_day_of_expiry_counts():
    european = option(jm.European, is_call=[True, False])
    expected = called(jm.price, *changed(european, strike=102.0))
    assert_close(price(*with_dividends(european, [1.0], [2])), expected, atol=1e-4)
    call = with_dividends(option(jm.American, is_call=True), [1.0], [2])
    assert_close(price(*call), 10.4505835722, atol=1e-4)  # it is exercised just before


def test_limits():
    nouns = option(jm.American, is_call=[True, False, False, True], spot=[110, 90, 0, 100], vol=0)
    nouns = with_dividends(changed(nouns, strike=np.r_[100.0, 100, 100, 0]), [0.5], [5])
    discount = np.exp(-0.025)
    assert_close(price(*nouns), [110 - 100 * discount, 105 * discount - 90, 100, 100], atol=1e-8)
    assert_finite(called(jm.greeks, *nouns))


def test_greeks_are_smooth_and_agree_with_differences():
    nouns = option(jm.American, spot=np.linspace(85, 120, 8), is_call=[[True], [False]], vol=0.25)
    times = np.array([1 / 365, 0.3, 0.55, 364 / 365])
    nouns = with_dividends(nouns, times, [1, 2, 2, 1.5])
    greeks = called(jm.greeks, *nouns)

    def high(spot=0.0, vol=0.0, rate=0.0, time=0.0):
        moved = changed(nouns, spot=nouns[1].spot + spot, vol=0.25 + vol, rate=0.05 + rate)
        moved = with_dividends(changed(moved, expiry=1.0 - time), times - time, [1, 2, 2, 1.5])
        return price(*moved, accuracy="high")

    up, down = high(spot=0.2), high(spot=-0.2)
    assert_close(greeks.delta, (up - down) / 0.4, atol=2e-4)
    assert_close(greeks.gamma, (up - 2 * high() + down) / 0.04, atol=2e-4)
    for name, field, step in (
        ("vega", "vol", 2e-3),
        ("rho", "rate", 1e-3),
        ("theta", "time", 5e-4),
    ):
        slope = (high(**{field: step}) - high(**{field: -step})) / (2 * step)
        assert_close(getattr(greeks, name), slope, atol=0.02, rtol=1e-3)

    fine = called(jm.greeks, *changed(nouns, spot=np.linspace(99, 101, 21)))
    for values in (fine.delta, fine.gamma, fine.theta, fine.vega):
        assert abs(np.diff(values, 3)).max() < 1e-3 * abs(values).max()


@pytest.mark.slow
def test_the_gradient_in_each_amount_with_strikes_that_share_a_market():
    contract, market, model = option(jm.American, strike=np.linspace(90, 110, 11), is_call=True)
    times, amounts = np.r_[0.25, 0.75, 1.25], np.r_[1.0, 2, 2]

    def total(amounts):
        cash = jm.Market(100.0, 0.05, dividends=jm.Dividends(times, amounts))
        return jm.price(contract, cash, model).sum()

    value, gradient = jax.jit(jax.value_and_grad(total))(amounts)
    moved = amounts + 0.02 * np.stack([np.eye(3), -np.eye(3)])[:, :, None]
    up, down = price(*with_dividends((contract, market, model), times, moved)).sum(axis=-1)
    assert_close(gradient, (up - down) / 0.04, atol=5e-3)
    assert_close(value, up[2], atol=1e-10)


def test_implied_vol():
    book = dividend_book(40, seed=8)
    quotes, floor = price(*book), price(*changed(book, vol=0.0))
    with pytest.warns(RuntimeWarning, match="no implied vol"):
        result = called(jm.implied_vol, book.contract, book.market, quotes)
        below = called(jm.implied_vol, book.contract, book.market, floor - 0.01)
    alive = quotes - floor > 0.02
    assert_close(result.vol[alive], book.model.vol[alive], atol=1e-6)
    assert set(below.status[floor > 0.01]) == {jm.Status.BELOW_INTRINSIC}


def test_bad_dividends():
    nouns = option(jm.American)
    bad = with_dividends(nouns, [[0.5], [np.nan], [0.5]], [[1], [1], [-1]])
    assert list(jm.check(*bad)) == [0, jm.Status.INVALID_DIVIDENDS, jm.Status.INVALID_DIVIDENDS]
    with pytest.raises(TypeError, match=r"Binomial does not price .* with cash dividends"):
        jm.price(*bad, method=jm.methods.Binomial())
    with pytest.raises(ValueError, match="2 times, but 3 amounts"):
        jm.price(*changed(nouns, dividends=jm.Dividends([1, 2], [1, 2, 3])))
    with pytest.raises(ValueError, match="can have 256 dividends, not 300"):
        jm.price(*changed(nouns, dividends=jm.Dividends(np.ones(300), 1)))
    with pytest.raises(TypeError, match="dividends must be Dividends"):
        jm.price(*changed(nouns, dividends=[(0.5, 1.0)]))
