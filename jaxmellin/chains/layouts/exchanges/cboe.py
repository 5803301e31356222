"""Cboe's downloads, of all three ages: a call and a put a row, under titles."""

import re
from datetime import datetime

import polars as pl

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.chains.parse import clock, straddles
from jaxmellin.files.cells.columns import key_of
from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.cells.units import number_in
from jaxmellin.files.errors import FileError
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table


class Cboe(Layout):
    name = "Cboe"
    marks = ("calls", "puts", "bid", "ask")
    header_names = ("calls", "puts")
    date_order = None  # it follows the browser's language
    one_underlying = True

    def reshape(self, table: Table) -> Table:
        stamps = (clock.title_time(text, self.date_order) for text in self.titles.found["text"])
        self._downloads = self.titles.found.with_columns(at=pl.Series(stamps, dtype=pl.Datetime))
        self._spot, self._is_index = self._last_price(table)
        keys = [key_of(cell) for cell in table.header]
        sides = [_side(keys, keys.index(name)) for name in self.header_names]
        shared = [k for k, key in enumerate(keys) if key in ("expirationdate", "strike")]
        shared += [k for k, name in table.aliases.items() if name and k not in shared]
        return straddles.stack_columns(table, sides, shared)

    def _last_price(self, table: Table) -> tuple[float | None, bool]:
        """The underlying's price in the titles, and whether its title names an index."""
        for row in table.titles:
            cells = tidy(pl.Series(row, dtype=pl.String)).drop_nulls().to_list()
            if clock.title_time(", ".join(cells), self.date_order):
                continue
            for cell in cells[1:]:
                if match := re.fullmatch(r"(?:Last:)?\s*(\d[\d.,]*)", cell, re.IGNORECASE):
                    is_index = re.search(r"^\^|\bindex\)?$", cells[0], re.IGNORECASE) is not None
                    return number_in(match[1], self.dialect), is_index
        return None, False

    def stamps(self) -> pl.Series | None:
        """When each quote was made, if downloads were joined, each under its own title."""
        found = self._downloads.drop_nulls("at")
        found = found.with_columns(at=pl.Series(map(clock.last_trading_time, found["at"])))
        if found["at"].n_unique() < 2:
            return None
        self._spot = None  # which is the first download's
        return self.table.lines.to_frame("line").join_asof(found, on="line")["at"]

    def moment(self, notes: Notes) -> datetime | None:
        found = self._downloads["at"].drop_nulls()
        return clock.quote_time(found[0], notes) if len(found) else None

    def restate(self, rows: pl.DataFrame, reader: ColumnReader) -> pl.DataFrame:
        return rows.with_columns(pl.col("spot").fill_null(self._spot)) if self._spot else rows

    def is_american(self, roots: set[str]) -> bool | None:
        return False if self._is_index and "OEX" not in roots else super().is_american(roots)


def _side(keys: list[str], start: int) -> dict[str, int]:
    """The positions of the symbol, bid and ask of the side whose columns begin at `start`."""
    # pandas and polars number the second column of a name.
    names = [re.sub(r"(?:duplicated)?\d$", "", key) for key in keys]
    if not {"bid", "ask"} <= set(names[start:]):
        raise FileError("the calls and the puts each need a Bid and an Ask column")
    return {"symbol": start, "bid": names.index("bid", start), "ask": names.index("ask", start)}
