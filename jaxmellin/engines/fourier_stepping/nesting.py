"""Finer circles around the strike, for a variance that lingers near 0.

Such a value bends within a tenth of a percent of the spot, yet has tails that span orders of
magnitude. So a circle may hold a window: another circle, with as many nodes on a quarter of the
period. Its transform sees the sum of the value over its own short periods. The wider circle knows
what lies in the other three quarters, where that is smooth, so it adds their sources before a step
and takes their values away after it. Nothing is handed back up.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

ZOOM = 4
# Shares of a window, at each end, in which it takes the wider circle's source: wholly, and partly.
RIM, MARGIN = 0.06, 0.16
_Values = Float[Array, "variance node"]
_Quarter = Float[Array, "variance quarter"]  # at the wider circle's nodes
_State = TypeVar("_State")


class Outside(NamedTuple):
    """What the wider circles add to a window's periodic sums."""

    source: _Values
    values: _Values
    own_share: Float[Array, " node"]  # of the source at each node, that is the window's to find


class Sums(NamedTuple):
    """A circle's source and values in one step: summed over its periods, and at its own nodes."""

    source: _Values
    own_source: _Values
    values: _Values
    own_values: _Values


def own_share(nodes: int, dtype: np.dtype) -> np.ndarray:
    """1 in the middle of a window, falling smoothly to 0 at its rim."""
    places = np.arange(nodes) / nodes
    inward = np.clip((np.minimum(places, 1 - places) - RIM) / (MARGIN - RIM), 0, 1)
    return (inward**3 * (10 - 15 * inward + 6 * inward**2)).astype(dtype)


def others(
    sums: _Values, own: _Values, start: Int[Array, ""], share: np.ndarray | float = 1.0
) -> _Quarter:
    """The sums over the periods of the window from node `start`, less a share of its own."""
    width = sums.shape[-1] // ZOOM
    folded = jnp.tile(sums.reshape(-1, ZOOM, width).sum(axis=1), (1, 2))
    inside = jax.lax.dynamic_slice_in_dim(own, start, width, axis=1)
    return jax.lax.dynamic_slice_in_dim(folded, start % width, width, axis=1) - share * inside


def _weights() -> np.ndarray:
    """`[neighbour, phase]`: Lagrange's six weights, after a filter that stops a kink's ringing."""
    points, phases = np.arange(-2, 4), np.arange(ZOOM) / ZOOM
    lagrange = np.vander(phases, 6) @ np.linalg.inv(np.vander(points))
    low_pass = np.array([1, -6, 15, 44, 15, -6, 1]) / 64
    return np.stack([np.convolve(row, low_pass) for row in lagrange], axis=1)


def refined(values: _Quarter) -> _Values:
    """Periodic values at the nodes of the window."""
    weights, width = _weights().astype(values.dtype), values.shape[-1]
    around = jnp.concatenate([values[:, -5:], values, values[:, :6]], axis=1)
    near = [around[:, k : k + width] for k in range(len(weights))]
    phases = [reduce(jnp.add, map(jnp.multiply, near, phase)) for phase in weights.T]
    return jnp.stack(phases, axis=-1).reshape(len(values), -1)


def inwards(
    step: Callable[[Int[Array, ""], _State, Outside], tuple[_State, Sums]],
    state: _State,
    starts: Int[Array, " circle"],
    used: Int[Array, ""],
    like: _Values,
) -> _State:
    """Take one step on each of the first `used` circles, from the widest."""
    nodes, dtype = like.shape[-1], like.dtype
    share, nothing = own_share(nodes, dtype), jnp.zeros_like(like[:, ::ZOOM])

    def one_circle(
        k: Int[Array, ""], carried: tuple[_State, _Quarter, _Quarter]
    ) -> tuple[_State, _Quarter, _Quarter]:
        state, source, values = carried
        outside = jax.lax.cond(
            k > 0,
            lambda: Outside(refined(source), refined(values), jnp.asarray(share)),
            lambda: Outside(jnp.zeros_like(like), jnp.zeros_like(like), jnp.ones(nodes, dtype)),
        )
        state, sums = step(k, state, outside)
        source = others(sums.source, sums.own_source, starts[k], share[::ZOOM])
        return state, source, others(sums.values, sums.own_values, starts[k])

    return jax.lax.fori_loop(jnp.int32(0), used, one_circle, (state, nothing, nothing))[0]
