"""American calls and puts: reduce each to a unit put, solve that, and handle the limits."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.american.collocation import Collocation
from jaxmellin.american.unit_put import UnitPut
from jaxmellin.closed_form import european
from jaxmellin.closed_form.european import put_price, total_vol
from jaxmellin.closed_form.symmetry import Put, as_put, critical_spot
from jaxmellin.contracts import American
from jaxmellin.market import Market, discount
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.numerics.batching import Arrays, Kernel, map_shared
from jaxmellin.numerics.guards import by_precision, clip_value, ratio
from jaxmellin.status import Fault, Status


def price(method: Collocation, contract: American, market: Market, model: BlackScholes) -> Array:
    """The European price plus the early-exercise premium (Frontczak 2010, 5.47 and 5.102)."""

    def evaluate(solved: Any, log_spot: Array) -> Arrays:
        unit, curve = solved
        return method._premium(unit, curve, log_spot), curve.log_limit - curve.depth

    put = as_put(contract, market)
    log_spot, exists = put.log_moneyness()
    premium, log_boundary = _solve(method, evaluate, contract, market, model, log_spot)

    payoff = put.strike - put.spot
    at_expiry = put_price(put, contract.expiry, model.vol)
    held = clip_value(at_expiry + put.strike * premium, jnp.maximum(payoff, at_expiry), put.strike)
    value = jnp.where(log_spot <= log_boundary, payoff, held)
    _, random = total_vol(model.vol, contract.expiry)
    value = jnp.where(random & exists, value, _certain_price(put, contract.expiry))
    return jnp.where(_exercised_early(put.rate, put.dividend_yield), value, at_expiry)


def boundary(method: Collocation, contract: American, market: Market, model: BlackScholes) -> Array:
    """The critical spot with `contract.expiry` left to run."""

    def evaluate(solved: Any, _: Array) -> Arrays:
        return (solved[1].log_limit - solved[1].depth,)

    unused = jnp.zeros((), model.vol.dtype)
    (log_boundary,) = _solve(method, evaluate, contract, market, model, unused)
    _, _, rate, dividend_yield = as_put(contract, market)
    early = _exercised_early(rate, dividend_yield)
    at_expiry = ratio(rate, dividend_yield, early & (dividend_yield > rate), 1)
    _, random = total_vol(model.vol, contract.expiry)
    unit = jnp.where(random, jnp.exp(log_boundary), at_expiry)
    return critical_spot(contract, jnp.where(early, unit, 0))


def faults(contract: American, market: Market, model: BlackScholes) -> list[Fault]:
    """The rows that one boundary cannot describe."""
    _, _, rate, dividend_yield = as_put(contract, market)
    double = (dividend_yield < rate) & (rate < 0) & (contract.expiry > 0)
    extreme = ~_in_range(rate * contract.expiry, dividend_yield * contract.expiry)
    extreme &= _exercised_early(rate, dividend_yield)
    return [
        *european.faults(contract, market, model),
        Fault(double, Status.DOUBLE_BOUNDARY, ("rate", "dividend_yield")),
        Fault(extreme, Status.OUT_OF_RANGE, ("rate", "dividend_yield", "expiry")),
    ]


def _in_range(interest: Array, payout: Array) -> Array:
    """Below qT = -5, terms of size exp(-qT) cancel in the boundary's equation and spoil it."""
    return (payout >= -5) & (jnp.maximum(interest, payout) <= 1e6)


def _exercised_early(rate: Array, dividend_yield: Array) -> Array:
    """Whether a put has one boundary: exercise earns rK - qS, which must be positive near 0."""
    return (rate > 0) | ((rate == 0) & (dividend_yield < 0))


def _solve(
    method: Collocation,
    evaluate: Callable[[Any, Array], Arrays],
    contract: American,
    market: Market,
    model: BlackScholes,
    log_spot: Array,
) -> Arrays:
    """Evaluate each row on its boundary, solving every distinct boundary once."""
    rate, dividend_yield, expiry = market.rate, market.dividend_yield, contract.expiry
    shape = np.broadcast_shapes(rate.shape, dividend_yield.shape, expiry.shape, model.vol.shape)
    call, variant = contract.is_call, None
    if math.prod(np.broadcast_shapes(shape, call.shape)) > 2 * math.prod(shape):
        # Calls and puts are mixed along the strikes: solve both boundaries and let rows choose.
        variant = call.astype(jnp.int32)
        call = jnp.array([False, True]).reshape(2, *[1] * len(shape))
    rate, dividend_yield = (
        jnp.where(call, dividend_yield, rate),
        jnp.where(call, rate, dividend_yield),
    )

    spread, random = total_vol(model.vol, expiry)
    interest, payout = rate * expiry, dividend_yield * expiry
    needed = random & _exercised_early(rate, dividend_yield) & _in_range(interest, payout)
    # At rate 0 the boundary can sink without end. A trace of interest, too small to show in a
    # price, gives it a floor.
    interest += by_precision(spread, 1e-30, 1e-12)
    interest += by_precision(spread, 1e-13, 1e-7) * jnp.maximum(-payout, 0)
    parameters = [jnp.where(needed, p, 0.1) for p in (interest, payout, spread)]

    def solve(*parameters: Array) -> Any:
        unit = UnitPut(*parameters)
        return unit, method._boundary(unit)

    return map_shared(Kernel(solve, evaluate), parameters, log_spot, variant)


def _certain_price(put: Put, expiry: Array) -> Array:
    """The price when nothing is random: the best of K exp(-rt) - S exp(-qt) over t."""
    spot, strike, rate, dividend_yield = put
    interest, dividends = rate * strike, dividend_yield * spot
    waits = (dividends > interest) & (interest > 0) & (dividend_yield > rate)
    best = ratio(jnp.log(ratio(dividends, interest, waits, 1)), dividend_yield - rate, waits, 0)
    time = jnp.where(best > expiry, expiry, best)
    return jnp.maximum(strike * discount(rate, time) - spot * discount(dividend_yield, time), 0)
