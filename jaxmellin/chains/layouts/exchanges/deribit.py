"""Deribit's book summary and order books, and Tardis's record of them. The clock is UTC."""

from datetime import time

import polars as pl

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.files.cells import symbols
from jaxmellin.files.cells.columns import key_of
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.errors import FileError
from jaxmellin.spelling import name_column

# BTC-14MAR24-72250-C, or XRP_USDC-14MAR24-0d625-C.
_INSTRUMENT = symbols.Notation(
    r"^(?P<root>[A-Z_]+)-(?P<day>\d{1,2}[A-Z]{3}\d\d)-(?P<strike>\d+(?:D\d+)?)-(?P<type>[CP])$",
    date=pl.col("day").str.zfill(7).str.to_date("%d%b%y", strict=False),
    strike=pl.col("strike").str.replace("D", "."),
)


class Deribit(Layout):
    name = "Deribit"
    header_names = ("instrument_name",)
    renamed = {"underlyingprice": "forward", "estimateddeliveryprice": "spot", "indexprice": "spot"}
    renamed |= {"creationtimestamp": "quote_date", "timestamp": "quote_date"}
    notations = (_INSTRUMENT,)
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
        rows = rows.with_columns(pl.col("rate").fill_null(0))
        # Roots such as SOL_USDC are quoted in that currency.
        in_coin = ~pl.col("root").str.contains("_") & pl.col("vol").is_null()
        if (converted := rows.filter(in_coin, pl.col("dropped").is_null())).is_empty():
            return rows
        if converted["forward"].is_null().all():
            raise FileError(
                "Deribit's prices are in coin, so its column underlying_price is needed; "
                f"see {name_column('forward')}"
            )
        self.notes.append("prices in coin were converted at each expiry's forward")
        unit = pl.col("forward") * (-pl.col("rate") * pl.col("expiry")).exp()
        unit = pl.when(in_coin).then(unit).otherwise(1)
        return rows.with_columns((pl.col("bid", "ask") * unit).fill_null(0))
