"""The National Stock Exchange of India's daily file of every derivative, old or new."""

from datetime import time

import polars as pl

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.table import Table


class Bhavcopy(Layout):
    name = "NSE bhavcopy"
    header_names = ("xprydt", "strkpric", "optntp")
    # The settlement price of an option that was not traded is a model's.
    renamed = {"timestamp": "quote_date", "close": "price", "traddt": "quote_date"}
    renamed |= {"tckrsymb": "symbol", "xprydt": "expiry", "strkpric": "strike", "optntp": "type"}
    renamed |= {"clspric": "price", "undrlygpric": "spot"}
    date_order = "dmy"
    listed = False
    zone = "Asia/Kolkata"
    quoted_at = settles = time(15, 30)
    opens = time(9, 15)

    @classmethod
    def recognises(cls, table: Table) -> bool:
        keys = table.header_keys
        return {"strikepr", "optiontyp"} <= keys or {"strkpric", "optntp"} <= keys

    def unwanted(self, reader: ColumnReader) -> pl.Series:
        self._types = reader.cells("type").cast(pl.String).str.strip_chars().str.to_uppercase()
        return self.where(self._types.fill_null("XX") == "XX", "not an option")

    def restate(self, rows: pl.DataFrame, reader: ColumnReader) -> pl.DataFrame:
        """A row without trades carries an old close. The future's close is the forward."""
        found = (self.own_column(key, "volume") for key in ("contracts", "ttltradgvol"))
        if volumes := [cells for cells in found if cells is not None]:
            traded = volumes[0].str.contains("[1-9]").fill_null(False)
            rows = rows.with_columns(pl.when(traded).then(pl.col("bid", "ask")).otherwise(0))
        is_future = (pl.col("dropped") == "not an option") & (pl.col("ask") > 0)
        future = pl.col("ask").filter(is_future).first().over("expiry_date")
        self._has_american = self._types.filter(rows["dropped"].is_null()).is_in(["CA", "PA"]).any()
        if not reader.has("rate"):
            self.notes.append("closes are of different times, so they give only a rough rate")
        return rows.with_columns(pl.col("forward").fill_null(future))

    def is_american(self, roots: set[str]) -> bool | None:
        """Whether any type is CA or PA. Options on stocks were American until 2011."""
        return self._has_american
