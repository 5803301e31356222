"""Barriers that are watched always, under Black-Scholes in a flat market.

Measure the log return x in its standard deviations at expiry, and let μ be its mean. The paths that
have reached no level have the density Σ ± exp(μc) N'(x - c - μ), over the images c of the start in
the levels (Merton 1973; Kunitomo and Ikeda 1992). Between close levels the images converge slowly,
and the same density is a short sine series. Every term is written as one exponential times Mills's
ratio, so that a tiny vol overflows nothing.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmellin.contracts import Barrier
from jaxmellin.engines.barrier import engine as barrier
from jaxmellin.engines.barrier import passage
from jaxmellin.engines.barrier.engine import KnockOut
from jaxmellin.engines.barrier.levels import log_levels
from jaxmellin.engines.engine import FORMULA_BLOCK, Engine, Request
from jaxmellin.market import Market, discount
from jaxmellin.models.base import Model
from jaxmellin.numerics import elementary, normal
from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.shapes import NodeRows, RowMask, Rows
from jaxmellin.status import Fault, Status

_NARROW = 2.78  # a width at which seven images and seven sines each leave out under 1e-13


class _Payoff(NamedTuple):
    """spot · exp(spread · x) - strike, for x from `start` to `end`."""

    spot: Rows
    strike: Rows
    spread: Rows  # σ√T
    mean: Rows  # μ
    start: Rows
    end: Rows

    def level(self, x: Rows) -> Rows:
        """The spot at x. Where that would overflow, the density is 0."""
        return self.spot * elementary.exp(jnp.minimum(self.spread * x, by_precision(x, 600, 40)))

    def under_images(self, c: NodeRows) -> NodeRows:
        """Its integral against the density of each image c."""
        centre, total = c + self.mean, jnp.zeros_like(c)
        for x, sign in ((self.start, 1), (self.end, -1)):
            height = elementary.exp(-0.5 * ((x - self.mean) ** 2 + c * (c - 2 * x)))
            tails = [normal.signed_mills_ratio(x - centre - tilt) for tilt in (self.spread, 0)]
            total += sign * height * (self.level(x) * tails[0] - self.strike * tails[1])
        total *= 1 / math.sqrt(math.tau)
        # Where the peak lies inside, the two tails are taken from the whole integral.
        for size, tilt in ((self.spot, self.spread), (-self.strike, 0)):
            is_inside = (self.start - centre - tilt < 0) & (self.end - centre - tilt >= 0)
            exponent = jnp.where(is_inside, self.mean * c + tilt * (centre + 0.5 * tilt), 0)
            total += jnp.where(is_inside, size * elementary.exp(exponent), 0)
        return stored(total)

    def under_sines(self, low: Rows, width: Rows) -> Rows:
        """Its integral against the sine series between two levels."""
        waves, total = passage.waves(width), jnp.zeros_like(low)
        weights = elementary.cos_sin(-waves * low)[1] * elementary.exp(-0.5 * waves**2)
        for x, sign in ((self.start, -1), (self.end, 1)):
            cos, sin = elementary.cos_sin(waves * (x - low))
            asset, cash = (
                (rate * sin - waves * cos) / (rate**2 + waves**2)
                for rate in (self.mean + self.spread, self.mean)
            )
            terms = stored(weights * (self.level(x) * asset - self.strike * cash))
            total += sign * elementary.exp(self.mean * (x - 0.5 * self.mean)) * terms.sum(axis=0)
        return 2 * total / width


def knock_out(contract: Barrier, market: Market, model: Model, wanted: RowMask) -> KnockOut:
    """The `wanted` rows' knock-outs, whose spots lie between their levels."""
    with jax.numpy_rank_promotion("allow"):  # the terms of a series are on leading axes
        return _knock_out(contract, market, model, wanted)


def _knock_out(contract: Barrier, market: Market, model: Model, wanted: RowMask) -> KnockOut:
    expiry, spot = contract.expiry, jnp.where(wanted & (market.spot > 0), market.spot, 1)
    variance, least = model.vol**2 * expiry, by_precision(spot, 1e-22, 1e-10)
    spread = jnp.sqrt(jnp.where(variance > least, variance, least))
    mean = stored((market.rate - market.dividend_yield) * expiry / spread - 0.5 * spread)
    far = jax.lax.stop_gradient(2 * abs(mean) + spread + 40)  # where no path goes

    def placed(logarithm: Rows) -> Rows:
        is_near = abs(logarithm) < far * spread
        return stored(jnp.where(is_near, logarithm, jnp.sign(logarithm) * far * spread) / spread)

    lower, upper = jnp.where(wanted, contract.lower, 0), jnp.where(wanted, contract.upper, jnp.inf)
    low, high = map(placed, log_levels(lower, upper, spot))
    k = placed(log_levels(contract.strike, upper, spot)[0])
    k = jnp.where(k < low, low, jnp.where(k > high, high, k))
    ends = jnp.where(contract.is_call, k, low), jnp.where(contract.is_call, high, k)
    payoff = _Payoff(spot, contract.strike, spread, mean, *ends)

    # From here on, `near` is the nearer level and `toward` is the drift toward it.
    is_down, width = -low < high, high - low
    near, toward = jnp.where(is_down, low, high), jnp.where(is_down, -mean, mean)
    rate = jnp.where(contract.knocks_in, 0, market.rate * expiry)  # at 0, the chance of a hit
    direct, mirrored = payoff.under_images(jnp.stack([0 * near, 2 * near]))
    single = direct - mirrored, passage.by_images(abs(near), abs(near), toward, rate)

    def with_both() -> tuple[Rows, Rows]:
        other = low + high - near
        shifts = [width, -width, other, low - width, high + width]
        signs = np.array([[1], [1], [-1], [-1], [-1]], spot.dtype)
        value = single[0] + (signs * payoff.under_images(2 * jnp.stack(shifts))).sum(axis=0)
        gaps, drifts = abs(jnp.stack([near, other])), jnp.stack([toward, -toward])
        images = jnp.stack([2 * width + gaps, 2 * width - gaps])
        outer, inner = passage.by_images(gaps, images, drifts, rate).sum(axis=1)
        hit = single[1] + passage.by_images(gaps[1], gaps[1], -toward, rate) + outer - inner

        is_narrow = width < _NARROW
        shrink = jax.lax.stop_gradient(jnp.where(is_narrow, 1, _NARROW / width))  # keeps all finite
        narrowed = payoff._replace(start=shrink * payoff.start, end=shrink * payoff.end)
        return (
            jnp.where(is_narrow, narrowed.under_sines(shrink * low, shrink * width), value),
            jnp.where(is_narrow, passage.by_sines(shrink * gaps, drifts, rate), hit),
        )

    has_both = wanted & (jnp.maximum(-low, high) < 0.99 * far)
    value, hit = jax.lax.cond(has_both.any(), with_both, lambda: single)
    factor = discount(market.rate, expiry)
    option = jnp.where(contract.is_call, value, -value) * factor
    rebate = jnp.where(contract.knocks_in, factor * (1 - hit), hit)
    return KnockOut(option, rebate, jnp.ones_like(wanted), market.spot > 0)


def faults(contract: Barrier, market: Market, model: Model) -> list[Fault]:
    """The rows whose rebate is beyond the series that serves a negative rate."""
    is_early = (contract.rebate > 0) & ~contract.knocks_in & ~contract.knocked
    rows = is_early & (market.rate * contract.expiry < passage.LEAST_RATE)
    detail = f"a rebate at the hit needs rate times expiry to be at least {passage.LEAST_RATE}"
    return [Fault(rows, Status.OUT_OF_RANGE, ("rate", "expiry"), detail)]


def engine(request: Request) -> Engine:
    """The closed form."""
    return barrier.engine(request, knock_out, faults, FORMULA_BLOCK)
