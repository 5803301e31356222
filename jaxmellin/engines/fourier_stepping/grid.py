"""Choose the nodes and the steps for one row of parameters. No derivative sees the choice."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Int

from jaxmellin.engines import factors
from jaxmellin.engines.fourier_stepping.circle import Circle, One, tail_widths
from jaxmellin.engines.fourier_stepping.frame import ForwardFrame
from jaxmellin.engines.fourier_stepping.nesting import MARGIN, RIM, ZOOM
from jaxmellin.engines.fourier_stepping.variance import (
    VarianceGrid,
    finest_bend,
    least_in_use,
)
from jaxmellin.models.base import Model
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.shapes import Entries, Mask

# Near today a step is this share of the time that is left, since the spot may be near the boundary.
GRADE = 0.35
_BENDS = 128  # a circle gets a window if its period is more of the `finest_bend`s than this


class GridSize(NamedTuple):
    """How fine the grid is."""

    nodes: int
    variances: int
    steps: int  # for a year at a rate of 6%
    tolerance: float  # for the tails of a year
    deepest: float = 3.5  # in logs, beyond which nothing in the money is worth resolving


class Grid(NamedTuple):
    """One circle, and what all expiries up to a horizon share on it."""

    circle: Circle
    variance: VarianceGrid | None
    trusted: Float[Array, "2"]  # the two places between which the ends of the circle are not felt
    step: One
    last_step: One  # the one that ends today
    payoff: Complex[Array, " frequency"]  # its transform
    yearly_exponent: Complex[Array, " frequency"] | None  # `factors.rest`, if it is stationary


class Nest(NamedTuple):
    """The widest circle, and the windows within it. See `nesting`."""

    grids: Grid  # whose arrays have a first axis, of circles
    starts: Int[Array, " circle"]  # the node at which each one's window starts
    used: Int[Array, ""]  # how many of the circles this row needs

    def grid(self, k: int | Int[Array, ""]) -> Grid:
        """The grid of one circle."""
        return jax.tree.map(lambda x: x[k], self.grids)

    def at(self, variance: factors.Variance, time: One) -> "Nest":
        """The grids for the variance's span just before `time`."""

        def moved(grid: Grid) -> Grid:
            assert grid.variance
            return grid._replace(variance=grid.variance.at(variance, time, grid.circle.z))

        return self._replace(grids=jax.vmap(moved)(self.grids))

    @classmethod
    def of(cls, size: GridSize, frame: ForwardFrame, model: Model) -> "Nest":
        """The grids for all expiries up to the frame's own, which is the horizon."""
        fixed, law = jax.lax.stop_gradient((frame, model))
        horizon, heston = fixed.path.expiry, factors.variance_of(law)
        circle, trusted = _widest(size, fixed, law)
        effort = jnp.clip(jnp.sqrt(fixed.largest_gain() / 0.06), 0.25, 8)
        if heston:  # a variance that is pulled up fast moves the boundary fast
            kappa, theta, xi, _ = heston.spans.values
            effort *= jnp.sqrt(jnp.clip(-least_in_use(heston, horizon, -kappa * theta), 1, 9))
        step = horizon / jnp.ceil(size.steps * effort)
        last_step = step / (5 if heston else 20)
        if heston:  # whose holder may wait only to see if the variance dies out
            dying = heston.v0 * least_in_use(heston, horizon, 1 / jnp.maximum(xi, 1e-6) ** 2)
            last_step = jnp.clip(2 * dying / size.steps, step / 1000, last_step)

        def on(circle: Circle, trusted: Float[Array, "2"]) -> Grid:
            heston, z = factors.variance_of(model), circle.z
            variance = VarianceGrid.of(size.variances, heston, horizon, z) if heston else None
            yearly = factors.rest(model, z, 0 * step + 1) if factors.is_stationary(model) else None
            return Grid(circle, variance, trusted, step, last_step, circle.payoff(), yearly)

        circles, starts, count = [(circle, trusted)], [], jnp.int32(1)
        # In float32, rounding would swamp gamma on a third circle.
        while heston and len(circles) < (3 if horizon.dtype == np.float64 else 2):
            start, helps = _window(circle, fixed, finest_bend(heston, horizon))
            circle = circle.window(start, ZOOM)
            circles.append((circle, size.nodes * jnp.array([MARGIN, 1 - MARGIN], step.dtype)))
            starts.append(start)
            count += helps & (count == len(starts))
        stacked = jax.tree.map(lambda *x: jnp.stack(x), *circles)
        return cls(jax.vmap(on)(*stacked), jnp.stack([*starts, jnp.int32(0)]), count)


def _widest(size: GridSize, frame: ForwardFrame, model: Model) -> tuple[Circle, Float[Array, "2"]]:
    """The circle that holds the tails, and the places on it that can be trusted."""
    horizon, sign = frame.path.expiry, frame.sign
    least = by_precision(horizon, 1e-10, 1e-6)
    tolerance = jnp.maximum(size.tolerance * jnp.minimum(horizon, 1), least)
    tails = tail_widths(lambda z: factors.log_moment(model, z, horizon), tolerance)
    outer, inner = jnp.where(sign > 0, tails, tails[::-1])
    low, high = frame.span()
    low, high = jnp.maximum(low, -size.deepest) - inner, high + outer
    # After a long fall, the variance is high enough for a long rise.
    first, last = low - 0.15 * (inner + outer), high + 0.15 * (inner + outer)
    circle = Circle.of(size.nodes, sign, first, last)
    return circle, (jnp.concatenate([(first + low) / 2, high]) - first) / circle.spacing


def _window(circle: Circle, frame: ForwardFrame, bend: One) -> tuple[Int[Array, ""], Mask]:
    """The node at which a window around the strike starts, and whether it is needed and fits."""
    nodes, (low, high) = circle.basis.shape[-1], frame.strikes()
    period, inside = nodes * circle.spacing, nodes // ZOOM * (1 - 2 * MARGIN) * circle.spacing
    middle = (low + high) / 2 - 0.15 * (inside - (high - low))  # the boundary is in the money
    start = jnp.round((middle - circle.first) / circle.spacing) - nodes // (2 * ZOOM)
    # A cash dividend moves the nodes, and those that leave the window must come from its rim.
    moves = frame.path.amounts.max(axis=0, initial=0) * jnp.expm1(abs(middle) + period / (2 * ZOOM))
    fits = (high - low < 0.7 * inside) & (moves < RIM * period / ZOOM)
    helps = fits & (period > _BENDS * bend)
    return jnp.clip(start, 0, nodes - nodes // ZOOM)[0].astype(jnp.int32), helps[0]


def span_ends(model: Model, expiry: One) -> Entries:
    """The time to expiry at the start of each of a variance's spans, from the last span back."""
    variance = factors.variance_of(model)
    changes = variance.spans.changes[::-1] if variance else expiry[None][:0]
    ends = jnp.where(changes > 0, expiry - changes, expiry)
    return jnp.vstack([jnp.where(changes < expiry, ends, 0), expiry])


def next_time_left(grid: Grid, frame: ForwardFrame, model: Model, left: One) -> One:
    """The time to expiry after the next step. Steps end on every date, pillar and span."""
    path, fixed = frame.path, jax.lax.stop_gradient
    events = jnp.vstack([path.changes, path.dates])
    ends = jnp.vstack([path.expiry - events, span_ends(model, path.expiry)])
    ends = jnp.where(ends > left, ends, path.expiry)
    end, time = ends[jnp.argmin(ends[:, 0])], path.expiry - left
    jumps = jnp.vstack([path.times, path.dates, grid.step[None]])
    shortest = jnp.minimum(grid.last_step, 0.3 * jnp.where(jumps > 0, jumps, grid.step).min())
    # The boundary leaves the strike like the root of the time to expiry.
    longest = jnp.minimum(grid.step, fixed(left) + grid.step / 4)
    step = jnp.where(time > shortest, jnp.minimum(longest, GRADE * time), time)
    count = jnp.ceil(fixed((end - left) / step) - 1e-3)
    step = jnp.where(end < path.expiry, (end - left) / jnp.maximum(count, 1), step)
    # The steps near today keep their lengths as the expiry moves, or theta would have their noise.
    is_graded = (GRADE * time < longest) & (end == path.expiry)
    return jnp.where(count <= 1, end, jnp.where(is_graded, end - fixed(time - step), left + step))
