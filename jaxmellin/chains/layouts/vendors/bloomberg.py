"""An export of Bloomberg's option monitor, OMON: side by side, under a title for each expiry."""

import polars as pl

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.chains.parse import titles
from jaxmellin.files.cells import symbols
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.table import Table

# SPX 6/18/26 C6500, or SPX US 06/18/26 C6500 Index.
_TICKER = symbols.Notation(
    r"^(?P<root>[A-Z][A-Z0-9./]{0,6}) (?:[A-Z]{2} )?(?P<day>\d{1,2}/\d{1,2}/\d\d) "
    r"(?P<type>[CP])(?P<strike>\d+(?:\.\d+)?)(?: INDEX| EQUITY)?$",
    date=pl.col("day").str.to_date("%m/%d/%y", strict=False),
)
# 18-Jun-26 (208d); CSize 100; IDiv .43; R 3.98; IFwd 6740.1
_DAYS = rf"(?i)^{titles.DATE}\s*\((?P<x>\d+)d\)"
_FIGURE = r"(?i)d\).*\b{}\s+(?P<x>-?\d*[.,]?\d+)"


class Bloomberg(Layout):
    name = "Bloomberg"
    header_names = ("ivm", "volm")
    notations = (_TICKER,)
    american = None  # it covers every market

    def reshape(self, table: Table) -> Table:
        table = super().reshape(table)
        self.titles = self.titles._replace(lines=table.lines)
        if not (days := self.titles.above(_DAYS)["x"]).count():
            return table
        return table.with_column("days", days)

    def restate(self, rows: pl.DataFrame, reader: ColumnReader) -> pl.DataFrame:
        """The title's forward serves only without pairs, since FF can be another month's future."""
        rate, forward = (self._figure(name) for name in ("R", "(?:FF|IFwd)"))
        rows = rows.with_columns(pl.col("rate").fill_null(rate / 100))
        if rows["is_call"].n_unique() < 2:
            return rows.with_columns(pl.col("forward").fill_null(forward))
        if forward.count():
            first = forward.drop_nulls()[0]
            self.notes.append(f"put-call parity was trusted over the title's forward of {first:g}")
        return rows

    def _figure(self, name: str) -> pl.Series:
        """For each quote, the number that follows `name` in the title above it."""
        found = self.titles.above(_FIGURE.format(name))["x"]
        return found.str.replace(",", ".").cast(pl.Float64)
