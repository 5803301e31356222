"""Choose the nodes and the steps for one row of parameters. No derivative sees the choice."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex, Float

from jaxmellin.engines.fourier_stepping import factors
from jaxmellin.engines.fourier_stepping.circle import Circle, One, tail_widths
from jaxmellin.engines.fourier_stepping.frame import ForwardFrame
from jaxmellin.engines.fourier_stepping.variance import VarianceGrid
from jaxmellin.models.base import Model
from jaxmellin.numerics.guards import by_precision

# Near today a step is this share of the time that is left, since the spot may be near the boundary.
GRADE = 0.35


class GridSize(NamedTuple):
    """How fine the grid is."""

    nodes: int
    variances: int
    steps: int  # for a year at a rate of 6%
    tolerance: float  # for the tails of a year
    deepest: float = 3.5  # in logs, beyond which nothing in the money is worth resolving


class Grid(NamedTuple):
    """What all expiries up to a horizon share."""

    circle: Circle
    variance: VarianceGrid | None
    trusted: Float[Array, "2"]  # the two places between which the ends of the circle are not felt
    step: One
    payoff: Complex[Array, " frequency"]  # its transform
    yearly_exponent: Complex[Array, " frequency"] | None  # `factors.rest`, if it is stationary

    @classmethod
    def of(cls, size: GridSize, frame: ForwardFrame, model: Model) -> "Grid":
        """The grid for all expiries up to the frame's own, which is the horizon."""
        fixed, law = jax.lax.stop_gradient((frame, model))
        horizon, sign = fixed.path.expiry, fixed.sign
        least = by_precision(horizon, 1e-10, 1e-6)
        tolerance = jnp.maximum(size.tolerance * jnp.minimum(horizon, 1), least)
        tails = tail_widths(lambda z: factors.log_moment(law, z, horizon), tolerance)
        outer, inner = jnp.where(sign > 0, tails, tails[::-1])
        low, high = fixed.span()
        low, high = jnp.maximum(low, -size.deepest) - inner, high + outer
        # After a long fall, the variance is high enough for a long rise.
        first, last = low - 0.15 * (inner + outer), high + 0.15 * (inner + outer)
        circle = Circle.of(size.nodes, sign, first, last)
        heston = factors.variance_of(model)
        variance = VarianceGrid.of(size.variances, heston, horizon, circle.z) if heston else None
        effort = jnp.clip(jnp.sqrt(fixed.largest_gain() / 0.06), 0.25, 8)
        step = horizon / jnp.ceil(size.steps * effort)
        stationary = factors.is_stationary(model)
        yearly_exponent = factors.rest(model, circle.z, 0 * step + 1) if stationary else None
        trusted = (jnp.concatenate([(first + low) / 2, high]) - first) / circle.spacing
        return cls(circle, variance, trusted, step, circle.payoff(), yearly_exponent)


def next_time_left(grid: Grid, frame: ForwardFrame, left: One) -> One:
    """The time to expiry after the next step. Steps end on every date and pillar."""
    path, fixed = frame.path, jax.lax.stop_gradient
    events = jnp.vstack([path.changes, path.dates])
    ends = jnp.where(path.expiry - events > left, path.expiry - events, path.expiry)
    end, time = ends[jnp.argmin(ends[:, 0])], path.expiry - left
    jumps = jnp.vstack([path.times, path.dates, grid.step[None]])
    shortest = jnp.minimum(grid.step / 5, 0.3 * jnp.where(jumps > 0, jumps, grid.step).min())
    # The boundary leaves the strike like the root of the time to expiry.
    longest = jnp.minimum(grid.step, fixed(left) + grid.step / 4)
    step = jnp.where(time > shortest, jnp.minimum(longest, GRADE * time), time)
    count = jnp.ceil(fixed((end - left) / step) - 1e-3)
    step = jnp.where(end < path.expiry, (end - left) / jnp.maximum(count, 1), step)
    return jnp.where(count <= 1, end, left + step)
