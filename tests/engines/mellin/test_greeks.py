"""Derivatives through the contour integral."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad_vec

import jaxmellin as jm
from benchmarks.workloads import wide_heston
from tests.support import (
    assert_close,
    assert_finite,
    called,
    changed,
    difference,
    from_table,
    published,
)  # fmt: skip

greeks = partial(called, jm.greeks)


def thesis_greeks(spot, strike, tau, r, q, v, kappa, theta, xi, rho, c=2):
    """A put's (6.58)-(6.62), (6.65) and (6.66), from (6.44) and (6.46) as printed."""

    def integrands(y):
        w = c + 1j * y
        b = w * rho * xi + kappa
        k = np.sqrt(xi**2 * w * (w + 1) - b**2)
        f = k * np.cos(k * tau / 2) + b * np.sin(k * tau / 2)
        g = 2 * np.sin(k * tau / 2) / f
        # 2κθ/ξ² is a whole number in the test, so the branch of the logarithm has no effect.
        h = np.exp(kappa * theta / xi**2 * (b * tau + 2 * np.log(k / f)))
        g_tau = (1 - b**2 / (xi**2 * w * (w + 1))) / np.cos(k * tau / 2 + np.arctan(-b / k)) ** 2
        j = q * w - r * (w + 1) + w * (w + 1) / 2 * (kappa * theta * g + v * g_tau)
        x = strike / spot
        common = x**w * np.exp((q * w - r * (w + 1)) * tau) * h * np.exp(g * w * (w + 1) * v / 2)
        factors = [
            -x / (w + 1), x / spot, strike / 2 * g, -strike * tau / w, strike * j / (w * (w + 1)),
            -w / 2 * x * g, strike / 4 * w * (w + 1) * g**2,
        ]  # fmt: skip
        return (np.array(factors) * common).real / np.pi

    return quad_vec(integrands, 0, 150, epsabs=1e-11, epsrel=1e-12)[0]


@pytest.mark.slow
def test_analytic_greeks_of_the_thesis():
    spots, parameters = np.array([80.0, 100, 125]), (0.09, 3.0, 0.12, 0.3, -0.5)
    nouns = jm.European(100.0, 0.75, False), jm.Market(spots, 0.04, 0.02), jm.Heston(*parameters)
    g = jm.greeks(*nouns, second_order=True)
    by_s, by_ss, by_v, by_r, by_tau, by_sv, by_vv = np.transpose(
        [thesis_greeks(spot, 100, 0.75, 0.04, 0.02, *parameters) for spot in spots]
    )
    assert_close(
        [g.delta, g.gamma, g.model.v0, g.rho, g.theta, g.vega, g.vanna, g.vomma],
        [by_s, by_ss, by_v, by_r, -by_tau, 0.6 * by_v, 0.6 * by_sv, 2 * by_v + 0.36 * by_vv],
        atol=1e-7,
    )


def test_thesis_table_6_3():
    t = published("thesis_6_1_to_6_3")
    delta = greeks(*from_table(t, jm.Heston, strike=100, is_call=[[False], [True]])).delta
    rows = t["table"] == 6.3
    assert_close(delta[:, rows], np.array([t["put"], t["call"]])[:, rows], atol=1e-4)


def test_every_parameter_against_differences():
    for book in (wide_heston(256, 50), wide_heston(16, 51, 16)):
        g = greeks(*book)
        for name, value in vars(book.model).items():
            step = 1e-4 * (1 if name == "rho" else value)
            expected = difference(partial(called, jm.price), book, name, step)
            assert_close(getattr(g.model, name) * step, expected * step, atol=2e-9, rtol=1e-4)


def test_finite_at_every_edge():
    v0, kappa, xi, rho, expiry, strike = np.meshgrid(
        [0, 0.04], [0, 0.5, 20], [0, 1, 4], [-1, 0.5, 1], [0, 1 / 365, 30], [0, 50, 100, 101, 200]
    )
    contract = jm.European(strike.astype(float), expiry, strike > 100)
    g = greeks(contract, jm.Market(100.0, 0.0), jm.Heston(v0, kappa, 0.04, xi.astype(float), rho))
    assert_finite(g)
    assert (g.price >= 0).all()


def test_slope_in_xi_at_zero():
    book = changed(wide_heston(128, 52), xi=0.0)
    values = [called(jm.price, *changed(book, xi=xi)) for xi in (0.0, 1e-5, 2e-5)]
    expected = (4 * values[1] - 3 * values[0] - values[2]) / 2e-5
    assert_close(greeks(*book).model.xi, expected, atol=1e-3, rtol=1e-3)


def test_reverse_mode_twice_with_a_bad_row():
    contract = jm.European(jnp.array([90.0, jnp.nan, 110]), 1.0, True)

    def total(vol, model):
        return jnp.nansum(jm.price(contract, jm.Market(100.0, 0.03), model(vol)))

    def curvature(model):
        return jax.jit(jax.value_and_grad(jax.grad(partial(total, model=model))))(0.2)

    without_jumps = curvature(lambda vol: jm.Merton(vol, 0.0, 0.1, 0.1))
    assert_close(without_jumps, curvature(jm.BlackScholes), rtol=1e-7)
