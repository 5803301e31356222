"""Barriers on a grid in the spot and the variance: with curves, dividends, Heston and jumps.

The chance of each node goes forward from today, less the paths that reach a level, so one solve
serves every strike. A level that is watched always is the grid's last node, and moves it. One that
is watched on dates takes a share of each node's mass that is smooth in the level. The error is of
second order in every spacing. So two grids are extrapolated (Richardson), and the result is
trusted once it agrees with that of two coarser ones.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmellin.engines import factors
from jaxmellin.engines.barrier import engine as barrier
from jaxmellin.engines.barrier import jumps, mesh
from jaxmellin.engines.barrier.generator import Generator, Masses
from jaxmellin.engines.barrier.layout import Layout
from jaxmellin.engines.barrier.mesh import Nodes
from jaxmellin.engines.barrier.on_dates import faults
from jaxmellin.engines.barrier.solving import Problem, Solution, Strikes, knock_out
from jaxmellin.engines.engine import SOLVE_BLOCK, Engine, Request
from jaxmellin.engines.forward import ForwardPath
from jaxmellin.engines.terms import StepFunction, distinct, in_order, time_left
from jaxmellin.numerics.shapes import Entries, Index, RowMask, Rows, Scalar
from jaxmellin.runtime.kernel import bind


class _Rule(NamedTuple):
    """How finely to solve."""

    scales: tuple[int, ...]  # of the grids, which are tried in turn
    tolerance: float  # for the change between two extrapolations, per unit of spot


_RULES = {
    "fast": _Rule((1, 2, 4, 8), 5e-4),
    "standard": _Rule((2, 4, 8, 16), 5e-5),
    "high": _Rule((4, 8, 16), 5e-5),
}
# The size of a grid for each unit of its scale: cells in the spot and the variance, and steps.
_SPOTS, _VARIANCES, _STEPS = 32, 10, 12


class _State(NamedTuple):
    masses: Masses
    hit: Scalar  # the value today of 1 for each path that has reached a level


class _Attempt(NamedTuple):
    """What the grids so far have given."""

    last: Solution  # on the finest
    extrapolated: Solution  # from the two finest
    found: Solution  # for each row, the first extrapolation that agreed with the one before


def _solve(rule: _Rule, problem: Problem, rows: RowMask, strikes: Strikes) -> Solution:
    """Each row's extrapolation from the first two grids that are fine enough."""
    layout, size = Layout.of(problem), jnp.maximum(problem.market.spot, strikes.strike)
    blank = Solution.blank(jnp.zeros_like(size))

    def refined(scale: int, before: _Attempt) -> _Attempt:
        fine = _on_grid(scale, problem, layout, strikes)
        best: Solution = jax.tree.map(lambda a, b: b + (b - a) / 3, before.last, fine)
        is_sound = best.distance(before.extrapolated, size) < rule.tolerance
        is_sound &= scale > rule.scales[1]
        new = best._replace(is_sound=is_sound.astype(size.dtype))
        found = jax.tree.map(partial(jnp.where, before.found.is_sound > 0), before.found, new)
        return _Attempt(fine, best, found)

    def solved() -> Solution:
        # The coarsest grid only checks the others, so it needs no derivatives.
        first = _on_grid(rule.scales[0], *jax.lax.stop_gradient((problem, layout, strikes)))
        attempt = refined(rule.scales[2], refined(rule.scales[1], _Attempt(first, blank, blank)))
        for scale in rule.scales[3:]:
            is_done = (~rows | (attempt.found.is_sound > 0)).all()
            attempt = jax.lax.cond(is_done, lambda x: x, partial(refined, scale), attempt)
        return attempt.found._replace(is_in_reach=jnp.ones_like(size))

    return jax.lax.cond(layout.is_in_reach, solved, lambda: blank)


def _on_grid(scale: int, problem: Problem, layout: Layout, strikes: Strikes) -> Solution:
    """The solution on one grid."""
    expiry, model = problem.expiry, problem.model
    path = ForwardPath.until(expiry, problem.market)
    dates = problem.dates.within(expiry) if problem.dates else None
    variance = factors.variance_of(model)
    diffusions, leaps = factors.diffusions_of(model), factors.jumps_of(model)
    spots = layout.spots(problem, _SPOTS * scale)
    variances = layout.variances(_VARIANCES * scale) if variance else 0 * expiry
    generator = Generator.on(
        spots, variances, jumps.on_nodes(leaps, expiry, spots) if leaps else None
    )
    absorbs = (
        jnp.pad(layout.ends_on_level[:1], (0, len(spots) - 1)).at[-1].set(layout.ends_on_level[1])
    )

    changes = [path.times, *(x.starts for x in diffusions)]
    changes += ([variance.spans.changes] if variance else []) + ([] if dates is None else [dates])
    every = jnp.vstack(changes)
    early = distinct(jnp.where((every > 0) & (time_left(expiry, every) > 0), every, 0))
    times, periods = in_order(early, expiry)[:, None], (early > 0).sum(dtype=jnp.int32) + 1

    def without(state: _State, lost: Nodes, time: Rows) -> _State:
        """The state once this share of each spot's mass has reached a level."""
        gone = state.masses * lost[:, None]
        return _State(state.masses - gone, state.hit + path.discount(time)[0] * gone.sum())

    def over_period(k: Index, state: _State) -> _State:
        start, end = times[k], times[k + 1]
        span = variance and variance.spans.at(0.5 * (start + end))
        share = jax.lax.stop_gradient((end - start) / expiry)[0]
        count = scale * jnp.ceil(_STEPS * layout.pace * share**0.5 - 1e-3).astype(jnp.int32).clip(1)

        def step(j: Index, state: _State) -> _State:
            # The steps start short, since the masses are not smooth then.
            a, b = (start + (end - start) * (n.astype(end.dtype) / count) ** 2 for n in (j, j + 1))
            carry = _mean(path.rate, a, b) - _mean(path.dividend_yield, a, b)
            rest = sum((_mean(x, a, b) for x in diffusions), 0 * a)
            state = state._replace(masses=generator.step(state.masses, b - a, carry, rest, span))
            return without(state, absorbs, 0.5 * (a + b))

        state = jax.lax.fori_loop(jnp.int32(0), count, step, state)
        is_paid = _falls_on(path.times, end)
        kept = jnp.where(is_paid, 1 - (0 if path.fractions is None else path.fractions), 1).prod()
        cash = jnp.where(is_paid, path.amounts, 0).sum()
        after = spots * kept - cash  # which is what the levels are held against
        inside = jnp.where(problem.lower > 0, mesh.share_above(after, problem.lower), 1)
        inside -= mesh.share_above(after, jnp.minimum(problem.upper, 2 * spots[-1]))
        is_watched = True if dates is None else _falls_on(dates, end).any()
        state = without(state, jnp.where(is_watched, 1 - inside, 0), end)
        if not len(path.times):
            return state
        index, weights = mesh.stencil(spots, jnp.maximum(after, spots[0]), 4)
        moved = jnp.zeros_like(state.masses).at[index].add(weights[..., None] * state.masses)
        return state._replace(masses=moved)

    today = mesh.point_mass(variances, variance.v0) if variance else 1 + variances
    state = _State(jnp.outer(mesh.point_mass(spots, problem.market.spot), today), 0 * expiry[0])
    masses, hit = jax.lax.fori_loop(jnp.int32(0), periods, over_period, state)
    payoff, none = _payoffs(spots, masses.sum(axis=1), strikes), 0 * strikes.strike
    return Solution(payoff, hit + none, masses.sum() + none, none, none)


def _mean(curve: StepFunction, start: Rows, end: Rows) -> Rows:
    if len(curve.levels) == 1:
        return curve.levels[0]
    return (curve.integral(end) - curve.integral(start)) / (end - start)


def _falls_on(times: Entries, time: Rows) -> jax.Array:
    return (times > 0) & (time_left(times, time) == 0)


def _payoffs(spots: Nodes, masses: Nodes, strikes: Strikes) -> Rows:
    """The mean payoffs. A put's is smooth over the strikes that are nodes, and so interpolated."""
    chances, means = jnp.cumsum(masses), jnp.cumsum(masses * spots)
    index, weights = mesh.stencil(spots, jnp.clip(strikes.strike, spots[0], spots[-1]), 6)
    put = (weights * (spots * chances - means)[index]).sum(axis=0)
    put += chances[-1] * jnp.maximum(strikes.strike - spots[-1], 0)
    return put + jnp.where(strikes.is_call, means[-1] - strikes.strike * chances[-1], 0)


def engine(request: Request) -> Engine:
    """The grid."""
    solve = bind(knock_out, bind(_solve, _RULES[request.accuracy]))
    return barrier.engine(request, solve, faults, SOLVE_BLOCK._replace(few=4))
