"""Write a workbook: numbers as numbers, dates as dates, and text that stays text."""

import datetime
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from tempfile import TemporaryDirectory
from typing import IO, Any

import polars as pl
import xlsxwriter

from jaxmellin.files.errors import FileError
from jaxmellin.files.writing.sheet import Sheet, check_excel_rows

_LONGEST = 32_767  # characters in a cell
_MOST_DIGITS = 15
_FORMATS = {"date": "yyyy-mm-dd", "moment": "yyyy-mm-dd hh:mm:ss", "percent": "0.00##%"}


@contextmanager
def writer(stream: IO[bytes]) -> Iterator[Callable[[Sheet], None]]:
    """A function that adds rows to the worksheet that they name. They wait on disk till the end."""
    with TemporaryDirectory() as folder:
        book = xlsxwriter.Workbook(stream, {"constant_memory": True, "tmpdir": folder})
        book.use_zip64()
        page: Any = None
        place = 0
        formats = {name: book.add_format({"num_format": code}) for name, code in _FORMATS.items()}

        def put(row: int, column: int, value: object, cell: object) -> None:
            if isinstance(value, float) and math.isfinite(value):
                is_percent = isinstance(cell, str) and cell.rstrip().endswith("%")
                page.write_number(row, column, value, formats["percent"] if is_percent else None)
            elif isinstance(value, bool):
                page.write_boolean(row, column, value)
            elif isinstance(value, int | Decimal) and _digits(value) <= _MOST_DIGITS:
                page.write_number(row, column, float(value))
            elif _is_naive(value):
                has_time = isinstance(value, datetime.datetime) and value.time() != datetime.time()
                page.write_datetime(row, column, value, formats["moment" if has_time else "date"])
            elif len(text := str(cell)) > _LONGEST:
                raise FileError(f"row {row + 1} has a cell over Excel's {_LONGEST:,} characters")
            elif text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter's own markup
                page.write_rich_string(row, column, text[0], text[1], text[2:])
            else:
                page.write_string(row, column, text)

        def write(sheet: Sheet) -> None:
            nonlocal page, place
            sheet.require_flat("Excel")
            if page is None or page.get_name() != sheet.name:
                page, place = book.add_worksheet(sheet.name), 0
                page.freeze_panes(1, 0)
                for column, name in enumerate(sheet.header):
                    page.set_column(column, column, min(max(len(name) + 2, 19), 40))
                    put(0, column, name, name)
            check_excel_rows(place + len(sheet.cells))
            columns = [_pairs(cells, sheet.meanings(k)) for k, cells in enumerate(sheet.cells)]
            for row in zip(*columns, strict=True):
                place += 1
                for column, (value, cell) in enumerate(row):
                    if cell is not None:
                        put(place, column, value, cell)

        yield write
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


def _pairs(cells: pl.Series, meanings: list[pl.Series]) -> Iterator[tuple[object, object]]:
    """What each cell stands for, and the cell."""
    if cells.dtype == pl.Float32:  # with no more digits than it has
        cells = cells.cast(pl.String).cast(pl.Float64)
    values = written = cells.to_list()
    for each in reversed(meanings):
        values = [old if new is None else new for new, old in zip(each, values, strict=True)]
    return zip(values, written, strict=True)


def _digits(value: int | Decimal) -> int:
    return len(Decimal(value).normalize().as_tuple().digits)


def _is_naive(value: object) -> bool:
    """Whether a value is a date that Excel can hold: after 1900, and without a zone."""
    is_date = isinstance(value, datetime.date) and value.year > 1900
    return is_date and getattr(value, "tzinfo", None) is None
