"""Extracts of OptionMetrics's IvyDB."""

import polars as pl

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.table import Table


class OptionMetrics(Layout):
    name = "OptionMetrics"
    header_names = ("exdate",)
    renamed = {"date": "quote_date"}
    beside_symbols = ("expiry",)
    date_order = american = None  # the user chooses the first, and the columns of an extract
    thousandths = True

    @classmethod
    def recognises(cls, table: Table) -> bool:
        own = {"exdate", "cpflag", "strikeprice", "bestoffer"}
        return len(own & table.header_keys) >= 3

    def unwanted(self, reader: ColumnReader) -> pl.Series:
        """0 is standard, 1 a special settlement, and E an expiry that is in error."""
        if (flags := self.own_column("ssflag", "non-standard")) is None:
            return self.table.nulls()
        return self.where(~flags.str.contains(r"^0(?:[.,]0*)?$"), "non-standard")

    def underlyings(self, names: pl.Series, roots: pl.Series) -> pl.Series:
        """A name that the file gives beats a root, of which an underlying can have several."""
        return names.fill_null(roots)
