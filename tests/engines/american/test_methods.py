"""The papers' methods against the papers' tables."""

import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxmellin as jm
from benchmarks.workloads import standard_book, wide_book
from jaxmellin import methods
from tests.support import (
    assert_close,
    assert_finite,
    called,
    changed,
    from_table,
    option,
    payoff,
    published,
)

price, boundary = partial(called, jm.price), partial(called, jm.exercise_boundary)
N = stats.norm.cdf
TABLE = {name: column.reshape(3, 5) for name, column in published("thesis_5_1").items()}
CALLS = option(
    jm.American, spot=TABLE["spot"], expiry=0.5, is_call=True, rate=TABLE["rate"][:, :1],
    q=TABLE["dividend_yield"][:, :1], vol=TABLE["vol"][:, :1],
)  # fmt: skip


def gap_to_true(method):
    return np.abs(price(*CALLS, method=method) - TABLE["true"]).max()


def boundary_table(name):
    t = published(f"thesis_{name}")
    return t, from_table(t, jm.BlackScholes, jm.American, spot=100, strike=100, is_call=False)


@pytest.mark.sweep
def test_contour_on_the_standard_book():
    book = standard_book(512, seed=80)
    assert_close(price(*book, method=methods.MellinContour()), price(*book, accuracy="high"), 1e-4)


@pytest.mark.slow
def test_mellin_kim_and_carr_jarrow_myneni_agree_on_one_boundary():
    book = standard_book(24, seed=81)
    kim = price(*book)
    for abscissa in (1.5, 3.0):
        assert_close(jm.price(*book, method=methods.MellinContour(abscissa=abscissa)), kim, 1e-8)
    assert_close(jm.price(*book, method=methods.Collocation(form="carr-jarrow-myneni")), kim, 1e-7)


@pytest.mark.parametrize("abscissa", [None, 1.1])
def test_perpetual_by_contour(abscissa):
    nouns = option(jm.Perpetual, spot=[30, 90, 150], is_call=[[False], [True]], q=[0.02, 0.03, 0.1])
    method = methods.MellinContour(abscissa=abscissa)
    inside = np.asarray(jm.check(*nouns, method=method)) == jm.Status.OK
    # The last put's strip ends at ω₂ = 0.61.
    assert inside.ravel().tolist() == [True, True, abscissa is None, True, True, True]
    with warnings.catch_warnings(action="ignore"):
        values = jm.price(*nouns, method=method)
    assert_close(values[inside], price(*nouns)[inside], atol=1e-10)


def test_recursion_and_its_order():
    assert gap_to_true(methods.Recursion()) < 3e-3
    truth = price(*CALLS, accuracy="high")
    coarse, fine = (
        abs(price(*CALLS, method=methods.Recursion(steps=n)) - truth) for n in (75, 300)
    )
    assert 1.3 < np.log(coarse[1].sum() / fine[1].sum()) / np.log(4) < 1.7


@pytest.mark.sweep
def test_gauss_laguerre():
    assert methods.GaussLaguerre() == methods.GaussLaguerre(points=16, abscissa=4, steps=300)
    gaps = [gap_to_true(methods.GaussLaguerre(points=n)) for n in (16, 32, 64)]
    assert np.abs(TABLE["gl"] - TABLE["true"]).max() > gaps[0] > gaps[1] > gaps[2]


@pytest.mark.sweep
def test_binomial():
    assert gap_to_true(methods.Binomial(steps=10_000)) < 1e-4


def test_binomial_greeks_european_and_two_boundaries():
    tree = methods.Binomial()
    put = option(jm.European, spot=[90, 100, 115])
    ours, exact = jm.greeks(*put, method=tree), called(jm.greeks, *put)
    for name in ("price", "delta", "gamma"):
        assert_close(getattr(ours, name), getattr(exact, name), rtol=2e-3)
    double = option(jm.American, spot=80, rate=-0.005, q=-0.01)
    assert_close(jm.price(*double, method=tree), 21.002074, atol=1e-3)  # Healy's value
    assert jm.check(*option(jm.American, vol=1e-3), method=tree) == jm.Status.OUTSIDE_METHOD


def test_boundary_ode_tables():
    t = published("rodrigo_1_and_2")
    nouns = from_table(t, jm.BlackScholes, jm.American, strike=5, expiry=0.5, vol=0.2)
    values, edge = (
        verb(*nouns, method=methods.BoundaryODE()) for verb in (jm.price, jm.exercise_boundary)
    )
    held = np.where(nouns[0].is_call, t["spot"] < edge, t["spot"] > edge)
    assert held.sum() == 9
    assert_close(values[held], t["ode"][held], atol=5e-4)
    assert_close(values[~held], payoff(*nouns[:2])[~held])
    # The boundary has reached the curve where the European price is the payoff.
    _, market, model = changed(nouns, spot=np.asarray(edge))
    assert_close(
        price(jm.European(**vars(nouns[0])), market, model), payoff(nouns[0], market), 1e-12
    )


def test_quasi_put_call_parity():
    """Rodrigo (2013), (6.1): c - w = S - K, where w is the put's formula on the call's boundary."""
    r, q, vol, spot = 0.02, 0.03, 0.2, np.array([80.0, 100, 120])
    x, weights = np.polynomial.legendre.leggauss(200)
    angle = (x[:, None] + 1) * np.pi / 4
    u = np.sin(angle) ** 2
    edge = boundary(*option(jm.American, expiry=1 - u, is_call=True, rate=r, q=q), accuracy="high")
    d1 = (np.log(spot / edge) + (r - q + vol**2 / 2) * u) / (vol * u**0.5)
    flow = r * 100 * np.exp(-r * u) * N(vol * u**0.5 - d1) - q * spot * np.exp(-q * u) * N(-d1)
    w = (
        price(*option(jm.European, spot=spot, rate=r, q=q))
        + weights @ (flow * np.sin(2 * angle)) * np.pi / 4
    )
    call = price(*option(jm.American, spot=spot, is_call=True, rate=r, q=q), accuracy="high")
    assert_close(call - w, spot - 100, atol=1e-7)


@pytest.mark.parametrize("name", ["5_2_to_5_4", "5_5_and_5_6"])
def test_flat_boundary_tables(name):
    t, puts = boundary_table(name)
    assert_close(boundary(*puts, method=methods.FlatBoundary()), t["flat"], atol=0.01)


@pytest.mark.parametrize("is_call", [False, True])
def test_flat_boundary_solves_the_printed_equation(is_call):
    """(5.154) and (5.180), with the signed σ(1 + κ₂)/2."""
    tau, r, q, vol = np.meshgrid([0.02, 0.7, 9], [0.02, 0.1], [0.01, 0.1], [0.15, 0.5])
    nouns = option(jm.American, expiry=tau, is_call=is_call, rate=r, q=q, vol=vol)
    edge = boundary(*nouns, method=methods.FlatBoundary()) / 100
    eta = (r - q) / vol + vol / 2
    root = np.sqrt(eta**2 + 2 * q)
    e, d1 = 2 * N(root * tau**0.5) - 1, np.log(edge) / (vol * tau**0.5) + eta * tau**0.5
    below = (
        np.exp(-q * tau) * (N(d1) - N(eta * tau**0.5)) + (2 * q + vol * eta) / (2 * vol * root) * e
    )
    assert_close(edge * (below + (-0.5 if is_call else 0.5)), r / (vol * root) * e, rtol=1e-7)


def test_flat_boundary_limits():
    """Corollaries 5.3.2, 5.3.4 and 5.3.7."""
    flat = partial(boundary, method=methods.FlatBoundary())
    terms = {"is_call": [[False], [True]], "rate": [0.05, 0.05, 0.02], "q": [0.0, 0.02, 0.1]}
    assert_close(
        flat(*option(jm.American, expiry=3000, **terms)),
        boundary(*option(jm.Perpetual, **terms)),
        rtol=1e-8,
    )
    for small in ({"expiry": 1e-12}, {"vol": 1e-6}):
        assert_close(
            flat(*option(jm.American, **terms, **small)),
            [[100, 100, 20], [np.inf, 250, 100]],
            rtol=1e-5,
        )
    assert flat(*option(jm.American, rate=1e-9, q=0.03)) < 1e-5
    assert flat(*option(jm.American, q=1e-9, is_call=True)) > 1e9


@pytest.mark.parametrize("variant", ["tail", "short"])
def test_flat_boundary_variants(variant):
    """(5.187)-(5.192), on Figure 5.2's option."""
    r, vol, tau = 0.03, 0.3, np.linspace(0.05, 1, 20)
    method = methods.FlatBoundary(variant=variant)
    edge, kappa = (
        jm.exercise_boundary(*option(jm.American, expiry=tau, rate=r, vol=vol), method=method)
        / 100,
        2 * r / vol**2,
    )
    theta = kappa / edge * np.sqrt(vol**2 * tau / (2 * np.pi))
    if variant == "tail":
        theta = (
            kappa
            / (kappa + 1)
            / edge
            * np.sqrt(1 - np.exp(-tau * (vol * (1 + kappa)) ** 2 / (2 * np.pi)))
        )
    g = np.sqrt(-np.pi * np.log(4 * theta * (1 - theta)))
    assert_close(edge, np.exp(-np.sqrt(vol**2 * tau / 2) * g - (r + vol**2 / 2) * tau), rtol=1e-10)
    assert jm.check(*option(jm.American, q=0.01), method=method) == jm.Status.OUTSIDE_METHOD


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_zhang_li_tables(order):
    t, puts = boundary_table("5_2_to_5_4")
    assert_close(boundary(*puts, method=methods.ZhangLi(order=order)), t[f"ta{order}"], atol=0.015)


def test_zhang_li_outside_its_range():
    puts = option(jm.American, expiry=[[2.0], [0.1]], q=[0, 0.05, 0.07, 0.0501], vol=0.3)
    outside = np.asarray(jm.check(*puts, method=methods.ZhangLi())) == jm.Status.OUTSIDE_METHOD
    assert outside.tolist() == [[True] * 4, [False, False, False, True]]


def test_bunch_johnson_tables():
    t, puts = boundary_table("5_5_and_5_6")
    assert_close(boundary(*puts, method=methods.BunchJohnson()), t["ta"], atol=0.01)
    with pytest.warns(RuntimeWarning, match="without a dividend_yield"):
        assert np.isnan(boundary(*option(jm.American, q=0.01), method=methods.BunchJohnson()))


@pytest.mark.sweep
@pytest.mark.parametrize("name", sorted(set(methods.__all__) - {"Collocation"}))
def test_calls_and_puts_under_jit_vmap_and_grad(name):
    """The second row is the first one's mirror image, and the last three are limits."""
    contract, market, _ = nouns = option(
        jm.American, spot=[100, 95, 90, 0, 90], strike=[95, 100, 100, 100, 100],
        expiry=[0.2, 0.2, 0, 0.2, 0.2], is_call=[False, True, False, False, False],
        rate=[0.04, 0, 0.04, 0.04, 0.04], q=[0, 0.04, 0, 0, 0], vol=[0.4, 0.4, 0.4, 0.4, 0],
    )  # fmt: skip

    def value(vol, contract, market):
        return jm.price(contract, market, jm.BlackScholes(vol), method=getattr(methods, name)())

    contract, market = jax.tree.map(lambda x: jnp.broadcast_to(x, 5), (contract, market))
    values, vegas = jax.jit(jax.vmap(jax.value_and_grad(value)))(nouns[2].vol, contract, market)
    expected = called(jm.greeks, *nouns)
    assert_finite(vegas)
    assert_close(values, expected.price, atol=0.04)
    assert_close(vegas, expected.vega, rtol=0.01)


def test_approximations_never_fall_below_the_european_price():
    book = wide_book(512, seed=82)
    for method in (methods.FlatBoundary(), methods.BunchJohnson()):
        with warnings.catch_warnings(action="ignore"):
            values = price(*book, method=method)
        covered = called(jm.check, *book, method=method) == jm.Status.OK
        assert (np.isfinite(values) == covered).all()
        assert (values >= price(jm.European(**vars(book[0])), *book[1:]) - 1e-9)[covered].all()


def test_approximations_refuse_what_they_get_badly_wrong():
    call = option(jm.American, expiry=30, is_call=True, rate=-0.03, vol=0.3)
    assert called(jm.check, *call, method=methods.FlatBoundary()) == jm.Status.OUTSIDE_METHOD
    put = option(jm.American, expiry=30, rate=0.1)
    assert called(jm.check, *put, method=methods.BunchJohnson()) == jm.Status.OUTSIDE_METHOD
