"""The three nouns after a scenario's move."""

from dataclasses import replace

import jax.numpy as jnp

from jaxmellin.contracts import Contract
from jaxmellin.engines.engine import Nouns
from jaxmellin.engines.forward import as_of
from jaxmellin.engines.terms import DividendList, schedule_of, time_left
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.numerics.shapes import Rows
from jaxmellin.scenario import Scenario


def moved(
    scenario: Scenario, on_futures: bool, contract: Contract, market: Market, model: Model
) -> Nouns:
    """The nouns once the market has moved and the days have passed.

    The spot moves first, and then falls by each dividend that goes ex. An option that expires on
    the way keeps the spot of its expiry. A future's yield is its rate, and moves with that.
    """
    time, spot = scenario.days / 365, market.spot * (1 + scenario.spot)
    if paid := schedule_of(market):
        spot = _ex_dividend(spot, paid, jnp.minimum(time, getattr(contract, "expiry", time)))
    market = replace(market, spot=spot, rate=market.rate + scenario.rate)
    if on_futures:
        market = replace(market, dividend_yield=market.dividend_yield + scenario.rate)
    contract, market, model = as_of(time, contract, market, model)
    return contract, market, model.shift_vol(scenario.vol)


def _ex_dividend(spot: Rows, paid: DividendList, time: Rows) -> Rows:
    """What the dividends up to `time` leave of a spot. On one date, fractions come before cash."""
    is_paid = (paid.times > 0) & (time_left(paid.times, time[None]) <= 0)
    amounts = jnp.where(is_paid, paid.amounts, 0)
    if paid.fractions is not None:
        logs = jnp.where(is_paid, jnp.log1p(-paid.fractions), 0)
        later = jnp.where(paid.times[None] > paid.times[:, None], logs[None], 0).sum(axis=1)
        spot, amounts = spot * jnp.exp(logs.sum(axis=0)), amounts * jnp.exp(later)
    left = spot - amounts.sum(axis=0)
    return jnp.where(left < 0, 0, left)
