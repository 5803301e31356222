"""American Greeks, and derivatives taken by the user."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmellin as jm
from benchmarks.workloads import standard_book, wide_book
from tests.support import assert_close, assert_finite, called, changed, difference, option

greeks = partial(called, jm.greeks)
high = partial(called, jm.price, accuracy="high")
FIELDS = {"delta": "spot", "theta": "expiry", "vega": "vol", "rho": "rate"}


@pytest.mark.parametrize("draw", [standard_book, wide_book])
def test_first_order_against_differences(draw):
    book = draw(1024, seed=30)
    result = greeks(*book)
    assert_close(result.price, called(jm.price, *book), atol=1e-11)
    assert_close(result.model.vol, result.vega)
    for name, field in (FIELDS | {"dividend_rho": "dividend_yield"}).items():
        expected = difference(high, book, field, 1e-6) * (-1 if name == "theta" else 1)
        # A call's yield of 0 is a corner, where early exercise begins to pay.
        smooth = (book.market.dividend_yield > 0) | (field != "dividend_yield")
        assert_close(getattr(result, name)[smooth], expected[smooth], atol=1e-3, rtol=1e-3)


def test_gamma_against_differences():
    book = standard_book(512, seed=31)
    low, mid, top = (high(*changed(book, spot=book.market.spot + h)) for h in (-2e-3, 0, 2e-3))
    assert_close(greeks(*book).gamma, (low + top - 2 * mid) / 4e-6, atol=1e-5, rtol=1e-3)


def test_gamma_next_to_the_boundary():
    put = option(jm.American, q=0.01, vol=0.3)
    edge = called(jm.exercise_boundary, *put)
    result = greeks(*changed(put, spot=edge * (1 + np.geomspace(1e-13, 1e-4, 10))))
    assert_close(result.gamma, 2 * (5 - 0.01 * edge) / (0.3 * edge) ** 2, rtol=5e-3)
    assert_close(result.delta, -1, atol=3e-4)


def test_pricing_equation():
    contract, market, model = standard_book(512, seed=32)
    g = greeks(contract, market, model)
    carry = (market.rate - market.dividend_yield) * market.spot * g.delta - market.rate * g.price
    balance = g.theta + 0.5 * (model.vol * market.spot) ** 2 * g.gamma + carry
    assert_close(balance[abs(g.delta) != 1], 0, atol=2e-3)


def test_exercise_region_is_exact():
    result = greeks(*option(jm.American, spot=[61.3, 187.1], is_call=[False, True], q=0.05))
    assert result.price.tolist() == [100 - 61.3, 187.1 - 100]
    assert result.delta.tolist() == [-1, 1]
    for name in ("gamma", "theta", "vega", "rho", "dividend_rho"):
        assert (getattr(result, name) == 0).all()


@pytest.mark.parametrize("kind", [jm.European, jm.American, jm.Perpetual])
def test_limits_have_finite_greeks(kind):
    spot, strike, expiry, is_call, rate, q, vol = np.meshgrid(
        [0, 90, 100], [0, 100], [0, 1e-12, 1], [False, True], [0, 0.05], [0, 0.05, 0.1],
        [0, 1e-9, 1e-4, 0.2],
    )  # fmt: skip
    nouns = option(
        kind, spot=spot, strike=strike, expiry=expiry, is_call=is_call, rate=rate, q=q, vol=vol
    )
    assert_finite(greeks(*nouns))


@pytest.mark.slow
def test_reverse_mode_and_hessian():
    def value(x):
        spot, expiry, rate, q, vol = x
        nouns = jm.American(100.0, expiry, False), jm.Market(spot, rate, q), jm.BlackScholes(vol)
        return jm.price(*nouns, method=jm.methods.Collocation())

    hessian_and_gradient = jax.jit(jax.jacfwd(lambda x: (jax.grad(value)(x),) * 2, has_aux=True))
    point = [95.0, 0.8, 0.05, 0.02, 0.3]
    hessian, gradient = hessian_and_gradient(jnp.array(point))
    put = option(
        jm.American, **dict(zip(["spot", "expiry", "rate", "q", "vol"], point, strict=True))
    )

    def slopes(*nouns):
        g = greeks(*nouns)
        return np.array([g.delta, -g.theta, g.rho, g.dividend_rho, g.vega])

    assert_close(gradient, slopes(*put), rtol=1e-9)
    names = ["spot", "expiry", "rate", "dividend_yield", "vol"]
    assert_close(hessian, [difference(slopes, put, n, 1e-5) for n in names], atol=1e-3, rtol=1e-3)
    for limit in (
        [0, 1, 0.05, 0, 0.2],
        [90, 0, 0.05, 0, 0.2],
        [100, 1, 0, 0, 0],
        [90, 1, 0.02, 0.1, 0],
    ):
        assert_finite(hessian_and_gradient(jnp.array(limit, float)))


def test_boundary_gradient():
    put = option(jm.American, q=0.02)
    slope = jax.grad(lambda model: jm.exercise_boundary(put[0], put[1], model))(put[2]).vol
    expected = difference(partial(called, jm.exercise_boundary), put, "vol", 1e-5)
    assert_close(slope, expected, rtol=1e-5)


def test_rho_at_rate_zero_and_a_negative_yield():
    expiry = np.array([1.0, 10, 30])
    puts = option(jm.American, expiry=expiry, rate=0, q=-0.02, vol=[0.3, 2, 1])
    slope = (high(*changed(puts, rate=2e-5)) - high(*changed(puts, rate=1e-5))) / 1e-5
    rho = greeks(*puts).rho
    assert_close(rho[0], slope[0], rtol=1e-3)
    assert ((rho > 2 * slope) & (rho < slope / 2)).all()  # the corner that the manual names
