"""Power and digital options under Black-Scholes (Frontczak 2010, 5.22).

The spot to the power n is lognormal with vol |n|σ, so the Black-Scholes formula prices an option on
it. A digital option is that formula's cash term, exp(-rT) N(±d₂), at n = 1.
"""

import jax.numpy as jnp

from jaxmellin.contracts import Digital, Power
from jaxmellin.engines.closed_form import european, reduction
from jaxmellin.engines.engine import FORMULA_BLOCK, Engine, Request
from jaxmellin.market import Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.numerics import normal
from jaxmellin.numerics.shapes import Rows
from jaxmellin.status import Fault, Status


def price(contract: Power | Digital, market: Market, model: BlackScholes) -> Rows:
    """The price of power or digital calls and puts."""
    reduced = reduction.reduce(contract, market)
    growth = _log_growth(contract, model)
    growth = jnp.minimum(growth, reduction.log_ceiling(growth))
    vol = model.vol * abs(contract.power) if isinstance(contract, Power) else model.vol
    spread, random = european.total_vol(vol, contract.expiry)
    d2 = (growth - reduced.k) / spread - 0.5 * spread
    sign = jnp.where(contract.is_call, 1, -jnp.ones_like(d2))
    value = normal.cdf(sign * d2)
    if isinstance(contract, Power):
        value = sign * (jnp.exp(growth - reduced.k) * normal.cdf(sign * (d2 + spread)) - value)
    return reduced.price(value, jnp.exp(growth), random & reduced.exists)


def faults(contract: Power | Digital, market: Market, model: BlackScholes) -> list[Fault]:
    """The rows whose numbers would overflow."""
    growth = _log_growth(contract, model)
    wild = Fault(growth > reduction.log_ceiling(growth), Status.OUT_OF_RANGE, ("power", "vol"))
    return [*reduction.faults(contract, market), *european.faults(contract, market, model), wild]


def _log_growth(contract: Power | Digital, model: BlackScholes) -> Rows:
    """ln E[(S/F)^n], with F the forward and n the power, which is 1 for a digital option."""
    power = contract.power if isinstance(contract, Power) else 1
    return 0.5 * power * (power - 1) * model.vol * model.vol * contract.expiry


def engine(request: Request) -> Engine:
    """The formula for power and digital options."""
    return Engine(price, faults, FORMULA_BLOCK)
