"""Value a table of options in chunks of a few fixed sizes, so that little is ever compiled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import jax
import numpy as np

from jaxmellin.batch.chunks import SMALL_CHUNK
from jaxmellin.contracts import American, Digital, European, Perpetual, Power
from jaxmellin.engines import select
from jaxmellin.implied.verb import prepare_quotes, solve
from jaxmellin.inputs import prepare
from jaxmellin.market import Market
from jaxmellin.pricing import price_verb
from jaxmellin.screening import guarded, reasons
from jaxmellin.sensitivities import greeks_verb
from jaxmellin.settings import Accuracy, Method
from jaxmellin.status import Status

STYLES: dict[str, Any] = {
    "european": European,
    "american": American,
    "perpetual": Perpetual,
    "digital": Digital,
    "power": Power,
}
GREEKS = ("delta", "gamma", "theta", "vega", "rho", "dividend_rho")
_LARGE_CHUNK = 16_384
_SLOW_CHUNK = 16  # under some methods, padding a row costs a tenth of a second

Columns = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Request:
    """What to compute for every row."""

    model: Any  # a subclass of Model
    accuracy: Accuracy = "standard"
    greeks: bool = False
    method: Method | None = None
    implied: bool = False  # the vol from the price, in place of the price from the model

    def refusal(self, contract: Any) -> str | None:
        """Why a class of contract cannot be valued at all."""
        if self.implied and contract not in (American, European):
            return "only American and European options have an implied vol"
        try:
            select(contract, self.model, None, self.accuracy)
        except TypeError as unsupported:
            return str(unsupported)
        return None

    def method_for(self, contract: Any) -> Method | None:
        """The method, if it prices this class of contract. A book may mix in others."""
        try:
            select(contract, self.model, self.method, self.accuracy)
        except TypeError:
            return None
        return self.method

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the numbers."""
        if not self.greeks:
            return ("implied_vol" if self.implied else "price",)
        # A model's only parameter is its vol, which vega covers.
        by_parameter = [f"d_{f.name}" for f in fields(self.model)]
        return ("price", *GREEKS, *(by_parameter if by_parameter[1:] else ()))


def value_book(
    request: Request, columns: Columns, advance: Callable[[int], None] = lambda _: None
) -> dict[str, np.ndarray]:
    """Each output, and `problem`: None, or why the row's numbers are NaN.

    `columns` has `style`, `problem`, and an array for each field of the contracts, the market
    and the model. Rows that have a problem already are left out. `advance` hears of progress.
    """
    problem = columns["problem"].astype(object)
    results = {name: np.full(len(problem), np.nan) for name in request.outputs}
    readable = np.equal(problem, np.array(None))
    advance(int((~readable).sum()))
    for style, contract in STYLES.items():
        chosen = np.flatnonzero(readable & (columns["style"] == style))
        if refusal := request.refusal(contract):
            problem[chosen] = refusal
            advance(len(chosen))
            continue
        size = SMALL_CHUNK if len(chosen) < 4 * _LARGE_CHUNK else _LARGE_CHUNK
        if request.method:
            size = _SLOW_CHUNK
        for start in range(0, len(chosen), size):
            rows = chosen[start : start + size]
            work = _invert_chunk if request.implied else _value_chunk
            values, why = work(request, contract, columns, np.resize(rows, size))
            problem[rows] = why[: len(rows)]
            for name, column in values.items():
                results[name][rows] = column[: len(rows)]
            advance(len(rows))
    return results | {"problem": problem}


def _noun(kind: Any, columns: Columns, rows: np.ndarray) -> Any:
    return kind(**{f.name: columns[f.name][rows] for f in fields(kind)})


def _invert_chunk(
    request: Request, contract: type, columns: Columns, rows: np.ndarray
) -> tuple[Columns, np.ndarray]:
    nouns = _noun(contract, columns, rows), _noun(Market, columns, rows), columns["price"][rows]
    vol, status = jax.device_get(solve(*prepare_quotes(*nouns, request.accuracy, None)))
    messages = np.array([code.message if code else None for code in Status], object)
    return {"implied_vol": vol}, messages[status]


def _value_chunk(
    request: Request, contract: type, columns: Columns, rows: np.ndarray
) -> tuple[Columns, np.ndarray]:
    nouns = [_noun(kind, columns, rows) for kind in (contract, Market, request.model)]
    engine, inputs = prepare(
        nouns[0], nouns[1], nouns[2], request.accuracy, request.method_for(contract)
    )
    result, any_bad = jax.device_get(
        guarded(greeks_verb if request.greeks else price_verb, engine, inputs)
    )
    why = reasons(engine, inputs) if any_bad else np.full(len(rows), None)
    values = {"price": result}
    if request.greeks:
        values = vars(result) | {f"d_{name}": x for name, x in vars(result.model).items()}
    stacked = np.stack([values[name] for name in request.outputs]) + 0.0  # no negative zeros
    failed = ~np.isfinite(stacked).all(axis=0)
    why[failed & np.equal(why, np.array(None))] = "the result overflows"
    return dict(zip(request.outputs, np.where(failed, np.nan, stacked), strict=True)), why
