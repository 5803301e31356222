"""The Riccati equation of a square-root variance, whose parameters may change by span.

Under dv = κ(θ - v) dt + ξ√v dW, with correlation ρ to a martingale X of variance v,

    ln E[(X_end / X_start)^z exp(b v_end)] = A + B v_start.

Going back from `end`, B starts at b and follows B' = ½ξ²B² - βB + ½a, with β = κ - ρξz and
a = z(z - 1), and A' = κθB (Heston 1993; Mikhailov and Nögel 2003 for the spans).
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from jaxmellin.numerics import elementary, pairs
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.roots import bisect
from jaxmellin.numerics.shapes import Mask, Reals

_FAR = 30.0  # an edge of the strip is sought from exp(-30) to exp(30) outside [0, 1]
_State = TypeVar("_State")


class Span(NamedTuple):
    """The parameters over a time in which they are constant."""

    kappa: Reals
    theta: Reals
    xi: Reals
    rho: Reals

    def solve(
        self, z: Pair, time: Reals, b: Pair | None = None, is_real: bool = False
    ) -> tuple[Pair, Pair]:
        """A and B after `time`, from b or else from 0.

        With d = √(β² - ξ²a), E = (1 - exp(-d time))/d, m = a/(β + d) and w = ½ξ²(m - b)E,

            B = (b + ½E(a - b(β + d))) / (1 + w),  A = κθ (m time - (m - b) E ln(1 + w)/w)

        Nothing is divided by ξ² where that is small. The logarithm is followed along its path. From
        b = 0, or if d `is_real`, it is the principal one.
        """
        xi, rho = self.xi, self.rho
        kappa = self.kappa + by_precision(z.real, 1e-14, 1e-6)  # keeps β + d from 0 at κ = ξ = 0
        a, beta = z * (z - 1), kappa - z * (rho * xi)
        # Expanded, since the terms in z² cancel as |ρ| nears 1.
        linear = z * (xi**2 * (rho - 1) * (rho + 1)) + xi * (xi - 2 * kappa * rho)
        d = (linear * z + kappa**2).sqrt()
        aligned = beta.real * d.real + beta.imag * d.imag >= 0
        m = pairs.where(aligned, a, beta - d) / pairs.where(aligned, beta + d, Pair.of(xi**2))
        m = m.stored()

        share, lag = (d * time).exp_ratio()
        span, gap = (share * time).stored(), m if b is None else m - b  # E, and m - b
        w = (gap * span * (0.5 * xi**2)).stored()
        ratio, shortfall = w.log_ratio()
        area, top = m * (lag * time + span * shortfall), a * span * 0.5
        if b is not None:
            area, top = area + b * span * ratio, top + b * (1 - span * (beta + d) * 0.5)
        if b is not None and not is_real:
            turns = _turns(*jax.lax.stop_gradient((gap * (0.5 * xi**2), d, time, w)))
            unwound = -2 * math.tau * turns / jnp.where(turns == 0, 1, xi**2)
            area = Pair(area.real, area.imag + unwound)
        return area * (self.kappa * self.theta), top / (w + 1)

    def solve_real(self, z: Reals, time: Reals, b: Reals) -> tuple[Reals, Mask]:
        """B for real z and b, and whether it has stayed finite."""
        kappa, _, xi, rho = self
        beta = kappa - rho * xi * z
        square = kappa**2 + z * xi * (xi - 2 * kappa * rho + z * xi * (rho - 1) * (rho + 1))
        d = jnp.sqrt(abs(square) + 1e-30)
        angle = 0.5 * d * time
        even = jnp.where(square < 0, jnp.cos(angle), 1)
        odd = jnp.where(square < 0, jnp.sin(angle), jnp.tanh(angle)) / d
        bottom = even + (beta - xi**2 * b) * odd
        is_finite = (bottom > 0) & ((square >= 0) | (angle < math.pi))
        return (b * even + (z * (z - 1) - beta * b) * odd) / bottom, is_finite


def _turns(c: Pair, d: Pair, time: Reals, w: Pair) -> Reals:
    """How often 1 + c (1 - exp(-dt))/d crosses the logarithm's cut, as t runs up to `time`.

    That is the spiral (p - c exp(-dt))/d, with p = c + d. It turns with exp(-dt) while the second
    term is the larger, and by under half a turn besides, both before and after.
    """
    p, tiny = c + d, by_precision(time, 1e-200, 1e-30)
    excess = 0.5 * (elementary.log(c.abs_squared() + tiny) - elementary.log(p.abs_squared() + tiny))
    until = jnp.clip(excess / jnp.maximum(d.real, tiny), 0, time)
    # The spiral at that time, with the turning of exp(-dt) taken out.
    then = (p - c * (d * -until).exp()) * Pair(d.real, -d.imag)
    before = then * Pair(*elementary.cos_sin(d.imag * until))
    after = (w + 1) * Pair(then.real, -then.imag)
    angles = [elementary.atan2(x.imag, x.real) for x in (before, after, w + 1)]
    turns = jnp.rint((angles[0] + angles[1] - d.imag * until - angles[2]) / math.tau)
    return jnp.where((until > 0) & jnp.isfinite(turns), turns, 0)


class Spans(NamedTuple):
    """Parameters that change at some times. Each array has the spans on its first axis."""

    values: Span
    changes: Reals  # the times between the spans, which are one fewer

    def at(self, time: Reals) -> Span:
        """The parameters just before `time`."""
        place = (self.changes < time[None]).sum(axis=0, dtype=jnp.int32)
        return Span(*(jax.lax.select_n(place, *x) for x in self.values))

    def lengths(self, start: Reals, end: Reals) -> Reals:
        """Each span's share of the time from `start` to `end`."""
        changes, (start, end, _) = self.changes, jnp.broadcast_arrays(start, end, self.values.xi[0])
        edges = jnp.where(changes < end[None], changes, end[None])
        edges = jnp.where(changes <= start[None], start[None], edges)
        return jnp.diff(jnp.concatenate([start[None], edges, end[None]]), axis=0)

    def solve(
        self, z: Pair, start: Reals, end: Reals, b: Pair | None = None, is_real: bool = False
    ) -> tuple[Pair, Pair]:
        """A and B at `start`, from b or else from 0 at `end`."""
        if not len(self.changes):
            return Span(*(x[0] for x in self.values)).solve(z, end - start, b, is_real)

        def back(found: tuple[Pair, Pair], span: Span, time: Reals) -> tuple[Pair, Pair]:
            more, b = span.solve(z, time, found[1], is_real)
            return found[0] + more, b

        zero = Pair.of(jnp.zeros_like(z.real + z.imag + start + end + self.values.kappa[0]))
        first = zero if b is None else zero + b
        return self._back(back, (first * 0, first), start, end)

    def solve_real(self, z: Reals, start: Reals, end: Reals, b: Reals) -> tuple[Reals, Mask]:
        """B at `start` for real z, from b at `end`, and whether it has stayed finite."""

        def back(found: tuple[Reals, Mask], span: Span, time: Reals) -> tuple[Reals, Mask]:
            b, is_finite = span.solve_real(z, time, found[0])
            return b, found[1] & is_finite

        return self._back(back, (b, jnp.ones_like(b, bool)), start, end)

    def _back(
        self, step: Callable[[_State, Span, Reals], _State], state: _State, start: Reals, end: Reals
    ) -> _State:
        """The state after a `step` over each span's share of the time, from the last span back."""
        times = self.lengths(start, end)
        if not len(self.changes):
            return step(state, Span(*(x[0] for x in self.values)), times[0])
        return jax.lax.scan(
            lambda state, x: (step(state, *x), None), state, (self.values, times), reverse=True
        )[0]


def strip(is_finite: Callable[[Reals], Mask], like: Reals, steps: int) -> tuple[Reals, Reals]:
    """The ends of the interval of real z, around [0, 1], in which a moment `is_finite`."""
    upper = jnp.arange(2, dtype=like.dtype).reshape(2, *[1] * like.ndim)

    def moment(log_gap: Reals) -> Reals:
        return upper + (2 * upper - 1) * jnp.exp(log_gap)

    def lateness(log_gap: Reals) -> Reals:
        return jnp.where(jax.vmap(is_finite)(moment(log_gap)), -1, jnp.ones_like(log_gap))

    log_gap = bisect(lateness, jnp.full((2, *like.shape), -_FAR, like.dtype), 2 * _FAR, steps)
    low, high = moment(jnp.where(log_gap > _FAR - 0.01, jnp.inf, log_gap))
    return low, high
