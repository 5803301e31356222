"""The default optimiser: Levenberg's step by the normal equations, in a bold trust region.

It needs only sums over the quotes, where a library's would hold their whole Jacobian. So its cost
follows the quotes that are in use, and one program serves surfaces of many sizes.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmellin.calibration.constraints import Box
from jaxmellin.calibration.objective import (
    Evaluation,
    Objective,
    QuoteTable,
    Stop,
    is_settled,
    product,
)
from jaxmellin.numerics import linear

_DAMPING = 0.02**2  # at first, which suits errors of about two vol points
_MOST_REJECTIONS = 12
_LONGEST_STEP = 2.0  # a leap could land a parameter on its bound, where it has no gradient


class _State(NamedTuple):
    best: Evaluation
    residuals: Array
    point: Array  # to try next
    damping: Array
    rejections: Array  # in a row
    steps: Array


def minimise(
    objective: Objective, box: Box, quotes: QuoteTable, start: Array, stop: Stop
) -> tuple[Evaluation, Array, Array]:
    """The best point found, its residuals, and the steps taken."""

    def step(state: _State) -> _State:
        old, first, move = state.best, state.steps < 0, state.point - state.best.coordinates
        found = objective.evaluate(box, quotes, state.point)
        change = found[0].loss - old.loss
        promised = (move * (2 * old.gradient + product(old.normal, move))).sum()
        accepted = first | (change <= 0.01 * promised)
        good = ~first & (change < 0.5 * promised) & (promised < 0)
        best, residuals = jax.tree.map(partial(jnp.where, accepted), found, state[:2])
        damping = jnp.where(good, state.damping / 6, jnp.where(accepted, 1, 4.0) * state.damping)

        move = -product(linear.invert_gram(best.normal, damping), best.gradient)
        point = best.coordinates + move / jnp.maximum(abs(move).max() / _LONGEST_STEP, 1)
        rejections = jnp.where(accepted, 0, state.rejections + 1)
        return _State(best, residuals, point, damping, rejections, state.steps + 1)

    def goes_on(state: _State) -> Array:
        alive = (state.rejections < _MOST_REJECTIONS) & (state.steps < stop.steps)
        return (state.steps < 0) | (alive & ~is_settled(state.best, stop.slack))

    # The first step only evaluates the start.
    damping, counts = jnp.asarray(_DAMPING, start.dtype), (jnp.int32(0), jnp.int32(-1))
    first = _State(Evaluation.blank(start), quotes.table[0], start, damping, *counts)
    last = jax.lax.while_loop(goes_on, step, first)
    return last.best, last.residuals, last.steps
