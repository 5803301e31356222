"""The option chains of Schwab's interface, and of TD Ameritrade's before it."""

import polars as pl

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.files.cells.columns import key_of
from jaxmellin.files.cells.reader import ColumnReader


class Schwab(Layout):
    name = "Schwab"
    marks = ("putcall", "strikeprice", "daystoexpiration", "quotetimeinlong")
    # The rate, the yield and the vol beside the quotes are inputs of the broker's own model.
    renamed = {"quotetimeinlong": "quote_date", "interestrate": "", "dividendyield": ""}
    stamps_lag = True

    def our_name(self, cell: str) -> str:
        """The underlying's own quote can come too, but `underlyingPrice` is the spot."""
        is_of_underlying = key_of(cell).startswith("underlying")
        return (
            "" if is_of_underlying and key_of(cell) != "underlyingprice" else super().our_name(cell)
        )

    def unwanted(self, reader: ColumnReader) -> pl.Series:
        odd = self.table.nulls().is_not_null()
        for key in ("nonstandard", "isnonstandard", "mini", "ismini"):
            if (flags := self.own_column(key, "non-standard")) is not None:
                odd |= (flags.str.to_lowercase() == "true").fill_null(False)
        return self.where(odd, "non-standard")
