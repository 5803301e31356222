"""What every barrier engine shares: knock-ins, rebates, limits, and what a scenario does.

A knock-in is the European option less the knock-out, so the two add up whatever the method's error.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmellin.contracts import Barrier, European
from jaxmellin.engines.barrier.levels import dates_of, is_beyond
from jaxmellin.engines.engine import Engine, Request, SpotAt
from jaxmellin.engines.forward import ForwardPath
from jaxmellin.engines.terms import time_left
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.numerics.guards import clip_value
from jaxmellin.numerics.shapes import RowMask, Rows
from jaxmellin.runtime.kernel import BlockSize, bind
from jaxmellin.status import Fault, Status


class KnockOut(NamedTuple):
    """What a method finds for each row that may yet reach a level."""

    option: Rows  # the knock-out's value without its rebate
    rebate: Rows  # the value of a rebate of 1, on the contract's own terms
    is_sound: RowMask  # whether the method converged
    is_in_reach: RowMask  # if not, the other values mean nothing and the option is European


Solver = Callable[[Barrier, Market, Model, RowMask], KnockOut]
Faults = Callable[[Barrier, Market, Model], list[Fault]]


def price(solve: Solver, vanilla: Engine, contract: Barrier, market: Market, model: Model) -> Rows:
    """The price, from a method for knock-outs and an engine for European options."""
    expiry, knocks_in, dates = contract.expiry, contract.knocks_in, dates_of(contract)
    is_hit = contract.knocked | (is_beyond(contract, market.spot) & (dates is None))
    is_watched = ~is_hit & (expiry > 0) & ((contract.lower > 0) | jnp.isfinite(contract.upper))
    if dates is not None:
        is_watched &= (dates > 0).any(axis=0)
    found = solve(contract, market, model, is_watched)
    is_open = is_watched & found.is_in_reach

    is_needed = knocks_in | ~(is_hit | is_open)  # the other rows pass for expired, which is cheap
    option = European(contract.strike, jnp.where(is_needed, expiry, 0), contract.is_call)
    european = vanilla.price(option, market, model)
    out = jnp.where(is_open, clip_value(found.option, 0, jnp.inf), jnp.where(is_hit, 0, european))

    if_never = jnp.where(knocks_in, ForwardPath.until(expiry, market).discount(expiry), 0)
    if_hit = (~knocks_in & ~contract.knocked).astype(expiry.dtype)
    unit = jnp.where(
        is_open, clip_value(found.rebate, 0, jnp.inf), jnp.where(is_hit, if_hit, if_never)
    )
    value = jnp.where(knocks_in, clip_value(european - out, 0, jnp.inf), out)
    return jnp.where(is_open & ~found.is_sound, jnp.nan, value + contract.rebate * unit)


def faults(
    own: Faults, vanilla: Engine, contract: Barrier, market: Market, model: Model
) -> list[Fault]:
    """The rows whose levels are out of order, the European option's, and the method's own."""
    option = European(contract.strike, contract.expiry, contract.is_call)
    crossed = Fault(contract.lower >= contract.upper, Status.INVALID_LEVELS, ("lower", "upper"))
    return [crossed, *vanilla.faults(option, market, model), *own(contract, market, model)]


def lived(contract: Barrier, spot: Rows, spot_at: SpotAt, time: Rows) -> tuple[Barrier, Rows]:
    """The contract once a scenario has run for `time`, and the rebate that it has paid."""
    if (dates := dates_of(contract)) is None:  # after its first move, a scenario's spot only falls
        seen = jnp.stack([spot, spot_at(0 * time), spot_at(time)])
        hits = jax.vmap(lambda x: is_beyond(contract, x))(seen)
    else:
        hits = jax.vmap(lambda date: is_beyond(contract, spot_at(date)))(dates)
        hits &= (dates > 0) & (time_left(dates, time[None]) <= 0)
    is_hit = hits.any(axis=0) & ~contract.knocked
    paid = jnp.where(is_hit & ~contract.knocks_in, contract.rebate, 0)
    return replace(contract, knocked=contract.knocked | is_hit), paid


def engine(request: Request, solve: Solver, own: Faults, block_size: BlockSize) -> Engine:
    """The barrier engine around a method for knock-outs, which has its `own` faults."""
    from jaxmellin.engines.selection import select  # whose table holds this module

    vanilla = select(request._replace(contract=European, dated=False))
    priced, checked = bind(price, solve, vanilla), bind(faults, own, vanilla)
    return Engine(priced, checked, block_size, may_fail=True, lived=lived)
