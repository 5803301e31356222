"""Read a file of positions: a plain book with quantities, or a broker's export.

`brokers` and `sections` make one table of it, `fields` finds its columns and `lines` reads them.
`holdings` tells what each line holds, and `sizes`, `spots` and `dating` fill in what it lacks. The
options then go through the reader of books, in `contracts`, and so get all of its checks.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl

from jaxmellin.batch.job import Job
from jaxmellin.files.books.book import BookSpec
from jaxmellin.files.cells import columns
from jaxmellin.files.cells.account import account
from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.errors import FileError, bad_setting, reading
from jaxmellin.files.formats.source import open_table, whole
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table
from jaxmellin.positions import contracts, dating, fields, holdings, sections, sizes
from jaxmellin.positions.brokers import Broker, broker_of
from jaxmellin.positions.instruments import underlying_key
from jaxmellin.positions.lines import Line, read_lines
from jaxmellin.positions.spots import Spots, fill_spots, name_underlyings

__all__ = ["read_positions", "underlying_key"]

_MARKET = ("spot", "rate", "dividend_yield", "vol")
_OF_ACCOUNTS = r"acc(?:oun)?t(?!type)|owner|client|holder"
_OWN = {
    **dict.fromkeys(["symbol", "underlying", "type", "problem"], pl.String),
    **dict.fromkeys(["quantity", "multiplier", "strike", "spot", "price"], pl.Float64),
}
_OF_OPTIONS = {"style": pl.String, "quote_date": pl.Date, "last_day": pl.Date}
_OF_OPTIONS |= dict.fromkeys(["expiry", "rate", "dividend_yield", "vol"], pl.Float64)


def read_positions(
    job: Job, spots: Spots, default_date: date | None = None, fitted: Collection[str] = ()
) -> pl.DataFrame:
    """A row for each line that holds something, in the form of a book's rows.

    Args:
        job: The file, and the settings that stand in for its columns.
        spots: The spots by underlying, or one number if the book has one underlying.
        default_date: The day of a file that says nothing of its own.
        fitted: The underlyings that have a fit.

    Returns:
        The columns of a book, with `place`, `symbol`, `underlying`, `quantity`, `multiplier` and
        the mark as `price`. `type` is also "stock" or "future". A position that can't be valued
        has a `problem`.
    """
    with reading(job.source) if isinstance(job.source, Path) else nullcontext():
        notes, skipped = Notes(), sections.Skipped()
        spec = replace(job.spec(["vol"]), optional=_MARKET, with_dividends=True)
        table, broker = _table(job, spec, skipped, notes)
        reader = ColumnReader(table, {}, job.dialect, notes)
        kinds = fields.find(reader)
        lines, quotes, footers = _positions(reader, kinds, skipped)
        flags = {k: x for k, x in job.flags.items() if k in ("quote_date", "multiplier")}
        reader.add_stand_ins(flags)
        size = float(reader.stand_ins["multiplier"]) if "multiplier" in flags else None
        if size is not None and not 0 < size < float("inf"):
            raise bad_setting("multiplier", "must be positive")

        holdings.keep_one_currency(lines, notes)
        sizes.set_multipliers(lines, size, notes, is_brokers=broker is not None)
        sizes.check_marks(lines, table, notes)
        name_underlyings(lines, _names_in_settings(job, spots, fitted))
        fill_spots([*lines, *quotes], spots, fitted, job.dialect, notes)
        is_american = broker is not None or any(line.is_listed for line in lines)
        contracts.expiry_dates(reader, [x for x in lines if x.is_option], is_american=is_american)
        dating.drop_trade_dates(reader, [line.row for line in lines])
        today = dating.Today(None)
        if not reader.stamps("quote_date").count():
            remarks = dating.remarks_of(reader, footers)
            today = dating.find_today(reader, lines, remarks, default_date, is_american=is_american)
        rows = _rows(reader, kinds, lines, spec, today)
    if counts := [f"{kind} ({count:,})" for kind, count in skipped.items() if count]:
        notes.append(f"these lines hold no position, and were left out: {', '.join(counts)}")
    notes[:] = dict.fromkeys(notes)
    job.notes.take(notes)
    return rows


def _table(
    job: Job, spec: BookSpec, skipped: sections.Skipped, notes: Notes
) -> tuple[Table, Broker | None]:
    """The file as one table, with the names that its broker and the user give its columns."""
    score = fields.header_score
    with open_table(job.source, score, job.dialect, notes, has_sections=True) as source:
        table = whole(source)
    if broker := broker_of(table):
        notes.append(f"the file was read as an export from {broker.name}")
        table = broker.prepare(table, skipped)
    table = sections.joined(table, skipped)
    if sections.is_of_trades(table.header):
        notes.warn("the file looks like a history of trades; each line was taken as a position")
    if broker:
        names = [broker.columns.get(columns.key_of(x)) for x in table.header]
        theirs = {k: name for k, name in enumerate(names) if name is not None}
    table = replace(spec, parameters=["vol", *fields.NAMES]).named(table)
    return replace(table, aliases={**theirs, **table.aliases}) if broker else table, broker


def _positions(
    reader: ColumnReader, kinds: Sequence[int], skipped: sections.Skipped
) -> tuple[list[Line], list[Line], list[int]]:
    """The lines that hold something, those that only give a price, and the rows of the footers."""
    held, quotes, footers = [], [], []
    day_first = reader.dialect.date_order == "dmy"
    for line in read_lines(reader, kinds) if len(reader.table.cells) else ():
        if not (kind := holdings.identify(line, reader.notes, day_first=day_first)):
            held.append(line)
            continue
        skipped[kind] += 1
        if line.quantity == 0 and line.type in ("stock", "future"):
            quotes.append(line)
        elif line.quantity is None:
            footers.append(line.row)
    if not held:
        raise FileError("the file holds no positions")
    return held, quotes, footers


def _names_in_settings(job: Job, spots: Spots, fitted: Collection[str]) -> set[str]:
    names = [*fitted, *(spots if isinstance(spots, Mapping) else ()), job.underlying or ""]
    names = [name for name in names if name] or (job.calendar.names if job.calendar else [])
    return {*map(underlying_key, names)}


def _rows(
    reader: ColumnReader,
    kinds: Sequence[int],
    lines: Sequence[Line],
    spec: BookSpec,
    today: dating.Today,
) -> pl.DataFrame:
    """The lines as rows, with all that the reader of books makes of the options."""
    table, private = reader.table, _accounts(reader.table)
    for line in lines:
        line.symbol = line.symbol or line.description
        if not line.type:
            line.symbol, line.underlying = (
                private.sub("", x) for x in (line.symbol, line.underlying)
            )
    cells = {name: [getattr(line, name) for line in lines] for name in _OWN}
    rows = pl.DataFrame(cells, _OWN).with_columns(
        pl.col("symbol").replace("", None),
        place=pl.Series([table.place(line.row) for line in lines]),
        last_day=pl.Series([line.expiry for line in lines], dtype=pl.Date),
    )
    rows = rows.with_row_index()
    is_option = pl.Series([line.is_option and not line.problem for line in lines])
    parts, theirs = [rows.filter(~is_option), pl.DataFrame(schema=_OF_OPTIONS)], Notes()
    if is_option.any():
        options = [line for line, wanted in zip(lines, is_option, strict=True) if wanted]
        flags = {k: x for k, x in spec.stand_ins.items() if k not in ("multiplier", "spot")}
        spec = replace(spec, stand_ins=flags)
        book, theirs = contracts.read_options(reader, kinds, options, spec, today)
        book = book.drop("underlying", strict=False)
        parts.insert(0, rows.filter(is_option).drop(book.columns, strict=False).hstack(book))
    _account(reader, kinds, theirs)
    rows = pl.concat(parts, how="diagonal_relaxed").sort("index").drop("index")
    day = rows["quote_date"].drop_nulls().first() or today.day or _first_date(reader)
    return rows.with_columns(
        pl.col("quote_date").fill_null(pl.lit(day, pl.Date)),
        has_date=pl.lit(today.is_given and day is not None),
    )


def _first_date(reader: ColumnReader) -> date | None:
    """The first date in the column or the setting, for a book that has no options."""
    return next(iter(reader.moments(["quote_date"])["quote_date"]["date"].drop_nulls()), None)


def _accounts(table: Table) -> re.Pattern[str]:
    """A pattern for the accounts' numbers and names, to strike from the texts that are shown."""
    found = {x for row in table.titles for x in re.findall(r"\b\w*\d{5}\w*", " ".join(row))}
    for name, cells in zip(table.header, table.cells, strict=True):
        if re.search(_OF_ACCOUNTS, columns.key_of(name)) and not columns.says_percent(name):
            found.update(tidy(cells).drop_nulls().unique().head(1000))
    known = [re.escape(x) for x in sorted(found, key=len, reverse=True) if len(x) > 2]
    return re.compile("|".join([r"(?i:.*\bacc(?:oun)?t\b.*)", r".*(?:\.\.\.|XXX+-?)\d+", *known]))


def _account(reader: ColumnReader, kinds: Sequence[int], of_book: Notes) -> None:
    """Account for each column, by this reader or that of books, and take the latter's notes."""
    notes, width = reader.notes, len(reader.table.header)
    for name, k in reader.positions.items():
        if k not in reader.table.aliases and fields.field_of(reader.table.header[k]):
            is_ours = columns.key_of(reader.table.header[k]) == columns.key_of(name)
            reader.reasons[k] = "its name" if is_ours else "a usual name for it"
    reader.reasons |= dict.fromkeys(kinds, "its cells say what each row holds")
    account(reader, "book", dict.fromkeys(kinds, "type"))
    for key, entry in of_book.columns.items():
        is_new = entry.number is None or (entry.number <= width and key in notes.columns)
        is_said = entry.read_as or entry.why.startswith("only checked")
        if is_new and is_said and not (key in notes.columns and notes.columns[key].read_as):
            notes.columns[key] = entry
    notes.extend(of_book)
    for text in of_book.warnings:
        notes.warn(text)
