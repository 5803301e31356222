"""Find the optimum from several starts, and differentiate it implicitly."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmellin.calibration.constraints import Box, to_coordinates, to_parameters
from jaxmellin.calibration.objective import Evaluation, Objective, Surface
from jaxmellin.numerics.guards import by_precision

_ON_BOUND = 8.0


class Search(NamedTuple):
    """How to look."""

    objective: Objective
    optimizer: Any  # from optax, or None


class Plan(NamedTuple):
    """Where to start, and for how long to go on."""

    starts: Array  # the user's, and then those chosen from the quotes [start, parameter]
    given: Array  # whether the user gave one
    max_steps: Array


class Optimum(NamedTuple):
    """What was found. Only the coordinates and the residuals are differentiable."""

    coordinates: Array
    evaluation: Evaluation
    steps: Array  # from all starts together


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def optimum(search: Search, box: Box, surface: Surface, plan: Plan) -> Optimum:
    """The best end of the starts. An exact fit spares the rest.

    So does the user's start, unless it ends on a bound. Those hold false optima: at ξ = 0,
    for one, nothing pulls on ρ.
    """
    starts, first = plan.starts, (~plan.given).astype(jnp.int32)
    errors = partial(search.objective.weighted, box=box, surface=surface)
    minimise = _minimiser(search.optimizer)

    def attempt(state: tuple[Array, Optimum]) -> tuple[Array, Optimum]:
        done, best = state
        start = to_coordinates(search.objective.model, box, starts[done])
        found = Optimum(*minimise(errors, start, plan.max_steps))
        better = (done == first) | (found.evaluation.loss < best.evaluation.loss)
        kept = jax.tree.map(partial(jnp.where, better), found, best)
        return done + 1, kept._replace(steps=best.steps + found.steps)

    def goes_on(state: tuple[Array, Optimum]) -> Array:
        done, best = state
        exact = best.evaluation.loss < by_precision(starts, 1e-14, 1e-10)
        inside = plan.given & (abs(best.coordinates) < _ON_BOUND).all()
        return (done < len(starts)) & ((done == first) | ~(exact | inside))

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(errors, starts[0])[1])
    return jax.lax.while_loop(goes_on, attempt, (first, Optimum(starts[0], blank, jnp.int32(0))))[1]


def _minimiser(optimizer: Any) -> Callable[..., Any]:
    """Imported here, since each library takes as long to load as a compiled fit takes to run."""
    if optimizer is None:
        from jaxmellin.calibration import levenberg_marquardt

        return levenberg_marquardt.minimise
    from jaxmellin.calibration import descent

    return partial(descent.minimise, optimizer)


@optimum.defjvp
def _optimum_jvp(search: Search, primals: Any, tangents: Any) -> tuple[Optimum, Optimum]:
    found, objective = optimum(search, *primals), search.objective

    def residuals(coordinates: Array, box: Box, surface: Surface) -> Array:
        return objective.residuals(to_parameters(objective.model, box, coordinates), surface)

    def loss(coordinates: Array, box: Box, surface: Surface) -> tuple[Array, Array]:
        values = residuals(coordinates, box, surface)
        return (surface.weight * values**2).sum(), values

    gradient = jax.jacfwd(loss, has_aux=True)
    _, linear = jax.linearize(gradient, found.coordinates, *primals[:2])
    still = jax.tree.map(_no_change, primals[:2])
    size = len(found.coordinates)
    identity = jnp.eye(size, dtype=found.coordinates.dtype)
    hessian = jax.vmap(lambda direction: linear(direction, *still)[0])(identity)
    # A fixed parameter's coordinate has no effect, so its row and column are 0.
    inverse = jnp.linalg.inv(hessian + identity * jnp.where(jnp.diag(hessian) == 0, identity, 0))
    pull = linear(jnp.zeros_like(found.coordinates), *tangents[:2])[0]
    move = -jnp.matmul(inverse, pull, precision="highest")
    change = jax.tree.map(_no_change, found)
    evaluation = change.evaluation._replace(residuals=linear(move, *tangents[:2])[1])
    return found, change._replace(coordinates=move, evaluation=evaluation)


def _no_change(x: Array) -> Any:
    return jax.custom_derivatives.zero_from_primal(x)
