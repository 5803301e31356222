"""What a table that its user made says of its contracts, beside the columns that a chain reads."""

from datetime import date

import polars as pl

from jaxmellin.chains.parse.finding import ChainColumns
from jaxmellin.files.books import clauses
from jaxmellin.files.books.clauses import Clause
from jaxmellin.files.cells import columns
from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.errors import bad_setting, listed, quoted
from jaxmellin.files.markets.curves import CurveFiles
from jaxmellin.files.notes import Notes

# A book honours these, and a chain does not.
_ONLY_IN_BOOKS = {
    "day_count": Clause(
        "", "a day count other than Act/365", r"a(?:ct|ctual)?\W*365\W*(?:f|fixed)?"
    ),
    "margining": Clause("", "a premium that is margined", r"(?:equity|stock|premium|up.?front).*"),
}


def check_clauses(
    found: ChainColumns, rows: pl.DataFrame, day: date | None, american: bool
) -> None:
    """Give a problem to each quote that a column, such as a barrier, makes another contract."""
    reader, layout = found.reader, found.layout
    if layout.book_columns is None:  # a vendor's columns are known
        return
    own = clauses.find(reader)
    for k, name in enumerate(layout.table.names):
        for field, clause in _ONLY_IN_BOOKS.items():
            if columns.header_score([field], [name]):
                own[k] = clause
    known = rows.select(
        "expiry",
        "forward",
        last_day="expiry_date",
        type=pl.col("is_call").replace_strict({True: "call", False: "put"}, default=None),
        style=pl.lit("american" if american else "european"),
        currency=_currencies(found),
        foreign=layout.table.nulls(),
    )
    stand_ins = reader.stand_ins
    reader.stand_ins = stand_ins | ({"quote_date": str(day)} if day else {})
    clauses.check(
        reader, {k: x for k, x in own.items() if k not in found.others}, known.to_dict(), {}
    )
    reader.stand_ins = stand_ins


def own_curves(curves: CurveFiles, found: ChainColumns, underlying: str | None) -> CurveFiles:
    """Of the curves for several currencies or underlyings, the chain's, if it says which."""
    currencies = _currencies(found).drop_nulls().unique()
    whose = {"underlying": underlying, "currency": currencies[0] if len(currencies) == 1 else None}
    pillars = dict(curves.pillars)
    for name, each in curves.pillars.items():
        if (owner := curves.owner(name)) and (own := whose[owner]):
            if own not in each[owner]:
                has = listed(each[owner].unique().sort())
                raise bad_setting("curve", f"has no {name} for {quoted(own)}, but for {has}")
            pillars[name] = each.filter(pl.col(owner) == own)
    return CurveFiles(pillars)


def _currencies(found: ChainColumns) -> pl.Series:
    """Each quote's currency, in a table that its user made."""
    table = found.layout.table
    at = columns.find_columns(table.names, ["currency"], (), Notes(), first=True).get("currency")
    if at is None or found.layout.book_columns is None:
        return table.nulls()
    found.reader.reasons[at] = "only checked: a chain has one currency, whose curves it takes"
    return tidy(table.cells.to_series(at)).str.to_uppercase()
