"""Barchart's downloads, stacked or side by side, for stocks and for futures."""

import dataclasses
import re
from datetime import datetime

import polars as pl

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.chains.parse import clock
from jaxmellin.files.cells import symbols
from jaxmellin.files.cells.roots import WEEKLY_ROOTS
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table

# SPY|20210115|310.00C. A W before the type marks a weekly option.
_SYMBOL = symbols.Notation(
    rf"^\$?{symbols.ROOT}\|(?P<day>\d{{8}})\|(?P<strike>\d+(?:\.\d+)?)(?P<weekly>W?)(?P<type>[CP])$",
    date=pl.col("day").str.to_date("%Y%m%d", strict=False),
    root=pl.when(weekly="W").then(pl.col("root").replace(WEEKLY_ROOTS)).otherwise("root"),
)


class Barchart(Layout):
    name = "Barchart"
    # The premium is the last price times the contract's size, and the time that of the last trade.
    renamed = {"premium": "", "time": "", "latest": "last"}
    notations = (_SYMBOL,)

    @classmethod
    def recognises(cls, table: Table) -> bool:
        keys, footer = table.header_keys, str(table.cells[-1, 0]).lower()
        has_own = "openint" in keys and bool({"premium", "midpoint"} & keys)
        return has_own or "barchart" in footer or super().recognises(table)

    def reshape(self, table: Table) -> Table:
        self.on_futures = "premium" in table.header_keys
        self.listed = not self.on_futures  # which trade through the night
        self.assumes_hour = self.on_futures
        settled = pl.col(pl.String).str.replace(r"(?i)^\s*([\d.,]+)s\s*$", "${1}")
        return super().reshape(dataclasses.replace(table, cells=table.cells.with_columns(settled)))

    def roots(self) -> pl.Series:
        """The root in the file's name, which also says if an index's options are the weekly."""
        name = self.table.file_name.upper()
        if not (found := re.match(r"[$_]?([A-Z]+)-(?:[A-Z]+-)*?(?:OPTIONS|GREEKS)-", name)):
            return self.table.nulls()
        root = found[1]
        return self.every_row(WEEKLY_ROOTS.get(root, root) if "-WEEKLY" in name else root)

    def moment(self, notes: Notes) -> datetime | None:
        """The time in the footer, unless the days to expiry tell it better."""
        footer = self.titles.first("as of .*")
        stamp = footer and clock.title_time(footer[0], self.date_order)
        if not stamp or "dte" in self.table.header_keys:
            return None
        return stamp if self.on_futures else clock.quote_time(stamp, notes)

    def is_american(self, roots: set[str]) -> bool | None:
        return False if "european" in self.table.file_name.lower() else super().is_american(roots)
