"""Cut an option's life into segments, each with a grid of its own.

A segment ends at the next event (an ex-date, a pillar or a date of exercise), or after a fixed
number of steps, so that the rows of a batch stay in step whatever their schedules. A Bermudan
option's has no such limit, since it is one convolution.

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
from jaxmellin.numerics.shapes import Entries, Rows

_ZOOM = 40  # the last time step is about this many times shorter than the others
# Nodes a step. An exercise boundary that kept its place between two nodes would gather an error
# there, which averages out if the nodes slide past it.
SLIDE = 0.15
_JUMPY = 4  # a curve that changes by one part in this many moves the boundary by about a spacing
_STEEP = 4  # standard deviations
_SLOWEST = 0.5  # of the clock, since exercise needs its steps even where the vol is low


class Underlying(NamedTuple):
    """A path with its variance, and what the choice of grids needs of them."""

    path: ForwardPath
    variance: StepFunction
    vol: Rows  # the average
    clock: StepFunction  # runs with the variance, so that the steps are short where the vol is high
    worth: tuple[Entries, Entries]  # of each cash dividend: on average, and after a steep rise
    strike: Rows
    events: Entries
    half_width: Rows | None = None  # how far from the spot, in its log, today's values are wanted

    @classmethod
    def of(cls, path: ForwardPath, variance: StepFunction, strike: Rows) -> "Underlying":
        """The underlying of a path. Only `path`, `variance` and `events` have derivatives."""
        fixed, curve = jax.lax.stop_gradient((path, variance))
        mean = ratio(curve.integral(fixed.expiry), fixed.expiry, fixed.expiry > 0, 0)
        speed = jnp.maximum(ratio(curve.levels, mean[None], mean[None] > 0, 1), _SLOWEST)
        speed = speed if len(speed) > 1 else jnp.ones_like(speed)
        pillars = jnp.where(variance.starts > 0, variance.starts, 0)
        events = jnp.vstack([path.changes, path.dates, pillars])
        rises = _STEEP * jnp.sqrt(jax.vmap(curve.integral)(fixed.times))
        worth, clock = (
            (fixed.worth, fixed.worth * jnp.exp(-rises)),
            StepFunction(curve.starts, speed),
        )
        return cls(path, variance, jnp.sqrt(mean), clock, worth, strike, events)

    @property
    def has_dates(self) -> bool:
        """Whether the options are Bermudan, so that each segment is one convolution."""
        return bool(len(self.path.dates))

    def count(self, nodes: int) -> int:
        """The nodes of a grid that is as fine as one of `nodes`, and has room for `half_width`.

        A convolution needs a margin too, since it wraps around.
        """
        count = nodes if self.half_width is None else 3 * nodes // 2
        return (4 * count // 3 if self.has_dates else count) | 1

    def shares_left(self, time: Rows) -> tuple[Rows, Rows]:
        """The share of the spot that cash leaves by `time`: on average, and after a rise."""
        least = by_precision(time, 1e-6, 1e-4)
        paid = (jnp.where(self.path.times <= time[None], x, 0).sum(axis=0) for x in self.worth)
        average, risen = (jnp.maximum(1 - x / self.path.spot, least) for x in paid)
        return average, risen

    def least_curved(self, time: Rows) -> Rows:
        """The lower of the two spots near which the value bends: the strike, and cash to come."""
        to_come = jnp.where(self.path.times > time[None], self.path.amounts, 0).sum(axis=0)
        lowest = jnp.where(to_come > 0, jnp.minimum(self.strike, to_come), self.strike)
        return jnp.maximum(lowest, 1e-3 * self.path.spot)


class Segment(NamedTuple):
    """A span of time. Its nodes and steps are a choice of grid, and have no derivatives."""

    start: Rows
    end: Rows
    steps: Rows  # 0 once the row has reached today
    centre: Rows  # the spot at the middle node, at `start`
    spacing: Rows  # in the log spot
    slide: Rows  # how much faster than the log spot the nodes drift
    loses: Rows  # the share of a step's loss from late exercise that there is at `start` too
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


def _log_range(underlying: Underlying, time: Rows, spread: Rows, nodes: int) -> tuple[Rows, Rows]:
    """How far a grid must reach below and above the forward just after `time`, in logs.

    Cash stretches the log of what is left, downwards without limit. But far below the strike and
    the cash to come, the value is a line.
    """
    (kept, risen), reach = underlying.shares_left(time), deviations(nodes) * spread
    above = reach + jnp.log(risen / kept)
    below = reach * (2 * jnp.minimum(1 / kept, 1 + 1 / (spread + 1e-3)) - 1)
    forward = underlying.path.spot * underlying.path.growth(time) * kept
    whole = deviations(nodes) * underlying.vol * jnp.sqrt(underlying.path.expiry)
    curved = jnp.log(forward / underlying.least_curved(time)) + whole
    return jnp.minimum(below, jnp.maximum(curved, 2 * reach + 1 - above)), above


def _longest_step(underlying: Underlying, time: Rows, until: Rows, nodes: int) -> tuple[Rows, Rows]:
    """The step whose grid covers what the spot can reach by `until`, and its middle's offset.

    A step spreads the spot by at most one spacing. It changes in jumps, so that grids line up.
    """
    spread = jnp.maximum(underlying.vol * jnp.sqrt(until), by_precision(until, 1e-7, 1e-4))
    below, above = _log_range(underlying, time, spread, nodes)
    stretch = (below + above) / (2 * deviations(nodes) * spread)
    stretch = jnp.exp2(jnp.round(8 * jnp.log2(stretch)) / 8)
    return until * ((2 * deviations(nodes) * stretch + spread) / nodes) ** 2, (above - below) / 2


def _late_exercise(underlying: Underlying, start: Rows, end: Rows, step: Rows) -> Rows:
    """The share of a step's loss from late exercise that falls at the `start` of a segment.

    There is none today. Nor is there where the boundary jumps, since holders wait for that moment:
    on an ex-date whose dividend outweighs a step's interest, or at a pillar that changes much.
    """
    path = underlying.path
    curves = path.rate, path.dividend_yield, underlying.variance
    old, new = (jnp.stack([curve.before(time) for curve in curves]) for time in (start, end))
    sizes, changes = jnp.maximum(abs(old), abs(new)), abs(new - old)
    carry = sizes[:2].max(axis=0)
    drops = path.amounts / jnp.maximum(underlying.strike, 1e-30)[None]
    drops += 0 if path.fractions is None else path.fractions
    drop = jnp.where(path.times == start[None], drops, 0).sum(axis=0)
    jump = ratio(
        drop / jnp.maximum(step, 1e-30) + _JUMPY * changes[:2].sum(axis=0), carry, carry > 0, 1
    )
    jump += _JUMPY * ratio(changes[2], sizes[2], sizes[2] > 0, 0)
    return jnp.where((start > 0) & (jump < 1), 1 - jump, 0)


def segment_before(end: Rows, underlying: Underlying, nodes: int) -> Segment:
    """The segment that ends at `end`. Its lengths are chosen by the underlying's clock."""
    events, most = underlying.events, nodes**2 if underlying.has_dates else nodes // 6
    event = jnp.where(events < end[None], events, 0).max(axis=0)
    fixed, later, earlier = jax.lax.stop_gradient((underlying, end, event))
    now, speed = fixed.clock.integral(later), fixed.clock.before(later)
    span, expiry = speed * (later - earlier), fixed.path.expiry

    whole, _ = _longest_step(fixed, earlier, expiry, nodes)
    so_far, offset = _longest_step(fixed, earlier, jnp.minimum(now, expiry), nodes)
    widest = jnp.minimum(jnp.maximum(now / most, so_far), whole)
    # However far cash stretches the grid, exercise needs its steps.
    longest = jnp.minimum(whole, 2 * _longest_step(fixed, 0 * earlier, expiry, nodes)[0])
    step = jnp.minimum(now / most, longest)
    reach = jnp.where(step * _ZOOM <= longest, now, jnp.minimum(most * step, 0.75 * now))
    at_event = span <= reach * (1 + 1e-5)
    # No sliver is left over, since a step much shorter than the spacing allows is less accurate.
    length = jnp.where(at_event, span, jnp.minimum(reach, span - 2 * step))
    share = length / jnp.where(at_event, 1, span)
    start = jnp.where(at_event, event, end - share * (end - event))
    spacing = jnp.maximum(fixed.vol * jnp.sqrt(widest), by_precision(step, 1e-6, 1e-4))
    if fixed.half_width is not None:
        spread = fixed.vol * jnp.sqrt(jnp.minimum(now, expiry))
        below, above = _log_range(fixed, earlier, spread, nodes)
        needed = below + above + spread**2 + 2 * fixed.half_width / fixed.shares_left(earlier)[0]
        spacing = jnp.maximum(spacing, needed / (fixed.count(nodes) - 9))
    begins = jax.lax.stop_gradient(start)
    centre = fixed.path.spot * fixed.path.growth(begins) * fixed.shares_left(earlier)[0]
    # All but today's nodes stay put as the spot moves, so that the error varies smoothly with it.
    lattice = jnp.exp(spacing * jnp.round((jnp.log(centre) + offset) / spacing))
    curves = underlying.path.rate, underlying.path.dividend_yield, underlying.variance
    rate, dividend_yield, variance = (curve.between(start, end) for curve in curves)
    return Segment(
        start=start,
        end=end,
        steps=jnp.where(later > 0, jnp.maximum(jnp.ceil(length / step - 1e-3), 1), 0),
        centre=jnp.where(at_event & (earlier == 0), centre, lattice),
        spacing=spacing,
        slide=(0 if underlying.has_dates else SLIDE) * jax.lax.stop_gradient(variance) / spacing,
        loses=_late_exercise(fixed, begins, later, step),
        rate=rate,
        dividend_yield=dividend_yield,
        variance=variance,
    )
