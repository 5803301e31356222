"""Where each expiry's discrete law has its nodes, and how its weights follow from its time values.

A discrete law with a mean of 1 is known by its time values: the prices, at a vol of 0, of the
options out of the money that are struck at its inner nodes. The weights are their second divided
differences, so the mass and the mean need no constraint.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmellin.calibration.surface.blocks import ByExpiry, QuoteBlocks, sum_by_expiry

NODES = 50
ByNode = Float[Array, "expiries nodes"]
ByInnerNode = Float[Array, "expiries inner"]
# These three are in deviations at the money.
_EVEN = 0.7  # the nodes are evenly spaced up to about here, and then spread out
_LEAST_BELOW, _LEAST_ABOVE = 6, 5
_BEYOND = 1.75  # the outer nodes' log strikes, over the outer quotes'


class Nodes(NamedTuple):
    """The nodes of each expiry, in units of its forward. Each range takes in the one before."""

    variance: ByExpiry  # roughly the total variance at the money; it never falls
    logs: ByNode

    @property
    def levels(self) -> ByNode:
        """The nodes themselves."""
        return jnp.exp(self.logs)

    @property
    def deviations(self) -> ByNode:
        """The nodes' logs, in deviations at the money."""
        return self.logs / jnp.sqrt(self.variance)[:, None]

    @property
    def at_forward(self) -> ByNode:
        """The weights of the law with no time value, which is on the two nodes next to 1."""
        return interpolation(self.levels, jnp.ones_like(self.logs[:, :1]))[:, 0]

    @property
    def to_weights(self) -> Float[Array, "expiries inner nodes"]:
        """What each time value adds to the weights `at_forward`."""
        each = np.eye(NODES)[None, 1:-1]
        return second_differences(jnp.asarray(each), self.levels[:, None], axis=2)

    def carried(self) -> tuple[Float[Array, "expiries inner inner"], ByInnerNode]:
        """The previous law's time values at each expiry's nodes: a matrix for its own, and a rest.

        A law is later in convex order than the one before if its time values are above these.
        """
        before, at_forward = (jnp.roll(x, 1, axis=0) for x in (self.levels, self.at_forward))
        strikes, has_one = self.levels[:, 1:-1], np.arange(len(before))[:, None] > 0
        gains = jnp.where(strikes >= 1, 1.0, -1.0)[..., None] * (
            before[:, None] - strikes[..., None]
        )
        rest = jnp.matvec(jnp.maximum(gains, 0), at_forward)
        matrix = interpolation(before, strikes)[..., 1:-1]
        return jnp.where(has_one[..., None], matrix, 0), jnp.where(has_one, rest, 0)

    def diffused(self) -> ByInnerNode:
        """Time values whose weights are above 0 and whose order is strict, to start a fit from.

        Each law is one implicit step of diffusion from the one before (Andreasen and Huge 2011).
        """
        added = jnp.maximum(jnp.diff(self.variance, prepend=0.0), 0.03 * self.variance)
        local = added[:, None] * (1 + 0.3 * self.deviations**2) * self.levels**2
        gaps = jnp.diff(self.levels)
        rates = local[:, 1:-1] / (gaps[:, :-1] + gaps[:, 1:])
        down, up = rates / gaps[:, :-1], rates / gaps[:, 1:]
        bands = -down.at[:, 0].set(0), 1 + down + up, -up.at[:, -1].set(0)
        carry, rest = self.carried()

        def step(last: Array, expiry: tuple[Array, ...]) -> tuple[Array, Array]:
            lower, diagonal, upper, matrix, source = expiry
            right = (matrix @ last + source)[:, None]
            found = jax.lax.linalg.tridiagonal_solve(lower, diagonal, upper, right)[:, 0]
            return found, found

        sources = rest + rates * self.at_forward[:, 1:-1]
        return jax.lax.scan(step, jnp.zeros_like(rest[0]), (*bands, carry, sources))[1]


def place_nodes(quotes: QuoteBlocks) -> Nodes:
    """Nodes that are dense near the forward, and reach beyond the quotes."""
    variance = jax.lax.cummin(_variance_at_the_money(quotes), reverse=True)
    scale, k, count = jnp.sqrt(variance), quotes.log_strike, len(variance)
    lowest = jax.ops.segment_min(k.min(axis=1), quotes.owner, count)
    highest = jax.ops.segment_max(k.max(axis=1), quotes.owner, count)
    low = jax.lax.cummin(jnp.minimum(_BEYOND * lowest, -_LEAST_BELOW * scale - variance / 2))
    high = jax.lax.cummax(jnp.maximum(_BEYOND * highest, _LEAST_ABOVE * scale + variance / 2))
    first, last = (jnp.arcsinh(end / (_EVEN * scale)) for end in (low, high))
    steps = jnp.linspace(first, last, NODES, axis=1)
    return Nodes(variance, _EVEN * scale[:, None] * jnp.sinh(steps))


def _variance_at_the_money(quotes: QuoteBlocks) -> ByExpiry:
    """From a mean of the vols near the forward. An expiry without quotes takes that of all."""
    variance = quotes.mid**2 * quotes.expiries[quotes.owner][:, None]
    nearness = jnp.where(quotes.weight > 0, (1 + 16 * quotes.log_strike**2 / variance) ** -3, 1e-40)
    logs, mass = (
        sum_by_expiry(x.sum(axis=1), quotes.owner, len(quotes.expiries))
        for x in (nearness * jnp.log(quotes.mid), nearness)
    )
    mean = jnp.where(mass > 1e-30, logs / mass, logs.sum() / mass.sum())
    return jnp.exp(2 * mean) * quotes.expiries


def second_differences(values: Array, levels: Array, axis: int) -> Array:
    """How much the slope of the broken line through some values rises at each of the `levels`."""
    slopes = jnp.diff(values, axis=axis) / jnp.diff(levels, axis=axis)
    return jnp.diff(slopes, axis=axis, prepend=0.0, append=0.0)


def interpolation(levels: ByNode, points: Array) -> Float[Array, "expiries points nodes"]:
    """The matrices that interpolate linearly from `levels` to `points`, and are flat beyond."""
    passed = (points[..., None] - levels[:, None, :-1]) / jnp.diff(levels)[:, None]
    return -jnp.diff(jnp.clip(passed, 0, 1), prepend=1.0, append=0.0)
