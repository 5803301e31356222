"""Columns that were not read, but that tell a chain's quotes apart. None is ever merged over."""

import re
from collections.abc import Collection, Iterator

import polars as pl

from jaxmellin.files.cells.columns import key_of
from jaxmellin.files.cells.dates import holds_dates
from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.errors import FileError, listed, quoted
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table
from jaxmellin.spelling import name_column

_OF_EXPIRY = r"^(?:contract|delivery|option|futures?|exp[a-z]*)?(?:month|term|series)s?$|^expir"
_OF_EXPIRY += r"(?:y|ation)(?:date)?$|^(?:maturity|tenor|dte|days|yyyymm)$"
# 202506, 2025-06, 06/2025, Jun-25 or M25.
_MONTH = (
    r"(?i)^(?:20\d\d[-/. ]?(?:0[1-9]|1[0-2])|(?:0?[1-9]|1[0-2])[-/]20\d\d|[FGHJKMNQUVXZ]\d\d"
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ ']*(?:20)?\d\d)$"
)
_OF_CURRENCY = r"^(?:quote|price|premium|strike|trade|settle(?:ment)?)?(?:currency|ccy|curr|crncy)"
_OF_CURRENCY += "(?:code|pair)?$"
_OF_UNDERLYING = "under|ticker|symbol|stock|spot|forward|fwd|futur|product|asset|pair|isin|name$"
_OF_VENUE = "exch|venue|source|dealer|broker|maker"  # whose best quote is the market's


def refuse_months(table: Table) -> None:
    """For a file that is to get one expiry from elsewhere: refuse it if it shows several."""
    for k, cells in _texts(table, ()):
        values = cells.drop_nulls().unique(maintain_order=True)
        is_named = re.search(_OF_EXPIRY, key_of(table.header[k]))
        if len(values) < 2 or not (is_named or values.str.contains(_MONTH).all()):
            continue
        advice = "add a column of their dates, or give each in a file of its own"
        if not values.str.contains(_MONTH).all():
            advice = f"pass {name_column('expiry', table.header[k])}, or {advice}"
        raise FileError(
            f"the column {quoted(table.header[k])} tells {len(values)} expiries apart "
            f"({listed(values, 3)}), which one date would merge; {advice}"
        )


def check(table: Table, read: Collection[int | None], contracts: pl.Series, notes: Notes) -> None:
    """Refuse quotes in several currencies, and repeats of a contract that are not repeats.

    Args:
        table: The quotes that were kept.
        read: The positions of its columns that were read.
        contracts: A number for each quote's contract.
        notes: Where to warn of a column that tells repeats apart, if its meaning is not known.
    """
    repeats = len(contracts) - contracts.n_unique()
    most = 2 * int(contracts.unique_counts().to_numpy().max(initial=0))
    for k, cells in _texts(table, read, everything=10 * repeats > len(contracts)):
        key, values = key_of(table.header[k]), cells.drop_nulls().unique(maintain_order=True)
        column = f"the column {quoted(table.header[k])} ({listed(values.head(9), 3)})"
        remedy = "give each in a file of its own"
        if re.search(_OF_CURRENCY, key) and values.str.to_uppercase().n_unique() > 1:
            raise FileError(f"{column} has several currencies, and a chain has one; {remedy}")
        left = len(cells) - pl.DataFrame({"contract": contracts, "cell": cells}).n_unique()
        if len(values) > most or 10 * left >= repeats or re.search(_OF_VENUE, key):
            continue
        is_time = re.search(_OF_EXPIRY, key) or values.str.contains(_MONTH).all()
        if is_time or re.search(_OF_UNDERLYING, key) or holds_dates(values):
            advice = f"say what it holds, as in {name_column('underlying', table.header[k])}"
            advice = remedy if is_time else f"{advice}, or {remedy}"
            raise FileError(f"{column} tells apart quotes that would be merged; {advice}")
        notes.warn(f"{column} tells apart quotes that were taken for one contract")


def _texts(
    table: Table, read: Collection[int | None], *, everything: bool = True
) -> Iterator[tuple[int, pl.Series]]:
    """Each column that was not `read`, as text. Unless `everything`, only those of currencies."""
    for k, cells in enumerate(table.cells):
        is_flat = not (
            cells.dtype.is_nested() or cells.dtype in (pl.Binary, pl.Duration, pl.Object)
        )
        is_wanted = everything or re.search(_OF_CURRENCY, key_of(table.header[k]))
        if k not in read and is_flat and is_wanted:
            yield k, tidy(cells)
