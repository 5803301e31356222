"""What is observed about the underlying."""

import jax.numpy as jnp

from jaxmellin.kinds import Averaging, Number, Payments, Time
from jaxmellin.numerics.shapes import Reals, Rows
from jaxmellin.record import Field, Numbers, Record, declare
from jaxmellin.status import Fault, Status

_SPOT = Number(Status.INVALID_SPOT, low=0, unit="money", shares_work=True)
_RATE, _YIELD = (
    Number(status, typical=0.0, unit="rate", curve=Averaging.RATE)
    for status in (Status.INVALID_RATE, Status.INVALID_DIVIDEND_YIELD)
)


class Curve(Record):
    """A rate, a yield or a Black-Scholes vol that depends on time.

    The instantaneous rate, or variance, is constant between pillars, and the last one continues.
    The last axis is the pillars, up to 256. The other axes broadcast with the rows.

    Args:
        times: The pillars, in years. They must rise.
        values: The average up to each time: a zero rate, or an implied vol.

    >>> import jaxmellin as jm
    >>> market = jm.Market(100.0, rate=jm.Curve(times=[1.0, 2.0], values=[0.02, 0.04]))
    >>> print(f"{jm.price(jm.American(100.0, 2.0, False), market, jm.BlackScholes(0.2)):.3f}")
    8.815
    """

    times: Field[Numbers] = declare(Time())
    values: Field[Numbers]


class Dividends(Record):
    """On each ex-date the spot falls by a fraction and then by an amount, but not below 0.

    The last axis is the schedule: up to 256 entries, in any order and padded with zeros. The other
    axes broadcast with the rows. This is the spot model of Haug, Haug and Lewis (2003).

    Args:
        times: The ex-dates, in years. A dividend counts if 0 < time ≤ expiry.
        amounts: In the spot's money.
        fractions: Of the spot, from 0 to below 1.

    >>> import jaxmellin as jm
    >>> market = jm.Market(100.0, 0.06, dividends=jm.Dividends(times=[0.5], amounts=[7.0]))
    >>> print(f"{jm.price(jm.European(100.0, 1.0, True), market, jm.BlackScholes(0.3)):.3f}")
    11.106
    """

    times: Field[Numbers] = declare(Time())
    amounts: Field[Numbers] = declare(Number(), default=0.0)
    fractions: Field[Numbers | None] = declare(Number(), default=None)


class Market(Record):
    """An underlying's price today, and what it costs to carry.

    Args:
        spot: The price.
        rate: The continuously compounded interest rate (0.05 is 5%), or a `Curve` of them.
        dividend_yield: The continuous yield, or a `Curve`. For a currency it is the foreign rate.
        dividends: `Dividends`, which come on top of the yield.

    >>> import jaxmellin as jm
    >>> market = jm.Market(spot=100.0, rate=0.05, dividend_yield=0.02)
    >>> print(f"{jm.price(jm.European(100.0, 1.0, True), market, jm.BlackScholes(0.2)):.4f}")
    9.2270
    """

    spot: Field[Numbers] = declare(_SPOT)
    rate: Field[Numbers | Curve] = declare(_RATE)
    dividend_yield: Field[Numbers | Curve] = declare(_YIELD, default=0.0)
    dividends: Dividends | None = declare(Payments(), default=None)


class Futures(Record):
    """A market whose underlying is a futures or forward price (Black 1976).

    Delta and gamma are in that price, and rho holds it fixed.

    Args:
        price: The futures price.
        rate: The continuously compounded interest rate, or a `Curve` of them.

    >>> import jaxmellin as jm
    >>> call, market = jm.European(50.0, 0.3846, True), jm.Futures(price=49.0, rate=0.05)
    >>> print(f"{jm.price(call, market, jm.BlackScholes(0.2)):.4f}")
    1.9424
    """

    price: Field[Numbers] = declare(_SPOT)
    rate: Field[Numbers | Curve] = declare(_RATE)


AnyMarket = Market | Futures
_MOST_GROWTH = 50


def discount(rate: Reals, time: Reals) -> Reals:
    """exp(-rate · time), kept finite in the rows that `overflow` reports."""
    return jnp.exp(jnp.minimum(-rate * time, _MOST_GROWTH))


def overflow(market: Market, expiry: Rows) -> Fault:
    """The rows in which a negative rate or yield compounds beyond all meaning."""
    rows = jnp.minimum(market.rate, market.dividend_yield) * expiry < -_MOST_GROWTH
    return Fault(rows, Status.OUT_OF_RANGE, ("rate", "dividend_yield", "expiry"))
