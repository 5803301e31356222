"""Curves, futures, proportional dividends and Bermudan exercise, in every verb."""

import jax
import numpy as np
import pytest

import jaxmellin as jm
from benchmarks import quantlib
from benchmarks.workloads import bermudan_book, curve_book, dividend_book, standard_book
from tests.support import assert_close, assert_finite, called, changed, compilations

PUT, VOL = jm.American(100.0, 2.0, False), jm.BlackScholes(0.2)
RISING = jm.Curve([1.0, 2.0], [0.02, 0.04])
HESTON = jm.Heston(0.04, 1.5, 0.05, 0.7, -0.7)
FINE = jm.methods.FiniteDifference(nodes=1301)
# Every call has three curves, so that the tests share their programs.
FLAT_YIELD, FLAT_VOL = jm.Curve(1.0, 0.0), jm.BlackScholes(jm.Curve(1.0, 0.2))


def extrapolated(book, steps=600, nodes=800):
    """QuantLib's grid, whose error is of first order in the step and second in the spacing."""
    coarse, quick, fine = (
        quantlib.value(quantlib.grid_options(book, *size))[0]
        for size in ((steps, nodes), (2 * steps, nodes), (steps, 2 * nodes))
    )
    return coarse + 2 * (quick - coarse) + 4 / 3 * (fine - coarse)


def test_a_put_on_a_rising_curve():
    assert_close(jm.price(PUT, jm.Market(100.0, RISING, FLAT_YIELD), FLAT_VOL), 8.8148, atol=2e-4)


def test_curves_against_quantlib():
    book = curve_book(12, seed=3)
    assert_close(jm.price(*book), extrapolated(book), atol=7e-4)


@pytest.mark.sweep
def test_curves_keep_their_accuracy():
    book = curve_book(64, seed=11)
    truth = called(jm.price, *book, method=FINE)
    assert_close(jm.price(*book), truth, atol=5e-4)
    assert_close(jm.price(*book, accuracy="high"), truth, atol=5e-5)


def test_a_flat_curve_gives_the_flat_price():
    contract, market, model = book = standard_book(96, seed=2)
    rate, q, vol = (
        jm.Curve([0.1, 0.5, 1.0], x[:, None])
        for x in (market.rate, market.dividend_yield, model.vol)
    )
    curved = jm.price(contract, jm.Market(market.spot, rate, q), jm.BlackScholes(vol))
    assert_close(curved, jm.price(*book), atol=5e-4)


def test_negative_stretches_and_cash_dividends():
    rate = jm.Curve(np.array([91, 365, 730]) / 365, [-0.02, -0.005, 0.01])
    q = jm.Curve(np.array([182, 730]) / 365, [-0.05, -0.01])
    cash = jm.Dividends(np.array([100, 465]) / 365, np.array([2.0, 3.0]))
    contract = jm.American(np.array([90.0, 110, 90, 110]), 2.0, np.arange(4) < 2)
    book = contract, jm.Market(100.0, rate, q, cash), VOL
    assert_close(jm.price(*book), extrapolated(book), atol=5e-4)


@pytest.mark.parametrize(
    ("contract", "model"),
    [
        (jm.European(105.0, [0.5, 1.5, 3.0], True), VOL),
        (jm.Digital(105.0, [0.5, 1.5, 3.0], False), VOL),
        (jm.Power(10.0, [0.5, 1.5, 3.0], True, 0.5), VOL),
        (jm.European(105.0, [0.5, 1.5, 3.0], False), HESTON),
    ],
)
def test_european_exercise_needs_only_averages(contract, model):
    fractions = jm.Dividends([1.0, 2.0], fractions=[0.02, 0.05])
    market = jm.Market(100.0, RISING, 0.01, fractions)
    rates = [0.02, (0.02 + 0.5 * 0.06) / 1.5, (0.08 + 0.06) / 3]  # the last forward continues
    flat = jm.Market([100, 98, 98 * 0.95], rates, 0.01)
    assert_close(jm.price(contract, market, model), jm.price(contract, flat, model), rtol=1e-12)


@pytest.mark.slow
def test_pillar_risks_add_up_to_the_parallel_shift():
    contract, market, model = curve_book(4, seed=5)
    found = called(jm.greeks, contract, market, model)
    of_market, of_model = jax.grad(lambda *x: jm.price(contract, *x).sum(), (0, 1))(market, model)
    assert_close(of_market.rate.values.sum(axis=1), found.rho, atol=1e-6)
    assert_close(of_market.dividend_yield.values.sum(axis=1), found.dividend_rho, atol=1e-6)
    assert_close(of_model.vol.values.sum(axis=1), found.vega, atol=1e-6)

    def moved(pillar, step):
        values = market.rate.values + step * (np.arange(6) == pillar)
        nouns = changed((contract, market, model), rate=jm.Curve(market.rate.times, values))
        return called(jm.price, *nouns, accuracy="high")

    bumped = np.array([(moved(k, 2e-4) - moved(k, -2e-4)) / 4e-4 for k in range(6)])
    assert_close(of_market.rate.values, bumped.T, atol=0.02, rtol=0.01)


@pytest.mark.slow
def test_theta_brings_the_pillars_closer():
    def later(days):
        time = days / 365
        rate = jm.Curve([1 - time, 2 - time], [0.02, (0.08 - 0.02 * time) / (2 - time)])
        return jm.American(100.0, 2 - time, False), jm.Market(100.0, rate, FLAT_YIELD), FLAT_VOL

    ahead, behind = (jm.price(*later(days), accuracy="high") for days in (3, -3))
    assert_close(jm.greeks(*later(0)).theta, (ahead - behind) * 365 / 6, rtol=2e-3)


def test_bad_curves_make_bad_rows():
    times = [[1, 2], [2, 1], [1, 2], [1, 2], [1, np.nan]]
    vols = jm.Curve([1, 2], [[0.2, 0.2]] * 2 + [[0.3, 0.2], [0.2, -0.1], [0.2, 0.2]])
    nouns = PUT, jm.Market(100.0, jm.Curve(times, [0.02, 0.04]), FLAT_YIELD), jm.BlackScholes(vols)
    names = [jm.Status(code).name for code in called(jm.check, *nouns)]
    expected = "OK INVALID_PILLARS NEGATIVE_FORWARD_VARIANCE INVALID_VOL INVALID_PILLARS"
    assert names == expected.split()
    with pytest.warns(RuntimeWarning, match="4 of 5 rows.*times must be"):
        found = called(jm.greeks, *nouns)
    assert_close(found.price[0], 8.8148, atol=2e-4)
    assert np.isnan(found.rho).tolist() == [False, True, True, True, True]


def test_wrong_uses_of_a_curve_name_the_cause():
    with pytest.raises(TypeError, match=r"a Curve can be a rate.*but not spot"):
        jm.price(PUT, jm.Market(RISING, 0.05), VOL)
    with pytest.raises(ValueError, match="rate has 2 times, but 3 values"):
        jm.price(PUT, jm.Market(100.0, jm.Curve([1, 2], [0.1, 0.2, 0.3])), VOL)
    with pytest.raises(TypeError, match="curves and proportional dividends are for"):
        jm.price(jm.Perpetual(100.0, False), jm.Market(100.0, RISING), VOL)


def test_one_program_serves_any_count_of_pillars():
    jm.price(*curve_book(3))
    with compilations() as seen:
        jm.price(PUT, jm.Market([90.0, 100.0], RISING, FLAT_YIELD), FLAT_VOL)
    assert not seen


def test_curves_under_jit_vmap_and_in_float32():
    contract, market, model = book = curve_book(8, seed=7)
    truth = called(jm.price, *book)

    def one(strike, expiry, is_call, spot, *values):
        rate, q, vol = (jm.Curve(market.rate.times, x) for x in values)
        nouns = jm.American(strike, expiry, is_call), jm.Market(spot, rate, q)
        return jm.price(*nouns, jm.BlackScholes(vol))

    values = (x.values for x in (market.rate, market.dividend_yield, model.vol))
    mapped = jax.jit(jax.vmap(one))(*vars(contract).values(), market.spot, *values)
    assert_close(mapped, truth, atol=1e-9)
    single = jm.price(*jax.tree.map(lambda x: x if x.dtype == bool else np.float32(x), book))
    assert single.dtype == np.float32
    assert_close(single, truth, atol=5e-4)


def test_implied_vol_takes_curves():
    contract, market, _ = curve_book(16, seed=9)
    contract = jm.American(market.spot, contract.expiry, contract.is_call)
    vols = np.linspace(0.15, 0.6, 16)
    prices = jm.price(contract, market, jm.BlackScholes(jm.Curve(1.0, vols[:, None])))
    assert_close(jm.implied_vol(contract, market, prices).vol, vols, atol=1e-5)


@pytest.mark.parametrize(
    ("kind", "price", "rho", "slack"),
    [(jm.European, 1.942418, -0.74705, 1e-5), (jm.American, 1.948607, -0.603, 1e-3)],
)
def test_futures(kind, price, rho, slack):
    call, market = kind(50.0, 0.3846, True), jm.Futures(49.0, 0.05)
    found = called(jm.greeks, call, market, VOL)
    assert_close(found.price, price, atol=2e-6)
    assert_close(found.rho, rho, atol=slack)
    assert found.dividend_rho == 0
    assert_close(jm.portfolio(call, market, VOL, quantity=2).rho, 2 * found.rho, rtol=1e-9)
    assert_close(jm.implied_vol(call, market, price).vol, 0.2, atol=1e-6)
    slopes = jax.grad(lambda market: jm.price(call, market, VOL))(market)
    assert_close([slopes.price, slopes.rate], [found.delta, found.rho], rtol=1e-9)


def test_a_fraction_just_after_today_scales_the_spot():
    contract, market, model = standard_book(16, seed=6)
    puts = jm.American(contract.strike, contract.expiry, False)
    paid = changed((puts, market, model), dividends=jm.Dividends([1e-7], fractions=[0.04]))
    scaled = changed((puts, market, model), spot=0.96 * market.spot)
    assert_close(jm.price(*paid), jm.price(*scaled), atol=5e-4)


@pytest.mark.sweep
def test_fractions_keep_the_accuracy_of_cash():
    _, market, _ = book = dividend_book(32, seed=8)
    times, amounts = market.dividends.times, market.dividends.amounts
    mixed = jm.Dividends(times, amounts * (times < 0.5), amounts * (times > 0.3) / 100)
    book = changed(book, dividends=mixed)
    assert_close(jm.price(*book), jm.price(*book, method=FINE), atol=6e-4)


def test_a_fraction_comes_before_its_amount():
    both = jm.Dividends([0.5], [3.0], [0.1])
    call = jm.European(90.0, 1.0, True)
    alone = jm.price(call, jm.Market(90.0, 0.05, 0.0, jm.Dividends([0.5], [3.0])), VOL)
    assert_close(jm.price(call, jm.Market(100.0, 0.05, 0.0, both), VOL), alone, atol=1e-6)
    bad = jm.Market(100.0, 0.05, 0.0, jm.Dividends([0.5], [3.0], [[0.1], [1.0], [-0.1]]))
    assert list(jm.check(call, bad, VOL)) == [0, *[jm.Status.INVALID_FRACTION] * 2]


@pytest.mark.sweep
def test_bermudans_against_quantlib_and_a_finer_grid():
    few = bermudan_book(8, seed=2)
    # Without the first-order error of exercise at every step.
    coarse, fine = (quantlib.value(quantlib.grid_options(few, 2 * n, n))[0] for n in (800, 1600))
    assert_close(jm.price(*few), fine + (fine - coarse) / 3, atol=3e-4)
    book = bermudan_book(48, seed=4)
    assert_close(jm.price(*book), jm.price(*book, method=FINE), atol=1e-4)


def test_a_bermudan_lies_between_the_european_and_the_american():
    market = jm.Market(100.0, RISING, FLAT_YIELD)
    counts = np.array([[1], [4], [16], [64], [256]])
    times = 2 * np.arange(1, 257) / counts  # most are beyond the expiry
    prices = called(jm.price, jm.Bermudan(100.0, 2.0, False, times), market, FLAT_VOL)
    assert_close(prices[0], jm.price(jm.European(100.0, 2.0, False), market, FLAT_VOL), atol=1e-12)
    assert (np.diff(prices) > 0).all()
    assert_close(prices[-1] + (prices[-1] - prices[-2]) / 3, 8.8148, atol=1e-3)


@pytest.mark.sweep
def test_daily_exercise_for_years_is_all_but_american():
    nouns = jm.Market(110.0, 0.04, 0.03), jm.BlackScholes(0.65)
    daily = jm.price(jm.Bermudan(100.0, 2.8, False, np.arange(1, 1023) / 365), *nouns)
    assert 0 < jm.price(jm.American(100.0, 2.8, False), *nouns) - daily < 2e-3


def test_a_bermudans_greeks_and_boundary():
    def nouns(spot=100.0, vol=0.2, time=0.0):
        dates = np.array([0.25, 0.5, 0.75]) - time
        return jm.Bermudan(100.0, 1 - time, False, dates), jm.Market(spot, 0.05), type(VOL)(vol)

    def slope(name, middle, step):
        up, down = (jm.price(*nouns(**{name: middle + h})) for h in (step, -step))
        return (up - down) / (2 * step)

    found = called(jm.greeks, *nouns())
    assert_finite(found)
    bumped = slope("spot", 100, 0.1), slope("vol", 0.2, 1e-3), slope("time", 0, 1e-3)
    assert_close([found.delta, found.vega, found.theta], bumped, rtol=1e-3)
    edge = float(jm.exercise_boundary(*nouns()))
    assert_close(jm.price(*nouns(spot=edge)), 100 - edge, atol=1e-3)


def test_a_digitals_vol_is_the_lower_one():
    market, vols = jm.Market(100.0, 0.05), np.array([0.1, 0.3, 1.5])
    for strike, is_call in [(90.0, True), (90.0, False), (130.0, True), (130.0, False)]:
        digital = jm.Digital(strike, 1.0, is_call)
        prices = jm.price(digital, market, jm.BlackScholes(vols))
        # Above the forward, vols whose product is 2 ln(K/F) / T give one price.
        twin = 2 * (np.log(strike / 100) - 0.05) / vols
        lower = np.where(twin > 0, np.minimum(vols, twin), vols)
        assert_close(jm.implied_vol(digital, market, prices).vol, lower, rtol=1e-9)
    with pytest.warns(RuntimeWarning, match="no implied vol"):
        found = jm.implied_vol(jm.Digital(130.0, 1.0, [True, False]), market, 0.45)
    assert list(found.status) == [jm.Status.ABOVE_MAXIMUM, jm.Status.BELOW_MINIMUM]
