"""The spot at which to exercise an American call in the last moment before the next ex-date.

Until then its holder gains by waiting, so today's boundary says nothing of it. In that moment the
choice is between the payoff and the same call on what the dividend leaves of the spot (Roll 1977).
Their difference is concave in the spot, so Newton's method climbs to its root from the strike.
"""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp

from jaxmellin.contracts import American
from jaxmellin.engines.closed_form.symmetry import exercised_spots
from jaxmellin.engines.forward import ForwardPath, as_of
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.numerics.guards import by_precision, ratio
from jaxmellin.numerics.shapes import RowMask, Rows, Scalar

_MOST_STEPS = 60
_FARTHEST = 1e6  # strikes, at which a spot is as good as infinite
_State = tuple[Scalar, Rows, Rows, RowMask]  # the step, the spot, the gain's slope, and if to go on


def region(
    price: Callable[..., Rows], contract: American, market: Market, model: Model
) -> tuple[Rows, Rows]:
    """The lowest and the highest spot, with the dividend still in it, at which to exercise."""
    strike = jnp.where(contract.strike > 0, contract.strike, 1)
    path = ForwardPath.of(contract, replace(market, spot=strike))
    first = jnp.where(path.times > 0, path.times, jnp.inf).min(axis=0, initial=jnp.inf)
    wanted = contract.is_call & jnp.isfinite(first)
    time = jnp.where(wanted, first, contract.expiry)
    paid = jnp.where(path.times == time[None], path.amounts, 0).sum(axis=0)
    later = as_of(time, replace(contract, strike=strike), market, model)
    terms = later, paid, path.left(0 * time, time)

    def gain(spot: Rows, later: tuple[American, Market, Model], paid: Rows, kept: Rows) -> Rows:
        dropped = replace(later[1], spot=jnp.maximum(kept * spot - paid, 0))
        return spot - later[0].strike - price(later[0], dropped, later[2])

    fixed, start = jax.lax.stop_gradient((terms, strike))

    def climb(state: _State) -> _State:
        step, spot, _, going = state
        value, slope = jax.jvp(lambda x: gain(x, *fixed), (spot,), (jnp.ones_like(spot),))
        rise = jnp.where(value < 0, ratio(-value, slope, slope > 0, jnp.inf), 0)
        spot = jnp.where(going, jnp.minimum(spot + rise, _FARTHEST * start), spot)
        going &= (rise > by_precision(spot, 1e-9, 1e-5) * spot) & (spot < _FARTHEST * start)
        return step + 1, spot, slope, going

    _, spot, slope, unsettled = jax.lax.while_loop(
        lambda state: state[3].any() & (state[0] < _MOST_STEPS),
        climb,
        (jnp.zeros((), start.dtype), start, start, wanted),
    )
    exists, value = wanted & ~(spot >= _FARTHEST * start), gain(spot, *terms)
    spot -= ratio(value - jax.lax.stop_gradient(value), slope, slope > 0, 0)  # for its derivatives
    near = jnp.where(unsettled, jnp.nan, ratio(strike, spot, exists, 0))
    return exercised_spots(contract, jnp.zeros_like(near), near)
