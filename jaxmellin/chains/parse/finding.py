"""Find a chain's columns, and read what each row says by itself."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import polars as pl

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.chains.parse import straddles, titles
from jaxmellin.files.books import carry
from jaxmellin.files.cells import columns, symbols
from jaxmellin.files.cells.numbers import ParsedNumbers
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.errors import FileError, bad_setting, quoted
from jaxmellin.files.notes import Notes
from jaxmellin.spelling import setting

QuoteKind = Literal["quotes", "prices", "vols"]
VALUES: dict[QuoteKind, list[str]]
VALUES = {"quotes": ["bid", "ask"], "prices": ["price"], "vols": ["vol"]}
NUMERIC = ("strike", *carry.NAMES, "spot_bid", "spot_ask", "days")
_OTHERS = ("type", "style", "quote_date", "quote_time", "last_trade")
NAMES = {*NUMERIC, *_OTHERS, *straddles.NAMES, "bid", "ask", "price", "vol"}
NAMES |= {"expiry", "expiry_time", "underlying", "root"}  # all that --column takes
_TITLED = {
    "expiry": rf"(?i)(?:^|\bexp(?:ir[a-z]*)?(?: date)?\W+)(?:[a-z]{{3}},? )?(?P<x>{titles.DATE})\b",
    "type": r"(?i)^(?P<x>call|put)s?(?: options)?$",
}


class ChainColumns(NamedTuple):
    """A chain's columns."""

    reader: ColumnReader
    kind: QuoteKind
    named: pl.DataFrame  # what the symbols say
    names: pl.Series  # of the underlyings
    roots: pl.Series  # from a column of their own
    has_symbols: bool
    layout: Layout
    others: dict[int | None, str]  # what is read at some positions, without the reader


def find(layout: Layout, given: Mapping[str, str]) -> ChainColumns:
    """Find a chain's columns. A vendor's own vols are never used beside prices."""
    blank, notes = layout.table.nulls(), layout.notes
    at, notation = symbols.find(layout.table.cells, layout.notations) or (None, layout.notations[0])
    if at is None:
        _add_from_titles(layout, given)
    table, header = layout.table, columns.without(layout.names, at)
    name_at = columns.find_underlying(header, table.cells)
    root_at = next((k for k, c in enumerate(header) if columns.key_of(c) == "root"), None)
    names, roots = (
        blank if k is None else columns.underlying_names(table.cells[:, k])
        for k in (name_at, root_at)
    )
    header = columns.without(header, name_at, root_at)
    header = ["expiry" if columns.key_of(cell) == "exdate" else cell for cell in header]
    if columns.names_plainly([c for c in header if columns.key_of(c) != "vol"], "vol"):
        header = ["" if columns.key_of(c) == "vol" else c for c in header]  # then it is the volume

    kind = _kind(header, has_symbols=at is not None)
    wanted = [*VALUES[kind], *NUMERIC, *_OTHERS]
    wanted += ["expiry", "expiry_time"] if at is None else layout.beside_symbols
    if {"spot", "dividend_yield"} <= given.keys() and not layout.needs_forward:
        wanted.remove("forward")
    # --date chooses among a file's dates and --expiry fills in, where the others replace a column.
    beaten = given.keys() - {"quote_date", "expiry"}
    beaten |= {"domestic_rate"} if "rate" in given else set()
    beaten |= {"foreign_rate", "borrow_rate"} if "dividend_yield" in given else set()
    wanted = [name for name in wanted if name not in beaten]
    reader = ColumnReader(table, {}, layout.dialect, notes)
    reader.find(header, wanted)
    if "expiry" in given and (at is not None or {"expiry", "days"} & reader.positions.keys()):
        advice = f"to choose some, see {setting('max_days')}"
        raise bad_setting("expiry", f"is for a file without expiries; {advice}")

    reader.notes = Notes()
    reader.add_stand_ins({name: text for name, text in given.items() if name != "underlying"})
    if "spot" in given and not 0 < float(reader.stand_ins["spot"]) < float("inf"):
        raise bad_setting("spot", f"must be positive, not {quoted(given['spot'])}")
    named = symbols.parse(blank if at is None else table.cells[:, at], notation)
    reader.notes = notes  # but without those on the stand-ins, which replace columns here
    others = {name_at: "underlying", root_at: "root", at: "symbol"}
    return ChainColumns(reader, kind, named, names, roots, at is not None, layout, others)


def _add_from_titles(layout: Layout, given: Mapping[str, str]) -> None:
    """Add a column that the table lacks, where a title above each block of quotes has it."""
    for name, pattern in _TITLED.items():
        forms = [name, "days"] if name == "expiry" else [name]
        if name in given or columns.header_score(forms, layout.names):
            continue
        if (cells := layout.titles.above(pattern)["x"]).count():
            layout.table = layout.table.with_column(name, cells)
            layout.notes.append(f"took each quote's {name} from the title above it")


def _kind(header: list[str], *, has_symbols: bool) -> QuoteKind:
    """What kind of value the table quotes, or an error that names every column that it lacks."""

    def has(*names: str) -> bool:
        return columns.header_score(names, header) == len(names)

    priced = has_symbols or has("type") or not has("vol")
    kinds = [kind for kind, names in VALUES.items() if has(*names) and (priced or kind == "vols")]
    needed = [] if has_symbols else ["strike"] if kinds == ["vols"] else ["strike", "type"]
    missing = [name for name in needed if not has(name)]
    if not kinds or (kinds[0] == "prices" and has("bid") != has("ask")):
        missing += [name for name in ("bid", "ask") if not has(name)]
    if missing:
        remedy = setting("columns", *(f"{name}=HEADER" for name in missing))
        lacking = ", ".join(missing) + " (or price, or vol)" * (not kinds)
        raise FileError(f"no column for {lacking}; name the file's with {remedy}")
    return kinds[0]


def quotes(found: ChainColumns, numbers: Mapping[str, ParsedNumbers]) -> pl.DataFrame:
    """Each row's market, `bid`, `ask`, `vol`, `strike`, `is_call` and `days`."""
    reader, kind, named = found[:3]
    rows = carry.read(reader, numbers)
    for name in ("spot_bid", "spot_ask", "days"):
        rows[name] = reader.number(name, numbers[name], needed=False)
    rows |= {name: reader.quote(name, numbers[name]) for name in VALUES[kind]}
    rows["strike"] = reader.number("strike", numbers["strike"], named["strike"].is_null())
    rows["strike"] = rows["strike"].fill_null(named["strike"])
    reader.complain(~((rows["strike"] > 0) & rows["strike"].is_finite()), "strike must be positive")
    typed = kind != "vols" or reader.has("type")
    is_call = reader.words("type", named["type"]) == "call" if typed else pl.lit(None, pl.Boolean)
    frame = pl.DataFrame(rows).with_columns(pl.col("spot", "rate", "dividend_yield").fill_nan(None))
    bid, ask, borrow = map(pl.col, ("spot_bid", "spot_ask", "borrow_rate"))
    frame = frame.with_columns(
        spot=pl.coalesce("spot", pl.when(bid > 0, ask > 0).then((bid + ask) / 2)),
        dividend_yield=pl.coalesce(pl.col("dividend_yield") + borrow, "dividend_yield", borrow),
        is_call=is_call,
    )
    frame = frame.with_columns(pl.when(pl.col(n) > 0).then(n).alias(n) for n in ("spot", "forward"))
    nothing = pl.lit(None, pl.Float64)
    if kind == "vols":
        return frame.with_columns(bid=nothing, ask=nothing)
    if kind == "prices":
        frame = frame.with_columns(bid="price", ask="price").drop("price")
    return frame.with_columns(vol=nothing)
