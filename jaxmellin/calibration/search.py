"""Find the optimum from several starts, and differentiate it implicitly."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import zero_from_primal

from jaxmellin.calibration import levenberg_marquardt
from jaxmellin.calibration.constraints import Box, to_coordinates, to_parameters
from jaxmellin.calibration.objective import (
    Evaluation,
    Objective,
    QuoteTable,
    Stop,
    VolQuotes,
    product,
)
from jaxmellin.numerics.guards import by_precision

_ON_BOUND = 8.0
_ROUGH_STEPS, _ROUGH_SLACK = 25, 5e-3  # of each start on a sample
_CLOSE = 1.5  # a ratio of losses on the sample that the whole might reverse


class Search(NamedTuple):
    """How to look."""

    objective: Objective
    optimizer: Any  # from optax, or None


class Screen(NamedTuple):
    """For a model with many starts, which are first tried on a sample of the quotes."""

    sample: Array
    alone: Array  # the starts in which one part of a sum does all the work


class Plan(NamedTuple):
    """Where to start, and for how long to go on."""

    starts: Array  # the user's, and then those chosen from the quotes [start, parameter]
    given: Array  # whether the user gave one
    max_steps: Array
    screen: Screen | None


class Optimum(NamedTuple):
    """What was found. Only the parameters and the residuals are differentiable."""

    evaluation: Evaluation
    residuals: Array
    steps: Array  # from all starts together


class _State(NamedTuple):
    done: Array
    best: Optimum
    ends: Array  # the coordinates that each start reached on the sample
    losses: Array


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def optimum(search: Search, box: Box, quotes: QuoteTable, plan: Plan) -> Optimum:
    """The best end of the starts. An exact fit spares the rest.

    So does the user's start, unless it ends on a bound. Those hold false optima: at ξ = 0,
    for one, nothing pulls on ρ. After a screen, only its best end goes on to all the quotes, and
    the best of a part alone if that is close.
    """
    starts, first = plan.starts, (~plan.given).astype(jnp.int32)
    minimise: Callable[..., Any] = levenberg_marquardt.minimise
    if search.optimizer is not None:
        from jaxmellin.calibration import descent  # optax is slow to import

        minimise = partial(descent.minimise, search.optimizer)

    def finalist(state: _State) -> Array:
        assert plan.screen
        eligible = plan.screen.alone | (state.done == len(starts))
        return jnp.where(eligible, state.losses, jnp.inf).argmin()

    def attempt(state: _State) -> _State:
        done, best, place = state.done, state.best, jnp.minimum(state.done, len(starts) - 1)
        start = to_coordinates(search.objective.model, box, starts[place])
        rough, used, stop = jnp.asarray(False), quotes, Stop(plan.max_steps, search.objective.slack)
        if plan.screen:
            rough = (done > 0) & (done < len(starts))
            start = jnp.where(done < len(starts), start, state.ends[finalist(state)])
            used = _either(rough, plan.screen.sample, quotes)
            brief = Stop(
                jnp.minimum(stop.steps, _ROUGH_STEPS), jnp.asarray(_ROUGH_SLACK, start.dtype)
            )
            stop = jax.tree.map(partial(jnp.where, rough), brief, stop)
        found = Optimum(*minimise(search.objective, box, used, start, stop))
        end, loss = found.evaluation.coordinates, found.evaluation.loss
        better = ~rough & ((loss < best.evaluation.loss) | jnp.isinf(best.evaluation.loss))
        kept = jax.tree.map(partial(jnp.where, better), found, best)
        here = rough & (jnp.arange(len(starts), dtype=done.dtype) == done)
        screened = (
            jnp.where(here[:, None], end[None], state.ends),
            jnp.where(here, loss, state.losses),
        )
        return _State(done + 1, kept._replace(steps=best.steps + found.steps), *screened)

    def goes_on(state: _State) -> Array:
        best, more = state.best.evaluation, state.done < len(starts)
        exact = best.loss < by_precision(starts, 1e-14, 1e-10)
        inside = plan.given & (abs(best.coordinates) < _ON_BOUND).all()
        if plan.screen:
            rival, winner = finalist(state), state.losses.argmin()
            close = (rival != winner) & (state.losses[rival] < _CLOSE * state.losses[winner] + 1e-6)
            more = state.done <= len(starts) + close.astype(jnp.int32)
        return more & ((state.done == first) | ~(exact | inside))

    unknown = jnp.full(len(starts), jnp.inf, starts.dtype)
    blank = Optimum(
        Evaluation.blank(starts[0])._replace(loss=unknown[0]), quotes.table[0], 0 * first
    )
    return jax.lax.while_loop(goes_on, attempt, _State(first, blank, starts, unknown)).best


def _either(rough: Array, sample: Array, quotes: QuoteTable) -> QuoteTable:
    """The sample in the quotes' shape if `rough`, so that one optimiser is compiled for both."""
    size = sample.shape[1]
    padded = jnp.pad(sample, ((0, 0), (0, quotes.table.shape[1] - size)), mode="edge")
    spare = jnp.arange(padded.shape[1], dtype=jnp.int32) >= size
    few = VolQuotes(*padded)
    table = jnp.stack(few._replace(weight=jnp.where(spare, 0, few.weight)))
    used = None if quotes.used is None else jnp.where(rough, size, quotes.used)
    return QuoteTable(jnp.where(rough, table, quotes.table), used)


@optimum.defjvp
def _optimum_jvp(search: Search, primals: Any, tangents: Any) -> tuple[Optimum, Optimum]:
    found, objective = optimum(search, *primals), search.objective
    place, point = partial(to_parameters, objective.model), found.evaluation.coordinates

    def loss(coordinates: Array, box: Box, quotes: QuoteTable) -> tuple[Array, tuple[Array, Array]]:
        surface = VolQuotes(*quotes.table)
        values = objective.residuals(parameters := place(box, coordinates), surface)
        return (surface.weight * values**2).sum(), (parameters, values)

    _, linear = jax.linearize(jax.jacfwd(loss, has_aux=True), point, *primals[:2])
    still = jax.tree.map(zero_from_primal, primals[:2])
    identity = jnp.eye(len(point), dtype=point.dtype)
    hessian = jax.vmap(lambda direction: linear(direction, *still)[0])(identity)
    # A fixed parameter's coordinate has no effect, so its row and column are 0.
    inverse = jnp.linalg.inv(hessian + jnp.diag((jnp.diag(hessian) == 0).astype(point.dtype)))
    move = -product(inverse, linear(jnp.zeros_like(point), *tangents[:2])[0])
    parameters, residuals = linear(move, *tangents[:2])[1]
    unmoved, _, steps = jax.tree.map(zero_from_primal, found)
    return found, Optimum(unmoved._replace(parameters=parameters), residuals, steps)
