"""Uneven nodes in the spot or the variance: where they lie, and what is computed on them."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxmellin.numerics.roots import bisect
from jaxmellin.numerics.shapes import Reals, Scalar
from jaxmellin.numerics.tridiagonal import Bands

Nodes = Float[Array, " node"]


class Focus(NamedTuple):
    """Places around which nodes crowd, each as 1 / √(width² + distance²) times its weight."""

    places: Float[Array, " focus"]
    widths: Float[Array, " focus"]
    weights: Float[Array, " focus"]

    def nodes(self, low: Scalar, high: Scalar, cells: int) -> Nodes:
        """Rising nodes from `low` to `high` (Tavella and Randall 2000), with no derivatives."""

        def count(share: Reals) -> Reals:
            gaps = (low + (high - low) * share)[..., None] - self.places
            return (self.weights * jnp.arcsinh(gaps / self.widths)).sum(axis=-1)

        even = jnp.linspace(0, 1, cells + 1, dtype=low.dtype)
        targets = count(even[0]) + (count(even[-1]) - count(even[0])) * even[1:-1]
        inner = bisect(lambda share: count(share) - targets, 0 * targets, 1.0, 22)
        return low + (high - low) * jnp.concatenate([even[:1], inner, even[-1:]])


def differences(nodes: Nodes) -> tuple[Bands, Bands]:
    """Central first and second differences, as columns. Their rows at the two ends are 0."""
    down, up = nodes[1:-1] - nodes[:-2], nodes[2:] - nodes[1:-1]

    def bands(below: Nodes, above: Nodes) -> Bands:
        return Bands(*(jnp.pad(x, 1)[:, None] for x in (below, -below - above, above)))

    span = down + up
    return bands(-up / (down * span), down / (up * span)), bands(2 / (down * span), 2 / (up * span))


def stencil(
    nodes: Nodes, x: Float[Array, " x"], points: int
) -> tuple[Int[Array, "point x"], Float[Array, "point x"]]:
    """The nodes around each x, and their weights in Lagrange's polynomial."""
    below = (nodes[:, None] <= x).sum(axis=0, dtype=jnp.int32)
    first = jnp.clip(below - points // 2, 0, len(nodes) - points)
    index = first + jnp.arange(points, dtype=jnp.int32)[:, None]
    near, steps = nodes[index], range(points)
    weights = [
        math.prod((x - near[j]) / (near[k] - near[j]) for j in steps if j != k) for k in steps
    ]
    return index, jnp.stack(weights)


def point_mass(nodes: Nodes, x: Float[Array, "1"]) -> Nodes:
    """Masses on the nodes that have the first five moments of a certain x."""
    index, weights = stencil(nodes, x, 6)
    return jnp.zeros_like(nodes).at[index[:, 0]].add(weights[:, 0])


def share_above(nodes: Nodes, level: Reals) -> Nodes:
    """The share of each node's hat function that lies above a level. It is smooth in the level."""
    widths = jnp.diff(nodes)
    inside = jnp.clip((nodes[1:] - level) / widths, 0, 1)  # of each cell
    rising, falling = widths * inside * (2 - inside), widths * inside**2
    whole = jnp.pad(widths, (1, 0)) + jnp.pad(widths, (0, 1))
    return (jnp.pad(rising, (1, 0)) + jnp.pad(falling, (0, 1))) / whole
