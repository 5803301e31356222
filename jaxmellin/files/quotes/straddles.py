"""Tables with a call and a put side by side, as all three of Cboe's layouts have."""

import csv
import dataclasses
import re
from datetime import datetime

import polars as pl

from jaxmellin.files.columns import key_of
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError
from jaxmellin.files.numbers import tidy
from jaxmellin.files.quotes import clock
from jaxmellin.files.reader import flag_number
from jaxmellin.files.table import Table

SIDES = ("call", "put")


def is_cboe(table: Table) -> bool:
    """Whether the header has Cboe's columns of symbols."""
    return {"calls", "puts", "bid", "ask"} <= set(map(key_of, table.header))


def stack(table: Table) -> Table:
    """One quote a row, if the table has two."""
    keys = [key_of(cell) for cell in table.header]
    if is_cboe(table):
        sides = [_cboe_side(keys, keys.index(f"{side}s")) for side in SIDES]
        shared = [k for k, key in enumerate(keys) if key in ("expirationdate", "strike")]
    else:
        sides = [_named_side(keys, side) for side in SIDES]
        shared = [k for k in range(len(keys)) if not any(k in side.values() for side in sides)]
    if not sides[0] or sides[0].keys() != sides[1].keys():
        return table

    def half(kind: str, own: dict[str, int]) -> pl.DataFrame:
        taken = [table.cells.to_series(k) for k in (*shared, *own.values())]
        taken.insert(len(shared), pl.repeat(kind, len(table.cells), eager=True))
        return pl.DataFrame([column.alias(str(k)) for k, column in enumerate(taken)])

    count = len(table.cells)
    order = pl.int_range(2 * count, eager=True)
    cells = pl.concat(map(half, SIDES, sides), how="vertical_relaxed")
    reached = table.widths > max(k for side in sides for k in side.values())
    return dataclasses.replace(
        table,
        header=[*(table.header[k] for k in shared), "type", *sides[0]],
        cells=cells[order % 2 * count + order // 2],
        lines=table.lines.gather(order // 2),
        overlong=table.overlong.gather(order // 2),
        widths=reached.cast(pl.Int64).gather(order // 2) * cells.width,
    )


def _cboe_side(keys: list[str], start: int) -> dict[str, int]:
    # pandas and polars number the second column of a name.
    names = [re.sub(r"(?:duplicated)?\d$", "", key) for key in keys]
    if not {"bid", "ask"} <= set(names[start:]):
        raise FileError("the calls and the puts each need a Bid and an Ask column")
    return {"symbol": start, "bid": names.index("bid", start), "ask": names.index("ask", start)}


def _named_side(keys: list[str], side: str) -> dict[str, int]:
    spellings = {
        "bid": (f"{side}bid", f"{side[0]}bid", f"bid{side}"),
        "ask": (f"{side}ask", f"{side[0]}ask", f"ask{side}"),
        "price": (side, f"{side}price", f"{side}mid"),
    }
    return {name: keys.index(key) for name, ks in spellings.items() for key in ks if key in keys}


def read_titles(table: Table, dialect: Dialect) -> tuple[float | None, datetime | None, bool]:
    """From Cboe's titles: the spot, the time of the download, and whether it names an index."""
    spot, moment, index = None, None, False
    for row in csv.reader(table.titles, delimiter=table.separator or ",", skipinitialspace=True):
        cells = tidy(pl.Series(row, dtype=pl.String)).drop_nulls().to_list()
        # A program that saves the file again may drop the quotes around the date's comma.
        stamps = (clock.title_time(", ".join(cells[:n]), dialect.date_order) for n in (1, 2, 3))
        if found := next(filter(None, stamps), None):
            moment = found
        elif spot is None and (spot := _last_price(cells, dialect)):
            index = re.search(r"^\^|\bindex\)?$", cells[0], re.IGNORECASE) is not None
    return spot, moment, index


def _last_price(cells: list[str], dialect: Dialect) -> float | None:
    for cell in cells[1:]:
        if match := re.fullmatch(r"(?:Last:)?\s*(\d[\d.,]*)", cell, re.IGNORECASE):
            try:
                return flag_number("spot", match[1], dialect)
            except FileError:
                return None
    return None
