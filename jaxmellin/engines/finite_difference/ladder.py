"""One grid for many spots of the same option, as a ladder of scenarios has.

The spots are cut into ranges around an anchor, such as today's spot. Each range gets one grid,
which is wider than usual, and its spots' values are interpolated on that.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp

from jaxmellin.contracts import American, Vanilla
from jaxmellin.engines.finite_difference.engine import AT_ONCE, Split
from jaxmellin.engines.finite_difference.induction import Payoffs, TimeSlice, resample, stepped_back
from jaxmellin.engines.finite_difference.timeline import Underlying
from jaxmellin.engines.forward import ForwardPath, averaged
from jaxmellin.engines.terms import as_leaves, steps
from jaxmellin.kinds import Averaging
from jaxmellin.market import Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.numerics.guards import by_precision, clip_value
from jaxmellin.numerics.shapes import Entries, RowMask, Rows
from jaxmellin.runtime.blocks import tabulate, take, width
from jaxmellin.runtime.rowwise import rowwise
from jaxmellin.runtime.sharing import leaders

# Half of a range, in deviations of the log spot. A short option's errors are small, so its range
# may take more deviations, up to the usual ladder's width.
_USUAL, _MOST, _LADDER = 1.2, 5.0, 0.36


def price(
    split: Split, anchor: Rows, contract: Vanilla, market: Market, model: BlackScholes
) -> Rows:
    """The price that `engine.price` gives, to within the grid's error."""
    chosen, wanted = split.rows(contract, market, model)
    least = by_precision(anchor, 1e-7, 1e-3) * jax.lax.stop_gradient(contract.strike) + 1e-30
    spot, anchor = jnp.maximum(market.spot, least), jnp.maximum(anchor, least)
    spread = averaged(model, contract.expiry).vol * jnp.sqrt(contract.expiry) + 1e-6
    half = jnp.maximum(_USUAL * spread, jnp.minimum(_MOST * spread, _LADDER))
    centre = anchor * jnp.exp(2 * half * jnp.round(jnp.log(spot / anchor) / (2 * half)))
    centre, half = jax.lax.stop_gradient((centre, half))
    sign = jnp.where(contract.is_call, 1, -jnp.ones_like(spot))
    leaves, rebuilt = as_leaves(
        (replace(contract, is_call=sign), replace(market, spot=centre), model)
    )

    def solved(half: Rows, *leaves: Rows | Entries) -> TimeSlice:
        option, market, model = rebuilt(leaves)
        path, variance = ForwardPath.of(option, market), steps(model.vol, Averaging.VARIANCE)
        underlying = Underlying.of(path, variance, option.strike)._replace(half_width=half)
        payoffs = Payoffs(option.strike, option.is_call)
        today = stepped_back(split.nodes | 1, isinstance(option, American), underlying, payoffs)
        return today._replace(values=today.values.T, blur=0 * half)

    def values(wanted: RowMask, spot: Rows, *keys: Rows | Entries) -> Rows:
        leader = leaders(jnp.unstack(jnp.vstack([wanted.astype(spot.dtype), *keys])))
        leads = wanted & (leader == jnp.arange(len(spot), dtype=leader.dtype))
        table, unpack = tabulate(solved, width(AT_ONCE, 2048), leads, *keys)
        today = unpack(take(table, leader).T)
        centre, spacing = (jnp.where(wanted, x, 1) for x in (today.centre, today.spacing))
        today = today._replace(values=today.values.T, centre=centre, spacing=spacing)
        return resample(today, jnp.where(wanted, spot, 1)[:, None], today.at_zero[:, None])[:, 0]

    value = rowwise(values, wanted, spot, half, *leaves)
    payoff = sign * (market.spot - contract.strike) if isinstance(contract, American) else 0 * spot
    value = clip_value(value, jnp.maximum(payoff, 0), jnp.inf)
    return jnp.where(chosen, value, split.other.price(*split.rest(chosen, contract, market, model)))
