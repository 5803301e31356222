"""Coordinates in which the rate, the yield and the dividends leave the spot's law alone.

For a strike of 1, the spot at a time is `level(time)` times a martingale X = exp(y), and values are
in money of the expiry. So a payoff is a line in X, and a line keeps its value from step to step.
"""

from itertools import permutations
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxmellin.engines.forward import ForwardPath
from jaxmellin.engines.terms import StepFunction
from jaxmellin.numerics.guards import ratio
from jaxmellin.numerics.shapes import Entries, Rows


class ForwardFrame(NamedTuple):
    """An option with strike 1. The path's spot is 1, and its dividends are shares of the strike."""

    path: ForwardPath
    sign: Rows  # 1 for a put and -1 for a call

    def level(self, time: Rows) -> Rows:
        """The spot, just after `time`, whose forward is the strike."""
        path = self.path
        to_come = jnp.where(path.times > time[None], path.worth, 0).sum(axis=0)
        return path.growth(time) * (1 / path.growth(path.expiry) + to_come)

    def payoff(self, time: Rows, level: Rows) -> Float[Array, "2 rows"]:
        """The constant and the slope of what exercise gives."""
        worth = self.sign * self.path.discount(time) / self.path.discount(self.path.expiry)
        return jnp.stack([worth, -worth * level])

    def largest_gain(self) -> Rows:
        """About the most that exercise can gain, to which the error of a step is proportional."""
        path = self.path
        curves = path.rate, path.dividend_yield
        gains = [_signed_parts(curve, path.expiry) for curve in curves]
        rate, loss = (jnp.where(self.sign > 0, *x) for x in permutations(gains))
        has_dates = (jnp.vstack([path.times, path.dates]) > 0).any(axis=0)
        return jnp.maximum(rate[0] + loss[1], 0.06 * path.expiry * has_dates)

    def strikes(self) -> tuple[Rows, Rows]:
        """The least and the largest ±y, with `sign`, at which the strike lies during the life."""
        places = -self.sign[None] * jnp.log(jax.vmap(self.level)(self._turns))
        return jnp.minimum(places.min(axis=0), 0), jnp.maximum(places.max(axis=0), 0)

    @property
    def _turns(self) -> Entries:
        """The times at which the level can turn."""
        return jnp.vstack([self.path.changes, self.path.expiry[None], 0 * self.path.expiry[None]])

    def span(self) -> tuple[Rows, Rows]:
        """The least and the largest ±y, with `sign`, at which something is decided.

        That is the strike, and the spot at which exercise earns as much interest as it loses yield.
        """
        path, times, (low, high) = self.path, self._turns, self.strikes()
        paid = -jnp.log(path.left(0 * path.expiry, path.expiry))
        rate, dividend_yield = (
            jnp.vstack([jax.vmap(curve.before)(times), (curve.integral(path.expiry) + more)[None]])
            for curve, more in ((path.rate, 0), (path.dividend_yield, paid))
        )
        pivots = jnp.log(ratio(rate, dividend_yield, rate * dividend_yield > 0, 1))
        deepest = jnp.minimum(self.sign[None] * pivots, 0).min(axis=0)
        return low + deepest, high


def _signed_parts(curve: StepFunction, time: Rows) -> Float[Array, "2 rows"]:
    """The integrals up to `time` of a curve's positive part and of its negative part."""
    parts = (StepFunction(curve.starts, jnp.maximum(way * curve.levels, 0)) for way in (1, -1))
    return jnp.stack([part.integral(time) for part in parts])
