"""Barriers that are watched on dates, under any model with independent increments.

The law of the log spot, over the paths that have reached no level, goes forward from date to date.
A return multiplies its transform by the model's. A date multiplies its density by the indicator of
the corridor, which is a convolution of transforms (Feng and Linetsky 2008). With four nodes for
each frequency an FFT gives that exactly, wherever the levels lie. So the error is what a step's
transform has left at the top frequency, and a level moves across no nodes.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxmellin.contracts import Barrier
from jaxmellin.engines import factors
from jaxmellin.engines.barrier import engine as barrier
from jaxmellin.engines.barrier.levels import log_levels
from jaxmellin.engines.barrier.solving import Problem, Solution, Strikes, knock_out
from jaxmellin.engines.engine import SOLVE_BLOCK, Engine, Request
from jaxmellin.engines.forward import ForwardPath
from jaxmellin.engines.periodic import Period, Spectrum
from jaxmellin.engines.tails import Moments
from jaxmellin.engines.terms import distinct, in_order
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Index, RowMask, Scalar
from jaxmellin.runtime.kernel import bind
from jaxmellin.status import Fault


class _Rule(NamedTuple):
    """How finely to solve."""

    sizes: tuple[int, ...]  # counts of frequencies, which are tried in turn
    log_chance: float  # of the tails that are left out, of the law and of its transform
    tolerance: float  # for the change between two sizes, per unit of spot


_RULES = {
    "fast": _Rule((64, 512, 2048, 8192), -13, 3e-5),
    "standard": _Rule((128, 1024, 8192, 32768), -17, 2e-6),
    "high": _Rule((256, 2048, 16384, 65536), -23, 2e-7),
}


class _Steps(NamedTuple):
    """The steps from today to each date before expiry, and then to expiry."""

    times: Float[Array, " time"]  # from 0, and padded with the expiry
    log_growths: Float[Array, " time"]  # of the forward
    discounts: Float[Array, " time"]
    dates: Index  # how many there are before expiry
    ends_on_date: Bool[Array, ""]


def _steps(problem: Problem) -> _Steps:
    assert problem.dates
    expiry, dates = problem.expiry, problem.dates.within(problem.expiry)
    early = distinct(jnp.where(dates < expiry, dates, 0))
    times, path = in_order(early, expiry), ForwardPath.until(expiry, problem.market)
    growths, discounts = (jax.vmap(f)(times[:, None])[:, 0] for f in (path.growth, path.discount))
    count = (early > 0).sum(dtype=jnp.int32)
    return _Steps(times, jnp.log(growths), discounts, count, (dates == expiry).any())


def _extent(
    problem: Problem, steps: _Steps, log_chance: float
) -> tuple[Scalar, Scalar, Bool[Array, ""]]:
    """The lowest and highest log return that matter, and whether a level is within reach."""
    moments = Moments.of(problem.model, problem.expiry)
    each = factors.over_steps(problem.model, moments.z, steps.times).real
    lower, upper = (x[0] for x in log_levels(problem.lower, problem.upper, problem.market.spot))
    path, moves = steps.log_growths, jnp.diff(steps.log_growths)

    # A path goes no further than in the whole life, nor than one step from the corridor.
    def reaches(log_chance: float | Scalar) -> Float[Array, "2 2"]:
        return jnp.stack([moments.reach(x, log_chance) for x in (each.sum(0), each.max(0))], axis=1)

    whole_rise, step_rise = reaches(log_chance)[1]
    top = path.max() + whole_rise
    high = jnp.minimum(top, jnp.maximum(upper, 0) + jnp.maximum(moves.max(), 0) + step_rise)
    # What falls off the period comes back at its top, where a call pays much.
    whole_fall, step_fall = reaches(log_chance - high)[0]
    bottom = path.min() - whole_fall
    low = jnp.maximum(bottom, jnp.minimum(lower, 0) + jnp.minimum(moves.min(), 0) - step_fall)
    return low, high, (lower > bottom) | (upper < top)


def _solve(rule: _Rule, problem: Problem, rows: RowMask, strikes: Strikes) -> Solution:
    """Each row from the first size that resolves every step, or agrees with the size before."""
    steps, spot = _steps(problem), problem.market.spot
    fixed, still = jax.lax.stop_gradient((problem, steps))
    log_chance = max(rule.log_chance, by_precision(spot, -99, -13))
    low, high, is_in_reach = _extent(fixed, still, log_chance)
    tolerance = max(rule.tolerance, by_precision(spot, 0, 2e-5))
    is_in_range = np.finfo(spot.dtype).eps * jnp.exp(high) < tolerance

    # The transform can revive, so it is tried at a few frequencies near each size's top.
    tops = np.outer(rule.sizes, [0.9, 0.93, 0.97, 1]).astype(spot.dtype) * (
        2 * np.pi / (high - low)
    )
    left = factors.over_steps(fixed.model, Pair(0 * tops, tops).join().ravel(), still.times).real
    left = jnp.where(jnp.diff(still.times)[:, None] > 0, left, -jnp.inf).max(axis=0)
    is_resolved = left.reshape(tops.shape).max(axis=1) + high < log_chance + 3

    def attempt(place: int, found: Solution) -> Solution:
        period = Period.of(low, high - low, 4 * rule.sizes[place], rule.sizes[place])
        new = _carry(period, problem, steps, strikes, is_resolved[place])
        agrees = new.distance(found, jnp.maximum(spot, strikes.strike)) < tolerance
        is_sound = (is_resolved[place] | (agrees & (place > 1))) & is_in_range
        new = new._replace(is_sound=is_sound.astype(spot.dtype))
        return jax.tree.map(partial(jnp.where, found.is_sound > 0), found, new)

    found = Solution.blank(jnp.zeros_like(strikes.strike))
    for place in range(len(rule.sizes)):
        is_done = ~is_in_reach | (~rows | (found.is_sound > 0)).all()
        if place == 0:  # which only serves if it resolves the steps
            is_done |= ~is_resolved[0]
        found = jax.lax.cond(is_done, lambda x: x, partial(attempt, place), found)
    return found._replace(is_in_reach=is_in_reach.astype(spot.dtype) + 0 * strikes.strike)


def _carry(
    period: Period, problem: Problem, steps: _Steps, strikes: Strikes, is_resolved: Bool[Array, ""]
) -> Solution:
    """The solution on one period, of the log of the spot over a fixed unit."""
    unit, edges = (
        jax.lax.stop_gradient(problem.market.spot),
        (period.low, period.low + period.length),
    )
    lower, upper = (jnp.clip(x[0], *edges) for x in log_levels(problem.lower, problem.upper, unit))
    corridor, factor = period.indicator(lower, upper), period.returns(problem.model)

    def over(k: Index) -> Spectrum:
        return factor(
            steps.times[k], steps.times[k + 1], steps.log_growths[k + 1] - steps.log_growths[k]
        )

    def watch(k: Index, state: tuple[Spectrum, Scalar]) -> tuple[Spectrum, Scalar]:
        before, hit = state
        after = period.spectrum(corridor * period.masses(before * over(k)))
        return after, hit + steps.discounts[k + 1] * (before[0].real - after[0].real)

    # A point has every frequency. If the steps keep them, cutting them off would ring everywhere.
    start = period.point(jnp.log(problem.market.spot / unit)[0])
    start *= jnp.where(is_resolved, 1, period.taper())
    spectrum, hit = jax.lax.fori_loop(jnp.int32(0), steps.dates, watch, (start, 0 * lower))

    a, b = (
        jnp.where(steps.ends_on_date, *pair) for pair in zip((lower, upper), edges, strict=True)
    )
    k = log_levels(strikes.strike, problem.upper, unit)[0]
    places = jnp.concatenate([a[None], b[None], jnp.where(k < a, a, jnp.where(k > b, b, k))])
    chance, mean, _ = period.below(spectrum * over(steps.dates), places)
    put = strikes.strike * (chance[2:] - chance[0]) - unit * (mean[2:] - mean[0])
    call = unit * (mean[1] - mean[2:]) - strikes.strike * (chance[1] - chance[2:])
    survival = chance[1] - chance[0] + 0 * put
    hit += steps.discounts[-1] * (spectrum[0].real - survival)
    return Solution(jnp.where(strikes.is_call, call, put), hit, survival, 0 * put, 0 * put)


def faults(contract: Barrier, market: Market, model: Model) -> list[Fault]:
    """The rows of a model of a user's own whose increments may not be independent."""
    return [factors.memory_fault(model, contract.expiry, "under this model, a barrier needs")]


def engine(request: Request) -> Engine:
    """The recursion, on as many frequencies as the steps need."""
    solve = bind(knock_out, bind(_solve, _RULES[request.accuracy]))
    return barrier.engine(request, solve, faults, SOLVE_BLOCK)
