"""American calls and puts, by any method that finds an exercise boundary.

The price is the European one plus the early-exercise premium (Frontczak 2010, 5.47 and 5.102).
Each row is reduced to a unit put, and rows with the same one share its boundary. A row in which
nothing is random, or that is never exercised early, takes its limit instead.
"""

from collections.abc import Callable
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxmellin.contracts import American
from jaxmellin.engines.american import limits
from jaxmellin.engines.american.method import BoundaryMethod
from jaxmellin.engines.american.unit_put import Boundary, UnitPut
from jaxmellin.engines.closed_form import european
from jaxmellin.engines.closed_form.european import put_price, total_vol
from jaxmellin.engines.closed_form.symmetry import Put, as_put, exercised_spots
from jaxmellin.engines.engine import Engine, Request
from jaxmellin.market import Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.numerics.guards import by_precision, clip_value, narrowed, ratio
from jaxmellin.numerics.shapes import RowMask, Rows
from jaxmellin.runtime.blocks import width
from jaxmellin.runtime.kernel import BlockSize, bind
from jaxmellin.runtime.sharing import Stages, map_shared
from jaxmellin.status import Fault, Status

_Solved = tuple[UnitPut, Rows, Boundary]  # with 1 where the put stands for a call, and else 0
_WIDE_BATCH = 8192  # rows, whose scratch at `standard` is about the size of an H100's cache
_HARMLESS = (0.002, 0.0, 0.1)  # a unit put that every method takes, for rows that need none


def price(
    method: BoundaryMethod, in_single: bool, contract: American, market: Market, model: BlackScholes
) -> Rows:
    """The European price plus the premium, or the payoff at a spot in the exercise region.

    `in_single` finds the premium in float32, whatever the inputs' precision.
    """

    def evaluate(solved: _Solved, log_spot: Rows) -> tuple[Rows, ...]:
        unit, is_call, boundary = solved
        log_boundary = boundary.log_limit - boundary.depth
        return method._premium(unit, is_call, boundary, log_spot), log_boundary

    put = as_put(contract, market)
    log_spot, exists = put.log_moneyness()
    inner = contract, market, model, log_spot
    inner = narrowed(inner) if in_single else inner
    premium, log_boundary = (x.astype(log_spot.dtype) for x in _solve(method, evaluate, *inner))
    failed = jnp.isnan(premium)

    payoff = put.strike - put.spot
    at_expiry = put_price(put, contract.expiry, model.vol)
    held = at_expiry + put.strike * jnp.where(failed, 0, premium)
    held = jnp.where(failed, jnp.nan, clip_value(held, jnp.maximum(payoff, at_expiry), put.strike))
    # An approximate boundary can take in spots where even a European option is worth more.
    plausible = payoff >= at_expiry - by_precision(payoff, 1e-12, 1e-5) * put.strike
    value = jnp.where((log_spot <= log_boundary) & plausible, payoff, held)
    _, random = total_vol(inner[2].vol, inner[0].expiry)
    value = jnp.where(limits.has_one_boundary(put.rate, put.dividend_yield), value, at_expiry)
    return jnp.where(random & exists, value, limits.deterministic_price(put, contract.expiry))


def region(
    method: BoundaryMethod, contract: American, market: Market, model: BlackScholes
) -> tuple[Rows, Rows]:
    """The edges of the exercise region with `contract.expiry` left to run."""

    def evaluate(solved: _Solved, _: Rows) -> tuple[Rows, ...]:
        return (solved[-1].log_limit - solved[-1].depth,)

    unused = jnp.zeros_like(model.vol)
    (log_boundary,) = _solve(method, evaluate, contract, market, model, unused)
    _, _, rate, dividend_yield = as_put(contract, market)
    early = limits.has_one_boundary(rate, dividend_yield)
    at_expiry = ratio(rate, dividend_yield, early & (dividend_yield > rate), 1)
    _, random = total_vol(model.vol, contract.expiry)
    unit = jnp.where(early, jnp.where(random, jnp.exp(log_boundary), at_expiry), 0)
    double = limits.has_two_boundaries(rate, dividend_yield)  # right only where nothing is random
    low = ratio(rate, dividend_yield, double, 0)
    return exercised_spots(contract, low, jnp.where(double, 1, unit))


def faults(
    method: BoundaryMethod, contract: American, market: Market, model: BlackScholes
) -> list[Fault]:
    """The rows that one boundary cannot describe, or that the method does not cover."""
    put = as_put(contract, market)
    random = total_vol(model.vol, contract.expiry)[1] & put.log_moneyness()[1]
    double = limits.has_two_boundaries(put.rate, put.dividend_yield) & random
    unit, needed = _unit_put(put, contract.expiry, model.vol)
    outside = needed & method._outside(unit, contract.is_call)
    shown = ("rate", "dividend_yield", "expiry")
    return [
        *european.faults(contract, market, model),
        Fault(double, Status.DOUBLE_BOUNDARY, shown[:2]),
        Fault(needed & _out_of_range(unit), Status.OUT_OF_RANGE, shown),
        Fault(outside, Status.OUTSIDE_METHOD, (*shown, "vol"), method._range),
    ]


def _out_of_range(unit: UnitPut) -> RowMask:
    """The puts whose boundary cannot be solved reliably.

    Below qT = -5, terms of size exp(-qT) cancel in the boundary's equation and spoil it.
    """
    return (unit.dividend_yield < -5) | (unit.larger_rate > 1e6)


def _unit_put(put: Put, expiry: Rows, vol: Rows) -> tuple[UnitPut, RowMask]:
    """A put's unit put, and whether its price depends on a boundary."""
    spread, random = total_vol(vol, expiry)
    interest, payout = put.rate * expiry, put.dividend_yield * expiry
    # At rate 0 the boundary can sink without end. A trace of interest, too small to show in a
    # price, gives it a floor. At huge variance the floor is higher, or rho would be all noise.
    interest += by_precision(spread, 1e-30, 1e-12)
    trace = jnp.where(spread > 3, 1e-7, jnp.full_like(spread, by_precision(spread, 1e-13, 1e-7)))
    interest += jax.lax.stop_gradient(jnp.maximum(-trace * payout - interest, 0))
    needed = random & limits.has_one_boundary(put.rate, put.dividend_yield)
    return UnitPut(interest, payout, spread), needed


def _solve(
    method: BoundaryMethod,
    evaluate: Callable[[_Solved, Rows], tuple[Rows, ...]],
    contract: American,
    market: Market,
    model: BlackScholes,
    log_spot: Rows,
) -> tuple[Rows, ...]:
    """Evaluate each row on its boundary, solving every distinct boundary once."""
    call, put = contract.is_call, as_put(contract, market)
    unit, needed = _unit_put(put, contract.expiry, model.vol)
    needed &= ~_out_of_range(unit) & ~method._outside(unit, call)
    parameters = [jnp.where(needed, p, safe) for p, safe in zip(unit, _HARMLESS, strict=True)]

    def solve(rate: Rows, payout: Rows, vol: Rows, is_call: Rows) -> _Solved:
        unit = UnitPut(rate, payout, vol)
        return unit, is_call, method._boundary(unit, is_call)

    boundaries, premiums = (width(batch, _WIDE_BATCH) for batch in method._batches)
    stages = Stages(
        partial(_broadcasting, solve), partial(_broadcasting, evaluate), (boundaries, premiums)
    )
    values = map_shared(stages, [*parameters, call.astype(log_spot.dtype)], log_spot, needed)
    return tuple(jnp.where(needed, value, 0) for value in values)


def _broadcasting(stage: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """Run a stage, whose method has nodes on leading axes against which the rows broadcast.

    Reverse mode can trace a stage again after the engine has returned.
    """
    with jax.numpy_rank_promotion("allow"):
        return stage(*arguments)


def engine(request: Request, in_single: bool = False) -> Engine:
    """The engine for the request's `BoundaryMethod`. `in_single` is as for `price`."""
    method = cast(BoundaryMethod, request.method)
    priced, edges = bind(price, method, in_single), bind(region, method)
    return Engine(priced, bind(faults, method), BlockSize(4096), edges, method._may_fail)
