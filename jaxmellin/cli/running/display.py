"""What the commands show: tables and progress. Users' text is never read as markup."""

import re
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile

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
_HELD_BYTES = 2**24  # beyond which a pipe's output waits on disk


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


@contextmanager
def delivery(destination: Path | None) -> Iterator[Callable[[Sheet], None]]:
    """A function that takes sheets in turn. Nothing appears until the last has been taken.

    They go to a file if one is named; else to a table on a terminal, and as CSV into a pipe.
    """
    if destination:
        as_parquet = output.is_parquet(destination)
        with (
            output.whole_file(destination) as stream,
            output.writer(stream, as_parquet=as_parquet) as write,
        ):
            yield write
    elif sys.stdout.isatty():
        heads: list[tuple[Sheet, int]] = []
        yield lambda sheet: heads.append((heads[0][0] if heads else sheet, len(sheet.cells)))
        _print_table(heads[0][0], sum(rows for _, rows in heads))
    else:
        with SpooledTemporaryFile(_HELD_BYTES) as held:
            with output.writer(held, as_parquet=False) as write:
                yield write
            held.seek(0)
            shutil.copyfileobj(held, sys.stdout.buffer)
        sys.stdout.buffer.flush()


def _print_table(sheet: Sheet, rows: int) -> None:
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
    if len(shown) < rows:
        tell(f"showing {len(shown)} of {rows:,} rows; -o FILE or a pipe gets them all")


def _texts(cells: pl.Series) -> list[str]:
    style = ".6f" if cells.dtype.is_float() else ""
    return ["" if cell is None else printable(format(cell, style)) for cell in cells.to_list()]
