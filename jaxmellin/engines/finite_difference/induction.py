"""The value on a grid, from expiry back to today.

Values are `[row, node]`, and are discounted to today. They are stepped as differences from the
middle node's, or in float32 their rounding would swamp gamma.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmellin.engines.american.limits import has_one_boundary, has_two_boundaries
from jaxmellin.engines.finite_difference.convolution import convolved
from jaxmellin.engines.finite_difference.timeline import Segment, Underlying, segment_before
from jaxmellin.engines.forward import ForwardPath
from jaxmellin.numerics import elementary, stencils
from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.shapes import Mask, Reals, Rows

# Exercise at intervals dt, and not at any time, costs dt/4 times what exercise earns in unit
# time. Adding that to the payoff takes out the error of first order.
EXERCISE_LOSS = 1 / 4
Values = Float[Array, "rows node"]


class Payoffs(NamedTuple):
    """Each row's payoff, which is `sign * (spot - strike)` where that is positive."""

    strike: Rows
    sign: Rows  # 1 for a call and -1 for a put


class SpotValues(NamedTuple):
    """The value at the spot, two derivatives in the log spot, and 1 if the payoff is as good."""

    value: Rows
    slope: Rows
    curvature: Rows
    exercised: Rows


class TimeSlice(NamedTuple):
    """The values at one time, on nodes `spacing` apart in the log spot around the spot `centre`."""

    time: Rows
    centre: Rows
    spacing: Rows
    level: Rows
    values: Values  # less the level, which is about the middle node's value
    at_zero: Rows  # the value at a spot of 0
    blur: Rows  # the variance of the log spot since exercise last made a kink


def induction(nodes: int, early: bool, underlying: Underlying, payoffs: Payoffs) -> SpotValues:
    """Value American options if `early`, and else Bermudan or European ones. `nodes` is odd."""
    today, path = stepped_back(nodes, early, underlying, payoffs), underlying.path
    value, slope, curvature = stencils.at_middle(today.values, today.spacing)
    value += today.level
    payoff = payoffs.sign * (path.spot - payoffs.strike)
    slack = 4 * float(np.finfo(value.dtype).eps) * (path.spot + payoffs.strike)
    exercised = (value <= payoff + slack) & (payoff > 0)
    if early:
        exercised &= _can_exercise(payoffs, path.rate.levels[0], path.dividend_yield.levels[0])
    return SpotValues(value, slope, curvature, exercised.astype(value.dtype))


def stepped_back(nodes: int, early: bool, underlying: Underlying, payoffs: Payoffs) -> TimeSlice:
    """Today's values on a grid that is centred on the spot, for the arguments of `induction`."""
    path, count = underlying.path, underlying.count(nodes)
    places = jnp.arange(count, dtype=payoffs.strike.dtype) - count // 2

    def one_segment(later: TimeSlice) -> TimeSlice:
        segment = segment_before(later.time, underlying, nodes)
        logs = segment.spacing[:, None] * places[None]
        moved = jnp.exp(segment.drift * (segment.end - segment.start))
        spots = (segment.centre * moved)[:, None] * elementary.exp(logs)
        values, at_zero, blur = _cross_event(early, path, payoffs, later, spots, segment.spacing)
        if underlying.has_dates:
            values = convolved(segment, payoffs.sign > 0, logs, values)
            level, values = values[:, count // 2], values - values[:, count // 2, None]
        else:
            level, values = _diffuse(early, path, payoffs, segment, logs, values)
        blur += jax.lax.stop_gradient(segment.variance * (segment.end - segment.start))
        nodes_at = segment.start, segment.centre, segment.spacing
        layer = TimeSlice(*nodes_at, level, values, at_zero, blur)
        going = partial(jnp.expand_dims, later.time > 0)
        return jax.tree.map(lambda x, old: jnp.where(going(range(1, x.ndim)), x, old), layer, later)

    one = jnp.ones_like(path.spot)
    nothing = jnp.zeros((*payoffs.strike.shape, count), one.dtype)
    first = TimeSlice(path.expiry, one, 0.01 * one, 0 * one, nothing, 0 * one, jnp.inf * one)
    return jax.lax.while_loop(lambda layer: (layer.time > 0).any(), one_segment, first)


def _can_exercise(payoffs: Payoffs, rate: Reals, dividend_yield: Reals) -> Mask:
    """Whether exercise can pay between events."""
    call = payoffs.sign > 0
    of_put = jnp.where(call, dividend_yield, rate), jnp.where(call, rate, dividend_yield)
    return has_one_boundary(*of_put) | has_two_boundaries(*of_put)


def _cross_event(
    early: bool,
    path: ForwardPath,
    payoffs: Payoffs,
    later: TimeSlice,
    spots: Values,
    spacing: Rows,
) -> tuple[Values, Rows, Rows]:
    """The values just before `later.time`, when the spot may drop and the option be exercised.

    With them come the `at_zero` and the `blur` of that time.
    """
    time, (strike, sign) = later.time, (x[:, None] for x in payoffs)
    today = path.times == time[None]
    paid, left = jnp.where(today, path.amounts, 0).sum(axis=0)[:, None], jnp.ones_like(strike)
    if path.fractions is not None:
        left = jnp.exp(jnp.where(today, jnp.log1p(-path.fractions), 0).sum(axis=0))[:, None]
    dropped, now = spots * left - paid, path.discount(time)[:, None]
    if len(path.times):  # a dividend can take the whole spot, which is a kink too
        floor = partial(stencils.smooth_maximum, jnp.zeros_like(dropped))
        dropped = jax.lax.cond((dropped[:, 0] < 0).any(), floor, lambda x: x, dropped)
    expires = (time == path.expiry)[:, None]
    is_date = expires | (path.dates == time[None]).any(axis=0)[:, None]
    at_zero = jnp.where((sign < 0) & (early | is_date), now * strike, 0)
    at_zero = jnp.where(at_zero > later.at_zero[:, None], at_zero, later.at_zero[:, None])
    held = resample(later, abs(dropped), at_zero)
    held = jnp.where(dropped < 0, 2 * at_zero - held, held)  # the smoothed kink dips below 0
    held = jnp.where(expires, 0, held)
    before = early & (sign > 0) & ((paid > 0) | (left < 1))

    # A kink is new once the last one has spread over a spacing, or has moved with a dividend.
    moved = jnp.where(before, paid / jnp.maximum(strike, 1e-30) + 1 - left, 0)
    new = jnp.minimum((later.blur / spacing**2)[:, None] + moved / spacing[:, None], 1)

    def choose(held: Values) -> Values:
        payoff = now * sign * (jnp.where(before, spots, dropped) - strike)
        best = stencils.smooth_maximum(held, payoff, jax.lax.stop_gradient(new))
        return jnp.where(is_date | before, best, held)

    values = jax.lax.cond((is_date | before).any(), choose, lambda held: held, held)
    return values, at_zero[:, 0], jnp.where((is_date | before)[:, 0], 0, later.blur)


def resample(layer: TimeSlice, spots: Values, at_zero: Float[Array, "rows 1"]) -> Values:
    """The values at `spots`, by interpolation. Beyond the grid they are linear in the spot."""
    # Interpolating from one side would amplify noise, over hundreds of dates.
    level, values, spacing = layer.level[:, None], layer.values[:, 2:-2], layer.spacing[:, None]
    half = values.shape[-1] // 2
    ratio, edge = spots / layer.centre[:, None], jnp.exp(half * spacing)
    place = elementary.log(jnp.clip(ratio, 1 / edge, edge)) / spacing + half
    below = jnp.maximum(1 - ratio * edge, 0) * (at_zero - level - values[..., :1])
    rise = (values[..., -1:] - values[..., -2:-1]) / -jnp.expm1(-spacing)
    beyond = below + jnp.maximum(ratio / edge - 1, 0) * rise
    return level + (stencils.interpolate(layer.values, place + 2) + beyond)


def _diffuse(
    early: bool, path: ForwardPath, payoffs: Payoffs, segment: Segment, logs: Values, values: Values
) -> tuple[Rows, Values]:
    """Step back through a segment, and give a level and the values less that level.

    The spots at the segment's start are `segment.centre * exp(logs)`.
    """
    level = values[:, values.shape[-1] // 2]
    values = values - level[:, None]
    ratios, rises = elementary.exp(logs), stored(elementary.expm1(logs))
    # Tables are `[step, row]`.
    before = path.discount(segment.start)[None]
    segment, payoffs = jax.tree.map(lambda x: x[None], (segment, payoffs))
    rate, dividend_yield, variance = segment.rate, segment.dividend_yield, segment.variance
    step = (segment.end - segment.start) / jnp.maximum(segment.steps, 1)
    most = values.shape[-1] // 6 + 1
    left = segment.steps - jnp.arange(1, most + 1, dtype=step.dtype)[:, None]
    taken = jnp.where(left >= 0, step, 0) / segment.spacing
    weights = stencils.heat_weights(-segment.slide * taken, variance / segment.spacing * taken)

    # After each step the discounted payoff, less the level, is `asset * rises - cash`.
    since = jnp.maximum(left, 0) * step
    discount = payoffs.sign * before * jnp.exp(-rate * since)
    lost = jnp.where(left == 0, segment.loses, 1) * (EXERCISE_LOSS * step)
    spot = segment.centre * jnp.exp(segment.drift * since)
    asset = discount * spot * (1 + lost * dividend_yield)
    cash = discount * (1 + lost * rate) * payoffs.strike - asset + level[None]
    allowed = early & (left >= 0) & _can_exercise(payoffs, rate, dividend_yield)
    barred = jnp.where(allowed, 0, jnp.full_like(cash, jnp.inf))
    asset, cash = asset[..., None], (cash + barred)[..., None]

    def exercised(held: Reals, asset: Reals, rises: Reals, cash: Reals) -> Reals:
        payoff = asset * rises - cash
        return jnp.where(payoff > held, payoff, held)

    # The outermost nodes lack neighbours. There the value is taken as linear in the spot.
    elapsed = segment.end - segment.start - since
    growth = jnp.expm1((0.5 * variance - segment.slide) * elapsed)[..., None]

    def edge(nodes: slice) -> Float[Array, "step rows edge"]:
        start, spots = values[None, :, nodes], ratios[None, :, nodes]
        slope = (start[..., -1:] - start[..., :1]) / (spots[..., -1:] - spots[..., :1])
        return exercised(start + growth * slope * spots, asset, rises[None, :, nodes], cash)

    reach = stencils.REACH
    low, high = edge(slice(reach)), edge(slice(-reach, None))

    def one_step(k: Int[Array, ""], values: Values) -> Values:
        held = stencils.heat_step(values, weights[k])
        inner = exercised(held, asset[k], rises[:, reach:-reach], cash[k])
        return jnp.concatenate([low[k], inner, high[k]], axis=-1)

    count = jnp.minimum(segment.steps.max(), most).astype(jnp.int32)
    return level, jax.lax.fori_loop(jnp.int32(0), count, one_step, values)
