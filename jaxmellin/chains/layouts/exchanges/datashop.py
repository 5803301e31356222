"""Cboe DataShop's quotes: of 15:45 and the end of the day, or at intervals."""

from datetime import time

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.files.cells.columns import key_of
from jaxmellin.files.table import Table


class DataShop(Layout):
    name = "Cboe DataShop"
    marks = ("underlyingsymbol", "root", "expiration", "optiontype")

    def reshape(self, table: Table) -> Table:
        """Spreads widen at the close, so the quotes of 15:45 are the better ones."""
        chosen = {"bid", "ask"} & set(table.aliases.values())
        self._suffix = "1545" if "bid1545" in table.header_keys and not chosen else "eod"
        if self._suffix == "1545":
            self.quoted_at = time(15, 45)
        return table

    def our_name(self, cell: str) -> str:
        key = key_of(cell).removesuffix(self._suffix)
        return "" if key.endswith(("1545", "eod")) else key
