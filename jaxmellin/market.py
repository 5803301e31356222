"""What is observed about the underlying."""

import jax.numpy as jnp
from jax import Array

from jaxmellin.record import Record, Values, bounded
from jaxmellin.status import Fault, Status


class Market(Record):
    """The spot, with a continuously compounded `rate` and `dividend_yield` (0.05 is 5%)."""

    spot: Values = bounded(Status.INVALID_SPOT, low=0)
    rate: Values = bounded(Status.INVALID_RATE, typical=0.0)
    dividend_yield: Values = bounded(Status.INVALID_DIVIDEND_YIELD, typical=0.0, default=0.0)


_MOST_GROWTH = 50


def discount(rate: Array, time: Array) -> Array:
    """exp(-rate · time), kept finite in the rows that `overflow` reports."""
    return jnp.exp(jnp.minimum(-rate * time, _MOST_GROWTH))


def overflow(market: Market, expiry: Array) -> Fault:
    """The rows in which a negative rate or yield compounds beyond all meaning."""
    rows = jnp.minimum(market.rate, market.dividend_yield) * expiry < -_MOST_GROWTH
    return Fault(rows, Status.OUT_OF_RANGE, ("rate", "dividend_yield", "expiry"))
