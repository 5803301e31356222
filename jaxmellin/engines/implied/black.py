"""Invert Black's formula in a fixed number of steps.

With k = |ln(F/K)|, s = σ√T, a = k/s and t = s/2, the time value as a share of its largest is

    c = N'(t - a) (R(a - t) - R(a + t)),    1 - c = N'(t - a) (R(t - a) + R(a + t))

where R is Mills's ratio. The log of the smaller of the two is nearly linear in s, and can be
evaluated with neither underflow nor cancellation. Three Householder steps on it, from the lower
bound of Choi, Huh and Su (2023), reach the last digit.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxmellin.numerics import elementary, normal
from jaxmellin.numerics.shapes import Reals

_STEPS = 3  # each raises the error to the fourth power


def implied_total_vol(k: Reals, share: Reals, rest: Reals) -> Reals:
    """The total vol σ√T at which the time value is `share` of its largest.

    `k` is |ln(F/K)|, and `rest` is 1 - `share`, given apart so that neither loses digits. Both
    must be positive.
    """
    k, share, rest = jnp.broadcast_arrays(k, share, rest)
    low = share < rest
    sign = jnp.where(low, 1, -jnp.ones_like(k))
    target = jnp.maximum(jnp.minimum(share, rest), 4 * float(np.finfo(k.dtype).tiny))

    def householder(s: Reals, _: None) -> tuple[Reals, None]:
        a, t = k / s, 0.5 * s
        ratios = normal.mills_ratio(sign * (a - t)) - sign * normal.mills_ratio(a + t)
        ratios = jnp.where(low & (t < 0.15) & (k < 2), _close_difference(a, t), ratios)
        miss = elementary.log(ratios / math.sqrt(2 * math.pi) / target) - 0.5 * (a - t) ** 2
        # Derivatives are in units of s, so that a tiny s overflows nothing.
        slope, bend = sign * s / ratios, a * a - t * t
        second = bend - slope
        third = second * (second - slope) - 3 * a * a - t * t
        newton = -miss / slope
        step = newton * (1 + newton * second / 2) / (1 + newton * (second + newton * third / 6))
        return s + s * jnp.clip(step, -0.5, 2), None

    return jax.lax.scan(householder, _start(k, share, rest), length=_STEPS)[0]


def _close_difference(a: Reals, t: Reals) -> Reals:
    """R(a - t) - R(a + t) for Mills's ratio R and small t, by Taylor's series from R' = aR - 1."""
    before = normal.mills_ratio(a)
    term = (a * before - 1) * t
    total = term
    for n in range(2, 14):
        before, term = term, (a * term + t * before) * (t * (1 / n))
        total = total + term if n % 2 else total
    return -2 * total


def _start(k: Reals, share: Reals, rest: Reals) -> Reals:
    """A first σ√T, from N(d₁) = p, where p is exact at the money and a lower bound elsewhere.

    The bound is that of Choi, Huh and Su (2023), and the quantile is Winitzki's approximation.
    """
    gap = jnp.expm1(k)
    scale = 1 / (2 * share + gap)
    p, q = share * ((share + 1 + gap) * scale), rest * ((share + gap) * scale)
    z = 2 * share * (share * scale) + (share - rest) * (gap * scale)  # p - q
    small = abs(z) < 0.03
    spread = jnp.maximum(4 * p * q, float(np.finfo(k.dtype).tiny))
    depth = -elementary.log(spread)
    middle = 2 / (math.pi * 0.147) - 0.5 * depth
    square = 2 * (jnp.sqrt(middle**2 + abs(depth) / 0.147) - middle)
    d1 = jnp.where(small, z * math.sqrt(math.pi / 2), jnp.sign(z) * jnp.sqrt(abs(square)))
    root = jnp.where(k > 0, jnp.sqrt(d1 * d1 + 2 * k), abs(d1))
    return jnp.where(d1 < 0, 2 * k / (root - d1), d1 + root)
