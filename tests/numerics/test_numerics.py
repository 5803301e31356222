"""The numerical tools, each against an independent answer."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from jaxmellin.numerics import (
    elementary,
    fourier,
    interpolation,
    linear,
    normal,
    quadrature,
    roots,
    stencils,
)
from jaxmellin.numerics.pairs import Pair
from tests.support import assert_close


@pytest.mark.parametrize("cdf", [normal.cdf, normal.quick_cdf])
def test_normal_distribution(cdf):
    x = np.linspace(-37, 9, 20_001)
    assert_close(cdf(x), special.ndtr(x), rtol=1e-12)
    assert cdf(jnp.array([-1e30, 0, 1e30])).tolist() == pytest.approx([0, 0.5, 1], abs=2e-16)


@pytest.mark.parametrize(("right", "left"), [(0, 0), (-0.5, 1), (1, 8)])
def test_gauss_jacobi_is_exact_to_its_degree(right, left):
    nodes, weights = quadrature.gauss_jacobi(7, right, left)
    degree = np.arange(14)
    assert_close(
        weights @ nodes[:, None] ** degree, special.beta(right + 1, left + degree + 1), rtol=1e-12
    )


def test_interpolation_reproduces_a_cubic():
    nodes, points = np.array([0.1, 0.3, 0.4, 0.7, 0.8, 1]), np.linspace(0.1, 1, 23)
    cubic = np.polynomial.Polynomial([1, -2, 3, 5])
    for values in (
        interpolation.interpolate(
            nodes, interpolation.divided_differences(nodes, cubic(nodes)[:, None]), points[:, None]
        )[:, 0],
        interpolation.lagrange_basis(nodes, points) @ cubic(nodes),
        interpolation.local_basis(nodes, points, width=4) @ cubic(nodes),
    ):
        assert_close(values, cubic(points), atol=1e-12)


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-15), (np.float32, 4e-7)])
def test_polynomial_exponential_and_sines(dtype, rtol):
    x = np.linspace(-80, 80, 20_001).astype(dtype)
    assert_close(elementary.exp(x), np.exp(x.astype(float)), rtol=rtol)
    assert elementary.exp(dtype(-np.inf)) == 0 and np.isnan(elementary.exp(dtype(np.nan)))
    assert_close(elementary.cos_sin(x), [np.cos(x), np.sin(x)], atol=40 * rtol)


def test_a_heat_step_is_exact_for_polynomials_and_stable():
    mean, variance, x = -0.15, np.linspace(0, 1, 11), np.arange(-3.0, 4)
    weights = stencils.heat_weights(mean * variance, variance)
    stepped = stencils.heat_step(np.tile(x**4, (11, 1)), weights).ravel()
    shift = mean * variance
    assert_close(stepped, shift**4 + 6 * shift**2 * variance + 3 * variance**2, atol=1e-13)
    waves = np.exp(1j * np.linspace(0, np.pi, 50)[:, None] * x[x != 0]) - 1
    assert (abs(1 + waves @ np.asarray(weights).T) <= 1 + 1e-15).all()


def test_a_smoothed_kink_sums_to_its_integral_wherever_it_falls():
    x, kinks = np.arange(-60.0, 61), np.linspace(0, 1, 7)[:, None]
    values = stencils.smooth_maximum(0 * (x - kinks), x - kinks)
    z = kinks.ravel() / 10
    exact = 10 * (normal.pdf(z) - z * special.ndtr(-z))
    assert_close(values @ normal.pdf(x / 10) / 10, exact, atol=3e-5)


def test_inverse():
    matrices = np.random.default_rng(0).normal(size=(5, 9, 9)) + 8 * np.eye(9)
    inverse = linear.invert(jnp.array(matrices.transpose(1, 2, 0)))
    assert_close(inverse.transpose(2, 0, 1), np.linalg.inv(matrices), atol=1e-13)


def test_root_has_implicit_derivatives():
    def cube_root(a):
        return roots.positive_root(lambda x, a: (x**3 - a, 3 * x**2), 8, jnp.ones(()), a)

    assert_close(cube_root(8.0), 2, rtol=1e-14)
    assert_close(jax.grad(jax.grad(cube_root))(8.0), -2 / 9 * 8 ** (-5 / 3), rtol=1e-12)


def test_elementary_functions():
    x, y = np.random.default_rng(0).normal(size=(2, 10_000)) * np.geomspace(1e-8, 30, 10_000)
    assert_close(elementary.cos_sin(x), (np.cos(x), np.sin(x)), atol=3e-14)
    assert_close(elementary.atan2(y, x), np.arctan2(y, x), rtol=2e-15)
    for positive in (np.geomspace(1e-300, 1e300, 10_000), 1 + x / 200):
        assert_close(elementary.log(positive), np.log(positive), rtol=1e-15)


def test_pairs_match_complex_numbers():
    z = np.random.default_rng(0).normal(size=(2000, 2)) @ [1, 1j] * np.geomspace(1e-9, 5, 2000)
    pair = Pair.of(jnp.asarray(z))
    for actual, expected in [
        (pair.exp(), np.exp(z)),
        (pair.log(), np.log(z)),
        (pair.sqrt(), np.sqrt(z)),
        ((2 - pair * pair) / (pair + 1), (2 - z * z) / (z + 1)),
        (pair.exp_ratio()[0], -special.expm1(-z) / z),
        (pair.log_ratio()[0], special.log1p(z) / z),
    ]:
        assert_close(actual.join(), expected, rtol=1e-13)


@pytest.mark.parametrize("size", [512, 1280])
def test_the_transform_for_a_tpu_is_numpys(size):
    values = np.random.default_rng(size).normal(size=(3, size))
    spectrum = np.fft.rfft(values)
    assert_close(jax.jit(fourier.rfft_by_products)(values), spectrum, atol=1e-12)
    assert_close(
        jax.jit(fourier.irfft_by_products)(spectrum + 1j), np.fft.irfft(spectrum + 1j), atol=1e-14
    )
    both = jax.jit(lambda x: fourier.irfft(fourier.rfft(x))).trace(values)
    assert "stablehlo.fft" not in both.lower(lowering_platforms=("tpu",)).as_text()
    assert "stablehlo.fft" in both.lower(lowering_platforms=("cpu",)).as_text()
