"""When a barrier's levels are watched, and when a spot that is not random reaches one."""

from typing import cast

import jax
import jax.numpy as jnp

from jaxmellin.contracts import Barrier
from jaxmellin.engines.forward import ForwardPath
from jaxmellin.engines.terms import DateList
from jaxmellin.numerics.guards import ratio
from jaxmellin.numerics.shapes import Entries, RowMask, Rows


def dates_of(contract: Barrier) -> Entries | None:
    """The dates that count, and 0 for the others; None if the levels are watched always."""
    dates = cast(DateList | None, contract.times)
    return dates.within(contract.expiry) if dates else None


def is_beyond(contract: Barrier, spot: Rows) -> RowMask:
    """Whether a spot is at or beyond either level. A lower level of 0 is none."""
    return ((spot <= contract.lower) & (contract.lower > 0)) | (spot >= contract.upper)


def log_levels(lower: Rows, upper: Rows, spot: Rows) -> tuple[Rows, Rows]:
    """The logarithm of each level over a positive spot. It is infinite for one that is absent."""
    has_lower, has_upper = lower > 0, jnp.isfinite(upper)
    low = jnp.log(ratio(lower, spot, has_lower, 1))
    high = jnp.log(ratio(upper, spot, has_upper, 1))
    return jnp.where(has_lower, low, -jnp.inf), jnp.where(has_upper, high, jnp.inf)


def first_hit(contract: Barrier, path: ForwardPath) -> Rows:
    """The time at which the forward is first seen at or beyond a level; infinity if it never is."""
    if (dates := dates_of(contract)) is not None:
        hits = jax.vmap(lambda date: is_beyond(contract, path.forward(date)))(dates)
        return _least(jnp.where(hits & (dates > 0), dates, jnp.inf))
    changes, expiry = path.changes, contract.expiry

    def after(start: Rows) -> Rows:
        """The same, from `start` to the next change. The log of the forward is linear there."""
        end = _least(jnp.where(changes > start[None], changes, expiry[None]))
        carry = path.rate.between(start, end) - path.dividend_yield.between(start, end)
        spot = path.forward(start)
        low, high = log_levels(contract.lower, contract.upper, jnp.where(spot > 0, spot, 1))
        gap = jnp.where(carry > 0, high, low)
        nears = (spot > 0) & (abs(gap) <= abs(carry) * (end - start)) & (carry != 0)
        later = jnp.where(nears, start + ratio(gap, carry, nears, 0), jnp.inf)
        return jnp.where(is_beyond(contract, spot), start, later)

    return _least(jax.vmap(after)(changes))


def _least(times: Entries) -> Rows:
    """Each row's earliest time, with the derivative of one entry where several are equal."""
    return jnp.take_along_axis(times, times.argmin(axis=0)[None], axis=0)[0]
