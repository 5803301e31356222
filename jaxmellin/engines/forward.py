"""The spot's path when nothing is random, and the flat market with the same forward."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp

from jaxmellin.contracts import Bermudan, CallOrPut, Contract, Option
from jaxmellin.engines.closed_form.symmetry import as_put
from jaxmellin.engines.engine import Engine
from jaxmellin.engines.terms import (
    DateList,
    DividendList,
    StepFunction,
    average,
    schedule_of,
    seen_from,
    steps,
    time_left,
)
from jaxmellin.kinds import Number, Time
from jaxmellin.market import Market, discount
from jaxmellin.models.base import Model
from jaxmellin.numerics.shapes import Entries, RowMask, Rows
from jaxmellin.record import domains, kinds_of
from jaxmellin.runtime.kernel import bind
from jaxmellin.status import Fault, Status

_Faults = Callable[..., list[Fault]]
_Found = TypeVar("_Found")
_Option = TypeVar("_Option", bound=Option)
_Contract = TypeVar("_Contract", bound=Contract)
_Noun = TypeVar("_Noun", bound=Contract | Market | Model)
_Model = TypeVar("_Model", bound=Model)


class ForwardPath(NamedTuple):
    """The spot's path when nothing is random. In its lists, an entry with no effect is 0."""

    spot: Rows
    rate: StepFunction
    dividend_yield: StepFunction
    expiry: Rows
    times: Entries  # of the dividends
    amounts: Entries
    fractions: Entries | None
    dates: Entries  # of a Bermudan's exercise, before its expiry

    @classmethod
    def of(cls, contract: Option, market: Market) -> "ForwardPath":
        """The path up to a contract's expiry."""
        path = cls.until(contract.expiry, market)
        if not isinstance(contract, Bermudan):
            return path
        given, delay = vars(cast(DateList, contract.times)).values()
        counts = (given > 0) & (given < contract.expiry[None])
        return path._replace(dates=jnp.where(counts, given + delay[None], 0))

    @classmethod
    def until(cls, expiry: Rows, market: Market) -> "ForwardPath":
        """The path up to an expiry.

        On its ex-date a spot is quoted without the dividend. So one today is already out of the
        spot, and one on the day of expiry lowers the payoff.
        """
        none = jnp.zeros((0, len(market.spot)), market.spot.dtype)
        times, amounts, fractions = none, none, None
        if paid := schedule_of(market):
            within = (paid.times > 0) & (paid.times <= expiry[None]) & (market.spot[None] > 0)
            counts = within & (paid.amounts > 0)
            amounts = jnp.where(counts, paid.amounts, 0)
            if paid.fractions is not None:
                fractions = jnp.where(within, paid.fractions, 0)
                counts |= fractions > 0
            times = jnp.where(counts, paid.times + paid.delay[None], 0)
        curves = steps(market.rate), steps(market.dividend_yield)
        return cls(market.spot, *curves, expiry, times, amounts, fractions, none)

    @property
    def changes(self) -> Entries:
        """The ex-dates and the pillars before expiry, and zeros."""
        every = jnp.vstack([self.times, self.rate.starts, self.dividend_yield.starts])
        return jnp.where((every > 0) & (every <= self.expiry[None]), every, 0)

    def discount(self, time: Rows) -> Rows:
        """The value today of 1 paid at `time`."""
        return discount(self.rate.integral(time), jnp.ones_like(time))

    def left(self, after: Rows, until: Rows) -> Rows:
        """The share of the spot that the proportional dividends in (after, until] leave."""
        if self.fractions is None:
            return jnp.ones_like(until)
        inside = (self.times > after[None]) & (self.times <= until[None])
        return jnp.exp(jnp.where(inside, jnp.log1p(-self.fractions), 0).sum(axis=0))

    def growth(self, time: Rows) -> Rows:
        """The forward just after `time` over the spot, but for the cash dividends."""
        loss = self.dividend_yield.integral(time) - self.rate.integral(time)
        return discount(loss, jnp.ones_like(time)) * self.left(0 * time, time)

    @property
    def worth(self) -> Entries:
        """What each cash dividend takes from today's spot."""
        return self.amounts / jnp.maximum(jax.vmap(self.growth)(self.times), 1e-30)

    def forward(self, time: Rows) -> Rows:
        """The spot just after `time`."""
        return self.net_spot(time) * self.growth(time)

    def net_spot(self, until: Rows) -> Rows:
        """The spot less the worth of the cash dividends up to a time."""
        paid = jnp.where(self.times <= until[None], self.worth, 0).sum(axis=0)
        return jnp.maximum(self.spot - paid, 0)


def flat_market(contract: Option, market: Market, *, escrowed: bool = False) -> Market:
    """The market with its average rate and yield up to expiry, and no dividends.

    Proportional dividends are taken from the spot, and so are cash ones if `escrowed`.
    """
    spot, expiry = market.spot, contract.expiry
    if market.dividends:
        path = ForwardPath.of(contract, market)
        spot = (path.net_spot(expiry) if escrowed else spot) * path.left(0 * expiry, expiry)
    return Market(spot, average(market.rate, expiry), average(market.dividend_yield, expiry))


def flattened(contract: _Option, market: Market, model: _Model) -> tuple[_Option, Market, _Model]:
    """Nouns without curves or dividends, which are exact for a European option without cash."""
    return contract, flat_market(contract, market), averaged(model, contract.expiry)


def averaged(model: _Model, time: Rows, start: Rows | None = None) -> _Model:
    """The model with its average up to a time, from today or a `start`, in place of any curve."""
    curves = ((name, kind.curve) for name, kind in domains(type(model)).items() if kind.curve)
    return replace(model, **{n: average(getattr(model, n), time, how, start) for n, how in curves})


def as_of(
    time: Rows, contract: _Contract, market: Market, model: _Model
) -> tuple[_Contract, Market, _Model]:
    """The nouns once `time` has passed, with the same spot. Dividends up to then have gone ex."""
    return _later(contract, time), _later(market, time), _later(model, time)


def _later(noun: _Noun, time: Rows) -> _Noun:
    """A noun with all its times counted from `time`. One that has passed stops at its least."""
    changes: dict[str, Any] = {}
    for name, kind in kinds_of(type(noun)).items():
        value = getattr(noun, name)
        if isinstance(value, DateList | DividendList):
            changes[name] = replace(value, times=time_left(value.times, time[None]))
        elif isinstance(kind, Time):
            left = time_left(value, time)
            changes[name] = jnp.where(left < kind.low, kind.low, left)
        elif isinstance(kind, Number) and kind.curve:
            changes[name] = seen_from(value, time, kind.curve)
    return replace(noun, **changes)


def rates_today(contract: CallOrPut, market: Market) -> tuple[Rows, Rows]:
    """The instantaneous rate and yield of the contract's put."""
    rate, dividend_yield = (steps(x).levels[0] for x in (market.rate, market.dividend_yield))
    return as_put(contract, Market(market.spot, rate, dividend_yield))[2:]


def pays_cash(contract: Option, market: Market) -> RowMask:
    """The rows in which some cash dividend counts."""
    return (ForwardPath.of(contract, market).amounts > 0).any(axis=0)


def with_averaged_market(engine: Engine) -> Engine:
    """An engine for European exercise, taking curves and proportional dividends too."""
    price, faults = bind(_flatly, engine.price), bind(_flatly, engine.faults)
    vol = engine.vol and bind(_flatly, engine.vol)
    block_size = engine.block_size._replace(single=False)
    return engine._replace(price=price, faults=faults, block_size=block_size, vol=vol)


def _flatly(value: Callable[..., _Found], contract: Option, market: Market, model: Model) -> _Found:
    return value(*flattened(contract, market, model))


def refusing_cash(engine: Engine) -> Engine:
    """An engine that gives a status to cash amounts, which tracing can hide beside fractions."""
    return engine._replace(faults=bind(_with_cash, engine.faults))


def _with_cash(faults: _Faults, contract: Option, market: Market, model: Model) -> list[Fault]:
    detail = "with this contract, model and method, dividends can be fractions but not cash"
    cash = Fault(pays_cash(contract, market), Status.OUTSIDE_METHOD, ("expiry",), detail)
    return [cash, *faults(contract, market, model)]
