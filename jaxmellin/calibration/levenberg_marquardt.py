"""The default optimiser."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import optimistix
from jax import Array

from jaxmellin.calibration.objective import Evaluation, is_settled
from jaxmellin.numerics import linear

# The damping starts at 1, which suits errors in about this unit of vol.
_UNIT = 0.02
_MOST_REJECTIONS = 12
_LONGEST_STEP = 2.0  # a leap could land a parameter on its bound, where it has no gradient


class _Damped(optimistix.AbstractDescent[Array, Any, Any]):
    """Levenberg's step by the normal equations, which for so few unknowns are quicker than QR."""

    def init(self, y: Array, f_info_struct: Any) -> Any:
        size = f_info_struct.residual.shape[0]
        return jnp.zeros((size, len(y)), y.dtype), jnp.zeros_like(y)

    def query(self, y: Array, f_info: Any, state: Any) -> Any:
        slopes = f_info.jac.as_matrix()
        return slopes, jnp.matmul(f_info.residual, slopes, precision="highest")

    def step(self, step_size: Array, state: Any) -> tuple[Array, Any]:
        slopes, gradient = state
        inverse = linear.invert_gram(slopes, (1 / step_size).astype(slopes.dtype))
        step = -jnp.matmul(inverse, gradient, precision="highest")
        return step / jnp.maximum(abs(step).max() / _LONGEST_STEP, 1), optimistix.RESULTS.successful


class _Solver(optimistix.AbstractGaussNewton[Array, Array, Evaluation]):
    """Levenberg-Marquardt, with a bold trust region and our own test of the end."""

    rtol: float = 0.0
    atol: float = 0.0
    norm: Callable[[Any], Array] = optimistix.max_norm
    descent: Any = _Damped()
    search: Any = optimistix.ClassicalTrustRegion(high_cutoff=0.5, high_constant=6.0)
    verbose: Callable[..., None] = lambda **_: None

    def terminate(self, fn: Any, y: Any, args: Any, options: Any, state: Any, tags: Any) -> Any:
        stuck = state.num_steps_since_acceptance >= _MOST_REJECTIONS
        done = is_settled(state.aux) | stuck | (state.num_steps > args)
        return ~state.first_step & done, state.result


def minimise(
    errors: Callable[[Array], tuple[Array, Evaluation]], start: Array, max_steps: Array
) -> tuple[Array, Evaluation, Array]:
    """The best point found, its evaluation, and the steps taken."""

    def scaled(point: Array, _: Any) -> Any:
        values, evaluation = errors(point)
        return values * (1 / _UNIT), evaluation

    solution: Any = optimistix.least_squares(
        scaled, _Solver(), start, max_steps.astype(int), has_aux=True, max_steps=None, throw=False
    )
    # The first of its steps only evaluates the start.
    return solution.value, solution.state.aux, jnp.int32(solution.stats["num_steps"] - 1)
