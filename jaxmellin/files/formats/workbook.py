"""Read a sheet of an Excel workbook. openpyxl streams it, so memory stays flat."""

import dataclasses
import datetime
import itertools
import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl
from openpyxl.utils import get_column_letter
from openpyxl.utils.escape import unescape

from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError, bad_setting, listed, quoted
from jaxmellin.files.formats.records import TITLE_ROWS, Records, good_enough, no_header, points
from jaxmellin.files.formats.xlsx import Cell, Page, Xlsx, percent_scale
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import HeaderScore, Table, check_width
from jaxmellin.spelling import setting

_CALCULATE = "open the workbook in a spreadsheet, recalculate it and save it"
# A cell is kept as text, behind a letter for what it held.
_TEXT, _NUMBER, _DATE = "tnd"


class _TypedRow(list[str]):
    """A row's texts, with a letter in `kinds` for what each cell held."""

    kinds: str


class Workbook(Records):
    """One sheet, which is copied to `spool` since it is slow to read."""

    def __init__(
        self,
        path: Path,
        spool: Path,
        score: HeaderScore,
        dialect: Dialect,
        notes: Notes,
        most: float,
    ) -> None:
        self._spool, self._comma = spool, dialect.decimal == "comma"
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            try:
                book = Xlsx(stream)
                self.is_whole = book.is_whole
                page = self._choose(book, score, dialect.sheet)
                self._copy(_calculated(book, page, len(self._titles), notes), most)
            except (FileError, OSError):
                raise
            except Exception as error:  # openpyxl passes on whatever its parsers raise
                raise FileError(f"the Excel workbook is damaged: {quoted(error)}") from None
        self._survey(most)

    def _choose(self, book: Xlsx, score: HeaderScore, wanted: str | None) -> Page:
        """The sheet that is `wanted`, or else the one with a header. Its titles are set too."""
        sheets = book.pages
        names = [sheet.title for sheet in sheets]
        chosen = [sheet for sheet in sheets if sheet.is_visible]
        if wanted is not None:
            chosen = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
            chosen = chosen or [s for k, s in enumerate(sheets, 1) if str(k) == wanted]
            if not chosen:
                raise bad_setting("sheet", f"{quoted(wanted)} is not one of {listed(names)}")
        tops = {sheet: self._top(book, sheet) for sheet in chosen}
        scores = {sheet: [0, *(points(score, x) for x in rows)] for sheet, rows in tops.items()}
        if not (best := max(map(max, scores.values()), default=0)):
            raise no_header()
        sheet, *others = (sheet for sheet in chosen if max(scores[sheet]) > 0.6 * best)
        if others:
            rivals, remedy = listed(each.title for each in (sheet, *others)), setting("sheet")
            raise FileError(f"the sheets {rivals} could each be meant; choose one with {remedy}")
        above = next(k for k, x in enumerate(scores[sheet][1:]) if x >= good_enough(best))
        self._titles = tops[sheet][:above]
        return sheet

    def _top(self, book: Xlsx, page: Page) -> list[list[str]]:
        """The rows among which a sheet's header would be."""
        rows = dict(itertools.takewhile(lambda row: row[0] <= TITLE_ROWS, book.rows(page)))
        return [_bare(self._texts(rows.get(k + 1, []))) for k in range(max(rows, default=0))]

    def _texts(self, cells: list[Cell]) -> list[str]:
        """A row, with empty texts in its gaps."""
        texts = [""] * max((cell.column for cell in cells), default=0)
        for cell in cells:
            texts[cell.column - 1] = self._text(cell)
        return texts

    def _text(self, cell: Cell) -> str:
        """A cell as text, behind a letter for what it held."""
        value = cell.value
        if isinstance(value, datetime.date):
            return _DATE + str(value).removesuffix(" 00:00:00")
        if isinstance(value, bool) or not isinstance(value, int | float):
            return "" if value is None else _TEXT + unescape(str(value))
        scale = percent_scale(cell.number_format, value < 0)
        text = f"{scale * value:.15g}" if scale else repr(value)
        text += "0" * bool(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text))  # not to pass for 1,234
        return _NUMBER + (text.replace(".", ",") if self._comma else text) + "%" * bool(scale)

    def _copy(self, rows: Iterator[tuple[int, list[Cell]]], most: float) -> None:
        """Write a sheet's filled rows to the spool, a line of JSON each."""
        trimmed = ((number, _trimmed(cells)) for number, cells in rows)
        filled = ((number, self._texts(cells)) for number, cells in trimmed if cells)
        with self._spool.open("w", encoding="ascii") as spool:
            for count, pair in enumerate(filled):
                check_width(len(pair[1]), f"row {pair[0]}")
                spool.write(json.dumps(pair) + "\n")
                if count > most:
                    break

    def _records(self) -> Iterator[tuple[int, list[str], int]]:
        with self._spool.open(encoding="ascii") as spool:
            for text in spool:
                line, cells = json.loads(text)
                row = _TypedRow(_bare(cells))
                row.kinds = "".join(cell[:1] or _TEXT for cell in cells)
                yield line, row, len(text)

    def _of_rows(self, lines: list[int], rows: list[Any]) -> Table:
        table = super()._of_rows(lines, rows)
        kinds, meanings = pl.Series([row.kinds for row in rows]), {}
        for k, texts in enumerate(table.cells):
            kind = kinds.str.slice(k, 1).fill_null(_TEXT)
            numbers = texts.set(kind != _NUMBER, None).str.replace(",", ".").str.replace("%", "e-2")
            days = texts.set(kind != _DATE, None).str.replace(r"^(.{10})$", "${1} 00:00:00")
            moments = days.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", strict=False)
            meanings[k] = [numbers.cast(pl.Float64, strict=False), moments]
        # Cells cannot shift in a sheet, as they can in a line of text.
        widths, overlong = table.widths * 0 + table.cells.width, table.lines < 0
        return dataclasses.replace(table, meanings=meanings, widths=widths, overlong=overlong)


def _calculated(
    book: Xlsx, page: Page, skipped: int, notes: Notes
) -> Iterator[tuple[int, list[Cell]]]:
    """The rows after the first `skipped`. Formulas that were never calculated are an error.

    Programs that can't calculate save no value, or save 0 and mark the workbook as stale.
    """
    zero, has_results = None, False
    for number, cells in book.rows(page):
        if number <= skipped:
            continue
        for cell in (cell for cell in cells if cell.is_formula):
            place = f"{get_column_letter(cell.column)}{number}"
            if cell.value is None:
                raise FileError(f"the formula in {place} was never calculated; {_CALCULATE}")
            if book.is_stale and cell.value == 0 and cell.value is not False:
                zero = zero or place
            else:
                has_results = True
        yield number, cells
    if zero and not has_results:
        raise FileError(f"the formula in {zero} was never calculated; {_CALCULATE}")
    if zero:
        notes.warn(
            f"the formula in {zero} gives 0, and may never have been calculated; {_CALCULATE}"
        )


def _trimmed(cells: list[Cell]) -> list[Cell]:
    """A row without the blank cells at its end."""
    while cells and not str(cells[-1].value).strip():
        cells.pop()
    return cells


def _bare(cells: list[str]) -> list[str]:
    """Cells without the letters for what they held."""
    return [cell[1:] for cell in cells]
