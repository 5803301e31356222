"""Prices by finite differences in the rows that need them, and by another engine in the rest.

`induction` steps the heat equation back to today, and gives the value at the spot with two
derivatives in the log spot. A parabola through those carries delta and gamma.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmellin.contracts import American, Bermudan, Vanilla
from jaxmellin.engines.american.limits import has_two_boundaries
from jaxmellin.engines.closed_form import european
from jaxmellin.engines.closed_form.symmetry import as_put
from jaxmellin.engines.engine import Engine
from jaxmellin.engines.finite_difference.induction import Payoffs, SpotValues, induction
from jaxmellin.engines.finite_difference.timeline import Underlying, deviations
from jaxmellin.engines.forward import ForwardPath, flattened, pays_cash
from jaxmellin.engines.terms import as_leaves, steps
from jaxmellin.kinds import Averaging
from jaxmellin.market import Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.numerics.guards import by_precision, clip_value, ratio
from jaxmellin.numerics.shapes import Entries, RowMask, Rows
from jaxmellin.runtime.blocks import map_wanted, width
from jaxmellin.runtime.rowwise import rowwise
from jaxmellin.status import Fault, Status

MOST_SPREAD = 8.0  # σ√T, beyond which the grid's ends overflow float32
_WIDEST = 0.45  # spacing, in the log spot, at which a call's error is about 1e-4 of its value
AT_ONCE = 4  # options, to fit a CPU's fastest cache

Selector = Callable[[Vanilla, Market, BlackScholes], RowMask]


def with_dividends(contract: Vanilla, market: Market, model: BlackScholes) -> RowMask:
    """The rows in which a dividend counts. For a European option, fractions alone don't."""
    if isinstance(contract, American):
        return (ForwardPath.of(contract, market).times > 0).any(axis=0)
    return pays_cash(contract, market)


def unexpired(contract: Vanilla, market: Market, model: BlackScholes) -> RowMask:
    """The rows that have time left, and a positive spot or strike."""
    return (contract.expiry > 0) & (market.spot + contract.strike > 0)


def with_dates(contract: Vanilla, market: Market, model: BlackScholes) -> RowMask:
    """The Bermudan options that are not European ones with a formula."""
    early = (ForwardPath.of(contract, market).dates > 0).any(axis=0)
    return (early | pays_cash(contract, market)) & unexpired(contract, market, model)


def with_variance(contract: Vanilla, market: Market, model: BlackScholes) -> RowMask:
    """The rows that no limiting formula prices: the payoff is random, or a dividend counts."""
    _, flat, average = flattened(contract, market, model)
    random = european.total_vol(average.vol, contract.expiry)[1]
    exists = as_put(contract, flat).log_moneyness()[1]
    return (random & exists) | with_dividends(contract, market, model)


def with_two_boundaries(contract: Vanilla, market: Market, model: BlackScholes) -> RowMask:
    """The rows that have two exercise boundaries, and that no limiting formula prices."""
    _, _, rate, dividend_yield = as_put(contract, market)
    return has_two_boundaries(rate, dividend_yield) & with_variance(contract, market, model)


class Split(NamedTuple):
    """The grid takes the rows that `selects` picks, and another engine the rest."""

    nodes: int
    selects: Selector
    other: Engine

    def rows(
        self, contract: Vanilla, market: Market, model: BlackScholes
    ) -> tuple[RowMask, RowMask]:
        """The grid's rows, and those of them that are within its range."""
        chosen = self.selects(contract, market, model)
        _, market, model = flattened(contract, market, model)
        largest = jnp.maximum(abs(market.rate), abs(market.dividend_yield)) * contract.expiry
        variance = model.vol**2 * contract.expiry
        too_wide = (variance > MOST_SPREAD**2) | (contract.is_call & (variance > self.for_calls**2))
        return chosen, chosen & ~too_wide & (largest <= 10)

    @property
    def for_calls(self) -> float:
        """The largest σ√T of a call, whose growth with the spot a coarse grid can't follow."""
        reach = deviations(self.nodes)
        return min(round(math.sqrt(reach**2 + _WIDEST * self.nodes) - reach, 1), MOST_SPREAD)

    def rest(
        self, chosen: RowMask, contract: Vanilla, market: Market, model: BlackScholes
    ) -> tuple[Vanilla, Market, BlackScholes]:
        """The other engine's arguments. At expiry 0 it spends no grid of its own on our rows."""
        if market.dividends:
            contract = replace(contract, expiry=jnp.where(chosen, 0, contract.expiry))
        return flattened(contract, market, model)


def spot_values(
    nodes: int, contract: Vanilla, market: Market, model: BlackScholes, wanted: RowMask
) -> SpotValues:
    """The `wanted` rows' values, and zeros elsewhere. They have no derivative in the spot."""
    spot = jax.lax.stop_gradient(market.spot)
    sign = jnp.where(contract.is_call, 1, -jnp.ones_like(spot))
    nouns = replace(contract, is_call=sign), replace(market, spot=spot), model
    leaves, rebuilt = as_leaves(nouns)

    def some(*leaves: Rows | Entries) -> SpotValues:
        option, market, model = rebuilt(leaves)
        path, variance = ForwardPath.of(option, market), steps(model.vol, Averaging.VARIANCE)
        underlying = Underlying.of(path, variance, option.strike)
        early = isinstance(option, American)
        return induction(nodes | 1, early, underlying, Payoffs(option.strike, option.is_call))

    at_once = (
        1 if isinstance(contract, Bermudan) else AT_ONCE
    )  # whose counts of dates differ widely
    return rowwise(partial(map_wanted, some, width(at_once, 2048)), wanted, *leaves)


def price(split: Split, contract: Vanilla, market: Market, model: BlackScholes) -> Rows:
    """The grid's price in the rows that `split` selects, and the other engine's elsewhere.

    Derivatives in the spot are those of the values on the grid, which stays where it is.
    """
    chosen, wanted = split.rows(contract, market, model)
    spot, fixed = market.spot, jax.lax.stop_gradient(market.spot)
    # Next to a spot of 0 the value is linear.
    near = by_precision(spot, 1e-7, 1e-3) * jax.lax.stop_gradient(contract.strike)
    placed = replace(market, spot=jnp.where(spot > 0, fixed, near))
    value, slope, curvature, exercised = spot_values(split.nodes, contract, placed, model, wanted)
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
        f"or {split.for_calls:g} for a call on {split.nodes} nodes, "
        "and a rate and dividend_yield within ±10 / expiry"
    )
    shown = ("rate", "dividend_yield", "expiry", "vol")
    return [
        Fault(chosen & ~wanted, Status.OUT_OF_RANGE, shown, detail),
        *(Fault(f.rows & ~chosen, f.status, f.fields, f.detail) for f in theirs),
    ]
