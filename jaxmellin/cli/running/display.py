"""What the commands show: tables and progress. Users' text is never read as markup."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from jaxmellin.cli.remarks import printable, tell
from jaxmellin.files import output
from jaxmellin.files.output import Sheet

_MOST_ROWS = 200


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar on standard error, if that is a terminal. Yields the function that advances it."""
    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda count: bar.advance(task, count)


def deliver(sheet: Sheet, destination: Path | None) -> None:
    """Write a file if one is named; else a table on a terminal, and CSV in a pipe."""
    if destination:
        output.save(sheet, destination)
    elif sys.stdout.isatty():
        _print_table(sheet)
    else:
        output.write_csv(sheet, sys.stdout.buffer)
        sys.stdout.buffer.flush()


def _print_table(sheet: Sheet) -> None:
    """Columns that don't fit continue in a further block, so that no number is cut."""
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
    if len(shown) < len(sheet.cells):
        tell(f"showing {len(shown)} of {len(sheet.cells):,} rows; -o FILE or a pipe gets them all")


def _texts(cells: pl.Series) -> list[str]:
    style = ".6f" if cells.dtype.is_float() else ""
    return ["" if cell is None else printable(format(cell, style)) for cell in cells.to_list()]
