"""The default optimiser: Levenberg's step by the normal equations, in a bold trust region.

It needs only sums over the quotes, where a library's would hold their whole Jacobian. So its cost
follows the quotes that are in use, and one program serves surfaces of many sizes.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int

from jaxmellin.calibration.constraints import Box, Scalar, Vector
from jaxmellin.calibration.objective import Objective, Optimum, QuoteTable, Stop

_DAMPING = 0.02**2  # at first, which suits errors of about two vol points
_MOST_REJECTIONS = 12
_LONGEST_STEP = 2.0  # a leap could land a parameter on its bound, where it has no gradient


class _TrustState(NamedTuple):
    best: Optimum
    point: Vector  # to try next
    damping: Scalar
    rejections: Int[Array, ""]  # in a row


def minimise(
    objective: Objective, box: Box, quotes: QuoteTable, start: Vector, stop: Stop
) -> Optimum:
    """The best point found, its residuals, and the steps taken."""

    def step(state: _TrustState) -> _TrustState:
        old, steps = state.best.evaluation, state.best.steps
        first, move = steps < 0, state.point - old.coordinates
        found = objective.evaluate(box, quotes, state.point)
        change = found[0].loss - old.loss
        promised = old.predicted_change(move)
        accepted = first | (change <= 0.01 * promised)
        good = ~first & (change < 0.5 * promised) & (promised < 0)
        best, residuals = jax.tree.map(partial(jnp.where, accepted), found, state.best[:2])
        damping = jnp.where(good, state.damping / 6, jnp.where(accepted, 1, 4.0) * state.damping)

        move = best.damped_step(damping)
        point = best.coordinates + move / jnp.maximum(abs(move).max() / _LONGEST_STEP, 1)
        rejections = jnp.where(accepted, 0, state.rejections + 1)
        return _TrustState(Optimum(best, residuals, steps + 1), point, damping, rejections)

    def goes_on(state: _TrustState) -> Bool[Array, ""]:
        best, _, steps = state.best
        alive = (state.rejections < _MOST_REJECTIONS) & (steps < stop.steps)
        return (steps < 0) | (alive & ~best.is_settled(stop.slack))

    blank = Optimum.blank(start, quotes, jnp.int32(-1))  # the first step only evaluates the start
    first = _TrustState(blank, start, jnp.asarray(_DAMPING, start.dtype), jnp.int32(0))
    return jax.lax.while_loop(goes_on, step, first).best
