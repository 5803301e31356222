"""Prices from the grid, in the rows that need it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmellin.contracts import American, Vanilla
from jaxmellin.engines.american.limits import has_two_boundaries
from jaxmellin.engines.closed_form import european
from jaxmellin.engines.closed_form.symmetry import as_put
from jaxmellin.engines.engine import Engine
from jaxmellin.engines.finite_difference.induction import Local, Payoffs, induce
from jaxmellin.engines.finite_difference.timeline import Underlying
from jaxmellin.engines.forward import ForwardPath, flattened, pays_cash
from jaxmellin.engines.terms import as_leaves, steps
from jaxmellin.kinds import Averaging
from jaxmellin.market import Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.numerics.guards import by_precision, clip_value, ratio
from jaxmellin.runtime.blocks import map_wanted, width
from jaxmellin.runtime.rowwise import rowwise
from jaxmellin.status import Fault, Status

MOST_SPREAD = 8.0  # σ√T, beyond which the grid's ends overflow float32
_AT_ONCE = 4  # options, to fit a CPU's fastest cache

Selector = Callable[[Vanilla, Market, BlackScholes], Array]


def with_dividends(contract: Vanilla, market: Market, model: BlackScholes) -> Array:
    """The rows in which a dividend counts. For a European option, fractions alone don't."""
    if isinstance(contract, American):
        return (ForwardPath.of(contract, market).times > 0).any(axis=0)
    return pays_cash(contract, market)


def with_time(contract: Vanilla, market: Market, model: BlackScholes) -> Array:
    """The rows that have not expired."""
    return (contract.expiry > 0) & (market.spot + contract.strike > 0)


def with_dates(contract: Vanilla, market: Market, model: BlackScholes) -> Array:
    """The Bermudan options that are not European ones with a formula."""
    early = (ForwardPath.of(contract, market).dates > 0).any(axis=0)
    return (early | pays_cash(contract, market)) & with_time(contract, market, model)


def with_any_spread(contract: Vanilla, market: Market, model: BlackScholes) -> Array:
    """The rows that are more than a limit with a formula."""
    _, flat, average = flattened(contract, market, model)
    random = european.total_vol(average.vol, contract.expiry)[1]
    exists = as_put(contract, flat).log_moneyness()[1]
    return (random & exists) | with_dividends(contract, market, model)


def with_two_boundaries(contract: Vanilla, market: Market, model: BlackScholes) -> Array:
    """Those of them that have two exercise boundaries."""
    _, _, rate, dividend_yield = as_put(contract, market)
    return has_two_boundaries(rate, dividend_yield) & with_any_spread(contract, market, model)


class Split(NamedTuple):
    """The grid takes the rows that `selects` picks, and another engine the rest."""

    nodes: int
    selects: Selector
    other: Engine

    def rows(self, contract: Vanilla, market: Market, model: BlackScholes) -> tuple[Array, Array]:
        """The grid's rows, and those of them that are within its range."""
        chosen = self.selects(contract, market, model)
        _, market, model = flattened(contract, market, model)
        largest = jnp.maximum(abs(market.rate), abs(market.dividend_yield)) * contract.expiry
        tame = (model.vol**2 * contract.expiry <= MOST_SPREAD**2) & (largest <= 10)
        return chosen, chosen & tame

    def rest(
        self, chosen: Array, contract: Vanilla, market: Market, model: BlackScholes
    ) -> tuple[Vanilla, Market, BlackScholes]:
        """The other engine's arguments. At expiry 0 it spends no grid of its own on our rows."""
        if market.dividends:
            contract = replace(contract, expiry=jnp.where(chosen, 0, contract.expiry))
        return flattened(contract, market, model)


def local_values(
    nodes: int, contract: Vanilla, market: Market, model: BlackScholes, wanted: Array
) -> Local:
    """The `wanted` rows' values, and zeros elsewhere. They have no derivative in the spot."""
    spot = jax.lax.stop_gradient(market.spot)
    sign = jnp.where(contract.is_call, 1, -jnp.ones_like(spot))
    nouns = replace(contract, is_call=sign), replace(market, spot=spot), model
    leaves, rebuilt = as_leaves(nouns)

    def some(*leaves: Array) -> Local:
        option, market, model = rebuilt(leaves)
        underlying = Underlying.of(
            ForwardPath.of(option, market), steps(model.vol, Averaging.VARIANCE)
        )
        early = isinstance(option, American)
        return induce(nodes | 1, early, underlying, Payoffs(option.strike, option.is_call))

    return rowwise(partial(map_wanted, some, width(_AT_ONCE, 2048)), wanted, *leaves)


def price(split: Split, contract: Vanilla, market: Market, model: BlackScholes) -> Array:
    """Derivatives in the spot are those of the values on the grid, which stays where it is."""
    chosen, wanted = split.rows(contract, market, model)
    spot, fixed = market.spot, jax.lax.stop_gradient(market.spot)
    # Next to a spot of 0 the value is linear.
    near = by_precision(spot, 1e-7, 1e-3) * jax.lax.stop_gradient(contract.strike)
    placed = replace(market, spot=jnp.where(spot > 0, fixed, near))
    value, slope, curvature, exercised = local_values(split.nodes, contract, placed, model, wanted)
    moved = jnp.log(ratio(spot, fixed, spot > 0, 1))  # 0, but not its slope
    value += moved * (slope + 0.5 * moved * curvature)
    value += slope * ratio(spot - near, near, (spot == 0) & (near > 0), 0)
    payoff = jnp.where(contract.is_call, spot - contract.strike, contract.strike - spot)
    if isinstance(contract, American):
        value = jnp.where(exercised > 0, payoff, clip_value(value, jnp.maximum(payoff, 0), jnp.inf))
    else:
        value = clip_value(value, 0.0, jnp.inf)
    return jnp.where(chosen, value, split.other.price(*split.rest(chosen, contract, market, model)))


def faults(split: Split, contract: Vanilla, market: Market, model: BlackScholes) -> list[Fault]:
    """The grid's limits in its own rows, and the other engine's faults in the rest."""
    chosen, wanted = split.rows(contract, market, model)
    theirs = split.other.faults(*split.rest(chosen, contract, market, model))
    detail = (
        f"the grid needs vol * sqrt(expiry) of at most {MOST_SPREAD:g}, "
        "and a rate and dividend_yield within ±10 / expiry"
    )
    shown = ("rate", "dividend_yield", "expiry", "vol")
    return [
        Fault(chosen & ~wanted, Status.OUT_OF_RANGE, shown, detail),
        *(Fault(f.rows & ~chosen, f.status, f.fields, f.detail) for f in theirs),
    ]
