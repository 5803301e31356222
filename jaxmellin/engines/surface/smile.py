"""The implied vol of a mixture of lognormals, at any strike and time.

The price out of the money is a sum of Black prices with positive weights. It is summed and inverted
as a log, so the vol is right where the price underflows. Its derivatives are implicit, from the
equation of the two prices once both are scaled to 1.
"""

import math

import jax
import jax.numpy as jnp

from jaxmellin.contracts import Option
from jaxmellin.engines.implied import black
from jaxmellin.engines.surface import lognormal
from jaxmellin.market import Market, overflow
from jaxmellin.models.base import faults_of
from jaxmellin.models.surface import Components, Mixture, Surface
from jaxmellin.numerics import elementary
from jaxmellin.numerics.guards import by_precision, ratio
from jaxmellin.numerics.roots import implicit
from jaxmellin.numerics.shapes import RowMask, Rows
from jaxmellin.status import Fault, Status

_MOST_SHIFT = 100  # times √T
_Equation = tuple[RowMask, Rows, Rows, Rows]  # if a call, ln(K/F), the scale, and the scaled price


def log_moneyness(contract: Option, market: Market) -> Rows:
    """ln(strike / forward) in a flat market, or 0 where either is as good as 0."""
    strike, spot = contract.strike, market.spot
    tiny = by_precision(spot, 1e-100, 1e-12)
    exists = (spot > tiny * strike) & (strike > tiny * spot)
    carry = jnp.clip((market.rate - market.dividend_yield) * contract.expiry, -300, 300)
    return jnp.where(exists, jnp.log(ratio(strike, spot, exists, 1)) - carry, 0)


def vol(contract: Option, market: Market, model: Surface) -> Rows:
    """Each row's implied vol in a flat market, with the surface's shift."""
    return vol_at(log_moneyness(contract, market), contract.expiry, model)


def vol_at(k: Rows, expiry: Rows, model: Surface) -> Rows:
    """The implied vol at k = ln(strike / forward), with the surface's shift."""
    time = floored_expiry(expiry, model)
    shifted = total_vol(model._mixture(time), k) / jnp.sqrt(time) + model.vol_shift
    return jnp.where(shifted > 0, shifted, 0)


def floored_expiry(expiry: Rows, model: Surface) -> Rows:
    """The expiry, but not so near that the nodes are lost in the rounding of 1."""
    first = jax.lax.stop_gradient(model._tables(expiry.dtype)[0][0])
    return jnp.maximum(expiry, by_precision(expiry, 1e-14, 1e-6) * jnp.clip(first, 1e-6, 1))


def total_vol(law: Mixture, k: Rows) -> Rows:
    """The σ√T at which Black's formula gives the law's price, at k = ln(strike / forward)."""
    is_call, spreads = k >= 0, lognormal.spread_of(law.variances)
    receives, pays = lognormal.legs(is_call[None], law.log_nodes, k[None])
    fixed = jax.lax.stop_gradient
    exponents, factors = lognormal.split_price(*fixed((receives, pays, spreads)))
    counts = law.weights > by_precision(k, 1e-150, 1e-18)
    weights = fixed(jnp.where(counts, law.weights, 1))
    log_weights = elementary.log(weights)
    scale = _log_sum(jnp.where(counts, exponents + log_weights, -jnp.inf), factors)
    root = _inverse(fixed(abs(k)), scale - fixed(jnp.minimum(k, 0)))

    # A weight of 0 has a derivative too, which is capped where it would overflow.
    capped = jnp.minimum(scale[None] + by_precision(k, 100, 10) - exponents, 0)
    offsets = jnp.where(counts, log_weights, capped) - scale[None]
    prices = lognormal.price(pays - receives, receives + offsets, spreads)
    total = (law.weights / weights * prices).sum(axis=0)
    # So far out that the log's rounding spoils its exponential, the vol is taken as constant.
    known = scale > -by_precision(k, 1e9, 1e4)
    start, k, scale, total = (jnp.where(known, x, 1) for x in (root, k, scale, total))
    return jnp.where(known, implicit(_miss, start, (is_call, k, scale, total)), root)


def _log_sum(exponents: Components, factors: Components) -> Rows:
    largest = exponents.max(axis=0)
    rest = jnp.maximum(exponents - largest[None], -1000)
    return largest + jnp.log((elementary.exp(rest) * factors).sum(axis=0))


def _miss(spread: Rows, equation: _Equation) -> Rows:
    is_call, k, scale, total = equation
    receives, pays = lognormal.legs(is_call, jnp.zeros_like(k), k)
    return lognormal.price(pays - receives, receives - scale, spread) - total


def _inverse(k: Rows, log_share: Rows) -> Rows:
    """The total vol of a call at ln(strike / forward) = k ≥ 0, from the log of its price."""
    least = by_precision(k, -600.0, -70.0)
    plain = jnp.clip(log_share, least, -by_precision(k, 1e-15, 3e-7))
    near = black.implied_total_vol(jnp.minimum(k, -least), jnp.exp(plain), -jnp.expm1(plain))

    def improve(spread: Rows, _: None) -> tuple[Rows, None]:
        """Far out, the log is -½u² and a term that hardly depends on the vol."""
        factor = lognormal.split_price(jnp.zeros_like(k), k, spread)[1]
        u = jnp.sqrt(2 * jnp.maximum(jnp.log(factor) - log_share, 1))
        return lognormal.floored(2 * k / (u + jnp.sqrt(u * u + 2 * k))), None

    start = lognormal.floored(k / jnp.sqrt(-2 * jnp.minimum(log_share, least) + math.tau))
    far = jax.lax.scan(improve, start, length=5)[0]
    return lognormal.floored(jnp.where((log_share < least) | (k > -least), far, near))


def faults(contract: Option, market: Market, model: Surface) -> list[Fault]:
    """The rows of a damaged surface, and those whose numbers would overflow in a flat market."""
    wild = model.vol_shift * jnp.sqrt(contract.expiry) > _MOST_SHIFT
    return [
        *faults_of(model, contract.expiry),
        overflow(market, contract.expiry),
        Fault(wild, Status.OUT_OF_RANGE, ("vol_shift", "expiry")),
    ]
