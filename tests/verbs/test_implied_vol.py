import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

import jaxmellin as jm
from benchmarks import quantlib
from benchmarks.workloads import log_uniform, standard_book, wide_book
from jaxmellin.engines.implied import black
from tests.support import assert_close, assert_finite, called, changed, option

pytestmark = pytest.mark.filterwarnings("ignore:.*have no implied vol")


def test_black_is_inverted_to_the_last_digits_in_every_corner():
    random, count = np.random.default_rng(0), 1500
    k = log_uniform(random, 1e-12, 200, count) * (random.random(count) > 0.05)
    wings = k / random.uniform(0.01, 37, count) + 1e-12
    s = np.where(random.random(count) < 0.5, log_uniform(random, 1e-10, 60, count), wings)
    with mp.workdps(80):
        pairs = [(mp.mpf(a), mp.mpf(b)) for a, b in zip(k, s, strict=True)]
        exact = [mp.ncdf(b / 2 - a / b) - mp.exp(a) * mp.ncdf(-b / 2 - a / b) for a, b in pairs]
        share, rest = np.array([(float(c), float(1 - c)) for c in exact]).T
    kept = (share > 1e-300) & (rest > 1e-17)
    assert kept.sum() > 1000
    assert_close(jax.jit(black.implied_total_vol)(k, share, rest)[kept], s[kept], rtol=1e-14)


def test_european_error_is_that_of_the_price_over_vega():
    american, market, model = wide_book(2048, seed=4)
    contract = jm.European(**vars(american))
    greeks = called(jm.greeks, contract, market, model)
    result = called(jm.implied_vol, contract, market, greeks.price)
    good = result.status == 0
    assert set(result.status[~good]) == {jm.Status.NO_UNIQUE_VOL}
    good &= greeks.price > 1e-290  # below which the price's own terms underflow
    rounding = 2e-15 * (greeks.price + abs(greeks.delta) * market.spot)
    allowed = 1e-12 * model.vol[good] + 4 * rounding[good] / greeks.vega[good]
    assert (abs(result.vol - model.vol)[good] <= allowed).all()


def test_american_vols_of_quantlib_prices():
    book = standard_book(384, seed=5)
    price, _ = quantlib.value(quantlib.american_options(book, quantlib.AMERICAN_SCHEMES["high"]))
    result = called(jm.implied_vol, book.contract, book.market, price)
    alive = price - called(jm.price, *changed(book, vol=0.0)) > 0.02
    assert alive.sum() > 200
    assert_close(result.vol[alive], book.model.vol[alive], atol=2e-5)


@pytest.mark.parametrize("make", [standard_book, wide_book])
def test_american_round_trip(make):
    book = make(2048, seed=6)
    price = called(jm.price, *book)
    result = called(jm.implied_vol, book.contract, book.market, price)
    assert set(result.status) == {jm.Status.OK, jm.Status.NO_UNIQUE_VOL}
    alive = price - called(jm.price, *changed(book, vol=0.0)) > 1e-4
    assert_close(result.vol[alive], book.model.vol[alive], atol=1e-8)


def test_each_failure_has_its_status():
    cases = {
        "OK": (80, 1, 21),
        "BELOW_INTRINSIC": (80, 1, 19.9),
        "NO_UNIQUE_VOL": (80.1, 1, 19.9),
        "ABOVE_MAXIMUM": (80, 1, 100),
        "INVALID_PRICE": (80, 1, np.nan),
        "INVALID_SPOT": (-1, 1, 5),
        "INVALID_EXPIRY": (80, -1, 21),
    }
    spot, expiry, price = np.array(list(cases.values())).T
    contract, market, _ = option(jm.American, spot=spot, expiry=expiry)
    with pytest.warns(RuntimeWarning, match="rows have no implied vol.*price = 19.9: .* below"):
        result = called(jm.implied_vol, contract, market, price)
    assert [jm.Status(code).name for code in result.status] == list(cases)
    assert np.isnan(result.vol[1:]).all()
    expired = called(jm.implied_vol, *option(jm.American, spot=80, expiry=0)[:2], np.r_[20.0, 21])
    assert list(expired.status) == [jm.Status.EXPIRED] * 2


def test_a_put_dearer_than_any_european_one():
    nouns = option(jm.American, rate=0.1, expiry=10, vol=1.5)
    price = called(jm.price, *nouns)
    assert price > 100 * np.exp(-1)
    assert_close(called(jm.implied_vol, *nouns[:2], price).vol, 1.5, atol=1e-8)


def test_derivatives_are_implicit_and_survive_a_bad_row():
    contract, market, model = option(jm.European, spot=[90, 100, 110])
    greeks = jm.greeks(contract, market, model, second_order=True)
    price = greeks.price.at[2].set(-1)

    def total(price, market):
        return jnp.nansum(jm.implied_vol(contract, market, price).vol)

    by_price, by_market = jax.grad(total, (0, 1))(price, market)
    assert_finite(by_market)
    assert_close(by_price, np.append(1 / greeks.vega[:2], 0), rtol=1e-11)
    assert_close(by_market.spot[:2], -(greeks.delta / greeks.vega)[:2], rtol=1e-11)
    curvature = np.diag(jax.jit(jax.hessian(total))(price, market))
    assert_close(curvature[:2], -(greeks.vomma / greeks.vega**3)[:2], rtol=1e-9)


@pytest.mark.slow
def test_american_derivative_is_one_over_vega():
    contract, market, _ = option(jm.American, spot=90)
    slope = jax.jit(jax.grad(lambda p: jm.implied_vol(contract, market, p, accuracy="fast").vol))
    up, down = called(jm.implied_vol, contract, market, np.r_[12.001, 11.999]).vol
    assert_close(slope(12.0), (up - down) / 0.002, rtol=2e-3)


def test_shapes_and_types():
    contract, market, _ = option(jm.European, strike=np.ones((0, 2)))
    assert jm.implied_vol(contract, market, 1.0).vol.shape == (0, 2)
    with pytest.raises(TypeError, match=r"European or American or .*, not Perpetual"):
        jm.implied_vol(jm.Perpetual(1.0, True), market, 1.0)
    with pytest.raises(ValueError, match=r"do not broadcast.*price \(3,\)"):
        jm.implied_vol(contract, market, np.ones(3))
