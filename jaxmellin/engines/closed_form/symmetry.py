"""Put-call symmetry: under Black-Scholes a call is a put with the two assets exchanged."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxmellin.contracts import CallOrPut
from jaxmellin.market import Market
from jaxmellin.numerics.guards import by_precision, ratio
from jaxmellin.numerics.shapes import Mask, Reals


class Put(NamedTuple):
    """The put that is worth as much as a given call or put."""

    spot: Reals
    strike: Reals
    rate: Reals
    dividend_yield: Reals

    def log_moneyness(self) -> tuple[Reals, Mask]:
        """ln(spot / strike), and where it exists. Elsewhere one of the two is as good as 0."""
        tiny = by_precision(self.spot, 1e-100, 1e-12)
        exists = (self.spot > tiny * self.strike) & (self.strike > tiny * self.spot)
        return jnp.log(ratio(self.spot, self.strike, exists, 1)), exists


def as_put(contract: CallOrPut, market: Market) -> Put:
    """The equivalent put of each row: a call has spot and strike, and rate and yield, exchanged."""
    call = contract.is_call
    return Put(
        spot=jnp.where(call, contract.strike, market.spot),
        strike=jnp.where(call, market.spot, contract.strike),
        rate=jnp.where(call, market.dividend_yield, market.rate),
        dividend_yield=jnp.where(call, market.rate, market.dividend_yield),
    )


def exercised_spots(contract: CallOrPut, low: Reals, high: Reals) -> tuple[Reals, Reals]:
    """The edges of the contract's exercise region, from those of its put with strike 1."""
    low, high = _critical_spot(contract, low), _critical_spot(contract, high)
    return jnp.where(contract.is_call, high, low), jnp.where(contract.is_call, low, high)


def _critical_spot(contract: CallOrPut, unit_boundary: Reals) -> Reals:
    """The contract's spot at which its put with strike 1 has the spot `unit_boundary`."""
    of_call = ratio(contract.strike, unit_boundary, unit_boundary > 0, 0)
    of_call = jnp.where(unit_boundary > 0, of_call, jnp.inf)
    spot = jnp.where(contract.is_call, of_call, contract.strike * unit_boundary)
    return jnp.where(jnp.isnan(unit_boundary), jnp.nan, spot)
