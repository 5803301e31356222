"""The Black-Scholes formula (Frontczak 2010, 5.22 with n = 1).

A put is worth K exp(-rT) N(-d₂) - S exp(-qT) N(-d₁), with d₁ = (ln(S/K) + (r - q)T) / σ√T + ½σ√T
and d₂ = d₁ - σ√T. A call is priced as a put, by symmetry.
"""

import jax.numpy as jnp

from jaxmellin.contracts import American, European, EuropeanStyle
from jaxmellin.engines.closed_form.symmetry import Put, as_put
from jaxmellin.engines.engine import FORMULA_BLOCK, Engine, Request
from jaxmellin.market import Market, discount, overflow
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.numerics import normal
from jaxmellin.numerics.guards import by_precision, clip_value
from jaxmellin.numerics.shapes import Mask, Reals, Rows
from jaxmellin.status import Fault, Status

_MOST_VARIANCE = 1e6


def total_vol(vol: Reals, expiry: Reals) -> tuple[Reals, Mask]:
    """σ√T, and where it is large enough to matter. Elsewhere it is a harmless 1."""
    variance = vol * vol * expiry
    random = (variance > by_precision(vol, 1e-22, 1e-10)) & (variance <= _MOST_VARIANCE)
    return jnp.where(random, vol, 1) * jnp.sqrt(jnp.where(random, expiry, 1)), random


def put_price(put: Put, expiry: Reals, vol: Reals) -> Reals:
    """A European put's Black-Scholes price, or its limit where d₁ and d₂ are infinite."""
    cash = put.strike * discount(put.rate, expiry)
    asset = put.spot * discount(put.dividend_yield, expiry)
    spread, random = total_vol(vol, expiry)
    log_moneyness, exists = put.log_moneyness()
    d1 = (log_moneyness + (put.rate - put.dividend_yield) * expiry) / spread + 0.5 * spread
    value = cash * normal.cdf(spread - d1) - asset * normal.cdf(-d1)
    intrinsic = jnp.maximum(cash - asset, 0)
    return jnp.where(random & exists, clip_value(value, intrinsic, cash), intrinsic)


def unit_put_price(log_spot: Reals, rate: Reals, dividend_yield: Reals, vol: Reals) -> Reals:
    """The Black-Scholes price of a European put with strike 1 and expiry 1."""
    one = jnp.ones_like(vol)
    return put_price(Put(jnp.exp(log_spot), one, rate, dividend_yield), one, vol)


def price(contract: European, market: Market, model: BlackScholes) -> Rows:
    """The price of European calls and puts."""
    return put_price(as_put(contract, market), contract.expiry, model.vol)


def faults(contract: EuropeanStyle | American, market: Market, model: BlackScholes) -> list[Fault]:
    """The rows whose numbers would overflow."""
    wild = model.vol**2 * contract.expiry > _MOST_VARIANCE
    return [overflow(market, contract.expiry), Fault(wild, Status.OUT_OF_RANGE, ("vol", "expiry"))]


def engine(request: Request) -> Engine:
    """The formula for European calls and puts."""
    return Engine(price, faults, FORMULA_BLOCK)
