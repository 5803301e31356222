"""Cut an option's life into segments, each with a grid of its own.

A segment ends at the next event (an ex-date, a pillar or a date of exercise), or after a fixed
number of steps, so that the rows of a batch stay in step whatever their schedules.

Its grid is centred on the forward and drifts with the log spot, which leaves the plain heat
equation. Towards today the grids grow finer, since a boundary or an event may lie next to the spot.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmellin.engines.forward import ForwardPath
from jaxmellin.engines.terms import StepFunction
from jaxmellin.numerics.guards import by_precision, ratio
from jaxmellin.numerics.shapes import Entries, RowMask, Rows

_ZOOM = 40  # the last time step is about this many times shorter than the others
# Nodes a step. An exercise boundary that kept its place between two nodes would gather an error
# there, which averages out if the nodes slide past it.
SLIDE = 0.15
_SLOWEST = 0.5  # of the clock, since exercise needs its steps even where the vol is low


class Underlying(NamedTuple):
    """A path with its variance, and what the choice of grids needs of them."""

    path: ForwardPath
    variance: StepFunction
    vol: Rows  # the average
    clock: StepFunction  # runs with the variance, so that the steps are short where the vol is high
    worth: Entries  # of each cash dividend
    events: Entries

    @classmethod
    def of(cls, path: ForwardPath, variance: StepFunction) -> "Underlying":
        """The underlying of a path. Only `path`, `variance` and `events` have derivatives."""
        fixed, curve = jax.lax.stop_gradient((path, variance))
        mean = ratio(curve.integral(fixed.expiry), fixed.expiry, fixed.expiry > 0, 0)
        speed = jnp.maximum(ratio(curve.levels, mean[None], mean[None] > 0, 1), _SLOWEST)
        speed = speed if len(speed) > 1 else jnp.ones_like(speed)
        pillars = jnp.where(variance.starts > 0, variance.starts, 0)
        events = jnp.vstack([path.changes, path.dates, pillars])
        return cls(
            path, variance, jnp.sqrt(mean), StepFunction(curve.starts, speed), fixed.worth, events
        )

    def kept_share(self, time: Rows) -> Rows:
        """The forward just after `time`, as a share of what it would be without cash dividends."""
        paid = jnp.where(self.path.times <= time[None], self.worth, 0).sum(axis=0)
        return jnp.maximum(1 - paid / self.path.spot, 0.01)


class Segment(NamedTuple):
    """A span of time. Its nodes and steps are a choice of grid, and have no derivatives."""

    start: Rows
    end: Rows
    steps: Rows  # 0 once the row has reached today
    centre: Rows  # the spot at the middle node, at `start`
    spacing: Rows  # in the log spot
    slide: Rows  # how much faster than the log spot the nodes drift
    at_event: RowMask  # whether `start` is one, or is today
    rate: Rows
    dividend_yield: Rows
    variance: Rows

    @property
    def drift(self) -> Rows:
        """How fast the nodes move in the log spot."""
        return self.rate - self.dividend_yield - 0.5 * self.variance + self.slide


def deviations(nodes: int) -> float:
    """How many standard deviations a grid reaches to either side."""
    return 1.6 + 0.5 * math.log(nodes)


def segment_before(end: Rows, underlying: Underlying, nodes: int) -> Segment:
    """The segment that ends at `end`. Its lengths are chosen by the underlying's clock."""
    events, most = underlying.events, nodes // 6
    event = jnp.where(events < end[None], events, 0).max(axis=0)
    fixed, later, earlier = jax.lax.stop_gradient((underlying, end, event))
    now, speed = fixed.clock.integral(later), fixed.clock.before(later)
    span, kept, expiry = speed * (later - earlier), fixed.kept_share(earlier), fixed.path.expiry

    # Dividends spread the log of what is left. A step spreads the spot by at most one spacing.
    spread = fixed.vol * jnp.sqrt(expiry)
    stretch = jnp.minimum(1 / kept, 1 + 1 / (spread + 1e-3))
    stretch = jnp.exp2(jnp.round(8 * jnp.log2(stretch)) / 8)
    longest = expiry * ((2 * deviations(nodes) * stretch + spread) / nodes) ** 2
    step = jnp.minimum(now / most, longest)
    reach = jnp.where(step * _ZOOM <= longest, now, jnp.minimum(most * step, 0.75 * now))
    at_event = span <= reach * (1 + 1e-5)
    # No sliver is left over, since a step much shorter than the spacing allows is less accurate.
    length = jnp.where(at_event, span, jnp.minimum(reach, span - 2 * step))
    share = length / jnp.where(at_event, 1, span)
    start = jnp.where(at_event, event, end - share * (end - event))
    spacing = jnp.maximum(fixed.vol * jnp.sqrt(step), by_precision(step, 1e-6, 1e-4))
    centre = fixed.path.spot * fixed.path.growth(jax.lax.stop_gradient(start)) * kept
    # The spot spreads downwards.
    lower = deviations(nodes) * spread * (stretch - 1) * jnp.sqrt(step / longest)
    # All but today's nodes stay put as the spot moves, so that the error varies smoothly with it.
    lattice = jnp.exp(spacing * jnp.round((jnp.log(centre) - lower) / spacing))
    curves = underlying.path.rate, underlying.path.dividend_yield, underlying.variance
    rate, dividend_yield, variance = (curve.between(start, end) for curve in curves)
    return Segment(
        start=start,
        end=end,
        steps=jnp.where(later > 0, jnp.maximum(jnp.ceil(length / step - 1e-3), 1), 0),
        centre=jnp.where(at_event & (earlier == 0), centre, lattice),
        spacing=spacing,
        slide=SLIDE * jax.lax.stop_gradient(variance) / spacing,
        at_event=at_event,
        rate=rate,
        dividend_yield=dividend_yield,
        variance=variance,
    )
