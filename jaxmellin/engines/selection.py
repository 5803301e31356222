"""Look a request up in the table, or say why no engine serves it."""

from collections.abc import Iterable

from jaxmellin._exports import hyphenated
from jaxmellin.contracts import Contract
from jaxmellin.engines.engine import Engine, Request
from jaxmellin.engines.forward import refusing_cash, with_averaged_market
from jaxmellin.engines.scope import Markets, Row
from jaxmellin.engines.settings import Method
from jaxmellin.engines.table import TABLE
from jaxmellin.kinds import Dates
from jaxmellin.record import kinds_of
from jaxmellin.runtime.kernel import cached
from jaxmellin.spelling import setting

_MARKETS = {Markets.AVERAGED: "curves and proportional dividends", Markets.ANY: "cash dividends"}


def styles() -> dict[str, type[Contract]]:
    """Every contract that has an engine, by the name that a book's `style` gives it."""
    return {hyphenated(each.__name__): each for row in TABLE for each in row.contracts}


def row_for(request: Request) -> Row | None:
    """The first row of the table that serves a request."""
    rows = (row for row in _rows_for_contract(request) if row.need.is_met(request.model))
    return next((row for row in rows if isinstance(request.method, row.methods)), None)


@cached
def select(request: Request) -> Engine:
    """The engine for a request, or a `TypeError` that names what does work."""
    if (row := row_for(request)) is None:
        raise TypeError(refusal(request))
    method = request.method and request.method._at(request.accuracy)
    engine = row.build(request._replace(method=method))
    if row.markets == Markets.AVERAGED and not request.is_flat:
        engine = with_averaged_market(engine)
    return refusing_cash(engine) if row.markets < Markets.ANY and request.fractions else engine


def refusal(request: Request) -> str | None:
    """Why no engine serves a request, and what would work; None if one does."""
    if row_for(request):
        return None
    contract, model, needed = (
        request.contract.__name__,
        request.model.__name__,
        Markets.needed_by(request),
    )
    market = _MARKETS.get(needed, "")
    if not (rows := _rows_for_contract(request)):
        served = _names(_rows_for(needed))
        return f"{market or 'the engines'} are for {served} contracts, not {contract}"
    asked = f"{contract} contracts{variant(request)}" + f" with {market}" * bool(market)
    if not any(row.need.is_met(request.model) for row in rows):
        needs = ", or ".join(dict.fromkeys(row.need.words for row in rows))
        others = _names(row for row in TABLE if row.need.is_met(request.model))
        instead = f"; in a flat market, {model} prices {others} contracts" * bool(others)
        return f"{asked} are priced under {needs} only, and not {model}{instead}"
    choices = {"None": None} | {name: method() for name, method in sorted(Method._named.items())}
    first, *methods = (name for name, x in choices.items() if row_for(request._replace(method=x)))
    method = type(request.method).__name__ if request.method else "the default method"
    instead = " or ".join([setting("method", first), *methods])
    return f"{method} does not price {asked} under {model}; use {instead}"


def _rows_for(markets: Markets) -> list[Row]:
    return [row for row in TABLE if row.markets >= markets]


def _rows_for_contract(request: Request) -> list[Row]:
    """The rows that take the request's contract in its market.

    A subclass that has any row of its own is never priced as its parent.
    """
    listed = {contract for row in TABLE for contract in row.contracts}
    nearest = next((base for base in request.contract.__mro__ if base in listed), None)
    rows = (row for row in _rows_for(Markets.needed_by(request)) if nearest in row.contracts)
    return [row for row in rows if row.dated in (None, request.dated)]


def variant(request: Request) -> str:
    """Whether a contract that may lack its dates has them, in words."""
    for kind in kinds_of(request.contract).values():
        if isinstance(kind, Dates) and kind.without:
            return " on dates" if request.dated else f" {kind.without}"
    return ""


def _names(rows: Iterable[Row]) -> str:
    names = sorted({contract.__name__ for row in rows for contract in row.contracts})
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
