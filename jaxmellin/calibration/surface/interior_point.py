"""Mehrotra's (1992) predictor-corrector method for a surface's `Programme`.

Every step keeps the inequalities, so even an unfinished fit has no arbitrage. It stops on the
central path, where each slack times its multiplier is a small `barrier` weight and not 0. That
draws a price within its spread towards the mid, draws each law towards a lognormal, and makes the
solution a smooth function of the quotes. Newton's system is block tridiagonal in the expiries.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree import map as each
from jaxtyping import Float

from jaxmellin.calibration.surface.blocks import ByQuote, sum_by_expiry
from jaxmellin.calibration.surface.nodes import ByInnerNode
from jaxmellin.calibration.surface.programme import Programme, Slacks, Variables
from jaxmellin.numerics.block_tridiagonal import cholesky
from jaxmellin.numerics.shapes import Index, Scalar

_QUOTE_BARRIER, _LAW_BARRIER = 5e-3, 3e-5
_LOGNORMAL_PULL = 1.0  # it decides the smile where there are no quotes
_FIRST_GAP = 30.0
_TOLERANCE = 1e-4  # in each product of a slack and its multiplier, relative to its barrier weight
_SETTLED_GAP = 0.03  # from here on, the misses are near their last values
_STALE_COST = 3e-3  # the share of its cost that a stale quote keeps
_TO_EDGE = 0.995  # how much of the way to the nearest bound a step may go


class Solution(NamedTuple):
    """Where the method stopped."""

    point: Variables
    steps: Index
    converged: Array


class _State(NamedTuple):
    point: Variables
    slacks: Slacks
    multipliers: Slacks
    cost: ByQuote
    steps: Index


def solve(programme: Programme, start: ByInnerNode, max_steps: Index) -> Solution:
    """The solution, from strictly feasible time values. It is differentiated implicitly."""
    known, start = jax.lax.stop_gradient((programme, start))

    def is_unfinished(state: _State) -> Array:
        return (state.steps < max_steps) & (_distance(known, state) > _TOLERANCE)

    last = jax.lax.while_loop(is_unfinished, partial(_step, known), _first_state(known, start))
    final = programme._replace(cost=programme.cost * (last.cost / known.cost))

    def optimality(point: Variables) -> Variables:
        return final.gradient(point, each(jnp.divide, barrier(final), final.slacks(point)))

    def tangent_solve(hessian: Callable[[Variables], Variables], right: Variables) -> Variables:
        newton = _newton(known, each(jnp.divide, last.multipliers, last.slacks))
        return jax.lax.custom_linear_solve(hessian, right, lambda _, x: newton(x), symmetric=True)

    point = jax.lax.custom_root(optimality, last.point, lambda _, x: x, tangent_solve)
    return Solution(point, last.steps, _distance(known, last) <= _TOLERANCE)


def barrier(programme: Programme) -> Slacks:
    """The weight of each slack's logarithm.

    Those of a bid and an ask balance at the mid, and those of a law's weights at the lognormal.
    """
    weights = _LOGNORMAL_PULL * programme.lognormal + _LAW_BARRIER
    order = jnp.full_like(programme.carry_rest, _LAW_BARRIER)
    size, place = _QUOTE_BARRIER * programme.cost, programme.mid_place
    return Slacks(weights, order, size, 2 * size * (1 - place), 2 * size * place)


def _first_state(programme: Programme, start: ByInnerNode) -> _State:
    errors = programme.error_moves(start) + programme.error_rest
    point = Variables(start, abs(errors) + _FIRST_GAP)
    slacks = programme.slacks(point)
    multipliers = each(lambda slack: _FIRST_GAP / slack, slacks)
    return _State(point, slacks, multipliers, programme.cost, jnp.int32(0))


def _distance(programme: Programme, state: _State) -> Scalar:
    """How far a state is from the end of the central path."""
    aims = barrier(programme._replace(cost=state.cost))
    return _largest(
        each(lambda s, z, aim: abs(s * z / aim - 1), state.slacks, state.multipliers, aims)
    )


def _step(given: Programme, state: _State) -> _State:
    """One Newton step towards a point on the central path, with a predictor to choose it."""
    point, slacks, multipliers = state[:3]
    programme = given._replace(cost=state.cost)
    aims, stiffness = barrier(programme), each(jnp.divide, multipliers, slacks)
    newton = _newton(programme, stiffness)

    def towards(products: Slacks) -> _State:
        """The state after a step towards these products, cut short at the nearest bound."""
        pushes = each(jnp.divide, products, slacks)
        move = newton(each(jnp.negative, programme.gradient(point, pushes)))
        by_slack = programme.slack_moves(move)
        wanted = each(lambda push, w, ds: push - w * ds, pushes, stiffness, by_slack)
        moves = move, by_slack, each(jnp.subtract, wanted, multipliers)
        falls = each(lambda x, dx: -dx / x, (slacks, multipliers), moves[1:])
        length = _TO_EDGE / jnp.maximum(_largest(Slacks._make(map(jnp.maximum, *falls))), _TO_EDGE)
        moved = each(lambda x, dx: x + length * dx, (point, slacks, multipliers), moves)
        return _State._make([*moved, state.cost, state.steps + 1])

    gap, trial = _gap(state, aims), towards(aims)
    centring = gap * jnp.minimum(_gap(trial, aims) / gap, 1) ** 3

    def corrected(aim: Array, s: Array, z: Array, new_s: Array, new_z: Array) -> Array:
        # Without the floor, the correction can drive a slack towards 0 step after step.
        return jnp.maximum(aim + centring - (new_s - s) * (new_z - z), aim / 2)

    moved = towards(each(corrected, aims, slacks, multipliers, trial.slacks, trial.multipliers))
    return _without_stale(given, moved, gap < _SETTLED_GAP)


def _without_stale(programme: Programme, state: _State, is_settled: Array) -> _State:
    """Cut the cost of the quotes that are far off, which would draw their neighbours' prices."""
    is_stale = is_settled & (state.point.misses > programme.stale_miss)
    cost = jnp.where(is_stale, _STALE_COST * programme.cost, state.cost)
    weights, order, *of_quotes = state.multipliers
    scaled = Slacks(weights, order, *(z * cost / state.cost for z in of_quotes))
    return state._replace(multipliers=scaled, cost=cost)


def _newton(programme: Programme, stiffness: Slacks) -> Callable[[Variables], Variables]:
    """The solver of Newton's system, given each multiplier over its slack.

    Each miss is eliminated first, which leaves a system in the time values alone.
    """
    weights, order, misses, asks, bids = stiffness
    total, lean = misses + asks + bids, bids - asks
    by_quote = _gram(programme.to_errors, (misses * (asks + bids) + 4 * asks * bids) / total)
    by_expiry = partial(sum_by_expiry, owner=programme.owner, expiries=len(order))
    to_weights, identity = programme.to_weights, np.eye(order.shape[1])[None]
    diagonal = (
        programme.curvature
        + _gram(to_weights, weights)
        + identity * order[..., None]
        + jnp.roll(_gram(programme.carry.mT, order), -1, axis=0)
        + by_expiry(by_quote)
    )
    # Rounding could leave the matrix just short of positive definite.
    factor = cholesky(diagonal * (1 + 1e-14 * identity), -order[..., None] * programme.carry)

    def solved(right: Variables) -> Variables:
        passed = by_expiry(jnp.matvec(programme.to_errors, lean * right.misses / total))
        time_values = factor.solve(right.time_values - passed)
        return Variables(
            time_values, (right.misses - lean * programme.error_moves(time_values)) / total
        )

    return solved


def _gram(
    rows: Float[Array, "batch a b"], weights: Float[Array, "batch b"]
) -> Float[Array, "batch a a"]:
    return jnp.einsum("mai,mbi->mab", rows * weights[:, None], rows)


def _gap(state: _State, aims: Slacks) -> Scalar:
    """The mean distance of the products from their aims."""
    sums = each(lambda s, z, aim: abs(s * z - aim).sum(), state.slacks, state.multipliers, aims)
    return reduce(operator.add, sums) / sum(x.size for x in aims) + 1e-300


def _largest(values: Slacks) -> Scalar:
    return reduce(jnp.maximum, (x.max() for x in values))
