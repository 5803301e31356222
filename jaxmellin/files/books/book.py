"""Read a book of options: one contract a row, with its market and its model's parameters."""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import polars as pl

from jaxmellin.files.books import (
    carry,
    clauses,
    day_counts,
    expiries,
    futures,
    listed,
    owners,
    terms,
    with_vols,
)
from jaxmellin.files.cells import columns, sense
from jaxmellin.files.cells.account import account
from jaxmellin.files.cells.nouns import contract_columns
from jaxmellin.files.cells.numbers import ParsedNumbers
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.cells.renaming import renamed
from jaxmellin.files.dialect import Clues, Dialect
from jaxmellin.files.errors import AmbiguityError, FileError, quoted
from jaxmellin.files.formats.source import Source
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table
from jaxmellin.spelling import name_column, setting

_COMMON: tuple[str, ...] = ("style", *carry.NAMES, "expiry_time", "quote_date", "quote_time")
_COMMON += ("day_count", "margining", "underlying_type", "currency", "pair")
_OF_VANILLAS = ("strike", "expiry", "type")


def no_prices() -> FileError:
    """The error for a table that has nothing to find implied vols from."""
    advice = f"name it, as in {name_column('price')}"
    return FileError(f"no column for price, nor for bid and ask; {advice}")


def _known_columns() -> list[str]:
    """The columns that a book can have, but for its model's parameters."""
    return [*terms.column_names(contract_columns()), *_COMMON]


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
    # The settings whose files name no "underlying" or no "currency", and so are for only one.
    for_one: tuple[tuple[str, str], ...] = ()
    curves_by: Collection[str] = ()  # which of those two a row's curves are chosen by

    def header_score(self, cells: Sequence[str]) -> int:
        """How many of the book's columns a row names."""
        return columns.header_score([*_known_columns(), "symbol", *self.parameters], cells)

    def named(self, table: Table) -> Table:
        """The table with the names from --column, and those that `implied-vol` gave its own."""
        known = {*_known_columns(), "days", "underlying", *self.parameters}
        if self.prepare:
            return self.prepare(table)
        given, free = self.dialect.columns, known - dict(self.dialect.columns).keys()
        ours = (pair for pair in with_vols.chosen_columns(table.header).items() if pair[0] in free)
        return renamed(table, dataclasses.replace(self.dialect, columns=(*given, *ours)), known)


def parse_batches(
    source: Source, spec: BookSpec, tables: Iterable[Table], notes: Notes
) -> Iterator[Book]:
    """Read some `tables` of `source`. What one leaves open, the whole file may settle.

    A row that can't be read keeps its place and gets a problem. A bad file is a `FileError`.
    """
    clues, searched = Clues(), False
    for table in tables:
        try:
            book = parse_batch(table, spec, clues, notes)
        except AmbiguityError:
            if searched or len(table.cells) == source.rows:
                raise
            searched = True
            for other in source.batches():
                with suppress(AmbiguityError):
                    parse_batch(other, spec, clues, Notes())
            book = parse_batch(table, spec, clues, notes)
        yield book


def parse_batch(table: Table, spec: BookSpec, clues: Clues, notes: Notes) -> Book:
    """Read one batch. Each row keeps the first problem that is found, in the order here."""
    meanings = {k: [*x] for k, x in table.meanings.items()}
    table = spec.named(dataclasses.replace(table, meanings=meanings))
    numeric = _price_columns(table, notes) if "price" in spec.parameters else spec.parameters
    name_at = columns.find_underlying(table.names, table.cells)
    reader = _reader(table, spec, numeric, name_at, clues, notes)
    symbol_at, roots = listed.read(reader)
    _require(reader, spec, numeric)
    whose = owners.read(reader, name_at, roots)
    owners.keep_apart(reader, whose, name_at, dict(spec.for_one))
    style = reader.words("style", needed=False)
    # A row without a style is read as a plain option, so that its first fault is the one named.
    own = terms.of_styles(style.fill_null("european"))
    expiry = own.pop("expiry", None)
    gives = terms.column_names({name: each.kind for name, each in own.items()})
    # Other columns of those names, such as a vanilla book's moneyness, are only carried along.
    free = columns.without(table.names, name_at, *reader.positions.values())
    reader.find(free, [name for name in gives if name not in reader.positions])
    dated = expiry.rows if expiry else style.is_null()
    term = "days" if "days" in reader.positions else "expiry"
    reader.require([term] * dated.any() + terms.required(own))
    times = terms.time_names(own)
    moments = expiries.read_moments(reader, always=spec.with_dividends or bool(times))
    is_date = moments["expiry"]["date"].is_not_null()
    names = [*carry.NAMES, *terms.number_names(own), *numeric] + ["days"] * (term == "days")
    numbers = reader.numbers(names, is_date)
    rows = {"style": style, **terms.read_flags(reader, own)}
    if style.has_nulls():
        reader.words("style")
    # A pair's yield is on the curve of its first currency.
    from_pairs = "currency" in spec.curves_by and bool(whose["foreign"].count())
    rows |= _market(reader, numbers, dated, [*spec.optional, *["dividend_yield"] * from_pairs])
    rows |= terms.read_numbers(reader, own, numbers, rows)
    for name in numeric:
        if name in ("bid", "ask"):
            rows[name] = reader.quote(name, numbers[name])
        else:
            wanted = reader.is_filled(name) if name in spec.optional else True
            rows[name] = reader.number(name, numbers[name], wanted)
    today, last_day = moments["quote_date"]["date"], moments["expiry"]["date"]
    expiries.check_trade_date(reader, today, spec.default_date)
    if term == "days":
        rows["expiry"] = expiries.from_days(reader, numbers["days"], dated)
    else:
        counted = expiries.from_dates(reader, moments, dated)
        given = expiries.from_numbers(reader, numbers["expiry"], dated & ~is_date)
        ends, to_ends = expiries.of_tenors(reader, today)
        rows["expiry"], last_day = (
            counted.fill_null(to_ends).fill_null(given),
            last_day.fill_null(ends),
        )
        if expiries.look_like_days(rows["expiry"]):
            notes.append(f"the expiries were read as years; for days, pass {name_column('days')}")
    days = today, last_day
    rows |= terms.read_times(reader, own, rows, days)
    listed.compare(reader, rows["type"], last_day)
    known = {"forward": rows["spot"].clear(len(today)), **rows, **whose, "last_day": last_day}
    readers = {name: own[x].rows for name, x in gives.items()}
    clauses.check(reader, clauses.find(reader, readers), known, readers)
    carry.note_unused(reader, notes)
    _check_sense(reader, numbers, known)
    if "day_count" in reader.positions:
        rows |= _recounted(reader, rows, days, times, has_curves=bool(spec.optional))
    if "margining" in reader.positions:
        rows["margined"] = futures.read_margining(reader)
    if spec.with_dividends or spec.curves_by:
        rows |= {name: cells for name, cells in whose.items() if cells.count()}
    if spec.with_dividends:
        rows |= {"quote_date": today, "last_day": last_day}
        is_given = reader.is_filled("quote_date") | ("quote_date" in spec.stand_ins)
        rows["has_date"] = is_given | rows["quote_date"].ne_missing(spec.default_date)
        if name_at is not None:
            rows["underlying"] = whose["underlying"]
    if "bid" in rows:
        reader.complain((rows["bid"] <= 0) | (rows["ask"] <= 0), "the quote is one-sided")
        reader.complain(rows["bid"] > rows["ask"], "the quote is crossed")
        rows["price"] = (rows["bid"] + rows["ask"]) / 2
    account(reader, "book", {name_at: "underlying", symbol_at: "symbol"})
    return Book(table, pl.DataFrame(rows | {"problem": reader.first_problems()}))


def _check_sense(
    reader: ColumnReader, numbers: Mapping[str, ParsedNumbers], rows: dict[str, pl.Series]
) -> None:
    """Warn of what was read and makes little sense."""
    strikes = rows["strike"].set((rows["style"] == "power").fill_null(False), None)
    sense.check_strikes(reader, rows["spot"].fill_null(rows["forward"]), strikes)
    sense.check_titles(reader)
    futures.check_carry(reader, rows)
    sense.check_exercise(reader, futures.is_in_doubt(reader, rows))
    currencies = dict.fromkeys(["rate", "domestic_rate"], rows["currency"])
    currencies |= dict.fromkeys(["dividend_yield", "foreign_rate"], rows["foreign"])
    for name in filter(reader.has, currencies):
        sense.check_rate(reader, name, numbers[name], currencies[name])


def _recounted(
    reader: ColumnReader,
    rows: Mapping[str, pl.Series],
    days: tuple[pl.Series, pl.Series],
    others: Sequence[str],
    *,
    has_curves: bool,
) -> dict[str, pl.Series]:
    """`expiry` by each row's day count, the `stretch` that this gives it, and `others` too."""
    names = day_counts.read(reader)
    years = day_counts.recount(reader, names, rows["expiry"], *days)
    stretch = (years / rows["expiry"]).fill_nan(1).fill_null(1)
    if has_curves:
        usual = f"{day_counts.USUAL}; {name_column('day_count', '')} counts the row so too"
        reader.complain(
            (names != day_counts.USUAL) & (stretch != 1), f"curves and fits count {usual}"
        )
    times = {x: pl.Series((rows[x].to_numpy().T * stretch.to_numpy()).T) for x in others}
    return {"expiry": years, "stretch": stretch, **times}


def _reader(
    table: Table,
    spec: BookSpec,
    numeric: Sequence[str],
    name_at: int | None,
    clues: Clues,
    notes: Notes,
) -> ColumnReader:
    """Find the columns."""
    header, flagged = columns.without(table.names, name_at), set(spec.stand_ins)
    if "price" in spec.parameters:  # a quote is of its own day, whatever --date says
        flagged.discard("quote_date")
    reader = ColumnReader(table, {}, spec.dialect, notes, clues)
    given = [name for name in contract_columns() if name in spec.stand_ins]
    reader.find(header, dict.fromkeys([*_OF_VANILLAS, *given, *_COMMON, *numeric]), flagged)
    positions = reader.positions
    # A vague time is of the same event as a vague date, which is often the trade.
    if not columns.names_plainly(header, "quote_time") and "quote_date" not in positions:
        positions.pop("quote_time", None)
    names_days = any(ours == "days" and theirs for ours, theirs in spec.dialect.columns)
    if names_days or "expiry" not in {*positions, *spec.stand_ins}:
        reader.find(header, ["days"])
    reader.add_stand_ins(spec.stand_ins)
    for name in flagged - positions.keys():
        for k in columns.find_columns(header, [name], (), Notes(), first=True).values():
            notes.append(f"{setting(name)} was taken in place of the column {quoted(header[k])}")
    if spec.default_date:
        reader.stand_ins.setdefault("quote_date", str(spec.default_date))
    return reader


def _require(reader: ColumnReader, spec: BookSpec, numeric: Sequence[str]) -> None:
    """Stop if a column that every book needs is missing."""
    market = {"spot": "forward", "rate": "domestic_rate"}
    needed = [name for name, other in market.items() if not reader.has(other)]
    required = [name for name in ("type", "style", *needed, *numeric) if name not in spec.optional]
    if not all(map(reader.has, required)):  # one error then names the strike too
        styles = reader.words("style", needed=False).fill_null("european")
        has_strike = styles.is_empty() or "strike" in terms.of_styles(styles)
        first = [name for name in required if name not in numeric]
        reader.require(list(dict.fromkeys([*first, *["strike"] * has_strike, *required])))
    reader.check_widths()


def _market(
    reader: ColumnReader,
    numbers: Mapping[str, ParsedNumbers],
    dated: pl.Series,
    optional: Collection[str],
) -> dict[str, pl.Series]:
    """Each row's spot, forward, rate and yield. Null where the caller or a forward gives it."""
    found = futures.on_futures(reader, carry.read(reader, numbers))
    found["forward"] = forward = found["forward"].set(~dated, None)
    reader.complain(~((forward > 0) & forward.is_finite()), "forward must be positive")
    bare = forward.is_null()
    has_yield = reader.has("dividend_yield") or reader.has("foreign_rate")
    if not has_yield and "dividend_yield" not in optional and bare.any():
        found["dividend_yield"] = found["dividend_yield"].set(bare, 0)
        lacking = f"no dividend_yield column or {setting('dividend_yield')}"
        rest = ", plus the borrow" * reader.has("borrow_rate")
        reader.notes.append(f"{lacking}, so the yield is 0{rest}")
    for name, needed in (("spot", bare), ("rate", True), ("dividend_yield", bare)):
        if name not in optional:
            reader.demand(name, found[name].is_null() & needed, "a number")
    is_kept = {
        "forward": reader.has("forward") or not bare.all(),
        "borrow_rate": reader.has("borrow_rate"),
    }
    return {name: values for name, values in found.items() if is_kept.get(name, True)}


def _price_columns(table: Table, notes: Notes) -> list[str]:
    """The columns that give the price: its own, or else bid and ask, which beat a last price."""
    if columns.names_plainly(table.names, "price"):
        return ["price"]
    if columns.header_score(["bid", "ask"], table.names) == 2:
        notes.append("the price is midway between bid and ask")
        return ["bid", "ask"]
    if not columns.header_score(["price"], table.names):
        raise no_prices()
    return ["price"]
