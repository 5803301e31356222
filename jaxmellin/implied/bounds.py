"""The range of prices that some vol gives."""

import jax.numpy as jnp
from jax import Array

from jaxmellin.american.limits import certain_price
from jaxmellin.closed_form.symmetry import as_put
from jaxmellin.contracts import American, European
from jaxmellin.market import Market, discount


def price_range(contract: European | American, market: Market) -> tuple[Array, Array]:
    """The price at vol 0, and its limit as the vol grows."""
    put = as_put(contract, market)
    ceiling = put.strike * discount(put.rate, contract.expiry)
    floor = jnp.maximum(ceiling - put.spot * discount(put.dividend_yield, contract.expiry), 0)
    if isinstance(contract, American):
        floor, ceiling = certain_price(put, contract.expiry), jnp.maximum(ceiling, put.strike)
    return floor, jnp.where(put.log_moneyness()[1] & (contract.expiry > 0), ceiling, floor)
