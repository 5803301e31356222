"""Read a sheet of an Excel workbook. openpyxl streams it, so memory stays flat."""

import dataclasses
import datetime
import itertools
import json
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import openpyxl
import polars as pl
from openpyxl.utils.escape import unescape

from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError, bad_setting, listed, quoted
from jaxmellin.files.formats.records import TITLE_ROWS, Records, good_enough, no_header
from jaxmellin.files.table import HeaderScore, Table
from jaxmellin.spelling import setting

_LAST_ROW = 2**20
# A cell is kept as text, behind a letter for what it held.
_TEXT, _NUMBER, _DATE = "tnd"


class _TypedRow(list[str]):
    """A row's texts, with a letter in `kinds` for what each cell held."""

    kinds: str


class Workbook(Records):
    """One sheet, which is copied to `spool` since it is slow to read."""

    def __init__(
        self, path: Path, spool: Path, score: HeaderScore, dialect: Dialect, most: float
    ) -> None:
        self._spool, self._comma = spool, dialect.decimal == "comma"
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            try:
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
                with closing(book):
                    self.is_whole = len(book.sheetnames) == 1
                    self._copy(self._choose(book.worksheets, score, dialect.sheet), most)
            except (FileError, OSError):
                raise
            except Exception as error:  # openpyxl passes on whatever its parsers raise
                raise FileError(f"the Excel workbook is damaged: {quoted(error)}") from None
        self._survey(most)

    def _choose(self, sheets: list[Any], score: HeaderScore, wanted: str | None) -> Any:
        """The sheet that is `wanted`, or else the one with a header. Its titles are set too."""
        names = [sheet.title for sheet in sheets]
        chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        if wanted is not None:
            chosen = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
            chosen = chosen or [s for k, s in enumerate(sheets, 1) if str(k) == wanted]
            if not chosen:
                raise bad_setting("sheet", f"{quoted(wanted)} is not one of {listed(names)}")
        tops = {s: list(map(_bare, itertools.islice(self._rows(s), TITLE_ROWS))) for s in chosen}
        scores = {sheet: [0, *map(score, rows)] for sheet, rows in tops.items()}
        if not (best := max(map(max, scores.values()), default=0)):
            raise no_header()
        sheet, *others = (sheet for sheet in chosen if max(scores[sheet]) > 0.6 * best)
        if others:
            rivals, remedy = listed(each.title for each in (sheet, *others)), setting("sheet")
            raise FileError(f"the sheets {rivals} could each be meant; choose one with {remedy}")
        above = next(k for k, x in enumerate(scores[sheet][1:]) if x >= good_enough(best))
        self._titles = tops[sheet][:above]
        return sheet

    def _rows(self, sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()  # which some programs write wrongly
        for row in itertools.islice(sheet.iter_rows(), _LAST_ROW):
            last = max((k for k, cell in enumerate(row) if cell.value is not None), default=-1)
            yield [self._text(cell) for cell in row[: last + 1]]

    def _text(self, cell: Any) -> str:
        """A cell as text, behind a letter for what it held."""
        value = cell.value
        if isinstance(value, datetime.date):
            return _DATE + str(value).removesuffix(" 00:00:00")
        if isinstance(value, bool) or not isinstance(value, int | float):
            return "" if value is None else _TEXT + unescape(str(value))
        is_percent = "%" in re.sub(r'".*?"|\\.', "", cell.number_format or "")
        text = f"{100 * value:.15g}" if is_percent else repr(value)
        text += "0" * bool(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text))  # not to pass for 1,234
        return _NUMBER + (text.replace(".", ",") if self._comma else text) + "%" * is_percent

    def _copy(self, sheet: Any, most: float) -> None:
        """Write a sheet's filled rows to the spool, a line of JSON each."""
        rows = itertools.islice(enumerate(self._rows(sheet), 1), len(self._titles), None)
        filled = (pair for pair in rows if "".join(_bare(pair[1])).strip())
        with self._spool.open("w", encoding="ascii") as spool:
            for count, pair in enumerate(filled):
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


def _bare(cells: list[str]) -> list[str]:
    """Cells without the letters for what they held."""
    return [cell[1:] for cell in cells]
