"""The lognormals of a surface, which are fixed before their weights are fitted."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxmellin.calibration.surface.blocks import ByExpiry, ByQuote, QuoteBlocks
from jaxmellin.calibration.surface.nodes import (
    ByNode,
    Nodes,
)
from jaxmellin.numerics import normal
from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.shapes import Reals, Scalar

# The lognormal factor's share of the variance at the money. With less, the density would ripple
# between the outer nodes; with more, it could not follow a sharp smile.
_FACTOR_SHARE = 0.08
_MOST_WIDE_WEIGHT = 1e-4
_WIDE_VOL = 2.0  # over the highest vol that is quoted


class Components(NamedTuple):
    """Each expiry's lognormals: one at each node, and a wide one at the forward.

    The wide one has the same tiny weight at all expiries. It keeps the vols up beyond the nodes.
    """

    nodes: Nodes
    variance: ByExpiry  # of each at a node
    wide_variance: ByExpiry
    wide_weight: Scalar

    @classmethod
    def of(cls, nodes: Nodes, quotes: QuoteBlocks) -> "Components":
        """The wide one is wider than any quote, and adds at most a tenth to any quote's price."""
        k, used = quotes.log_strike, quotes.weight > 0
        variances = quotes.mid**2 * quotes.expiries[quotes.owner][:, None]
        most = jnp.where(used, variances, 0).max(axis=1)
        most = jnp.maximum(jax.ops.segment_max(most, quotes.owner, len(nodes.logs)), nodes.variance)
        wide = _WIDE_VOL**2 * jax.lax.cummax(most)
        shares = black(0 * k, k, variances) / black(0 * k, k, wide[quotes.owner][:, None])
        weight = jnp.minimum(0.1 * jnp.where(used, shares, 1).min(), _MOST_WIDE_WEIGHT)
        return cls(nodes, _FACTOR_SHARE * nodes.variance, wide, weight)

    def tables(self, weights: ByNode) -> list[Array]:
        """The nodes, weights and variances of a `Surface`, from the weights at the nodes."""
        one, variance = jnp.ones_like(weights[:, :1]), self.variance[:, None]
        return [
            jnp.hstack([self.nodes.levels, one]),
            jnp.hstack([(1 - self.wide_weight) * weights, self.wide_weight * one]),
            jnp.hstack([jnp.broadcast_to(variance, weights.shape), self.wide_variance[:, None]]),
        ]

    def prices(self, quotes: QuoteBlocks) -> tuple[Float[Array, "blocks nodes quotes"], ByQuote]:
        """What each node's weight adds to each quote's price, and what the wide lognormal adds."""
        k, owner = quotes.log_strike, quotes.owner
        logs, variance = self.nodes.logs[owner][..., None], self.variance[owner][:, None, None]
        wide = black(0 * k, k, self.wide_variance[owner][:, None])
        by_node = (1 - self.wide_weight) * black(logs, k[:, None], variance)
        return stored(by_node), self.wide_weight * wide


def black(log_mean: Reals, log_strike: Reals, variance: Reals) -> Reals:
    """A lognormal's price for the option that is out of the money at a forward of 1."""
    spread, sign = jnp.sqrt(variance), jnp.where(log_strike >= 0, 1.0, -1.0)
    d1 = (log_mean - log_strike) / spread + spread / 2
    asset, cash = normal.cdf(sign * d1), normal.cdf(sign * (d1 - spread))
    return sign * (jnp.exp(log_mean) * asset - jnp.exp(log_strike) * cash)
