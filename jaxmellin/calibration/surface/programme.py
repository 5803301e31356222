"""The convex programme of a surface, in the time values u of its laws (see `nodes`).

    minimise    Σ cost · miss + ½ (q - q₀)ᵀ roughness (q - q₀)
    subject to  q ≥ 0,  u ≥ the previous expiry's,  miss ≥ 0,  miss ≥ |error| - tolerance

The weights q and each quote's error are linear in u, and q₀ are a lognormal's weights. A miss
costs in proportion to its size, and not its square, so a few bad quotes cannot outvote the rest.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmellin.calibration.surface.blocks import ByQuote, QuoteBlocks
from jaxmellin.calibration.surface.components import Components, black
from jaxmellin.calibration.surface.nodes import (
    NODES,
    ByInnerNode,
    ByNode,
    Nodes,
    second_differences,
)
from jaxmellin.numerics import normal
from jaxmellin.numerics.shapes import Scalar

_AIM = 0.9  # the share of the spread that is free of cost
_LEAST_SPREAD = 2e-4  # in vol; added to each half-spread, so that a quote without one has a unit
_LEAST_PRICE = 1e-10  # in deviations at the money; the same, for a quote with no vega
_STALE = 5e-3  # in vol; a smaller miss is never taken for a stale quote
_STIFFNESS = 1e3  # the weight of the third differences, at a smoothness of 1


class Variables(NamedTuple):
    """The unknowns of the programme."""

    time_values: ByInnerNode
    misses: ByQuote


class Slacks(NamedTuple):
    """One number for each inequality."""

    weights: ByNode
    order: ByInnerNode
    misses: ByQuote
    asks: ByQuote
    bids: ByQuote


class Programme(NamedTuple):
    """The data of the programme. Errors, misses and tolerances are in half-spreads."""

    to_weights: Float[Array, "expiries inner nodes"]
    at_forward: ByNode
    carry: Float[Array, "expiries inner inner"]  # these two are `Nodes.carried`
    carry_rest: ByInnerNode
    roughness: Float[Array, "expiries nodes nodes"]
    curvature: Float[Array, "expiries inner inner"]  # the roughness, in the time values
    lognormal: ByNode
    owner: Int[Array, " blocks"]
    to_errors: Float[Array, "blocks inner quotes"]
    error_rest: ByQuote
    tolerance: ByQuote
    mid_place: ByQuote  # from 0 at the bid to 1 at the ask
    stale_miss: ByQuote  # beyond it, a quote is taken to be stale
    cost: ByQuote

    def slacks(self, x: Variables) -> Slacks:
        """By how much each inequality holds."""
        moves, error = self.slack_moves(x), self.error_rest
        return Slacks(
            moves.weights + self.at_forward,
            moves.order - self.carry_rest,
            moves.misses,
            moves.asks + self.tolerance - error,
            moves.bids + self.tolerance + error,
        )

    def slack_moves(self, x: Variables) -> Slacks:
        """The linear part of `slacks`."""
        u, errors = x.time_values, self.error_moves(x.time_values)
        order = u - jnp.matvec(self.carry, jnp.roll(u, 1, axis=0))
        weights = jnp.vecmat(u, self.to_weights)
        return Slacks(weights, order, x.misses, x.misses - errors, x.misses + errors)

    def error_moves(self, time_values: ByInnerNode) -> ByQuote:
        """What some time values add to the quotes' errors."""
        return jnp.vecmat(time_values[self.owner], self.to_errors)

    def gradient(self, x: Variables, multipliers: Slacks) -> Variables:
        """That of the Lagrangian: the objective less each slack times its multiplier."""
        excess = jnp.vecmat(x.time_values, self.to_weights) + self.at_forward - self.lognormal
        net = multipliers._replace(weights=multipliers.weights - jnp.matvec(self.roughness, excess))
        (push,) = jax.linear_transpose(self.slack_moves, x)(net)
        return Variables(-push.time_values, self.cost - push.misses)


def build(components: Components, quotes: QuoteBlocks, smoothness: Scalar) -> Programme:
    """The programme that fits these components to the quotes."""
    nodes, k, owner, used = components.nodes, quotes.log_strike, quotes.owner, quotes.weight > 0
    time = quotes.expiries[owner][:, None]
    bid, mid, ask = (black(0 * k, k, x**2 * time) for x in (quotes.bid, quotes.mid, quotes.ask))
    spread = quotes.mid * jnp.sqrt(time)
    vega = normal.pdf(spread / 2 - k / spread) * jnp.sqrt(time)
    least = _LEAST_SPREAD * vega + _LEAST_PRICE * jnp.sqrt(nodes.variance)[owner][:, None]
    half, centre = (ask - bid) / 2, (ask + bid) / 2
    per_price = jnp.where(used, 1 / (half + least), 0)

    by_node, wide = components.prices(quotes)
    by_time_value = second_differences(by_node, nodes.levels[owner][..., None], axis=1)[:, 1:-1]
    rest = jnp.vecmat(nodes.at_forward[owner], by_node) + wide - centre
    return Programme(
        nodes.to_weights,
        nodes.at_forward,
        *nodes.carried(),
        roughness=(roughness := _roughness(nodes, smoothness)),
        curvature=nodes.to_weights @ roughness @ nodes.to_weights.mT,
        lognormal=_lognormal_weights(components),
        owner=owner,
        to_errors=by_time_value * per_price[:, None],
        error_rest=rest * per_price,
        tolerance=_AIM * half * per_price,
        mid_place=jnp.clip(0.5 + 0.5 * (mid - centre) * per_price, 0.05, 0.95),
        stale_miss=2 + _STALE * vega * per_price,
        cost=jnp.where(used, quotes.weight, 1),
    )


def _roughness(nodes: Nodes, smoothness: Scalar) -> Float[Array, "expiries nodes nodes"]:
    """Third differences, which count for more in the tails, where the weights are small."""
    emphasis = jnp.sqrt(1 + nodes.deviations**2 / 4)
    third = np.diff(np.eye(NODES), 3, axis=0)
    bending = jnp.einsum("ia,mi,ib->mab", third, emphasis[:, 1:-2], third)
    return smoothness * _STIFFNESS * bending


def _lognormal_weights(components: Components) -> ByNode:
    """The weights at which the smile is flat."""
    nodes = components.nodes
    variance = (nodes.variance - components.variance)[:, None]
    logs = -((nodes.logs + variance / 2) ** 2) / (2 * variance)
    return jax.nn.softmax(logs + jnp.log(jnp.asarray(jnp.gradient(nodes.logs, axis=1))), axis=1)
