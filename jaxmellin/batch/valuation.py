"""Value a table of options, whose rows may be of any style."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxmellin.contracts import American, Bermudan, Contract, Digital, European, Perpetual, Power
from jaxmellin.engines import table
from jaxmellin.engines.settings import Accuracy, Method
from jaxmellin.files.markets.curves import average
from jaxmellin.files.markets.dividends import Cash
from jaxmellin.market import AnyMarket, Curve, Futures, Market
from jaxmellin.models.base import Model
from jaxmellin.record import column_names
from jaxmellin.runtime.contexts import has_x64
from jaxmellin.status import Status
from jaxmellin.verbs.check import reasons
from jaxmellin.verbs.greeks import greeks
from jaxmellin.verbs.implied_vol import implied_vol
from jaxmellin.verbs.inputs import prepare
from jaxmellin.verbs.price import price
from jaxmellin.verbs.warning import quietly

STYLES: dict[str, type[Contract]] = {
    "european": European,
    "american": American,
    "bermudan": Bermudan,
    "perpetual": Perpetual,
    "digital": Digital,
    "power": Power,
}
GREEKS = ("delta", "gamma", "theta", "vega", "rho", "dividend_rho")
_MESSAGES = np.array([code.message if code else None for code in Status], object)

Columns = Mapping[str, np.ndarray]
_Nouns = Callable[[np.ndarray], tuple[Any, AnyMarket, Any]]
_MARKS = ("on_futures", "on_rate", "on_dividend_yield", "on_vol")


@dataclass(frozen=True)
class Valuation:
    """What to compute for every row."""

    model: type[Model]
    accuracy: Accuracy = "standard"
    greeks: bool = False
    method: Method | None = None
    implied: bool = False  # the vol from the price, in place of the price from the model

    def refusal(self, contract: type[Contract], **market: bool) -> str | None:
        """Why a class of contract cannot be valued at all, in some kind of market."""
        if self.implied and contract in (Perpetual, Power):
            return "perpetual and power options have no implied vol"
        return self._refusal(contract, self.method_for(contract), **market)

    def method_for(self, contract: type[Contract]) -> Method | None:
        """The method, if it prices this class of contract. A book may mix in others."""
        return None if self._refusal(contract, self.method) else self.method

    def _refusal(
        self, contract: type[Contract], method: Method | None, **market: bool
    ) -> str | None:
        return table.refusal(table.Request(contract, self.model, method, self.accuracy, **market))

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the numbers."""
        if not self.greeks:
            return ("implied_vol" if self.implied else "price",)
        # A model's only parameter is its vol, which vega covers.
        by_parameter = [f"d_{name}" for name in column_names(self.model)]
        return ("price", *GREEKS, *(by_parameter if by_parameter[1:] else ()))


def value_book(
    request: Valuation, columns: Columns, curves: Mapping[str, Curve]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each output, and each row's problem: None, or why its numbers are NaN.

    `columns` has `style` as a place in `STYLES` or else -1, and an array for each field of the
    contracts, the market and the model. It may have the lists of dividends, and some of `_MARKS`.
    """
    styles = columns["style"]
    dtype = np.float64 if has_x64() else np.float32  # which prints no digits that it lacks
    results = {name: np.full(len(styles), np.nan, dtype) for name in request.outputs}
    problem = np.full(len(styles), None)
    marks: dict[str, Any] = {name: columns[name] for name in _MARKS if name in columns}
    if "amounts" in columns:
        marks["pays"] = columns["amounts"].any(axis=1) & ~marks.get("on_futures", np.False_)
        marks["scales"] = columns["fractions"].any(axis=1) & ~marks.get("on_futures", np.False_)
    groups = styles + sum(
        len(STYLES) * 2**k * (styles >= 0) * x for k, x in enumerate(marks.values())
    )
    for group in np.unique(groups[groups >= 0]):
        rows = np.flatnonzero(groups == group)
        kind, own = [*STYLES.values()][styles[rows[0]]], {n for n, x in marks.items() if x[rows[0]]}
        used = {name: curve for name, curve in curves.items() if f"on_{name}" in own}
        market = {"dividends": "pays" in own, "fractions": "scales" in own, "curves": bool(used)}
        if refusal := request.refusal(kind, **market):
            problem[rows] = refusal
            continue
        with quietly():
            work = _invert if request.implied else _value
            values, problem[rows] = work(
                request, partial(_nouns, request, kind, columns, used, own), rows
            )
        for name, column in zip(request.outputs, values, strict=True):
            results[name][rows] = column
    return results, problem


def _nouns(
    request: Valuation,
    kind: Any,
    columns: Columns,
    curves: Mapping[str, Curve],
    marks: set[str],
    rows: np.ndarray,
) -> tuple[Any, AnyMarket, Any]:
    """The contract, the market, and the model or else the prices."""

    def field(name: str) -> Any:
        values = columns[name][rows]
        if (curve := curves.get(name)) is None:
            return values
        # A borrow has moved the row's average, and so moves the whole curve.
        shift = values - np.nan_to_num(
            average(curve, columns["expiry"][rows], is_vol=name == "vol")
        )
        return (
            Curve(curve.times, curve.values + shift[:, None]) if abs(shift).max() > 1e-12 else curve
        )

    dates = [columns["exercise_times"][rows]] if kind is Bermudan else []
    contract = kind(*map(field, column_names(kind)), *dates)
    third = (
        field("price")
        if request.implied
        else request.model(*map(field, column_names(request.model)))
    )
    if "on_futures" in marks:
        return contract, Futures(field("spot"), field("rate")), third
    paid = Cash(*(columns[n][rows] for n in Cash._fields)) if marks & {"pays", "scales"} else None
    spot, rate, dividend_yield = map(field, column_names(Market))
    return contract, Market(spot, rate, dividend_yield, paid.noun() if paid else None), third


def _invert(request: Valuation, nouns: _Nouns, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    found = implied_vol(*nouns(rows), accuracy=request.accuracy, devices="all")
    return np.asarray(found.vol)[None], _MESSAGES[np.asarray(found.status)]


def _value(request: Valuation, nouns: _Nouns, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    kind = type(nouns(rows[:1])[0])
    accuracy, method = request.accuracy, request.method_for(kind)
    if request.greeks:
        result = greeks(*nouns(rows), accuracy=accuracy, method=method, devices="all")
        values = vars(result) | {f"d_{name}": x for name, x in vars(result.model).items()}
    else:
        values = {"price": price(*nouns(rows), accuracy=accuracy, method=method, devices="all")}
    stacked = np.stack([values[name] for name in request.outputs]) + 0.0  # no negative zeros
    failed = ~np.isfinite(stacked).all(axis=0)
    why = np.where(failed, "the result overflows", np.array(None))
    if (refused := np.isnan(stacked[0])).any():
        why[refused] = reasons(*prepare(*nouns(rows[refused]), accuracy, method))
    stacked[:, failed] = np.nan
    return stacked, why
