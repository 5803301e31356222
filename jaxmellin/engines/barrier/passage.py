"""The value of 1 that is paid when a Brownian motion first reaches a level, by time 1.

The motion has variance 1, and a `drift` μ toward a level that lies a `gap` h away. The payment is
discounted at a `rate` ρ. With g² = μ² + 2ρ and Mills's ratio M, one level gives (Reiner and
Rubinstein 1991)

    exp(μh - ½(h² + g²)) (M(h - g) + M(h + g)) / √(2π).

That is even in g. So where g² is small, or negative as under a negative rate, it is a series in g².
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxmellin.numerics import elementary, normal
from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.shapes import NodeRows, Reals, Rows

LEAST_RATE = -0.5
_SMALL = 0.01  # g², below which the series are used
_SINH = [1 / math.factorial(2 * k + 1) for k in range(14)]  # of sinh(x) / x, in x²


def _root(drift: Reals, rate: Rows) -> tuple[Reals, Reals, Reals]:
    """g², then g if that is not small, and μ - g without cancellation."""
    square = drift**2 + 2 * jnp.maximum(rate, 2 * LEAST_RATE)
    g = jnp.sqrt(jnp.where(square < _SMALL, 1, square))
    return square, g, jnp.where(drift > 0, -2 * rate / (abs(drift) + g), drift - g)


def _series(h: Reals, square: Reals, ratio: Reals) -> Reals:
    """The mean of M(h - g) and M(h + g) for a small g², from the `ratio` M(h) and M' = hM - 1."""

    def add_term(n: Reals, state: tuple[Reals, Reals, Reals]) -> tuple[Reals, Reals, Reals]:
        even, odd, total = state  # two derivatives over their factorials, times a power of g²
        even = square * (h * odd + even) / (2 * n)
        return even, (h * even + square * odd) / (2 * n + 1), total + even

    # As a loop, its derivatives compile once. Written out, they would take a minute.
    first = ratio, h * ratio - 1, ratio
    return jax.lax.scan(
        lambda x, n: (add_term(n, x), None), first, jnp.arange(1, 11, dtype=h.dtype)
    )[0][2]


def by_images(gap: Reals, image: Reals, drift: Reals, rate: Rows) -> Reals:
    """One term of the sum over images, which lies `image` from the level. The first is `gap`."""
    square, g, lag = _root(drift, rate)
    exponent = -0.5 * ((gap - drift) ** 2 + (image - gap) * (image + gap)) - rate
    height = elementary.exp(exponent) * (1 / math.sqrt(math.tau))
    is_passed = (image < g) & (square >= _SMALL)
    whole = elementary.exp(jnp.where(is_passed, gap * lag - (image - gap) * g, 0))

    is_small = square < _SMALL
    h, small = jnp.where(is_small, jnp.minimum(image, 12), 0), jnp.where(is_small, square, 0)
    first = normal.signed_mills_ratio(jnp.where(is_small, h, image - g))
    series = _series(h, small, first)
    tails = jnp.where(is_small, 2 * series, first + normal.signed_mills_ratio(image + g))
    return stored(height * tails + jnp.where(is_passed, whole, 0))


def waves(width: Rows) -> NodeRows:
    """The first frequencies of the sines that vanish at two levels this far apart."""
    return (math.pi * np.arange(1, 8)[:, None]).astype(width.dtype) / width


def by_sines(gaps: NodeRows, drifts: NodeRows, rate: Rows) -> Rows:
    """The value for either of two close levels: that with no end in time, less the late part."""
    width, others = gaps.sum(axis=0), gaps[::-1]
    square, g, lag = _root(drifts, rate)
    small = jnp.where(square < _SMALL, square, 0)
    top, bottom = (x * elementary.horner(_SINH, small * x**2) for x in (others, width))
    slow = elementary.exp(jnp.where(square < _SMALL, drifts * gaps, 0)) * top / bottom
    quick = elementary.expm1(-2 * g * others) / elementary.expm1(-2 * g * width)
    endless = jnp.where(square < _SMALL, slow, quick * elementary.exp(gaps * lag))

    beta = waves(width)[:, None]
    decay = elementary.exp(drifts * gaps - 0.5 * (beta**2 + square))
    late = stored(beta * elementary.cos_sin(beta * gaps)[1] * decay / (beta**2 + square))
    return (endless - 2 * late.sum(axis=0) / width).sum(axis=0)
