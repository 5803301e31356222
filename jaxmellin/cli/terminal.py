"""Tables and progress bars. Users' text is never read as markup."""

import re
from collections.abc import Generator, Iterable

import polars as pl
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from jaxmellin.batch.job import ValuedBatch
from jaxmellin.cli.remarks import printable, tell
from jaxmellin.files.writing.sheet import Sheet

_MOST_ROWS = 200


def with_bar(batches: Iterable[ValuedBatch], rows: int) -> Generator[ValuedBatch, None, None]:
    """The batches, under a bar on standard error that goes once the last has been taken."""
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as shown:
        task = shown.add_task("Valuing", total=rows)
        for table, results in batches:
            yield table, results
            shown.advance(task, len(results))


def print_table(sheet: Sheet, rows: int) -> None:
    """Print a sheet's first rows. Columns that don't fit go in a further block, so none is cut."""
    console = Console()
    shown = sheet.cells.head(_MOST_ROWS)
    numbers = ["#", *map(str, range(1, len(shown) + 1))]
    blocks: list[list[list[str]]] = []
    room = 0
    for name, cells in zip(sheet.header, shown, strict=True):
        column = [printable(name), *_texts(cells)]
        width = max(map(cell_len, column)) + 2
        if width > room:
            blocks.append([numbers])
            room = console.width - len(numbers[-1])
        blocks[-1].append(column)
        room -= width
    for block in blocks:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for column in block:
            words = any(re.match(r"[^\W\d]", cell) for cell in column[1:])
            table.add_column(Text(column[0]), justify="left" if words else "right", overflow="fold")
        for row in zip(*(column[1:] for column in block), strict=True):
            table.add_row(*map(Text, row))
        console.print(table, "")
    if len(shown) < rows:
        tell(f"showing {len(shown)} of {rows:,} rows; -o FILE or a pipe gets them all")


def _texts(cells: pl.Series) -> list[str]:
    style = ".6f" if cells.dtype.is_float() else ""
    return ["" if cell is None else printable(format(cell, style)) for cell in cells.to_list()]
