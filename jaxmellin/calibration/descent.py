"""Run an optax optimiser."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxmellin.calibration.constraints import Box
from jaxmellin.calibration.objective import Evaluation, Objective, QuoteTable, Stop, is_settled


class _State(NamedTuple):
    steps: Array
    point: Array
    memory: Any
    best: Evaluation
    residuals: Array


def minimise(
    optimizer: Any, objective: Objective, box: Box, quotes: QuoteTable, start: Array, stop: Stop
) -> tuple[Evaluation, Array, Array]:
    """The best point found, its residuals, and the steps taken.

    The optimiser sees the log of the loss, whose gradient stays of order 1 however close the fit.
    """
    optimizer = optax.with_extra_args_support(optimizer)

    def log_loss(point: Array) -> tuple[Array, tuple[Evaluation, Array]]:
        here = jax.lax.stop_gradient(point)
        found, residuals = objective.evaluate(box, quotes, here)
        loss = found.loss + 2 * (found.gradient * (point - here)).sum()
        return jnp.log(loss + 1e-6), (found, residuals)

    def step(state: _State) -> _State:
        (value, here), gradient = jax.value_and_grad(log_loss, has_aux=True)(state.point)
        extras = {"value": value, "grad": gradient, "value_fn": lambda x: log_loss(x)[0]}
        update, memory = optimizer.update(gradient, state.memory, state.point, **extras)
        better = (here[0].loss < state.best.loss) | (state.steps < 0)
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), here, state[3:])
        return _State(state.steps + 1, state.point + update, memory, *best)

    def goes_on(state: _State) -> Array:
        alive = (state.steps < stop.steps) & jnp.isfinite(state.point).all()
        return (state.steps < 0) | (alive & ~is_settled(state.best, stop.slack))

    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):  # for optax
        first = jnp.int32(-1), start, optimizer.init(start), Evaluation.blank(start)
        last = jax.lax.while_loop(goes_on, step, _State(*first, quotes.table[0]))
    return last.best, last.residuals, last.steps
