"""Where the contour goes.

It is a hyperbola, z(y) = c + b (± sin φ (cosh y - 1) + i cos φ sinh y), as in Boyarchenko and
Levendorskii (2019). Equal steps in y are fine near the real axis and grow geometrically, so
one rule serves a Gaussian transform and one that decays like a power.

- The abscissa c is the integrand's saddle point, as in Lord and Kahl (2007). There it barely
  cancels, so far wings keep their relative accuracy.
- The wings lean to the side where the integrand's oscillation turns into decay, as in Andersen
  and Lake (2018).
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmellin.mellin.integrand import Law
from jaxmellin.numerics import elementary
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.roots import bisect

# A Gaussian transform decays only within π/4 of the vertical. The rule's error depends on the
# room on both sides of the contour, so it leans by a little under half of that.
_LEAN = 0.36
_WIDTH = 1.2  # b, in standard deviations of the integrand's peak


class Contour(NamedTuple):
    """One hyperbola a row."""

    abscissa: Array  # c
    width: Array  # b
    lean: Array  # ±φ
    level: Array  # ln M(c)

    def at(self, y: Array) -> tuple[Pair, Pair]:
        """z - c and dz/(i dy), with the rows on the first axis."""
        grown = jnp.exp(y)
        cosh, sinh = 0.5 * (grown + 1 / grown), 0.5 * (grown - 1 / grown)
        cos, sin = (self.width[:, None] * part[:, None] for part in elementary.cos_sin(self.lean))
        return Pair(sin * (cosh - 1), cos * sinh), Pair(cos * cosh, -sin * sinh)

    def straightened(self, factor: Array) -> "Contour":
        """The contour nearer the vertical, for a step in y that is `factor` times smaller."""
        return self._replace(width=self.width * jnp.sqrt(factor), lean=self.lean / factor**0.75)


def leans_right(law: Law, k: Array) -> Array:
    """Far from the real axis, M(z) exp(-zk) behaves like exp(z (k₀ - k)): is k above k₀?"""
    far = jnp.full_like(k, by_precision(k, 1e12, 1e7))
    middle = 0.5 if law.power is None else 0.5 / law.power
    return k * far >= law.log_moment(Pair(jnp.zeros_like(k) + middle, far)).imag


def choose(law: Law, k: Array, right: Array, abscissa: Array | None) -> Contour:
    """The contour for each row, through `abscissa` if that is given."""
    # The candidates lie left of both poles, between them, and right of both. Each is measured
    # from a pole, towards the next obstacle. A digital has no pole at 1, but the same
    # contour suits it.
    low, high = law.strip(rough=True)
    far = by_precision(k, 30, 12)
    pole, outward = jnp.array([[0, 0, 1], [-1, 1, 1]], k.dtype)[..., None]
    room = jnp.stack([-low, jnp.minimum(high, 1), high - 1])
    room = jnp.clip(room, 1e-30, jnp.exp(far + 1))

    def survey(gap: Array) -> tuple[Array, Array]:
        """ln M, and the outward slope of ln |integrand|, with the strip's edge as one more pole."""
        c, step = pole + outward * gap, by_precision(k, 1e-4, 1e-2) * jnp.minimum(gap, room - gap)
        value = Pair.of(jax.vmap(lambda *z: law.log_moment(Pair(*z)).join())(c, step))
        poles = 1 / gap + abs(outward - 1 + 2 * pole) / 2 / (gap + 1)
        slope = outward * (value.imag / step - k) - poles + 1 / (room - gap)
        # Where the moment overflows, its sign is noise.
        return jax.tree.map(
            partial(jnp.where, abs(value.real) < 1e30), (value.real, slope), (jnp.nan,) * 2
        )

    def gap_at(t: Array) -> Array:
        return 1 / (1 / room + jnp.exp(-t))

    if abscissa is None:
        start = elementary.log(jnp.minimum(room, 1)) - 8
        gap = gap_at(bisect(lambda t: survey(gap_at(t))[1], start, far + 8, steps=9))
    else:
        gap = outward * (abscissa - pole)

    nudge = 0.02 * jnp.minimum(gap, room - gap)
    levels, slopes = jax.vmap(survey)(jnp.stack([gap, gap - nudge]))
    level = levels[0]
    curvature = jnp.fmax((slopes[0] - slopes[1]) / nudge, (0.02 / nudge) ** 2)
    c, width = pole + outward * gap, _WIDTH / jnp.sqrt(curvature)
    size = level - c * k + elementary.log(width / abs(c * (c - 1)))
    usable = (gap > 0) & (gap < room) & ~jnp.isnan(size)
    if abscissa is None:
        usable &= room > by_precision(k, 1e-6, 1e-2) * pole + 1e-30
    best = jnp.argmin(jnp.where(usable, size, jnp.inf), axis=0, keepdims=True)
    c, width, level = (jnp.take_along_axis(x, best, 0)[0] for x in (c, width, level))
    return Contour(c, width, jnp.where(right, _LEAN, jnp.full_like(k, -_LEAN)), level)
