"""American puts in the cases that need no numerical method."""

import jax.numpy as jnp

from jaxmellin.engines.closed_form.symmetry import Put
from jaxmellin.market import discount
from jaxmellin.numerics.guards import ratio
from jaxmellin.numerics.shapes import Mask, Reals


def has_one_boundary(rate: Reals, dividend_yield: Reals) -> Mask:
    """Where a put is exercised at all low enough spots: what that earns, rK - qS, is positive."""
    return (rate > 0) | ((rate == 0) & (dividend_yield < 0))


def has_two_boundaries(rate: Reals, dividend_yield: Reals) -> Mask:
    """Where a put is exercised in a band of spots: rK - qS is negative near 0, positive at K."""
    return (dividend_yield < rate) & (rate < 0)


def deterministic_price(put: Put, expiry: Reals) -> Reals:
    """An American put's price if nothing is random: the most of K exp(-rt) - S exp(-qt) over t."""
    spot, strike, rate, dividend_yield = put
    interest, dividends = rate * strike, dividend_yield * spot
    double = has_two_boundaries(rate, dividend_yield) & (spot > 0)
    waits = (dividends > interest) & (((interest > 0) & (dividend_yield > rate)) | double)
    best = ratio(jnp.log(ratio(dividends, interest, waits, 1)), dividend_yield - rate, waits, 0)
    early = has_one_boundary(rate, dividend_yield) | double
    time = jnp.where((best > expiry) | ~early, expiry, best)
    return jnp.maximum(strike * discount(rate, time) - spot * discount(dividend_yield, time), 0)
