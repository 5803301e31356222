"""Find the optimum from several starts, and differentiate it implicitly."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import zero_from_primal
from jaxtyping import Bool, Float, Int, PyTree

from jaxmellin.calibration import levenberg_marquardt
from jaxmellin.calibration.constraints import Box, to_coordinates
from jaxmellin.calibration.objective import Objective, Optimum, QuoteTable, Stop, product
from jaxmellin.numerics.guards import by_precision
from jaxmellin.runtime.blocks import RowTable

_ON_BOUND = 8.0  # a coordinate beyond which its parameter counts as on a bound
_ROUGH_STEPS, _ROUGH_SLACK = 25, 5e-3  # of each start on a sample
_CLOSE = 1.5  # a ratio of losses on the sample that the whole might reverse


class Search(NamedTuple):
    """What to minimise, and with which optimiser."""

    objective: Objective
    optimizer: Any  # from optax, or None


class Screen(NamedTuple):
    """A sample of the quotes, on which a model with many starts first tries them all."""

    sample: RowTable
    alone: Bool[Array, " start"]  # the starts in which one part of a sum does all the work


class StartPlan(NamedTuple):
    """Where to start, and for how long to go on."""

    starts: Float[Array, "start parameter"]  # the user's, and then those chosen from the quotes
    given: Bool[Array, ""]  # whether the user gave one
    max_steps: Int[Array, ""]
    screen: Screen | None


class _SearchState(NamedTuple):
    done: Int[Array, ""]
    best: Optimum
    ends: Float[Array, "start parameter"]  # the coordinates that each start reached on the sample
    losses: Float[Array, " start"]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def optimum(search: Search, box: Box, quotes: QuoteTable, plan: StartPlan) -> Optimum:
    """The best end of the starts. An exact fit spares the rest.

    So does the user's start, unless it ends on a bound. Those hold false optima: at ξ = 0,
    for one, nothing pulls on ρ. After a screen, only its best end goes on to all the quotes, and
    the best of a part alone if that is close.
    """
    starts, first = plan.starts, (~plan.given).astype(jnp.int32)
    minimise: Callable[..., Optimum] = levenberg_marquardt.minimise
    if search.optimizer is not None:
        from jaxmellin.calibration import descent  # optax is slow to import

        minimise = partial(descent.minimise, search.optimizer)

    def finalist(state: _SearchState) -> Int[Array, ""]:
        """The screened start that goes on to all the quotes next."""
        assert plan.screen
        eligible = plan.screen.alone | (state.done == len(starts))
        return jnp.where(eligible, state.losses, jnp.inf).argmin()

    def attempt(state: _SearchState) -> _SearchState:
        done, best, place = state.done, state.best, jnp.minimum(state.done, len(starts) - 1)
        start = to_coordinates(search.objective.model, box, starts[place])
        rough, used, stop = jnp.asarray(False), quotes, Stop(plan.max_steps, search.objective.slack)
        if plan.screen:
            rough = (done > 0) & (done < len(starts))
            start = jnp.where(done < len(starts), start, state.ends[finalist(state)])
            used = quotes.or_sample(plan.screen.sample, rough)
            slack = jnp.asarray(_ROUGH_SLACK, start.dtype)
            brief = Stop(jnp.minimum(stop.steps, _ROUGH_STEPS), slack)
            stop = jax.tree.map(partial(jnp.where, rough), brief, stop)
        found = minimise(search.objective, box, used, start, stop)
        end, loss = found.evaluation.coordinates, found.evaluation.loss
        better = ~rough & ((loss < best.evaluation.loss) | jnp.isinf(best.evaluation.loss))
        kept = jax.tree.map(partial(jnp.where, better), found, best)
        here = rough & (jnp.arange(len(starts), dtype=done.dtype) == done)
        ends = jnp.where(here[:, None], end[None], state.ends)
        losses = jnp.where(here, loss, state.losses)
        return _SearchState(done + 1, kept._replace(steps=best.steps + found.steps), ends, losses)

    def goes_on(state: _SearchState) -> Bool[Array, ""]:
        best, more = state.best.evaluation, state.done < len(starts)
        exact = best.loss < by_precision(starts, 1e-14, 1e-10)
        inside = plan.given & (abs(best.coordinates) < _ON_BOUND).all()
        if plan.screen:
            rival, winner = finalist(state), state.losses.argmin()
            close = (rival != winner) & (state.losses[rival] < _CLOSE * state.losses[winner] + 1e-6)
            more = state.done <= len(starts) + close.astype(jnp.int32)
        return more & ((state.done == first) | ~(exact | inside))

    unknown = jnp.full(len(starts), jnp.inf, starts.dtype)
    blank = Optimum.blank(starts[0], quotes, 0 * first)
    blank = blank._replace(evaluation=blank.evaluation._replace(loss=unknown[0]))
    return jax.lax.while_loop(goes_on, attempt, _SearchState(first, blank, starts, unknown)).best


@optimum.defjvp
def _optimum_jvp(search: Search, primals: PyTree, tangents: PyTree) -> tuple[Optimum, Optimum]:
    """The optimum moves so that the gradient of the loss stays 0."""
    found = optimum(search, *primals)
    point, loss = found.evaluation.coordinates, search.objective.loss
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
