"""Read a book of options: one contract a row, with its market and its model's parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import polars as pl

from jaxmellin.files import columns
from jaxmellin.files.reader import ColumnReader, Dialect
from jaxmellin.files.table import Table, read_table

_KEYWORDS = ("type", "style")


@dataclass(frozen=True)
class Book:
    """A file's table, and what its rows mean."""

    table: Table
    rows: pl.DataFrame  # type, style, the numbers, and `problem`: why a row is unusable, or null
    notes: list[str]  # what was assumed on the way


def read_book(
    path: Path, parameters: Sequence[str], stand_ins: Mapping[str, str], dialect: Dialect
) -> Book:
    """Read a book whose model has these `parameters`.

    `stand_ins` gives the text that fills a missing column or its blank cells. A row that can't
    be read keeps its place and gets a problem; a file that can't be read raises `FileError`.
    """
    numeric = ["spot", "strike", "rate", "dividend_yield", *parameters]
    names = [*_KEYWORDS, *numeric, "power", "expiry", "quote_date"]
    notes: list[str] = []
    table = read_table(path, partial(columns.header_score, names), dialect.encoding, notes)
    positions = columns.find_columns(table.header, names, stand_ins, notes)
    reader = ColumnReader(table, positions, dialect, notes)
    reader.add_stand_ins(stand_ins)
    reader.require([*_KEYWORDS, *numeric])
    reader.complain(table.overlong, "the row has more cells than the header")
    # Some programs leave out blank cells at the end of a row, so only a cell we need is missed.
    cut_short = table.widths <= max(positions.values(), default=0)
    reader.complain(cut_short, "the row has fewer cells than the header")
    if (
        short := (table.widths < len(table.header)) & ~cut_short
    ).any() and not table.overlong.any():
        place = table.place(short.arg_true()[0])
        notes.append(
            f"rows from {place} have fewer cells than the header; the last were taken as blank"
        )

    rows = {name: reader.words(name) for name in _KEYWORDS}
    dated = (rows["style"] != "perpetual").fill_null(True)
    powered = (rows["style"] == "power").fill_null(False)
    reader.require([name for name, used in (("expiry", dated), ("power", powered)) if used.any()])
    dates = reader.dates()
    numbers = reader.numbers(numeric + ["power"] * powered.any(), dates["expiry"].is_not_null())
    rows |= {name: reader.number(name, numbers[name]) for name in numeric}
    rows["expiry"] = reader.expiry(dates, numbers["expiry"], dated)
    if powered.any():
        rows["power"] = reader.number("power", numbers["power"], powered)
    problem = pl.select(pl.coalesce(reader.problems)).to_series()
    return Book(table, pl.DataFrame(rows | {"problem": problem}), notes)
