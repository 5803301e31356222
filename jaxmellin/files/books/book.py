"""Read a book of options: one contract a row, with its market and its model's parameters."""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import polars as pl

from jaxmellin.files.books import carry, exercise, expiries
from jaxmellin.files.cells import columns
from jaxmellin.files.cells.numbers import Numbers
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.cells.renaming import renamed
from jaxmellin.files.dialect import Clues, Dialect, flag
from jaxmellin.files.errors import AmbiguityError, FileError, quoted
from jaxmellin.files.formats.source import Source
from jaxmellin.files.table import Table

_KEYWORDS = ("type", "style")
_COMMON = (
    *_KEYWORDS,
    *carry.NAMES,
    *exercise.NAMES,
    "power",
    "expiry",
    "expiry_time",
    "quote_date",
    "quote_time",
)
NO_PRICES = "no column for price, nor for bid and ask; name it, as in --column price=HEADER"


class Book(NamedTuple):
    """A file's table, and what its rows mean."""

    table: Table
    rows: pl.DataFrame  # type, style, the numbers, and `problem`: why a row is unusable, or null


@dataclass(frozen=True)
class BookSpec:
    """What to read from a book."""

    parameters: Sequence[str]  # the model's, or just "price"
    stand_ins: Mapping[str, str]  # the text that fills a missing column or its blank cells
    dialect: Dialect
    optional: Collection[str] = ()  # numbers that the caller can supply; null where not given
    default_date: date | None = None
    with_dividends: bool = False  # whether `underlying` and `quote_date` are wanted too
    prepare: Callable[[Table], Table] | None = None  # in place of applying --column

    def header_score(self, cells: Sequence[str]) -> int:
        """How many of the book's columns a row names."""
        return columns.header_score([*_COMMON, "strike", *self.parameters], cells)

    def named(self, table: Table) -> Table:
        """The table with the names from --column."""
        known = {*_COMMON, "strike", "days", "underlying", *self.parameters}
        return self.prepare(table) if self.prepare else renamed(table, self.dialect, known)


def parse_batches(
    source: Source, layout: BookSpec, tables: Iterable[Table], notes: list[str]
) -> Iterator[Book]:
    """Read some `tables` of `source`. What one leaves open, the whole file may settle.

    A row that can't be read keeps its place and gets a problem. A bad file is a `FileError`.
    """
    clues, searched = Clues(), False
    for table in tables:
        try:
            book = _parse(table, layout, clues, notes)
        except AmbiguityError:
            if searched or len(table.cells) == source.rows:
                raise
            searched = True
            for other in source.batches():
                with suppress(AmbiguityError):
                    _parse(other, layout, clues, [])
            book = _parse(table, layout, clues, notes)
        yield book


def _parse(table: Table, layout: BookSpec, clues: Clues, notes: list[str]) -> Book:
    table = layout.named(
        dataclasses.replace(table, meanings={k: [*x] for k, x in table.meanings.items()})
    )
    numeric = ["strike", *layout.parameters]
    if "price" in numeric:
        numeric[-1:] = _price_columns(table, notes)
    name_at = columns.find_underlying(table.names, table.cells)
    reader = _reader(table, layout, numeric, name_at, clues, notes)
    rows = {name: reader.words(name) for name in _KEYWORDS}
    dated = (rows["style"] != "perpetual").fill_null(True)
    powered = (rows["style"] == "power").fill_null(False)
    term = "days" if "days" in reader.positions else "expiry"
    reader.require([name for name, used in ((term, dated), ("power", powered)) if used.any()])
    bermudan = (rows["style"] == "bermudan").fill_null(False)
    moments = expiries.read_moments(reader, always=layout.with_dividends or bermudan.any())
    is_date = moments["expiry"]["date"].is_not_null()
    wanted = [*carry.NAMES, *numeric] + ["power"] * powered.any() + ["days"] * (term == "days")
    numbers = reader.numbers(wanted, is_date)
    rows |= _market(reader, numbers, dated, layout.optional)
    for name in numeric:
        if name in ("bid", "ask"):
            rows[name] = reader.quote(name, numbers[name])
        else:
            needed = reader.is_filled(name) if name in layout.optional else True
            rows[name] = reader.number(name, numbers[name], needed)
    if term == "days":
        rows["expiry"] = expiries.from_days(reader, numbers["days"], dated)
    else:
        counted = expiries.from_dates(reader, moments, dated)
        given = expiries.from_numbers(reader, numbers["expiry"], dated & ~is_date)
        rows["expiry"] = counted.fill_null(given)
        if expiries.look_like_days(rows["expiry"]):
            notes.append("the expiries were read as years; for days, pass --column days=HEADER")
    if powered.any():
        rows["power"] = reader.number("power", numbers["power"], powered)
    if bermudan.any():
        days = moments["quote_date"]["date"], moments["expiry"]["date"]
        rows["exercise_times"] = pl.Series(exercise.read(reader, bermudan, rows["expiry"], days))
    if layout.with_dividends:
        rows |= {"quote_date": moments["quote_date"]["date"], "last_day": moments["expiry"]["date"]}
        if name_at is not None:
            rows["underlying"] = columns.underlying_names(table.cells.to_series(name_at))
    if "bid" in rows:
        reader.complain((rows["bid"] <= 0) | (rows["ask"] <= 0), "the quote is one-sided")
        reader.complain(rows["bid"] > rows["ask"], "the quote is crossed")
        rows["price"] = (rows["bid"] + rows["ask"]) / 2
    return Book(table, pl.DataFrame(rows | {"problem": reader.first_problems()}))


def _reader(
    table: Table,
    layout: BookSpec,
    numeric: list[str],
    name_at: int | None,
    clues: Clues,
    notes: list[str],
) -> ColumnReader:
    """Find the columns, and stop if some are missing."""
    header, flagged = columns.without(table.names, name_at), set(layout.stand_ins)
    if "price" in layout.parameters:  # a quote is of its own day, whatever --date says
        flagged.discard("quote_date")
    positions = columns.find_columns(header, [*_COMMON, *numeric], flagged, notes)
    # A vague time is of the same event as a vague date, which is often the trade.
    if not columns.names_plainly(header, "quote_time") and "quote_date" not in positions:
        positions.pop("quote_time", None)
    if "expiry" not in {*positions, *layout.stand_ins} or _names_days(layout):
        positions |= columns.find_columns(header, ["days"], (), notes)
    reader = ColumnReader(table, positions, layout.dialect, notes, clues)
    reader.add_stand_ins(layout.stand_ins)
    for name in flagged - positions.keys():
        for k in columns.find_columns(header, [name], (), [], first=True).values():
            notes.append(f"{flag(name)} was taken in place of the column {quoted(header[k])}")
    if layout.default_date:
        reader.stand_ins.setdefault("quote_date", str(layout.default_date))
    market = {"spot": "forward", "rate": "domestic_rate"}
    needed = [name for name, other in market.items() if not reader.has(other)]
    reader.require([n for n in (*_KEYWORDS, *needed, *numeric) if n not in layout.optional])
    reader.check_widths()
    carry.note_unused(reader, notes)
    return reader


def _names_days(layout: BookSpec) -> bool:
    return any(ours == "days" and theirs for ours, theirs in layout.dialect.columns)


def _market(
    reader: ColumnReader,
    numbers: Mapping[str, Numbers],
    dated: pl.Series,
    optional: Collection[str],
) -> dict[str, pl.Series]:
    """Null where the caller has a value, or a forward gives one."""
    found = carry.read(reader, numbers)
    found["forward"] = forward = found["forward"].set(~dated, None)
    reader.complain(~((forward > 0) & forward.is_finite()), "forward must be positive")
    bare = forward.is_null()
    has_yield = reader.has("dividend_yield") or reader.has("foreign_rate")
    if not has_yield and "dividend_yield" not in optional and bare.any():
        found["dividend_yield"] = found["dividend_yield"].set(bare, 0)
        rest = ", plus the borrow" * reader.has("borrow_rate")
        reader.notes.append(
            f"no dividend_yield column or --dividend-yield, so the yield is 0{rest}"
        )
    for name, needed in (("spot", bare), ("rate", True), ("dividend_yield", bare)):
        if name not in optional:
            reader.demand(name, found[name].is_null() & needed, "a number")
    return {n: x for n, x in found.items() if n not in ("forward", "borrow_rate") or reader.has(n)}


def _price_columns(table: Table, notes: list[str]) -> list[str]:
    """The price; or else a bid and an ask, which also beat a last or closing price."""
    if columns.names_plainly(table.names, "price"):
        return ["price"]
    if columns.header_score(["bid", "ask"], table.names) == 2:
        notes.append("the price is midway between bid and ask")
        return ["bid", "ask"]
    if not columns.header_score(["price"], table.names):
        raise FileError(NO_PRICES)
    return ["price"]
