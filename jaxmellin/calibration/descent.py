"""Minimise the loss with an optax optimiser, keeping the best point that it visits."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jaxtyping import Bool

from jaxmellin.calibration.constraints import Box, Scalar, Vector
from jaxmellin.calibration.objective import Evaluation, Objective, Optimum, QuoteTable, Stop
from jaxmellin.numerics.shapes import Rows


class _DescentState(NamedTuple):
    best: Optimum
    point: Vector  # to try next
    memory: optax.OptState


def minimise(
    optimizer: Any, objective: Objective, box: Box, quotes: QuoteTable, start: Vector, stop: Stop
) -> Optimum:
    """The best point found, its residuals, and the steps taken.

    The optimiser sees the log of the loss, whose gradient stays of order 1 however close the fit.
    """
    optimizer = optax.with_extra_args_support(optimizer)

    def log_loss(point: Vector) -> tuple[Scalar, tuple[Evaluation, Rows]]:
        here = jax.lax.stop_gradient(point)
        found, residuals = objective.evaluate(box, quotes, here)
        loss = found.loss + 2 * (found.gradient * (point - here)).sum()
        return jnp.log(loss + 1e-6), (found, residuals)

    def step(state: _DescentState) -> _DescentState:
        (value, here), gradient = jax.value_and_grad(log_loss, has_aux=True)(state.point)
        extras = {"value": value, "grad": gradient, "value_fn": lambda x: log_loss(x)[0]}
        update, memory = optimizer.update(gradient, state.memory, state.point, **extras)
        old, _, steps = state.best
        better = (here[0].loss < old.loss) | (steps < 0)
        best, residuals = jax.tree.map(partial(jnp.where, better), here, state.best[:2])
        return _DescentState(Optimum(best, residuals, steps + 1), state.point + update, memory)

    def goes_on(state: _DescentState) -> Bool[Array, ""]:
        best, _, steps = state.best
        alive = (steps < stop.steps) & jnp.isfinite(state.point).all()
        return (steps < 0) | (alive & ~best.is_settled(stop.slack))

    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):  # for optax
        blank = Optimum.blank(start, quotes, jnp.int32(-1))
        first = _DescentState(blank, start, optimizer.init(start))
        return jax.lax.while_loop(goes_on, step, first).best
