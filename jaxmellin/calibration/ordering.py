"""Put like factors of a sum in a fixed order, so that two fits can be compared."""

from collections import defaultdict
from itertools import combinations

import jax.numpy as jnp
from jax import Array

from jaxmellin.calibration.constraints import Box
from jaxmellin.models.base import Model, dynamics_of
from jaxmellin.models.dynamics import Increments
from jaxmellin.models.sum import parts_of
from jaxmellin.record import column_names


def order(model: type[Model], box: Box, parameters: Array) -> Array:
    """The places of the parameters, with the faster factor first.

    Factors that the user has fixed or bounded differently stay where they are.
    """
    places = jnp.arange(len(parameters), dtype=jnp.int32)
    for factors in _like_factors(model):
        for first, second in combinations(map(jnp.asarray, factors), 2):
            alike = jnp.stack([(end[first] == end[second]).all() for end in box[:2]]).all()
            slower = parameters[places[first[0]]] < parameters[places[second[0]]]
            swapped = places.at[first].set(places[second]).at[second].set(places[first])
            places = jnp.where(alike & slower, swapped, places)
    return places


def _like_factors(model: type[Model]) -> list[list[list[int]]]:
    """Groups of factors that can change places: each is its parameters' places, its speed first.

    A declared variance is independent of the rest of its part, as under Bates, so they are two.
    """
    groups, every = defaultdict[type[Model] | None, list[list[int]]](list), column_names(model)
    for part, prefix in parts_of(model):
        increments, variances = dynamics_of(part)
        apart = variances if increments < Increments.INDEPENDENT else ()
        rest = [name for name in column_names(part) if not any(name in v for v in apart)]
        factors = [(None, list(v), v.kappa) for v in apart] + [
            (part, rest, part._fit.speed)
        ] * bool(rest)
        for group, names, speed in factors:
            ranked = sorted(names, key=lambda name: name != speed)
            groups[group].append([every.index(prefix + name) for name in ranked])
    return list(groups.values())
