"""Tables and progress bars. Users' text is never read as markup."""

import re
from collections.abc import Generator, Iterable, Sequence

import polars as pl
from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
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
    """Print a sheet's first rows."""
    shown = sheet.cells.head(_MOST_ROWS)
    columns = [["#", *map(str, range(1, len(shown) + 1))]]
    columns += [
        [printable(x), *_texts(cells)] for x, cells in zip(sheet.header, shown, strict=True)
    ]
    _print_blocks(columns, [any(re.match(r"[^\W\d]", x) for x in each[1:]) for each in columns])
    print()
    if len(shown) < rows:
        tell(f"showing {len(shown)} of {rows:,} rows; -o FILE or a pipe gets them all")


def print_columns(title: str, rows: Sequence[Sequence[str]], words: int) -> None:
    """Print a title and a table whose first row is its headings, and first `words` columns text."""
    Console().print(Text(printable(title), style="bold"))
    columns = [[*map(printable, column)] for column in zip(*rows, strict=True)]
    _print_blocks(columns, [k < words for k in range(len(columns))])


def _print_blocks(columns: Sequence[Sequence[str]], are_words: Sequence[bool]) -> None:
    """Print columns. Those that don't fit go in a further block, beside the first one again."""
    console, widths = Console(), [max(map(cell_len, column)) + 2 for column in columns]
    blocks: list[list[int]] = []
    room = 0
    for k in range(1, len(columns)):
        if widths[k] > room:
            blocks.append([0])
            room = console.width - widths[0] + 2
        blocks[-1].append(k)
        room -= widths[k]
    for block in blocks:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for k in block:
            justify: JustifyMethod = "left" if are_words[k] else "right"
            table.add_column(Text(columns[k][0]), justify=justify, overflow="fold")
        for row in zip(*(columns[k][1:] for k in block), strict=True):
            table.add_row(*map(Text, row))
        console.print(table, *[""] * (block is not blocks[-1]))


def _texts(cells: pl.Series) -> list[str]:
    style = ".6f" if cells.dtype.is_float() else ""
    return ["" if cell is None else printable(format(cell, style)) for cell in cells.to_list()]
