"""Black's formula on logs, so that a price can be scaled before it underflows.

An option to receive a lognormal amount with mean A, and to pay B, is worth A N(-u) - B N(-v), where
u and v are ln(B/A)/s ∓ ½s and s is the total vol. A put is the same with the two legs exchanged.
Out of the money, that is A N'(u) (R(u) - R(v)) for Mills's ratio R. The derivatives are given in
closed form, since those of the two terms nearly cancel.
"""

import math

import jax
import jax.numpy as jnp

from jaxmellin.engines.closed_form.reduction import log_ceiling
from jaxmellin.numerics import elementary, normal
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.shapes import Mask, Reals

_PEAK = 1 / math.sqrt(2 * math.pi)
_ASYMPTOTIC = 30.0  # from which four terms of Mills's series give nine digits


def legs(is_call: Mask, log_mean: Reals, log_strike: Reals) -> tuple[Reals, Reals]:
    """The logs of what an option receives, and of what it pays."""
    return jnp.where(is_call, log_mean, log_strike), jnp.where(is_call, log_strike, log_mean)


def floored(spread: Reals) -> Reals:
    """A total vol, kept far enough above 0 to divide by."""
    return jnp.maximum(spread, by_precision(spread, 1e-11, 1e-6))


def spread_of(variance: Reals) -> Reals:
    """The total vol of a total variance, kept far enough above 0 to divide by."""
    return jnp.sqrt(jnp.maximum(variance, by_precision(variance, 1e-22, 1e-12)))


def split_price(receives: Reals, pays: Reals, spread: Reals) -> tuple[Reals, Reals]:
    """An exponent, and a factor below 1 that its exponential multiplies to give the price."""
    u, v = _deviations(pays - receives, spread)
    near, far = normal.mills_ratio(abs(u)), normal.mills_ratio(abs(v))
    p, q = (1 / jnp.maximum(x, _ASYMPTOTIC) for x in (u, v))
    square, product = (p + q) ** 2, p * q
    fourth = square * (square - 3 * product) + product**2
    series = 1 - (square - product) + 3 * fourth - 105 * product**3
    gap = jnp.where(u > _ASYMPTOTIC, spread * product * series, near - far)
    density = normal.pdf(u)
    intrinsic = -elementary.expm1(jnp.minimum(pays - receives, 0))
    inside = jnp.where(v > 0, 1 - density * (near + far), intrinsic - density * (near - far))
    factor = jnp.maximum(jnp.where(u > 0, gap * _PEAK, inside), by_precision(u, 1e-100, 1e-30))
    return receives - 0.5 * jnp.maximum(u, 0) ** 2, factor


def log_price(receives: Reals, pays: Reals, spread: Reals) -> Reals:
    """The log of the price, which is finite however far out of the money."""
    exponent, factor = split_price(receives, pays, spread)
    return exponent + elementary.log(factor)


@jax.custom_jvp
def price(moneyness: Reals, receives: Reals, spread: Reals) -> Reals:
    """The price, from ln(B/A) and ln A. A large scale in the second costs the first no digits."""
    exponent, factor = split_price(jnp.zeros_like(moneyness), moneyness, spread)
    return _exp(receives + exponent) * factor


@price.defjvp
def _price_jvp(primals: tuple[Reals, ...], tangents: tuple[Reals, ...]) -> tuple[Reals, Reals]:
    moneyness, receives, spread = primals
    u, v = _deviations(moneyness, spread)
    value, vega = price(*primals), _exp(receives - 0.5 * u * u) * _PEAK
    paid = _paid(v, receives + moneyness, receives - 0.5 * u * u)
    return value, value * tangents[1] - paid * tangents[0] + vega * tangents[2]


@jax.custom_jvp
def _paid(v: Reals, pays: Reals, log_density: Reals) -> Reals:
    """B N(-v), from ln B and from ln B - ½v²."""
    size = abs(v)
    tail = _exp(log_density) * _PEAK * normal.mills_ratio(size) / jnp.maximum(size / 1000, 1)
    return jnp.where(v > 0, tail, _exp(pays) - tail)


@_paid.defjvp
def _paid_jvp(primals: tuple[Reals, ...], tangents: tuple[Reals, ...]) -> tuple[Reals, Reals]:
    value = _paid(*primals)  # the third argument follows from the first two
    return value, value * tangents[1] - _exp(primals[2]) * _PEAK * tangents[0]


def _deviations(moneyness: Reals, spread: Reals) -> tuple[Reals, Reals]:
    middle = moneyness / spread
    return middle - 0.5 * spread, middle + 0.5 * spread


def _exp(x: Reals) -> Reals:
    return elementary.exp(jnp.minimum(x, 2 * log_ceiling(x)))
