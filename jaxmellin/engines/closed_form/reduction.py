"""What European, digital and power options have in common, under any model.

With F the forward and Y = power · ln(S/F), each is at the money where Y = k. Its price is a
unit times the expectation of a payoff in Y - k.
"""

from typing import NamedTuple

import jax.numpy as jnp

from jaxmellin.contracts import Digital, EuropeanStyle, Option, Power
from jaxmellin.market import Market, discount, overflow
from jaxmellin.numerics.guards import by_precision, clip_value, ratio
from jaxmellin.numerics.shapes import Mask, Reals
from jaxmellin.status import Fault, Status


class Reduced(NamedTuple):
    """A contract as a payoff in Y - k, where Y = power · ln(S/F) and F is the forward."""

    contract: EuropeanStyle
    k: Reals
    exists: Mask  # elsewhere k is infinite, or Y is 0, and the price is a plain limit
    discount: Reals
    forward: Reals  # F^power

    def price(self, value: Reals, growth: Reals, random: Mask) -> Reals:
        """The price, from the payoff's expectation `value` and from E[exp(Y)], `growth`.

        Rows that are not `random` get the discounted payoff at the mean.
        """
        strike, is_call = self.contract.strike, self.contract.is_call
        if isinstance(self.contract, Digital):
            above = jnp.sign(self.forward - strike)
            certain = 0.5 + 0.5 * jnp.where(is_call, above, -above)
            return self.discount * jnp.where(random, clip_value(value, 0.0, 1.0), certain)
        mean = self.forward * growth
        certain = jnp.maximum(jnp.where(is_call, mean - strike, strike - mean), 0)
        value = clip_value(strike * value, certain, jnp.where(is_call, mean, strike))
        return self.discount * jnp.where(random, value, certain)


def reduce(contract: EuropeanStyle, market: Market) -> Reduced:
    """European, digital or power options as payoffs in Y - k."""
    expiry, strike = contract.expiry, contract.strike
    forward, exists = _forward(market, expiry), expiry > 0
    if isinstance(contract, Power):
        forward, exists = _raised(forward, contract.power), exists & (contract.power != 0)
    tiny = by_precision(strike, 1e-100, 1e-12)
    exists &= (forward > tiny * strike) & (strike > tiny * forward)
    k = jnp.log(ratio(strike, forward, exists, 1))
    return Reduced(contract, k, exists, discount(market.rate, expiry), forward)


def faults(contract: Option, market: Market) -> list[Fault]:
    """The rows whose forward overflows."""
    carry = (market.rate - market.dividend_yield) * contract.expiry
    shown = ("rate", "dividend_yield", "expiry")
    found = [overflow(market, contract.expiry), Fault(carry > 50, Status.OUT_OF_RANGE, shown)]
    if isinstance(contract, Power):
        size = contract.power * jnp.log(_forward(market, contract.expiry))
        detail = "the forward to this power is infinite or overflows"
        found += [Fault(size > log_ceiling(size), Status.OUT_OF_RANGE, ("spot", "power"), detail)]
    return found


def log_ceiling(like: Reals) -> float:
    """A limit on logarithms, low enough that two such numbers can be multiplied."""
    return by_precision(like, 300, 40)


def _forward(market: Market, expiry: Reals) -> Reals:
    return market.spot * discount(market.dividend_yield - market.rate, expiry)


def _raised(forward: Reals, power: Reals) -> Reals:
    """`forward ** power`, with finite derivatives at a forward of 0."""
    size = power * jnp.log(jnp.where(forward > 0, forward, 1))
    at_zero = jnp.where(power == 1, forward, (power == 0).astype(power.dtype))
    return jnp.where(forward > 0, jnp.exp(jnp.minimum(size, log_ceiling(size))), at_zero)
