"""The lines of a chain that are no quotes: titles, repeated headers and footers."""

import re
from datetime import date
from typing import NamedTuple

import polars as pl

from jaxmellin.files.cells.dates import parse_moment
from jaxmellin.files.dialect import DateOrder
from jaxmellin.files.errors import AmbiguityError
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = (
    rf"(?:\d{{1,2}}[ _-]?{_MONTH}[ _-]?(?:\d{{4}}|\d\d)|{_MONTH}[ _-]\d\d?,?[ _-]+\d{{4}}"
    r"|\d{4}[-_/.]\d\d[-_/.]\d\d|\d{1,2}[-_/.]\d{1,2}[-_/.](?:\d{4}|\d\d)|(?:19|20)\d{6})"
)
_IN_NAME = re.compile(rf"(exp(?:ir[a-z]*)?[ _-]*)?(?<!\d)({DATE})(?!\d)", re.IGNORECASE)


class Titles(NamedTuple):
    """The `line` and `text` of each title or footer, and the lines of the quotes among them."""

    found: pl.DataFrame
    lines: pl.Series

    def above(self, pattern: str) -> pl.DataFrame:
        """For each quote, the named groups of the nearest title above it that matches."""
        text = pl.col("text")
        groups = self.found.filter(text.str.contains(pattern))
        groups = groups.select("line", text.str.extract_groups(pattern)).unnest("text")
        return self.lines.to_frame("line").join_asof(groups, on="line").drop("line")

    def first(self, pattern: str) -> re.Match[str] | None:
        """The first match in any title or footer, whatever its letter case."""
        matches = (re.search(pattern, text, re.IGNORECASE) for text in self.found["text"])
        return next(filter(None, matches), None)


def split_off(table: Table, notes: Notes) -> tuple[Table, pl.DataFrame]:
    """The table's quotes alone, and the `line` and `text` of its titles and footers."""
    tops = [", ".join(filter(str.strip, cells)) for cells in table.titles]
    schema = {"line": pl.Int64, "text": pl.String}
    found = pl.DataFrame({"line": range(-len(tops), 0), "text": tops}, schema)
    if not all(kind == pl.String for kind in table.cells.dtypes):
        return table, found
    cells = table.cells.select(pl.all().str.strip_chars().replace("", None))
    names = [(k, name.strip().lower()) for k, name in enumerate(table.header) if name.strip()]
    text, filled, echoes = cells.select(
        text=pl.concat_str(pl.all(), separator=", ", ignore_nulls=True),
        filled=pl.sum_horizontal(pl.all().is_not_null()),
        echoes=pl.sum_horizontal(pl.nth(k).str.to_lowercase() == name for k, name in names),
    )
    header = 2 * echoes > len(names)
    # A row that was cut off has one cell too, but no words.
    title = (filled == 1) & text.str.contains(r"(?i)\S\s+\S|^(?:call|put)s$") & (len(names) > 1)
    run = header
    for _ in filter(None, tops):  # a later header may have as many titles as the first
        run = run.shift(-1, fill_value=False) & (2 * filled <= len(names))
        title |= run
    if not (other := header | title).any() or other.all():
        return table, found
    notes.append(f"left out the lines that are titles, headers or footers: {other.sum():,}")
    inner = pl.DataFrame({"line": table.lines, "text": text}).filter(title & ~header)
    return table.with_rows((~other).arg_true()), pl.concat([found, inner])


def dates_in_name(name: str, order: DateOrder | None) -> dict[date, bool]:
    """The dates in a file's name, and whether each is marked as the expiry."""
    days = ((day_in(text, order), bool(mark)) for mark, text in _IN_NAME.findall(name))
    return {day: is_marked for day, is_marked in days if day}


def day_in(text: str, order: DateOrder | None) -> date | None:
    """The date that a text is, if it has one reading. An `order` is only a preference."""
    text = text.replace("_", "-")
    try:
        return parse_moment(text, None, "date")["date"][0]
    except AmbiguityError:
        return parse_moment(text, order, "date")["date"][0] if order else None
