"""thinkorswim's export: blocks about the underlying, then a title and a header for each expiry."""

from datetime import datetime, time, timedelta
from itertools import pairwise

import polars as pl

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.chains.parse import clock, titles
from jaxmellin.files.cells.columns import key_of, underlying_name
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.cells.roots import WEEKLY_ROOTS
from jaxmellin.files.cells.units import number_in
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table

# 17 NOV 23 (10) 100 (Weeklys): the days that are left, the multiplier and a remark.
_EXPIRY = rf"(?i)^(?P<day>{titles.DATE})\s+\((?P<days>\d{{1,4}})\)\s*(?P<size>\S*)\s*(?P<rest>.*)"
_OPENING = r"option quote for (\S+)"


class Thinkorswim(Layout):
    name = "thinkorswim"

    @classmethod
    def recognises(cls, table: Table) -> bool:
        opens = any("option quote for" in " ".join(row).lower() for row in table.titles)
        return opens or {"bx", "ax", "exp"} <= table.header_keys

    def reshape(self, table: Table) -> Table:
        found = self.titles.first(_OPENING)
        self._symbol = underlying_name(found[1]) if found else None
        self.on_futures = (self._symbol or "").startswith("/")
        return super().reshape(table)

    def roots(self) -> pl.Series:
        """An index's weekly and quarterly options settle at the close."""
        later = WEEKLY_ROOTS.get(self._symbol or "")
        weekly = self.titles.above(_EXPIRY)["rest"].str.contains("(?i)weekly|quarterly")
        roots = self.every_row(self._symbol)
        return self.where(weekly, later).fill_null(roots) if later else roots

    def moment(self, notes: Notes) -> datetime | None:
        """The title's clock is the user's own, so the days to expiry give the date."""
        first = self.titles.first(_EXPIRY)
        if not first or not (expiry := titles.day_in(first["day"], self.date_order)):
            return None
        day, hour = expiry - timedelta(int(first["days"])), clock.CLOSE
        stamp = self.titles.first(rf" on ({titles.DATE}) ([01]?\d|2[0-3]):([0-5]\d)")
        if stamp and day in (titles.day_in(stamp[1], order) for order in ("mdy", "dmy")):
            hour = time(int(stamp[2]), int(stamp[3]))
        return clock.quote_time(datetime.combine(day, hour), notes)

    def unwanted(self, reader: ColumnReader) -> pl.Series:
        """Mark options with another multiplier, or with cash or other shares in the delivery."""
        terms = self.titles.above(_EXPIRY)
        odd = ((terms["size"] != "100") | terms["rest"].str.contains(r"\(.*\d")).fill_null(False)
        return self.where(odd & (not odd.all() and not self.on_futures), "non-standard")

    def restate(self, rows: pl.DataFrame, reader: ColumnReader) -> pl.DataFrame:
        blocks = [row for row in self.table.titles if "".join(row).strip()]
        for names, values in pairwise(blocks):
            if key_of(names[0]) == "last" and (spot := number_in(values[0], self.dialect)):
                return rows.with_columns(pl.col("spot").fill_null(spot))
        return rows
