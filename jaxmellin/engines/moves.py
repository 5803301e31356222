"""The three nouns after a scenario's move."""

from dataclasses import replace

import jax.numpy as jnp

from jaxmellin.contracts import Contract
from jaxmellin.engines.engine import Engine, Nouns
from jaxmellin.engines.forward import as_of
from jaxmellin.engines.terms import DividendList, schedule_of, time_left
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.numerics.shapes import Rows
from jaxmellin.scenario import Scenario


def moved(
    engine: Engine,
    scenario: Scenario,
    on_futures: bool,
    contract: Contract,
    market: Market,
    model: Model,
) -> tuple[Nouns, Rows]:
    """The nouns once the market has moved and the days have passed, and what was paid on the way.

    The spot moves first, and then falls by each dividend that goes ex. An option that expires on
    the way keeps the spot of its expiry. A future's yield is its rate, and moves with that.
    """
    time, spot, paid = scenario.days / 365, market.spot * (1 + scenario.spot), schedule_of(market)
    lifetime, cash = jnp.minimum(time, getattr(contract, "expiry", time)), jnp.zeros_like(spot)

    def spot_at(time: Rows) -> Rows:
        return _ex_dividend(spot, paid, time) if paid else spot

    if engine.lived:
        contract, cash = engine.lived(contract, market.spot, spot_at, lifetime)
    market = replace(market, spot=spot_at(lifetime), rate=market.rate + scenario.rate)
    if on_futures:
        market = replace(market, dividend_yield=market.dividend_yield + scenario.rate)
    contract, market, model = as_of(time, contract, market, model)
    return (contract, market, model.shift_vol(scenario.vol)), cash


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
