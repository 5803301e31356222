"""Send the options among some positions through the reader of books."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from jaxmellin.files.books.book import BookSpec, parse_batch
from jaxmellin.files.cells import columns, times
from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.cells.roots import EUROPEAN_ROOTS
from jaxmellin.files.dialect import DateOrder
from jaxmellin.files.errors import AmbiguityError, FileError
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table
from jaxmellin.positions.dating import Today
from jaxmellin.positions.instruments import settles_at_open
from jaxmellin.positions.lines import Line
from jaxmellin.spelling import setting

_OPEN_TO_CLOSE = 6.5 / 24 / 365  # years
_KEPT = ("forward", "pair", "quote_time")  # columns that both readers read


def expiry_dates(reader: ColumnReader, lines: Sequence[Line], *, is_american: bool) -> None:
    """Give each option the date in its column of expiries, which beats that of its symbol."""
    if "expiry" not in reader.positions or not lines:
        return
    rows = pl.Series([line.row for line in lines])
    own = replace(reader, table=reader.table.with_rows(rows), stand_ins={}, notes=Notes())
    named = pl.Series([line.expiry for line in lines], dtype=pl.Date)
    usual: DateOrder | None = "mdy" if is_american else None
    try:
        days = own.moments(["expiry"], named if named.count() else None, usual)["expiry"]["date"]
    except AmbiguityError:  # which the reader of books may settle, or else will report
        return
    for line, day in zip(lines, days, strict=True):
        if day and line.expiry and abs((day - line.expiry).days) > 3:
            reader.notes.warn(
                "some symbols contradict their row's type or expiry, which were taken"
            )
        line.expiry = day or line.expiry


def read_options(
    reader: ColumnReader, kinds: Sequence[int], lines: Sequence[Line], spec: BookSpec, today: Today
) -> tuple[pl.DataFrame, Notes]:
    """The rows of a book for some options, and what its reader noted."""
    rows = pl.Series([line.row for line in lines])
    own = replace(reader, table=reader.table.with_rows(rows))
    added = _terms(own, lines, spec) | _dates(own, lines, today)
    taken = {k for name, k in own.positions.items() if name in added or not _is_of_books(name)}
    notes, flags = Notes(), {k: x for k, x in spec.stand_ins.items() if k not in added}
    table = _as_book(own.table, taken, kinds, added)
    spec = replace(spec, stand_ins=flags, prepare=lambda same: same)
    found = parse_batch(table, spec, replace(reader.clues, candidates={}), notes).rows
    return _at_the_open(own, found, lines), notes


def _is_of_books(name: str) -> bool:
    return name in (*_KEPT, "expiry", "days", "style", "underlying_type", "quote_date")


def _as_book(
    table: Table, taken: set[int], kinds: Sequence[int], added: dict[str, pl.Series]
) -> Table:
    """The table without the columns that were `taken`, and with those that are `added`."""
    rivals = [*added, "quote_date", "price"]
    aliases, header = dict(table.aliases), [*table.header]
    for k, name in enumerate(table.names):
        is_rival = columns.header_score(rivals, [name]) and k not in kinds
        is_naming = columns.find_underlying([name], table.cells[:, [k]]) is not None
        is_of_contracts = table.cells.dtypes[k] == pl.String and bool(
            table.cells[:, k].head(200).str.contains(r"\d{6}[CP]\d").any()
        )
        if k in taken or is_rival or is_naming or is_of_contracts:
            aliases[k] = ""
        elif k in kinds and columns.header_score(["type"], [name]):
            header[k] = f"{'product' if columns.key_of(name) == 'type' else 'option'} kind"
            aliases.pop(k, None)
    widths = table.widths * 0 + table.cells.width
    table = replace(table, header=header, aliases=aliases, widths=widths)
    for name, cells in added.items():
        table = table.with_column(name, cells)
    return table


def _terms(reader: ColumnReader, lines: Sequence[Line], spec: BookSpec) -> dict[str, pl.Series]:
    """The columns that the lines' symbols, and the other lines, have filled in."""
    added = {
        "underlying": pl.Series([x.underlying or None for x in lines], dtype=pl.String),
        "type": pl.Series([x.type for x in lines], dtype=pl.String),
        "strike": pl.Series([x.strike for x in lines], dtype=pl.Float64),
        "spot": pl.Series([x.spot for x in lines], dtype=pl.Float64),
        "currency": pl.Series([x.currency or None for x in lines], dtype=pl.String),
    }
    has_style = reader.is_filled("style")
    if "style" not in spec.stand_ins and not has_style.all():
        usual = ["european" if x.underlying in EUROPEAN_ROOTS else "american" for x in lines]
        added["style"] = tidy(reader.cells("style")).zip_with(has_style, pl.Series(usual))
        reader.notes.append(
            f"took the options as American, but as European on an index (see {setting('style')})"
        )
    if any(line.on_future for line in lines):
        futures = pl.Series(["future" if x.on_future else None for x in lines], dtype=pl.String)
        added["underlying_type"] = futures.fill_null(tidy(reader.cells("underlying_type")))
    return added


def _dates(reader: ColumnReader, lines: Sequence[Line], today: Today) -> dict[str, pl.Series]:
    """The columns of expiries and quote dates, as text."""
    ends = pl.Series([line.expiry for line in lines], dtype=pl.Date)
    starts = reader.stamps("quote_date")
    if today.day:
        # Whole days would leave no time for the options that expire on the day.
        is_due = (ends == today.day).fill_null(False) & (today.clock is not None)
        days = pl.Series([f"{today.day} {today.clock}" if x else str(today.day) for x in is_due])
        starts = starts.fill_null(days)
    if not starts.count() and ends.count():
        raise FileError(f"the file does not say which day it is of; pass {setting('date')}")
    added = {"quote_date": starts} if starts.count() else {}
    if ends.count():
        written = tidy(reader.cells("expiry"))
        has_hour = written.str.contains(r"\d:\d\d").fill_null(False)
        added["expiry"] = written.zip_with(has_hour | ends.is_null(), ends.cast(pl.String))
    return added


def _at_the_open(reader: ColumnReader, rows: pl.DataFrame, lines: Sequence[Line]) -> pl.DataFrame:
    """The rows, with less time for the index options that settle at the open."""
    has_hours = reader.dialect.expiry_time or columns.header_score(
        ["expiry_time"], reader.table.names
    )
    is_early = pl.Series(
        bool(x.expiry and settles_at_open(x.root, x.expiry, f"{x.symbol} {x.description}"))
        for x in lines
    )
    is_early &= times.split(tidy(reader.cells("expiry")))["seconds"].fill_null(0) == 0
    if has_hours or not is_early.any():
        return rows
    reader.notes.append("index options that settle at the open expire 6.5 hours before the close")
    earlier = (pl.col("expiry") - _OPEN_TO_CLOSE).clip(0)
    return rows.with_columns(expiry=pl.when(is_early).then(earlier).otherwise("expiry"))
