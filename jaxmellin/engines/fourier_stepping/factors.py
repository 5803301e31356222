"""Split a model into a stochastic variance, if any, and a rest with independent increments."""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array

from jaxmellin.engines.forward import averaged
from jaxmellin.engines.terms import delays
from jaxmellin.models.base import Model
from jaxmellin.models.heston import Heston, variances
from jaxmellin.models.sum import parts_of
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.pairs import Pair
from jaxmellin.record import column_names, fields


def variance_of(model: Model) -> Heston | None:
    """Without any jumps that the part has."""
    own = [part.own(fields(model)) for part in variances(type(model))]
    return Heston(*(own[0][name] for name in column_names(Heston))) if own else None


def _parts(model: Model) -> list[Model]:
    return [part.kind(**part.own(fields(model))) for part in parts_of(type(model))]


def is_stationary(model: Model) -> bool:
    """Whether the law of a step is known to depend on its length alone."""
    return type(model).__module__.startswith("jaxmellin.") and not delays(model)


def log_moment(model: Model, z: Array, time: Array) -> Array:
    """From today to `time`, of a model whose vol may be a curve."""
    return averaged(model, time).log_moment(z, time)


def rest(model: Model, z: Array, time: Array) -> Array:
    """The same, less the stochastic variance's share."""
    begun = time > 0
    others = (part for part in _parts(model) if type(part) is not Heston)
    each = (_rest(part, z, jnp.where(begun, time, 1)) for part in others)
    return jnp.where(begun, reduce(jnp.add, each, jnp.zeros_like(z)), 0)


def _rest(part: Model, z: Array, time: Array) -> Array:
    whole = log_moment(part, z, time)
    return whole - Heston.log_moment(part, z, time) if isinstance(part, Heston) else whole


def has_memory(model: Model, expiry: Array) -> Array:
    """The rows in which the rest may depend on the path.

    A log moment cannot prove that it does not. We trust one that is a function of z times a
    function of time, as that of a Lévy process on a known clock is and a stochastic vol's is not.
    """
    found, time = jnp.zeros_like(expiry, bool), jnp.where(expiry > 0, expiry, 1)
    for part in _parts(jax.lax.stop_gradient(model)):
        if not (part.independent_increments or is_stationary(part) or delays(part)):
            points = [Pair(0 * time + 0.5, 0 * time + height).join() for height in (0, 5)]
            (a, b), (c, d) = ([_rest(part, z, t) for z in points] for t in (time, time / 3))
            found |= abs(a * d - b * c) > by_precision(time, 1e-8, 1e-4) * (
                abs(a * d) + time**2 * 1e-4
            )
    return found
