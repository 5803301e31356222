"""Where a barrier's grid ends, and where its nodes crowd."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxmellin.engines import factors
from jaxmellin.engines.barrier.levels import log_levels
from jaxmellin.engines.barrier.mesh import Focus, Nodes
from jaxmellin.engines.barrier.solving import Problem
from jaxmellin.engines.forward import ForwardPath
from jaxmellin.engines.tails import Moments
from jaxmellin.numerics.shapes import Rows, Scalar

_LOG_CHANCE = -14.0  # of reaching an end that is no level
_FARTHEST = 10.0  # in the log spot; a payoff is linear beyond, so the mass may stop there


class Layout(NamedTuple):
    """A grid of any size, in the log of the spot over today's. It has no derivatives."""

    ends: Float[Array, "2"]
    ends_on_level: Float[Array, "2"]  # 1 or 0
    is_in_reach: Bool[Array, ""]
    focus: Focus
    vols: Float[Array, "2"]  # a usual √v, and the highest
    pace: Scalar  # how many times the usual steps it needs, since the variance moves quickly

    @classmethod
    def of(cls, problem: Problem) -> "Layout":
        """The layout for one row."""
        expiry, lower, upper, dates, market, model = jax.lax.stop_gradient(problem)
        path, moments = ForwardPath.until(expiry, market), Moments.of(model, expiry)
        fall, rise = moments.reach(factors.log_moment(model, moments.z, expiry).real, _LOG_CHANCE)
        # The forward is highest just before some change, and lowest just after one.
        times = jnp.vstack([path.changes, expiry])
        growths = jax.vmap(path.growth)(jnp.vstack([times, times * (1 - 1e-6)]))
        least = jnp.exp(-fall) - path.worth.sum() / market.spot[0]
        bottom = jnp.log(growths.min() * jnp.maximum(least, 0)).clip(-_FARTHEST)
        top = jnp.minimum(jnp.log(growths.max()) + rise, _FARTHEST)

        levels = jnp.concatenate(log_levels(lower, upper, market.spot))
        is_near = jnp.stack([levels[0] > bottom, levels[1] < top])
        on_level, ends = is_near & (dates is None), jnp.stack([bottom, top])
        ends = jnp.where(on_level, levels, ends)
        spread = jnp.sqrt(factors.total_variance(model, expiry))[0]
        places = jnp.concatenate([0 * expiry, jnp.clip(levels, *ends)])
        widths = spread * jnp.asarray([0.5, 0.05, 0.05], spread.dtype)
        weights = jnp.concatenate([1 + 0 * expiry, 0.5 * is_near.astype(spread.dtype)])
        focus, variances = Focus(places, widths, weights), factors.variances_of(model)
        vols = _vols(variances[0], expiry) if variances else ends
        turns = (variances[0].spans.values.kappa * expiry).max() if variances else 0 * spread
        pace = jnp.sqrt(jnp.clip(turns, 2, 18) / 2)
        return cls(ends, on_level.astype(spread.dtype), is_near.any(), focus, vols, pace)

    def spots(self, problem: Problem, cells: int) -> Nodes:
        """The nodes in the spot. An end that is a level moves with it, and stretches the rest."""
        unit, (low, high) = jax.lax.stop_gradient(problem.market.spot), self.ends
        levels = jnp.concatenate(log_levels(problem.lower, problem.upper, unit))
        first, last = jnp.where(self.ends_on_level > 0, levels, self.ends)
        shares = (self.focus.nodes(low, high, cells) - low) / (high - low)
        return unit * jnp.exp(first + (last - first) * shares)

    def variances(self, cells: int) -> Nodes:
        """The nodes in the variance, from 0. Their roots are evenly spaced up to a usual one."""
        usual, highest = self.vols
        even = jnp.linspace(0, 1, cells + 1, dtype=usual.dtype)
        return (0.5 * usual * jnp.sinh(even * jnp.arcsinh(2 * highest / usual))) ** 2


def _vols(variance: factors.Variance, expiry: Rows) -> Float[Array, "2"]:
    """A usual √v, and one that a path hardly passes: v's tail is exp(-(√v - √mean)² / scale)."""
    kappa, theta, xi, _ = variance.spans.values
    life = jnp.minimum(expiry, 1 / (kappa + 1e-9))
    usual: Scalar = jnp.sqrt(jnp.maximum(variance.v0, theta * kappa * life).max() + 1e-8)
    highest = 1.2 * jnp.maximum(usual, jnp.sqrt(theta.max())) + jnp.sqrt(6 * xi**2 * life).max()
    return jnp.stack([usual, highest])
