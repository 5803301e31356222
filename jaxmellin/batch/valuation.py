"""Value a table of options, whose rows may be of any style."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar, cast

import numpy as np
import polars as pl

from jaxmellin.contracts import Contract
from jaxmellin.engines.engine import Request
from jaxmellin.engines.selection import refusal, row_for, styles
from jaxmellin.engines.settings import Accuracy, Method
from jaxmellin.files.cells.nouns import column_for
from jaxmellin.files.markets.curves import average
from jaxmellin.files.markets.dividends import Cash
from jaxmellin.kinds import Dates, Flag, Kind, Number, Shared
from jaxmellin.market import AnyMarket, Curve, Futures, Market
from jaxmellin.models.base import Model
from jaxmellin.record import Numbers, Record, column_names, domains, kinds_of
from jaxmellin.runtime.contexts import has_x64
from jaxmellin.status import Status
from jaxmellin.verbs.check import reasons
from jaxmellin.verbs.greeks import greeks
from jaxmellin.verbs.implied_vol import Invertible, implied_vol
from jaxmellin.verbs.inputs import prepare
from jaxmellin.verbs.price import price
from jaxmellin.verbs.warning import quietly

GREEKS = ("delta", "gamma", "theta", "vega", "rho", "dividend_rho")
SECOND_ORDER = ("vanna", "vomma", "charm")
_MESSAGES = np.array([code.message if code else None for code in Status], object)
_Noun = TypeVar("_Noun", bound=Record)


@dataclass(frozen=True)
class Valuation:
    """What to compute for every row."""

    model: type[Model]
    accuracy: Accuracy = "standard"
    greeks: bool = False
    method: Method | None = None
    implied: bool = False  # the vol from the price, in place of the price from the model
    # The model's arrays that serve all rows, and so are no columns.
    shared: Mapping[str, Numbers] = field(default_factory=dict, repr=False)
    second_order: bool = False  # whether the Greeks include those

    def refusal(self, contract: type[Contract], **kind: bool) -> str | None:
        """Why a class of contract cannot be valued at all, in some kind of market."""
        if self.implied and not issubclass(contract, Invertible):
            return f"{contract.__name__.lower()} options have no implied vol"
        method = self.method_for(contract)
        return refusal(Request(contract, self.model, method, self.accuracy, **kind))

    def method_for(self, contract: type[Contract]) -> Method | None:
        """The method, if it prices this class of contract. A book may mix in others."""
        return self.method if row_for(Request(contract, self.model, self.method)) else None

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the columns of numbers that each row is given."""
        if not self.greeks:
            return ("implied_vol" if self.implied else "price",)
        # A model's only parameter is its vol, which vega covers.
        by_parameter = [f"d_{name}" for name in column_names(self.model)]
        return (
            "price",
            *GREEKS,
            *SECOND_ORDER * self.second_order,
            *(by_parameter if by_parameter[1:] else ()),
        )


def value_book(
    valuation: Valuation, rows: pl.DataFrame, curves: Mapping[str, Curve]
) -> pl.DataFrame:
    """Each row's outputs, and its `status`: "ok", or why its numbers are null.

    `rows` has `style`, `problem`, and a column for each field of the contracts, the market and the
    model. It may have the lists of dividends, `on_futures`, `on_dates`, and for each of the
    `curves` a column such as `on_rate` that marks the rows which use it. Rows that are alike in
    those are one call.
    """
    dtype = np.float64 if has_x64() else np.float32  # which prints no digits that it lacks
    results = np.full((len(valuation.outputs), len(rows)), np.nan, dtype)
    problem = np.full(len(rows), None)
    for group, places in groups(valuation, rows, curves):
        if why := group.refusal:
            problem[places] = why
            continue
        with quietly():
            work = _invert if valuation.implied else _value
            results[:, places], problem[places] = work(group, rows[places])
    status = rows["problem"].fill_null(pl.Series(problem.tolist(), dtype=pl.String)).fill_null("ok")
    numbers = pl.DataFrame(dict(zip(valuation.outputs, results, strict=True)), nan_to_null=True)
    return numbers.with_columns(status=status)


def groups(
    valuation: Valuation, rows: pl.DataFrame, curves: Mapping[str, Curve]
) -> Iterator[tuple["Group", np.ndarray]]:
    """The rows without a problem, in sets that are each one call of a verb, with their places."""
    marks = rows.select("style", pl.col("^on_.*$"), is_read=pl.col("problem").is_null())
    for name in {"amounts", "fractions"} & set(rows.columns):
        marks = marks.with_columns(pl.Series(name, np.asarray(rows[name].to_numpy().any(axis=1))))
    alike = marks.with_row_index().filter("is_read").group_by(marks.columns, maintain_order=True)
    for key, members in alike:
        mark, places = dict(zip(marks.columns, key, strict=True)), members["index"].to_numpy()
        contract, on_futures = styles()[mark["style"]], mark.get("on_futures", False)
        cash, fractions = (bool(mark.get(n) and not on_futures) for n in ("amounts", "fractions"))
        used = {name.split(":")[0]: x for name, x in curves.items() if mark.get(f"on_{name}")}
        dated = bool(mark.get("on_dates"))
        yield Group(valuation, contract, used, on_futures, cash, fractions, dated), places


class Group(NamedTuple):
    """What the rows of one call have in common."""

    valuation: Valuation
    contract: type[Contract]
    curves: Mapping[str, Curve]
    on_futures: bool
    cash: bool  # whether their dividends have amounts
    fractions: bool
    dated: bool  # whether a contract that may lack its dates has them

    @property
    def has_dividends(self) -> bool:
        """Whether the rows have dividends of either kind."""
        return self.cash or self.fractions

    @property
    def refusal(self) -> str | None:
        """Why no engine can value the rows, if so."""
        market = {"cash": self.cash, "fractions": self.fractions, "curves": bool(self.curves)}
        return self.valuation.refusal(self.contract, dated=self.dated, **market)

    def nouns(self, rows: pl.DataFrame) -> tuple[Contract, AnyMarket, Model]:
        """The rows' contract, market and model."""
        model = self.noun(self.valuation.model, rows)
        return self.noun(self.contract, rows), self.market(rows), model

    def noun(self, noun: type[_Noun], rows: pl.DataFrame) -> _Noun:
        """A contract or a model, whose fields are the rows' columns, or else shared by them."""
        values = {
            name: self.valuation.shared[name]
            if isinstance(kind, Shared)
            else self._field(name, kind, rows)
            for name, kind in kinds_of(noun).items()
            if self.dated or not (isinstance(kind, Dates) and kind.without)
        }
        return noun(**values)

    def market(self, rows: pl.DataFrame) -> AnyMarket:
        """The rows' market, with any curves and dividends."""
        kinds, spot = domains(Market), rows["spot"].to_numpy()
        rate, dividend_yield = (self._field(n, kinds[n], rows) for n in ("rate", "dividend_yield"))
        if self.on_futures:
            return Futures(spot, rate)
        paid = Cash.of_rows(rows).as_dividends() if self.has_dividends else None
        return Market(spot, rate, dividend_yield, paid)

    def _field(self, name: str, kind: Kind, rows: pl.DataFrame) -> np.ndarray | Curve:
        """One field of a noun: its column's values, or the curve that these rows are on."""
        cells = rows[column_for(name, kind)]
        values = (cells == kind.words[0] if isinstance(kind, Flag) else cells).to_numpy()
        curve = self.curves.get(name)
        if curve is None or not isinstance(kind, Number) or not kind.curve:
            return values
        # A borrow has moved the row's average, and so moves the whole curve.
        shift = values - np.nan_to_num(average(curve, rows["expiry"].to_numpy(), kind.curve))
        is_moved = abs(shift).max() > 1e-12
        return Curve(curve.times, curve.values + shift[:, None]) if is_moved else curve


def _invert(group: Group, rows: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """A group's implied vols `[1, row]`, and why each row has none, or None."""
    nouns = cast(Invertible, group.noun(group.contract, rows)), group.market(rows)
    found = implied_vol(*nouns, rows["price"], accuracy=group.valuation.accuracy, devices="all")
    return np.asarray(found.vol)[None], _MESSAGES[np.asarray(found.status)]


def _value(group: Group, rows: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """A group's outputs `[output, row]`, and why each row has none, or None."""
    valuation, contract, nouns = group.valuation, group.contract, group.nouns
    accuracy, method = valuation.accuracy, valuation.method_for(contract)
    if valuation.greeks:
        result = greeks(
            *nouns(rows),
            accuracy=accuracy,
            method=method,
            second_order=valuation.second_order,
            devices="all",
        )
        values = vars(result) | {f"d_{name}": x for name, x in vars(result.model).items()}
    else:
        values = {"price": price(*nouns(rows), accuracy=accuracy, method=method, devices="all")}
    stacked = np.stack([values[name] for name in valuation.outputs]) + 0.0  # no negative zeros
    failed = ~np.isfinite(stacked).all(axis=0)
    why = np.where(failed, "the result overflows", np.array(None))
    if (refused := np.isnan(stacked[0])).any():
        why[refused] = reasons(*prepare(*nouns(rows.filter(refused)), accuracy, method))
    stacked[:, failed] = np.nan
    return stacked, why
