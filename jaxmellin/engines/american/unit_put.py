"""The put with strike 1 and expiry 1, to which every American option reduces."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp

from jaxmellin.engines.closed_form import perpetual
from jaxmellin.numerics.elementary import expm1
from jaxmellin.numerics.fusion import reciprocal
from jaxmellin.numerics.guards import ratio
from jaxmellin.numerics.shapes import NodeRows, Reals, Rows


class UnitPut(NamedTuple):
    """The three numbers that an exercise boundary depends on: rT, qT and σ√T.

    All methods may assume r > 0 and σ > 0, so that there is exactly one boundary.
    """

    rate: Reals
    dividend_yield: Reals
    vol: Reals

    @property
    def drift(self) -> Reals:
        """(r - q - σ²/2) / σ, the drift of the log spot in units of vol."""
        return (self.rate - self.dividend_yield) * reciprocal(self.vol) - 0.5 * self.vol

    @property
    def decay(self) -> Reals:
        """δ of Frontczak (2010), (5.156): the boundary settles like exp(-δτ/2)."""
        return self.drift**2 + 2 * self.rate

    @property
    def larger_rate(self) -> Reals:
        """max(r, q), whose derivative at r = q is that of the side r > q."""
        return jnp.where(self.dividend_yield > self.rate, self.dividend_yield, self.rate)

    @property
    def log_limit(self) -> Reals:
        """ln min(1, r/q), the log of the boundary at expiry (5.35)."""
        below = self.dividend_yield > self.rate
        return jnp.log(ratio(self.rate, self.dividend_yield, below, 1))

    @property
    def perpetual_depth(self) -> Reals:
        """ln(B(0) / B(∞)), how far the perpetual boundary lies below that at expiry."""
        # For q > r, the root of the put with r and q exchanged gives this without cancellation.
        smaller_rate = jnp.minimum(self.rate, self.dividend_yield)
        return jnp.log1p(perpetual.inverse_exponent(self.larger_rate, smaller_rate, self.vol)[0])

    def gain(self, depth: Reals) -> Reals:
        """r/B - q, what exercise earns in unit time at a boundary `depth` below B(0) in logs."""
        # Not `larger_rate - q`, where a fused multiply-add can leave a rounding error.
        excess = jnp.where(self.dividend_yield > self.rate, 0, self.rate - self.dividend_yield)
        return self.larger_rate * expm1(depth) + excess

    def rescaled(self, expiry: Reals) -> "UnitPut":
        """The unit put of an option that runs for `expiry` times as long as this one."""
        rate, dividend_yield, vol = self
        return UnitPut(rate * expiry, dividend_yield * expiry, vol * jnp.sqrt(expiry))


class Boundary(Protocol):
    """A solved exercise boundary B(τ): a pytree whose leaves have the batch on the last axis."""

    @property
    def log_limit(self) -> Rows:
        """ln B(0)."""

    @property
    def depth(self) -> Rows:
        """ln(B(0) / B(1)), which is not negative."""

    def depth_at(self, time_left: NodeRows) -> NodeRows:
        """ln(B(0) / B(τ)) for τ in (0, 1]."""
