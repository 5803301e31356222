"""The daily files of DeltaNeutral, or Historical Option Data."""

import polars as pl

from jaxmellin.chains.layouts.base import OF_A_BOOK, Layout
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.table import Table


class DeltaNeutral(Layout):
    name = "DeltaNeutral"
    beside_symbols = ("expiry",)  # the symbols had another form until 2010
    book_columns = OF_A_BOOK

    @classmethod
    def recognises(cls, table: Table) -> bool:
        keys = table.header_keys
        return "optionext" in keys or {"exchange", "optionsymbol", "datadate"} <= keys

    def unwanted(self, reader: ColumnReader) -> pl.Series:
        """The vendor marks a non-standard delivery with the exchange N."""
        marks = self.own_column("exchange", "non-standard")
        return self.table.nulls() if marks is None else self.where(marks == "N", "non-standard")
