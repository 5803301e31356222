"""Make one table of a file that has several sections, each under a header of its own."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import polars as pl

from jaxmellin.files.cells.columns import key_of
from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.table import Table
from jaxmellin.positions.fields import field_of, is_header

Skipped = Counter[str]  # how many lines of each kind hold no position
HEADING = "headings and footers"
OTHER_SECTION = "lines of other sections"
_OF_TRADES = {"transactiontype", "transcode", "exectime", "proceeds", "netamount", "tradeid"}
_OF_TRADES |= {"principalamount", "timeplaced", "activitydate", "rundate", "ibcommission"}


def is_text(table: Table) -> bool:
    """Whether every column is of text, as in a CSV file or a worksheet."""
    return all(dtype == pl.String for dtype in table.cells.dtypes)


def is_of_trades(header: Iterable[str]) -> bool:
    """Whether a header is that of a history of trades."""
    return not _OF_TRADES.isdisjoint(map(key_of, header))


def texts(table: Table) -> list[list[str]]:
    """The tidied cells of each row of a table of text, with "" for a blank."""
    return [[*row] for row in zip(*(tidy(x).fill_null("") for x in table.cells), strict=True)]


def rebuilt(table: Table, sections: Sequence[tuple[Sequence[str], list[int]]]) -> Table:
    """One table of some sections' rows. Columns with one name, or of one field, are joined."""
    names: dict[tuple[str, int], str] = {}
    frames = []
    for header, rows in sections:
        own: dict[tuple[str, int], int] = {}
        keys = [key_of(x) for x in header]
        for k, (cell, key) in enumerate(zip(header, keys, strict=True)):
            alike = (x for x, _ in names if x not in keys and field_of(x) == field_of(cell))
            if field_of(cell) and (key, 0) not in names:
                key = next(alike, key)
            own[place := (key, sum(x == key for x, _ in own))] = k
            names.setdefault(place, cell)
        cells = table.cells[rows]
        frames.append(pl.DataFrame({str(x): cells[:, k] for x, k in own.items()}))
    cells = pl.concat(frames, how="diagonal").select(pl.col(str(x)) for x in names)
    lines = table.lines.gather([k for _, rows in sections for k in rows])
    widths, overlong = lines * 0 + cells.width, lines < 0
    header = [*names.values()]
    return replace(
        table,
        header=header,
        cells=cells,
        lines=lines,
        widths=widths,
        overlong=overlong,
        meanings={},
    )


def joined(table: Table, skipped: Skipped) -> Table:
    """The rows under every header of positions, without those under any other header."""
    if not is_text(table):
        return table
    first = [cell.strip() for cell in table.header]
    sections: list[tuple[Sequence[str], list[int]]] = [(first, [])]
    for k, row in enumerate(texts(table)):
        is_worded = sum(map(bool, row)) > 2 and not any(x.lstrip("-+($")[:1].isdigit() for x in row)
        begins_alike = row[0] == first[0] != "" and row[0].lower() != "data"
        if is_worded and (is_header(row) or begins_alike):
            sections.append((row, []))
            skipped[HEADING] += 1
        else:
            sections[-1][1].append(k)
    if len(sections) == 1:
        return table
    kept = [x for x in sections if is_header(x[0]) and not is_of_trades(x[0])] or sections[:1]
    rows = [k for _, each in kept for k in each]
    skipped[OTHER_SECTION] += sum(len(each) for _, each in sections) - len(rows)
    if all([*header] == first for header, _ in kept):
        return table.with_rows(pl.Series(rows, dtype=pl.Int64))
    return rebuilt(table, kept)
