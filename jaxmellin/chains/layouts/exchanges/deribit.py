"""Deribit's book summary and order books, and Tardis's record of them. The clock is UTC."""

from datetime import time

import polars as pl

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.chains.parse import coins
from jaxmellin.files.cells.columns import key_of
from jaxmellin.files.cells.reader import ColumnReader


class Deribit(Layout):
    name = "Deribit"
    header_names = ("instrument_name",)
    renamed = {"underlyingprice": "forward", "estimateddeliveryprice": "spot", "indexprice": "spot"}
    renamed |= {"creationtimestamp": "quote_date", "timestamp": "quote_date"}
    notations = (coins.INSTRUMENT,)
    date_order = None
    american = listed = False
    zone = "UTC"
    quoted_at = settles = time(8)
    needs_forward = True

    def our_name(self, cell: str) -> str:
        """Our name for a column, which is hidden if an order book has a better one beside it."""
        beaten = {"estimateddeliveryprice": "indexprice", "creationtimestamp": "timestamp"}
        return "" if beaten.get(key_of(cell)) in self.table.header_keys else super().our_name(cell)

    def restate(self, rows: pl.DataFrame, reader: ColumnReader) -> pl.DataFrame:
        return coins.in_dollars(rows.with_columns(pl.col("rate").fill_null(0)), self.notes)
