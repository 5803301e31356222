"""The range of prices that some vol gives."""

import jax
import jax.numpy as jnp

from jaxmellin.contracts import American, Bermudan, Vanilla
from jaxmellin.engines.american.limits import deterministic_price
from jaxmellin.engines.closed_form.symmetry import as_put
from jaxmellin.engines.forward import ForwardPath, flat_market
from jaxmellin.engines.terms import delays
from jaxmellin.market import Market, discount
from jaxmellin.numerics.shapes import Rows


def price_range(contract: Vanilla, market: Market) -> tuple[Rows, Rows]:
    """The price at vol 0, and its limit as the vol grows."""
    expiry, put = contract.expiry, as_put(contract, flat_market(contract, market))
    ceiling = put.strike * discount(put.rate, expiry)
    if isinstance(contract, American | Bermudan) and delays((contract, market)):
        floor, best = _along_path(contract, ForwardPath.of(contract, market))
        ceiling = jnp.maximum(ceiling, best)
    elif isinstance(contract, American):
        floor, ceiling = deterministic_price(put, expiry), jnp.maximum(ceiling, put.strike)
    else:
        spot, strike, rate, payout = as_put(contract, flat_market(contract, market, escrowed=True))
        floor = jnp.maximum(strike * discount(rate, expiry) - spot * discount(payout, expiry), 0)
    return floor, jnp.where(put.log_moneyness()[1] & (expiry > 0), ceiling, floor)


def _along_path(contract: American | Bermudan, path: ForwardPath) -> tuple[Rows, Rows]:
    """The price at vol 0 and the most that exercise can receive, where the market changes in time.

    Each is the best over the periods between two changes, or over a Bermudan option's dates.
    """
    expiry, starts = path.expiry[None], path.changes
    if isinstance(contract, Bermudan):
        starts = jnp.vstack([expiry, jnp.where(path.dates > 0, path.dates, expiry)])

    def in_period(start: Rows) -> tuple[Rows, Rows]:
        end = jnp.where(starts > start[None], starts, expiry).min(axis=0)
        end = start if isinstance(contract, Bermudan) else end
        growth, rates = path.growth(start), (path.rate.before(end), path.dividend_yield.before(end))
        put = as_put(contract, Market(path.net_spot(start) * growth, *rates))
        most = jnp.where(contract.is_call, path.spot * growth, contract.strike)
        most *= jnp.maximum(discount(put.rate, end - start), 1)
        floor = path.discount(start) * deterministic_price(put, end - start)
        return floor, path.discount(start) * most

    floors, ceilings = jax.lax.map(in_period, starts)
    return floors.max(axis=0), ceilings.max(axis=0)
