"""American prices against published values, QuantLib and their own limit."""

import jax
import numpy as np
import pytest
import QuantLib as ql

import jaxmellin as jm
from benchmarks import quantlib
from benchmarks.american import CONVERGED
from benchmarks.workloads import log_uniform, standard_book, wide_book
from tests.support import assert_close, called, changed, option, payoff, published


def price(*nouns, **options):
    return called(jm.price, *nouns, **options)


def european(contract, market, model):
    return price(jm.European(**vars(contract)), market, model)


def hard(book, width):
    """The book with its longest expiries, and every other spot just off the boundary."""
    random = np.random.default_rng(5)
    contract, market, model = book = changed(book, expiry=np.sort(book[0].expiry)[-128:].repeat(4))
    gap = np.minimum(model.vol, 0.5) * log_uniform(random, 1e-4, 1, 512)
    near = called(jm.exercise_boundary, *book) * np.exp(np.where(contract.is_call, -gap, gap))
    usable = (np.arange(512) % 2 == 0) & (near > 100 / np.exp(width)) & (near < 100 * np.exp(width))
    return changed(book, spot=np.where(usable, near, market.spot))


@pytest.mark.parametrize(
    ("draw", "width", "limits"),
    [
        (standard_book, 0.4, {"fast": 2e-3, "standard": 2e-5, "high": 1e-7}),
        (wide_book, 1.0, {"standard": 1e-3, "high": 1e-5}),
    ],
)
def test_stated_errors(draw, width, limits):
    for book in (draw(512, seed=10), hard(draw(512, seed=11), width)):
        truth = price(*book, method=CONVERGED)
        for accuracy, limit in limits.items():
            assert_close(price(*book, accuracy=accuracy), truth, atol=limit)


@pytest.mark.parametrize(("draw", "limit"), [(standard_book, 2e-6), (wide_book, 2e-4)])
def test_quantlib_agrees_to_its_own_error(draw, limit):
    book = draw(150, seed=12)
    scheme = ql.QdFpLegendreTanhSinhScheme(65, 24, 32, 1e-11)
    expected, _ = quantlib.value(quantlib.american_options(book, scheme))
    assert_close(price(*book, accuracy="high"), expected, atol=limit)


def test_thesis_table_5_1():
    t = published("thesis_5_1")
    calls = option(
        jm.American, spot=t["spot"], expiry=0.5, is_call=True, rate=t["rate"],
        q=t["dividend_yield"], vol=t["vol"],
    )  # fmt: skip
    assert_close(price(*calls), t["true"], atol=3e-3)


def test_premium_of_andersen_lake_and_offengenden():
    put = option(jm.American, rate=0.05, q=0.05, vol=0.25)
    assert_close(price(*put, accuracy="high") - european(*put), 0.1069527028, atol=5e-9)


@pytest.mark.parametrize("accuracy", ["fast", "standard", "high"])
def test_no_arbitrage_bounds(accuracy):
    contract, market, _ = book = wide_book(2048, seed=13)
    value = price(*book, accuracy=accuracy)
    assert (value >= payoff(contract, market)).all()
    assert (value >= european(*book) - 1e-12).all()
    assert (value <= np.where(contract.is_call, market.spot, contract.strike)).all()


@pytest.mark.parametrize(
    ("name", "call_sign", "put_sign"),
    [("spot", 1, -1), ("expiry", 1, 1), ("vol", 1, 1), ("rate", 1, -1), ("dividend_yield", -1, 1)],
)
def test_monotone(name, call_sign, put_sign):
    book = standard_book(512, seed=14)
    value = next(getattr(noun, name) for noun in book if hasattr(noun, name))
    rise = price(*changed(book, **{name: value * 1.02 + 1e-3})) - price(*book)
    assert (rise * np.where(book.contract.is_call, call_sign, put_sign) > -1e-6).all()


def test_convex_in_the_spot():
    book = standard_book(512, seed=15)
    low, mid, high = (price(*changed(book, spot=book.market.spot + h)) for h in (-1, 0, 1))
    assert (low + high - 2 * mid > -1e-6).all()


def test_put_call_symmetry():
    contract, market, model = book = standard_book(512, seed=16)
    mirror = jm.American(market.spot, contract.expiry, ~contract.is_call)
    swapped = jm.Market(contract.strike, market.dividend_yield, market.rate)
    assert_close(price(mirror, swapped, model), price(*book), atol=1e-12)


def test_long_expiry_gives_the_perpetual_price():
    terms = {"spot": [70, 100, 140], "is_call": [[False], [True]], "rate": 0.08, "q": 0.06}
    long = price(*option(jm.American, expiry=500, **terms), accuracy="high")
    assert_close(long, price(*option(jm.Perpetual, **terms)), atol=1e-6)


def tree_put(spot, rate, q, vol, expiry, steps=4000):
    """A binomial put at strike 100, averaged over two step counts."""
    values = []
    for n in (steps, steps + 1):
        dt = expiry / n
        move = vol * np.sqrt(dt)
        p = (np.exp((rate - q) * dt) - np.exp(-move)) / (2 * np.sinh(move))
        gain = 100 - spot * np.exp(move * np.arange(-n, n + 1))
        value = np.maximum(gain[::2], 0)
        for k in range(1, n + 1):
            held = np.exp(-rate * dt) * (p * value[1:] + (1 - p) * value[:-1])
            value = np.maximum(held, gain[k:-k:2])
        values.append(value[0])
    return np.mean(values)


@pytest.mark.parametrize(
    ("rate", "q"), [(0.03, -0.04), (0, -0.04), (0, -0.005), (0, 0), (-0.02, 0.01), (-0.02, -0.02)]
)
def test_zero_and_negative_rates_against_a_tree(rate, q):
    put = option(jm.American, spot=92, expiry=2, rate=rate, q=q, vol=0.25)
    assert_close(price(*put), tree_put(92, rate, q, 0.25, 2), atol=1e-3)


def test_without_vol_the_holder_picks_the_best_day():
    spot, rate, q = np.array([[60, 100, 120, 40, 90], [0.02, 0.02, 0.05, 0.05, -0.01], [0.1] * 5])
    time = np.linspace(0, 20, 400_001)[:, None]
    best = np.maximum(100 * np.exp(-rate * time) - spot * np.exp(-q * time), 0).max(axis=0)
    vol = np.array([0, 1e-300, 1e-12, 1e-9, 1e-7, 1e-5])[:, None]
    puts = option(jm.American, spot=spot, expiry=20, rate=rate, q=q, vol=vol)
    assert_close(price(*puts), np.broadcast_to(best, (6, 5)), atol=1e-6)


def test_far_beyond_the_wide_book():
    random = np.random.default_rng(17)
    expiry, rate, q, vol = (
        log_uniform(random, *ends, 1024)
        for ends in [(1e-9, 100), (1e-20, 1), (1e-9, 1), (1e-10, 5)]
    )
    q = random.choice([0, 1, -0.04], 1024) * q + (random.random(1024) < 0.2) * rate
    spot = 100 * np.exp(random.normal(size=1024) * np.minimum(vol * expiry**0.5, 2))
    puts = option(jm.American, spot=spot, expiry=expiry, rate=rate, q=q, vol=vol)
    assert_close(price(*puts), price(*puts, accuracy="high"), atol=1e-3)


def test_float32_inside_fast_costs_only_the_stated_noise():
    """Under a named method, the same scheme runs in float64."""
    book = standard_book(2000, seed=5)
    found = called(jm.greeks, *book, accuracy="fast")
    exact = called(jm.greeks, *book, accuracy="fast", method=jm.methods.Collocation())
    assert found.price.dtype == found.vega.dtype == np.float64
    assert_close(found.price, exact.price, atol=1e-5)
    for name in ("delta", "gamma", "theta", "vega", "rho"):
        assert_close(getattr(found, name), getattr(exact, name), atol=1e-4, rtol=1e-4)
    contract, market, model, prices = jax.tree.map(
        lambda x: x[exact.vega > 1], (*book, exact.price)
    )
    assert_close(
        jm.implied_vol(contract, market, prices, accuracy="fast").vol, model.vol, atol=1e-9
    )
