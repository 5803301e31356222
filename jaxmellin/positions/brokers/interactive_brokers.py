"""Interactive Brokers' portfolio export, activity statement and Flex query.

A statement begins each line with its section and `Header` or `Data`. A Flex query may have the same
two the other way round. Both can list the lots of a position under its summary.
"""

from dataclasses import replace

from jaxmellin.files.cells.columns import key_of
from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.errors import FileError
from jaxmellin.files.table import Table
from jaxmellin.positions import sections
from jaxmellin.positions.brokers import Broker

_POSITIONS = ("openpositions", "longopenpositions", "shortopenpositions", "post")


def _prepare(table: Table, skipped: sections.Skipped) -> Table:
    if not sections.is_text(table):
        return table
    if "header" in (keys := [key_of(x) for x in table.header[:2]]):
        table = _open_positions(table, keys.index("header"), skipped)
    for k, key in enumerate(map(key_of, table.header)):
        if key in ("datadiscriminator", "levelofdetail"):
            level = tidy(table.cells[:, k]).str.to_lowercase().fill_null("")
            if (level == "summary").any():
                skipped["lots of a position above them"] += int((level == "lot").sum())
                table = table.with_rows((level != "lot").arg_true())
    return table


def _open_positions(table: Table, marker: int, skipped: sections.Skipped) -> Table:
    """The section of open positions. Column `marker` says whether a line is a header."""
    rows = sections.texts(table)
    found: list[tuple[list[str], list[int]]] = []
    for k, row in enumerate([table.header, *rows], -1):
        if key_of(row[1 - marker]) in _POSITIONS:
            if key_of(row[marker]) == "header":
                found.append((row, []))
            elif key_of(row[marker]) == "data" and found:
                found[-1][1].append(k)
    if not found:
        raise FileError("the statement has no section of open positions")
    kept = sections.rebuilt(table, found)
    skipped[sections.OTHER_SECTION] += len(rows) - len(kept.cells)
    periods = [
        row for row in (*table.titles, *rows) if [*row[:3]] == ["Statement", "Data", "Period"]
    ]
    return replace(kept, titles=periods)


BROKER = Broker(
    "Interactive Brokers",
    ({"header"}, {"financialinstrumentdescription"}, {"markprice", "positionvalue"}),
    prepare=_prepare,
)
