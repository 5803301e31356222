"""Run an optax optimiser."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxmellin.calibration.objective import Evaluation, is_settled


class _State(NamedTuple):
    steps: Array
    point: Array
    memory: Any
    best_point: Array
    best: Evaluation


def minimise(
    optimizer: Any,
    errors: Callable[[Array], tuple[Array, Evaluation]],
    start: Array,
    max_steps: Array,
) -> tuple[Array, Evaluation, Array]:
    """The best point found, its evaluation, and the steps taken.

    The optimiser sees the log of the loss, whose gradient stays of order 1 however close the fit.
    """
    optimizer = optax.with_extra_args_support(optimizer)

    def log_loss(point: Array) -> tuple[Array, Evaluation]:
        values, evaluation = errors(point)
        return jnp.log((values**2).sum() + 1e-6), evaluation

    def step(state: _State) -> _State:
        (value, here), gradient = jax.value_and_grad(log_loss, has_aux=True)(state.point)
        extras = {"value": value, "grad": gradient, "value_fn": lambda x: log_loss(x)[0]}
        update, memory = optimizer.update(gradient, state.memory, state.point, **extras)
        better = (here.loss < state.best.loss) | (state.steps < 0)
        best = jax.tree.map(
            lambda new, old: jnp.where(better, new, old), (state.point, here), state[3:]
        )
        return _State(state.steps + 1, state.point + update, memory, *best)

    def goes_on(state: _State) -> Array:
        alive = (state.steps < max_steps) & jnp.isfinite(state.point).all()
        return (state.steps < 0) | (alive & ~is_settled(state.best))

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(errors, start)[1])
    with jax.numpy_dtype_promotion("standard"):  # which optax relies on
        first = _State(jnp.int32(-1), start, optimizer.init(start), start, blank)
        last = jax.lax.while_loop(goes_on, step, first)
    return last.best_point, last.best, last.steps
