"""American and Bermudan options under a surface.

A surface says nothing of paths. So such an option takes its Black-Scholes price at one vol: that at
which the European option, in the same market, has the surface's price. That undoes the way in which
an American quote is read. Without cash dividends it is the smile's own vol. With them, the secant
method finds it on the grid, and its derivatives are implicit.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from jaxmellin.contracts import Bermudan, European, Vanilla
from jaxmellin.engines.closed_form import european
from jaxmellin.engines.engine import Engine, Request
from jaxmellin.engines.finite_difference import routing
from jaxmellin.engines.forward import flat_market, pays_cash
from jaxmellin.engines.implied import secant
from jaxmellin.engines.surface import smile
from jaxmellin.market import Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.models.surface import Surface
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.roots import implicit
from jaxmellin.numerics.shapes import Rows
from jaxmellin.runtime.kernel import bind
from jaxmellin.status import Fault

# In total vols from the forward, beyond which the grid's error would swamp the time value:
_DEEPEST = 3.0  # of an option in the money, whose opposite then stands in for it
_FARTHEST = 4.0  # of any option, for which one at this strike then stands in


def engine(request: Request) -> Engine:
    """The default engine of Black-Scholes for the request, at each row's vol."""
    plain = request._replace(model=BlackScholes)
    if issubclass(request.contract, Bermudan):
        inner = routing.bermudan_engine(plain)
    else:
        inner = (routing.flat_american_engine if plain.is_flat else routing.american_engine)(plain)
    vol: Callable[..., Rows] = _smile_vol
    if request.cash:
        vol = bind(vol_with_cash, routing.european_engine(plain), inner)
    price, faults = bind(_price, inner, vol), bind(_faults, inner)
    block_size = inner.block_size._replace(single=False)
    return Engine(price, faults, block_size, may_fail=request.cash or inner.may_fail, vol=vol)


def _price(
    inner: Engine, vol: Callable[..., Rows], contract: Vanilla, market: Market, model: Surface
) -> Rows:
    found = vol(contract, market, model)
    failed = jnp.isnan(found)
    value = inner.price(contract, market, BlackScholes(jnp.where(failed, 0.2, found)))
    return jnp.where(failed, jnp.nan, value)


def _faults(inner: Engine, contract: Vanilla, market: Market, model: Surface) -> list[Fault]:
    theirs = inner.faults(contract, market, BlackScholes(_smile_vol(contract, market, model)))
    return [*smile.faults(contract, flat_market(contract, market), model), *theirs]


def _smile_vol(contract: Vanilla, market: Market, model: Surface) -> Rows:
    """The smile's vol at the forward that the dividends leave."""
    return smile.vol(contract, flat_market(contract, market, escrowed=True), model)


def vol_with_cash(
    grid: Engine, inner: Engine, contract: Vanilla, market: Market, model: Surface
) -> Rows:
    """The vol at which the `grid` gives the European option the surface's price.

    It is NaN if there is none, or if it is beyond the range of the `inner` engine that will use it.
    """
    flat = flat_market(contract, market, escrowed=True)
    vol, k = smile.vol(contract, flat, model), smile.log_moneyness(contract, flat)
    spread, random = european.total_vol(vol, contract.expiry)
    wanted = pays_cash(contract, market) & random & (flat.spot > 0) & (contract.strike > 0)
    limit = (_FARTHEST + 0.5 * spread) * spread
    option = European(
        contract.strike * jnp.exp(jnp.where(abs(k) > limit, jnp.sign(k) * limit - k, 0)),
        jnp.where(wanted, contract.expiry, 0),  # on which the grid spends nothing
        jnp.where(abs(k) > _DEEPEST * spread, k > 0, contract.is_call),
    )

    def formula(vol: Rows) -> Rows:
        return european.price(option, flat, BlackScholes(vol))

    target, floor = formula(vol), formula(jnp.zeros_like(vol))
    slope = jax.jvp(lambda x: secant.level(formula(x), floor), (vol,), (jnp.ones_like(vol),))[1]
    guess = secant.Guess(vol, jnp.where(wanted, slope, 1))
    nouns, guess, floor, quote = jax.lax.stop_gradient(((option, market), guess, floor, target))
    price = partial(secant.price_of_rows, grid.price, nouns)
    tolerance = by_precision(vol, 1e-9, 1e-5)
    found, settled = secant.refine(price, guess, floor, quote, wanted, tolerance)
    root = jnp.where(wanted & settled, found.vol, jax.lax.stop_gradient(vol))
    for fault in inner.faults(contract, market, BlackScholes(root)):
        settled &= ~fault.rows
    root = implicit(partial(_miss, grid), root, (option, market, target))
    return jnp.where(wanted, jnp.where(settled, root, jnp.nan), vol)


def _miss(grid: Engine, vol: Rows, terms: tuple[European, Market, Rows]) -> Rows:
    option, market, target = terms
    return grid.price(option, market, BlackScholes(vol)) - target
