"""The FFT of real values along the last axis, in float64 too on a TPU.

A TPU's own FFT has no complex128. There the transform is two products of real matrices, by the
four steps of Bailey (1990).
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxmellin.numerics.shapes import Complexes, Reals

_Parts = tuple[Reals, Reals]  # real and imaginary


def rfft(values: Reals) -> Complexes:
    """`jnp.fft.rfft`, of an even number of values."""
    if values.dtype != np.float64:
        return jnp.fft.rfft(values)
    return jax.lax.platform_dependent(values, tpu=rfft_by_products, default=jnp.fft.rfft)


def irfft(spectrum: Complexes) -> Reals:
    """`jnp.fft.irfft`."""
    if spectrum.dtype != np.complex128:
        return jnp.fft.irfft(spectrum)
    return jax.lax.platform_dependent(spectrum, tpu=irfft_by_products, default=jnp.fft.irfft)


def rfft_by_products(values: Reals) -> Complexes:
    """`rfft`, with no FFT of the device's."""
    real, imaginary = _transform((values, jnp.zeros_like(values)))
    return jax.lax.complex(real, imaginary)[..., : values.shape[-1] // 2 + 1]


def irfft_by_products(spectrum: Complexes) -> Reals:
    """`irfft`, with no FFT of the device's. Each inner frequency stands for its mirror too."""
    inner = spectrum.shape[-1] - 2
    weights = np.array([1, *[2] * inner, 1], ndmin=spectrum.ndim) / (2 * inner + 2)
    padding = [(0, 0)] * (spectrum.ndim - 1) + [(0, inner)]
    real, imaginary = (jnp.pad(x * weights, padding) for x in (spectrum.real, -spectrum.imag))
    return _transform((real, imaginary))[0]


def _transform(parts: _Parts) -> _Parts:
    """The discrete Fourier transform, of the values laid out as a nearly square table."""
    *batch, size = shape = parts[0].shape
    rows = max(n for n in range(1, math.isqrt(size) + 1) if size % n == 0)
    columns = size // rows

    def turned(parts: _Parts, subscripts: str, height: int, width: int, period: int) -> _Parts:
        """The product with the table exp(-2πi j k / period)."""
        angles = math.tau / period * (np.outer(range(height), range(width)) % period)
        (a, b), (c, d) = (
            [jnp.einsum(subscripts, table, x, precision="highest") for x in parts]
            for table in (np.cos(angles), np.sin(angles))
        )
        return a + d, b - c

    parts = jax.tree.map(lambda x: x.reshape(*batch, rows, columns), parts)
    parts = turned(parts, "kj,...jc->...kc", rows, rows, rows)
    parts = turned(parts, "kc,...kc->...kc", rows, columns, size)
    parts = turned(parts, "lc,...kc->...lk", columns, columns, columns)
    return jax.tree.map(lambda x: x.reshape(shape), parts)
