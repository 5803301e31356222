"""Perpetual options (Frontczak 2010, 5.73-5.75; calls, 5.110-5.112, follow by symmetry).

Without an expiry the Black-Scholes equation is an ordinary one, solved by powers S^-ω of the spot.
Value matching and smooth pasting put the boundary at B = K / (1 + 1/ω), and above it a put is
worth (K - B) (S/B)^-ω. At a negative rate, a second root ω gives the exercise region a lower edge.
"""

import jax.numpy as jnp

from jaxmellin.contracts import Perpetual
from jaxmellin.engines.closed_form.symmetry import Put, as_put, exercised_spots
from jaxmellin.engines.engine import FORMULA_BLOCK, Engine, Request
from jaxmellin.market import Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.numerics.guards import by_precision, ratio
from jaxmellin.numerics.shapes import Mask, Reals, Rows
from jaxmellin.status import Fault, Status


def inverse_exponent(rate: Reals, dividend_yield: Reals, vol: Reals) -> tuple[Reals, Mask]:
    """1/ω for a put, and where the put is ever exercised. Elsewhere it is a harmless 1.

    ω is the larger root of ½σ²ω² - (r - q - ½σ²)ω - r. The boundary is K / (1 + 1/ω), and
    above it the price falls like the spot to the power -ω. Unlike ω, 1/ω is finite at vol 0.
    """
    drift = rate - dividend_yield - 0.5 * vol**2
    square = drift**2 + 2 * rate * vol**2
    exercised = (rate > 0) | ((drift > 0) & (square >= 0))
    root = jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
    # Of the two forms of the root, take the one that does not cancel.
    top = jnp.where(drift > 0, vol**2, root - drift)
    return ratio(top, jnp.where(drift > 0, root + drift, 2 * rate), exercised, 1), exercised


def price(contract: Perpetual, market: Market, model: BlackScholes) -> Rows:
    """The payoff inside the exercise region, and a power of the spot on either side of it."""
    put = as_put(contract, market)
    per_omega, exercised = inverse_exponent(put.rate, put.dividend_yield, model.vol)
    log_moneyness, exists = put.log_moneyness()
    height = log_moneyness + jnp.log1p(per_omega)
    held = jnp.where(exists, height > 0, put.spot > put.strike) | (put.strike == 0)
    alive = held & exists & (per_omega > by_precision(per_omega, 1e-30, 1e-9))
    value = put.strike * per_omega / (1 + per_omega) * jnp.exp(-ratio(height, per_omega, alive, 0))
    value = jnp.where(held, jnp.where(alive, value, 0), put.strike - put.spot)
    exponent, edge = _lower_edge(put, model.vol)
    below = exists & (put.spot < edge * put.strike)
    rising = put.strike * (1 - edge) * ratio(edge * put.strike, put.spot, below, 1) ** exponent
    value = jnp.where(below, rising, value)
    # With no interest to lose, waiting for the spot to reach zero earns the whole strike,
    # provided that the spot moves at all.
    frozen = (model.vol == 0) & (put.dividend_yield == 0)
    waiting = jnp.where(frozen, jnp.maximum(put.strike - put.spot, 0), put.strike)
    return jnp.where(exercised, value, waiting)


def _lower_edge(put: Put, vol: Rows) -> tuple[Rows, Rows]:
    """At a negative rate, the smaller root ω and its boundary K / (1 + 1/ω). Elsewhere both are 0.

    Below that boundary the holder waits for the spot to rise, and the price is the same power.
    """
    per_omega, exercised = inverse_exponent(put.rate, put.dividend_yield, vol)
    drift = put.rate - put.dividend_yield - 0.5 * vol**2
    # The two roots have the product -2r/σ², and the sum 2 · drift/σ².
    exponent = ratio(-put.rate, drift + put.rate * per_omega, exercised & (put.rate < 0), 0)
    return exponent, exponent / (1 + exponent)


def region(contract: Perpetual, market: Market, model: BlackScholes) -> tuple[Rows, Rows]:
    """The edges of the exercise region."""
    put = as_put(contract, market)
    per_omega, exercised = inverse_exponent(put.rate, put.dividend_yield, model.vol)
    high = jnp.where(exercised, 1 / (1 + per_omega), 0)
    return exercised_spots(contract, _lower_edge(put, model.vol)[1], high)


def faults(contract: Perpetual, market: Market, model: BlackScholes) -> list[Fault]:
    """The puts of unbounded value: at a negative rate, unless the spot escapes upward in time."""
    put = as_put(contract, market)
    finite = inverse_exponent(put.rate, put.dividend_yield, model.vol)[1] & (put.spot > 0)
    return [Fault((put.rate < 0) & ~finite, Status.UNBOUNDED, ("rate", "dividend_yield"))]


def engine(request: Request) -> Engine:
    """The formula for perpetual options."""
    return Engine(price, faults, FORMULA_BLOCK, region)
