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
from jaxtyping import Float

from jaxmellin.engines.mellin.integrand import Law, Payoff
from jaxmellin.numerics.fusion import joined
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Reals, Rows, Scalar

# A Gaussian transform decays only within π/4 of the vertical. The rule's error depends on the
# room on both sides of the contour, so it leans by a little under half of that.
_LEAN = 0.36
_WIDTH = 1.2  # b, in standard deviations of the integrand's peak
_HALVINGS = 9
_NUDGE = 0.02  # of the way to the nearest obstacle, for the peak's curvature
_Candidates = Float[Array, "interval rows"]  # the poles cut the strip into intervals


class Contour(NamedTuple):
    """One hyperbola for each row: where it crosses the real axis, its scale and its lean."""

    abscissa: Rows  # c
    width: Rows  # b
    side: Rows  # ±1
    log_moment: Rows  # ln M(c)

    def axes(self, fineness: Scalar) -> "Axes":
        """The hyperbola's axes. A step in y that is `fineness` times finer takes less lean."""
        lean, width = _LEAN / fineness**0.75, self.width * jnp.sqrt(fineness)
        return Axes(width * self.side * jnp.sin(lean), width * jnp.cos(lean))


class Axes(NamedTuple):
    """A hyperbola's semi-axes, ± b sin φ and b cos φ, for the width b and the lean φ."""

    real: Rows
    imag: Rows

    def at(self, y: Reals) -> tuple[Pair, Pair]:
        """The offset z - c from the abscissa, and the tangent dz/(i dy), at `y[row, node]`."""
        grown, shrunk, (sin, cos) = jnp.exp(y), jnp.exp(-y), (x[:, None] for x in self)
        cosh, sinh = 0.5 * (grown + shrunk), 0.5 * (grown - shrunk)
        return Pair(sin * (cosh - 1), cos * sinh), Pair(cos * cosh, -sin * sinh)


class _Bracket(NamedTuple):
    """A bracket for the log odds of the saddle's place, and the slopes at its ends."""

    low: _Candidates
    below: _Candidates
    above: _Candidates
    width: _Candidates


def choose_contour(payoff: Payoff, law: Law, k: Rows, side: Rows, abscissa: Rows | None) -> Contour:
    """The contour for each row: through the saddle point, or through `abscissa` if that is given.

    `k` is the log strike, and `side` is 1 to lean right and -1 to lean left.
    """
    # The candidates lie left of the poles, between them, and right of them. Each is measured
    # from a pole, towards the next obstacle.
    low, high = law.strip(rough=True)
    far, two = by_precision(k, 30, 12), payoff.poles - 1
    pole, outward = jnp.array([[0, 0, 1], [-1, 1, 1]], k.dtype)[:, : 2 + two, None]
    room = jnp.stack([-low, jnp.minimum(high, 1), high - 1] if two else [-low, high])
    room = jnp.clip(room, 1e-30, jnp.exp(far + 1))

    def measure(gap: _Candidates) -> tuple[_Candidates, _Candidates]:
        """ln M, and the outward slope of ln |integrand|, with the strip's edge as one more pole."""
        c, step = pole + outward * gap, by_precision(k, 1e-4, 1e-2) * jnp.minimum(gap, room - gap)
        value = Pair.of(jax.vmap(lambda *z: law.log_moment(Pair(*z)).join())(c, step))
        poles = 1 / gap + two * abs(outward - 1 + 2 * pole) / 2 / (gap + 1)
        slope = outward * (value.imag / step - k[None]) - poles + 1 / (room - gap)
        # Where the moment overflows, its sign is noise.
        finite = abs(value.real) < 1e30
        return jnp.where(finite, value.real, jnp.nan), jnp.where(finite, slope, jnp.nan)

    def probe(bracket: _Bracket, turn: tuple[Scalar, Scalar]) -> tuple[_Bracket, Reals]:
        """Bisect for the saddle, then measure it at two points. As one loop, it compiles once."""
        stride, nudges = turn
        gap = gap_of(bracket, stride)
        log_moment, slope = measure(gap - nudges * _NUDGE * jnp.minimum(gap, room - gap))
        low, below, above, _ = bracket
        halves = _Bracket(low + stride, slope, above, stride), _Bracket(low, below, slope, stride)
        moved = jax.tree.map(partial(jnp.where, slope < 0), *halves)
        bracket = jax.tree.map(partial(jnp.where, stride > 0), moved, bracket)
        return bracket, joined(log_moment, slope)

    def gap_of(bracket: _Bracket, stride: Scalar | float) -> _Candidates:
        """The distance from the pole at `stride` into the bracket. For 0, at its chord's root."""
        if abscissa is not None:
            return outward * (abscissa[None] - pole)
        chord = bracket.width * jnp.nan_to_num(bracket.below / (bracket.below - bracket.above))
        return 1 / (1 / room + jnp.exp(-bracket.low - jnp.where(stride > 0, stride, chord)))

    halvings = [((far + 8) / 2 ** (n + 1), 0) for n in range(_HALVINGS if abscissa is None else 0)]
    turns = jnp.asarray([*halvings, (0, 0), (0, 1)], k.dtype).T
    zero = jnp.zeros_like(room)
    start = _Bracket(jnp.log(jnp.minimum(room, 1)) - 8, zero, zero + jnp.inf, zero)
    found, measured = jax.lax.scan(probe, start, (turns[0], turns[1]))
    gap, log_moment, slopes = gap_of(found, 0.0), measured[-2, 0], measured[:, 1]
    nudge = _NUDGE * jnp.minimum(gap, room - gap)
    curvature = jnp.fmax((slopes[-2] - slopes[-1]) / nudge, (_NUDGE / nudge) ** 2)
    c, width = pole + outward * gap, _WIDTH / jnp.sqrt(curvature)
    size = log_moment - c * k[None] + jnp.log(width / abs(payoff.divisor(Pair.of(c)).real))
    usable = (gap > 0) & (gap < room) & ~jnp.isnan(size)
    if abscissa is None:
        usable &= room > by_precision(k, 1e-6, 1e-2) * pole + 1e-30
    best = jax.lax.argmin(jnp.where(usable, size, jnp.inf), 0, jnp.int32)
    c, width, log_moment = (jax.lax.select_n(best, *x) for x in (c, width, log_moment))
    return Contour(c, width, side, log_moment)
