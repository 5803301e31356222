"""Split a model into a stochastic variance, if any, and a rest with independent increments."""

from functools import reduce

import jax
import jax.numpy as jnp

from jaxmellin.engines.forward import averaged
from jaxmellin.engines.terms import delays
from jaxmellin.models.base import Model, dynamics_of
from jaxmellin.models.dynamics import Increments
from jaxmellin.models.heston import Heston
from jaxmellin.models.sum import split
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, Reals, RowMask, Rows


def variance_of(model: Model) -> Heston | None:
    """The model's square-root variance as a model of its own, if it has one."""
    variances = dynamics_of(type(model)).variances
    return Heston(*(getattr(model, name) for name in variances[0])) if variances else None


def is_stationary(model: Model) -> bool:
    """Whether the law of a step is known to depend on its length alone."""
    return _increments(model) <= Increments.STATIONARY and not delays(model)


def log_moment(model: Model, z: Complexes, time: Reals) -> Complexes:
    """Log moment from today to `time`, of a model whose vol may be a curve."""
    return averaged(model, time).log_moment(z, time)


def rest(model: Model, z: Complexes, time: Reals) -> Complexes:
    """Log moment of the model without its stochastic-variance factor, from today to `time`."""
    begun = time > 0
    others = (part for part in split(model) if _increments(part) != Increments.NONE)
    each = (_rest(part, z, jnp.where(begun, time, 1)) for part in others)
    return jnp.where(begun, reduce(jnp.add, each, jnp.zeros_like(z)), 0)


def _increments(model: Model) -> Increments:
    return dynamics_of(type(model)).increments


def _rest(part: Model, z: Complexes, time: Reals) -> Complexes:
    """Log moment of one part of a sum, less that of its stochastic variance if it has one."""
    whole, heston = log_moment(part, z, time), variance_of(part)
    return whole - heston.log_moment(z, time) if heston else whole


def has_memory(model: Model, expiry: Rows) -> RowMask:
    """The rows in which the model may depend on the path, apart from its stochastic variance.

    A log moment cannot prove that it does not. We trust one that is a function of z times a
    function of time, as that of a Lévy process on a known clock is and a stochastic vol's is not.
    """
    found, time = jnp.zeros_like(expiry, bool), jnp.where(expiry > 0, expiry, 1)
    for part in split(jax.lax.stop_gradient(model)):
        if _increments(part) == Increments.UNDECLARED:
            points = [Pair(0 * time + 0.5, 0 * time + height).join() for height in (0, 5)]
            (a, b), (c, d) = ([_rest(part, z, t) for z in points] for t in (time, time / 3))
            size = abs(a * d) + time**2 * 1e-4
            found |= abs(a * d - b * c) > by_precision(time, 1e-8, 1e-4) * size
    return found
