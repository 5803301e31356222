"""The same contracts in QuantLib, for the benchmarks and the tests."""

import dataclasses
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
import QuantLib as ql

import jaxmellin as jm
from benchmarks.workloads import Book

TODAY = ql.Date(2, 1, 2024)
ql.Settings.instance().evaluationDate = TODAY

_YEAR = ql.Actual365Fixed()
AMERICAN_SCHEMES = {
    "fast": ql.QdFpAmericanEngine.fastScheme(),
    "standard": ql.QdFpAmericanEngine.accurateScheme(),
    "high": ql.QdFpAmericanEngine.highPrecisionScheme(),
}


def rows(nouns: Sequence[Any]) -> Iterator[Any]:
    """Each row of a broadcast (contract, market, model), with Python numbers for fields."""
    contract, market, model = nouns
    if cash := market.dividends:  # as pairs of a time and an amount, each shaped like the rows
        sides = (np.moveaxis(x, -1, 0) for x in np.broadcast_arrays(cash.times, cash.amounts))
        market = dataclasses.replace(market, dividends=list(zip(*sides, strict=True)))
    market, model = jax.tree.map(
        _by_pillar, (market, model), is_leaf=lambda x: isinstance(x, jm.Curve)
    )
    if getattr(contract, "times", None) is not None:
        contract = dataclasses.replace(contract, times=_by_entry(contract.times))
    leaves, structure = jax.tree.flatten(Book(contract, market, model))
    columns = (column.ravel().tolist() for column in np.broadcast_arrays(*leaves))
    return (jax.tree.unflatten(structure, row) for row in zip(*columns, strict=True))


def _by_entry(values: Any) -> list[np.ndarray]:
    return list(np.moveaxis(np.asarray(values), -1, 0))


def _by_pillar(field: Any) -> Any:
    if not isinstance(field, jm.Curve):
        return field
    return jm.Curve(*map(_by_entry, (field.times, field.values)))


def _dates(times: Iterable[Any]) -> list[Any]:
    return [TODAY + round(365 * time) for time in times]


def _yields(field: Any) -> Any:
    curve = ql.FlatForward(TODAY, field, _YEAR) if not isinstance(field, jm.Curve) else None
    if curve is None:
        discounts = np.exp(-np.multiply(field.times, field.values))
        curve = ql.DiscountCurve(_dates([0, *field.times]), [1.0, *discounts], _YEAR)
        curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def market_handles(market: Any) -> tuple[Any, Any, Any]:
    """The spot, the yield curve and the rate curve."""
    spot = ql.QuoteHandle(ql.SimpleQuote(market.spot))
    return spot, _yields(market.dividend_yield), _yields(market.rate)


def vanilla(contract: Any, engine: Any, *, american: bool) -> Any:
    """A call or put with its engine set."""
    end = TODAY + round(contract.expiry * 365)
    exercise = ql.AmericanExercise(TODAY, end) if american else ql.EuropeanExercise(end)
    if isinstance(contract, jm.Bermudan):
        exercise = ql.BermudanExercise(
            sorted({d for d in _dates(contract.times) if TODAY < d < end} | {end})
        )
    option = ql.VanillaOption(_payoff(contract), exercise)
    option.setPricingEngine(engine)
    return option


def american_options(book: Sequence[Any], scheme: Any) -> list[Any]:
    """Every row of a book under `QdFpAmericanEngine`."""
    options = []
    for contract, market, model in rows(book):
        engine = ql.QdFpAmericanEngine(_process(market, model), scheme)
        options.append(vanilla(contract, engine, american=True))
    return options


def grid_options(book: Sequence[Any], steps: int, nodes: int, american: bool = True) -> list[Any]:
    """Every row of a book, with its cash dividends, under `FdBlackScholesVanillaEngine`."""
    options = []
    for contract, market, model in rows(book):
        engine = ql.FdBlackScholesVanillaEngine(
            _process(market, model), _cash(market), steps, nodes
        )
        options.append(vanilla(contract, engine, american=american))
    return options


def heston_grid_options(book: Sequence[Any], steps: int, nodes: int, variances: int) -> list[Any]:
    """The same under `FdHestonVanillaEngine`, an alternating-direction scheme."""
    options = []
    for contract, market, model in rows(book):
        sizes = steps, nodes, variances
        engine = ql.FdHestonVanillaEngine(heston_model(market, model), _cash(market), *sizes)
        options.append(vanilla(contract, engine, american=not isinstance(contract, jm.European)))
    return options


def _cash(market: Any) -> Any:
    paid: dict[int, float] = defaultdict(float)
    for when, amount in market.dividends if market.dividends else ():
        paid[round(365 * when)] += amount
    days = sorted(day for day in paid if paid[day])
    return ql.DividendVector([TODAY + day for day in days], [paid[day] for day in days])


def _process(market: Any, model: Any) -> Any:
    if isinstance(model.vol, jm.Curve):
        vol = ql.BlackVarianceCurve(TODAY, _dates(model.vol.times), model.vol.values, _YEAR)
    else:
        vol = ql.BlackConstantVol(TODAY, ql.NullCalendar(), model.vol, _YEAR)
    return ql.BlackScholesMertonProcess(
        *market_handles(market), ql.BlackVolTermStructureHandle(vol)
    )


def heston_model(market: Any, model: Any) -> Any:
    """QuantLib's Heston or Bates model."""
    spot, dividends, rates = market_handles(market)
    values = list(vars(model).values())
    if len(values) == 5:
        return ql.HestonModel(ql.HestonProcess(rates, dividends, spot, *values))
    return ql.BatesModel(ql.BatesProcess(rates, dividends, spot, *values))


def heston_options(book: Sequence[Any]) -> list[Any]:
    """Every row of a book under `ExponentialFittingHestonEngine`."""
    return [
        vanilla(c, ql.ExponentialFittingHestonEngine(heston_model(m, v)), american=False)
        for c, m, v in rows(book)
    ]


def barrier_options(book: Sequence[Any], sizes: Sequence[int] = ()) -> list[Any]:
    """Every row of a book of barriers that are watched always.

    They are priced in closed form, or on a grid of these `sizes`: steps, spots and any variances.
    """
    options = []
    for contract, market, model in rows(book):
        terms = contract.rebate, _payoff(contract), ql.EuropeanExercise(*_dates([contract.expiry]))
        is_heston, side = isinstance(model, jm.Heston), "In" if contract.knocks_in else "Out"
        law = heston_model(market, model) if is_heston else _process(market, model)
        if contract.lower > 0 and contract.upper < np.inf:
            kind = getattr(ql.DoubleBarrier, f"Knock{side}")
            option = ql.DoubleBarrierOption(kind, contract.lower, contract.upper, *terms)
            engine = (
                ql.FdHestonDoubleBarrierEngine(law, *sizes)
                if sizes
                else ql.AnalyticDoubleBarrierEngine(law)
            )
        else:
            kind = getattr(ql.Barrier, ("Down" if contract.lower else "Up") + side)
            option = ql.BarrierOption(kind, contract.lower or contract.upper, *terms)
            grid = ql.FdHestonBarrierEngine if is_heston else ql.FdBlackScholesBarrierEngine
            engine = grid(law, _cash(market), *sizes) if sizes else ql.AnalyticBarrierEngine(law)
        option.setPricingEngine(engine)
        options.append(option)
    return options


def asian_options(book: Sequence[Any]) -> list[Any]:
    """Every row of a book of Asians under `ChoiAsianEngine`."""
    options = []
    for contract, market, model in rows(book):
        past = contract.past_count * contract.past_mean, int(contract.past_count)
        terms = _payoff(contract), ql.EuropeanExercise(*_dates([contract.expiry]))
        dates = _dates(contract.times)
        options.append(ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, *past, dates, *terms))
        options[-1].setPricingEngine(ql.ChoiAsianEngine(_process(market, model)))
    return options


def _payoff(contract: Any) -> Any:
    kind = ql.Option.Call if contract.is_call else ql.Option.Put
    return ql.PlainVanillaPayoff(kind, contract.strike)


def value(options: Sequence[Any]) -> tuple[np.ndarray, float]:
    """Prices, NaN where QuantLib refuses, and the seconds an option spent in `NPV`."""
    prices = []
    began = time.perf_counter()
    for option in options:
        try:
            prices.append(option.NPV())
        except RuntimeError:
            prices.append(np.nan)
    return np.array(prices), (time.perf_counter() - began) / len(options)
