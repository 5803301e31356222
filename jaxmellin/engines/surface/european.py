"""European and digital options under a surface.

A European option has Black's price at the smile's vol. Without a shift that is the mixture's own
sum of Black prices, to rounding. A digital call is minus its derivative in the strike:
exp(-rT) (N(d₂) - N'(d₂) √T dσ/dk), for k = ln(strike / forward).
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp

from jaxmellin.contracts import Digital, European, Option, Power
from jaxmellin.engines.closed_form import european, reduction
from jaxmellin.engines.closed_form import power as formula
from jaxmellin.engines.engine import Engine, Request
from jaxmellin.engines.finite_difference import routing
from jaxmellin.engines.forward import flat_market
from jaxmellin.engines.surface import early, power, smile
from jaxmellin.market import Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.models.surface import Surface
from jaxmellin.numerics import normal
from jaxmellin.numerics.guards import clip_value
from jaxmellin.numerics.shapes import Rows
from jaxmellin.runtime.kernel import BlockSize, bind
from jaxmellin.status import Fault

_BLOCK = BlockSize(64, blocks=16)  # a row has a hundred lognormals or so
_T = TypeVar("_T")


def price(contract: European, market: Market, model: Surface) -> Rows:
    """The price of European calls and puts."""
    return european.price(contract, market, BlackScholes(smile.vol(contract, market, model)))


def digital_price(contract: Digital, market: Market, model: Surface) -> Rows:
    """The price of digital calls and puts."""
    k, expiry = smile.log_moneyness(contract, market), contract.expiry
    vol, skew = jax.jvp(lambda x: smile.vol_at(x, expiry, model), (k,), (jnp.ones_like(k),))
    reduced, (spread, random) = reduction.reduce(contract, market), european.total_vol(vol, expiry)
    random &= reduced.exists
    tilt = normal.pdf(k / spread + 0.5 * spread) * skew * jnp.sqrt(jnp.where(random, expiry, 1))
    tilt = jnp.where(random, reduced.discount * jnp.where(contract.is_call, -tilt, tilt), 0)
    value = formula.price(contract, market, BlackScholes(vol)) + tilt
    return clip_value(value, 0.0, reduced.discount)


def _digital_faults(contract: Digital, market: Market, model: Surface) -> list[Fault]:
    return [*smile.faults(contract, market, model), *reduction.faults(contract, market)]


def engine(request: Request) -> Engine:
    """The sums for European, digital and power options in a flat market."""
    if issubclass(request.contract, Power):
        return Engine(power.price, power.faults, _BLOCK)
    if issubclass(request.contract, Digital):
        return Engine(digital_price, _digital_faults, _BLOCK)
    return Engine(price, smile.faults, _BLOCK, vol=smile.vol)


def cash_engine(request: Request) -> Engine:
    """The same sums at the forward that cash dividends leave.

    Black-Scholes takes cash from the spot, and not from the forward, so its vol is not the smile's.
    """
    flat = engine(request)
    found = Engine(bind(_at_forward, flat.price), bind(_at_forward, flat.faults), _BLOCK)
    if flat.vol is None:
        return found
    grid = routing.european_engine(request._replace(model=BlackScholes))
    return found._replace(vol=bind(early.vol_with_cash, grid, grid), may_fail=True)


def _at_forward(value: Callable[..., _T], contract: Option, market: Market, model: Surface) -> _T:
    return value(contract, flat_market(contract, market, escrowed=True), model)
