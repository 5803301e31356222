"""Bybit's tickers of options, whose prices are in dollars. The clock is UTC."""

from datetime import time

import polars as pl

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.chains.parse import coins
from jaxmellin.files.cells.reader import ColumnReader


class Bybit(Layout):
    name = "Bybit"
    marks = ("bid1price", "ask1price", "markiv")
    renamed = {"bid1price": "bid", "ask1price": "ask", "time": "quote_date"}
    renamed |= {"underlyingprice": "forward", "indexprice": "spot"}
    notations = (coins.INSTRUMENT,)
    date_order = None
    american = listed = False
    zone = "UTC"
    quoted_at = settles = time(8)

    def restate(self, rows: pl.DataFrame, reader: ColumnReader) -> pl.DataFrame:
        """The exchange does not discount."""
        return rows.with_columns(pl.col("rate").fill_null(0))
