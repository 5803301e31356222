"""The cells of an .xlsx file, by openpyxl's parsers.

Its `load_workbook` would first build every text and style, pad each row to its last formatted
cell, and hide whether a value came from a formula.
"""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import IO, Any, NamedTuple
from xml.etree.ElementTree import Element

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser
from openpyxl.xml.constants import ARC_STYLE, SHARED_STRINGS
from openpyxl.xml.functions import fromstring

from jaxmellin.files.errors import FileError
from jaxmellin.files.formats.shared_strings import SharedStrings

MOST_SETTINGS_BYTES = 50 * 10**6  # of the styles, or of the list of sheets and names
_XLSXWRITER = "124519"  # its calcId


class Page(NamedTuple):
    """A worksheet."""

    title: str
    is_visible: bool
    part: str  # its file in the archive


class Cell(NamedTuple):
    """A cell that has a value or a formula."""

    column: int  # from 1
    value: object
    number_format: str
    is_formula: bool


class Xlsx:
    """An open workbook.

    Attributes:
        pages: Its worksheets.
        is_whole: Whether it has only one sheet of any kind.
        is_stale: Whether its writer left the formulas to be calculated when it is opened.
    """

    def __init__(self, stream: IO[bytes]) -> None:
        reader = ExcelReader(stream, read_only=True, data_only=True, keep_links=False)
        self._archive = reader.archive
        calculation = self._settings("xl/workbook.xml").find("{*}calcPr")
        self.is_stale = calculation is not None and _is_stale(calculation.attrib)
        reader.read_manifest()
        reader.read_workbook()
        self._epoch = reader.wb.epoch
        sheets = list(reader.parser.find_sheets())
        self.is_whole = len(sheets) == 1
        self.pages = [
            Page(sheet.name, sheet.state == "visible", link.target)
            for sheet, link in sheets
            if link.target in reader.valid_files and "chartsheet" not in link.Type
        ]
        texts = reader.package.find(SHARED_STRINGS)
        self._texts = SharedStrings(self._archive.read(texts.PartName[1:]) if texts else b"")
        self._formats = _number_formats(self._settings(ARC_STYLE))
        self._dates = self._styles_of(is_date_format)
        self._durations = self._styles_of(is_timedelta_format)

    def _settings(self, part: str) -> Element:
        """A part that is parsed whole. One that is missing is empty."""
        if part not in self._archive.namelist():
            return Element("none")
        if self._archive.getinfo(part).file_size > MOST_SETTINGS_BYTES:
            limit = f"{MOST_SETTINGS_BYTES / 1e6:g} MB"
            raise FileError(f"the workbook's {part} is over the limit of {limit}; save it as CSV")
        return fromstring(self._archive.read(part))

    def _styles_of(self, test: Callable[[str], bool]) -> set[int]:
        codes = set(filter(test, set(self._formats.values())))
        return {style for style, code in self._formats.items() if code in codes}

    def rows(self, page: Page) -> Iterator[tuple[int, list[Cell]]]:
        """Each row that has a value or a formula, with its number."""
        with self._archive.open(page.part) as xml:
            parser = _Parser(xml, self._texts, True, self._epoch, self._dates, self._durations)
            for number, found in parser.parse():
                cells = [
                    Cell(
                        x["column"], x["value"], self._formats.get(x["style_id"], ""), x["formula"]
                    )
                    for x in found
                    if x and (x["value"] is not None or x["formula"])
                ]
                if cells:
                    yield number, cells


class _Parser(WorkSheetParser):  # type: ignore[misc]
    _skipped: Element | None  # the cell before, if it was empty

    def parse_cell(self, element: Element) -> dict[str, Any] | None:
        """A cell's saved value, and whether it has a formula. One with only a style is None."""
        if not len(element) and "r" in element.attrib:
            self._skipped = element
            return None
        if "r" not in element.attrib and self._skipped is not None:
            super().parse_cell(self._skipped)  # from which this one's column is counted
        self._skipped = None
        cell = super().parse_cell(element)
        cell["formula"] = element.find(FORMULA_TAG) is not None
        if cell["value"] is None and element.get("t") == "str":  # a formula gave an empty text
            cell["value"] = ""
        elif cell["formula"] and cell["data_type"] == "d" and element.findtext("{*}v") == "0":
            cell["value"] = 0  # and not midnight, so that it is seen to be uncalculated
        return cell

    def parse_row(self, row: Element) -> Any:
        self._skipped = None
        self.row_dimensions.clear()  # which would grow with each row
        return super().parse_row(row)


def _is_stale(calculation: dict[str, str]) -> bool:
    """Whether the attributes of `calcPr` say that the saved values are not to be trusted."""
    by_hand = calculation.get("calcId") == _XLSXWRITER and calculation.get("calcOnSave") == "0"
    return by_hand or calculation.get("fullCalcOnLoad") in ("1", "true")


def _number_formats(styles: Element) -> dict[int, str]:
    """The number format of each style of cell."""
    own = styles.iterfind("{*}numFmts/{*}numFmt")
    codes = BUILTIN_FORMATS | {int(x.attrib["numFmtId"]): x.get("formatCode", "") for x in own}
    used = (int(x.get("numFmtId", 0)) for x in styles.iterfind("{*}cellXfs/{*}xf"))
    return {style: codes.get(number, "") for style, number in enumerate(used)}


@lru_cache(maxsize=1024)
def percent_scale(number_format: str, is_negative: bool) -> int | None:
    """What a format multiplies a number by before a percent sign, or None if it shows none.

    A bare % multiplies by 100. One in quotes or after a backslash is only shown, and one after _
    is a space of its width.
    """
    sections: list[list[str]] = [[]]
    for token in re.findall(r'"[^"]*"|\[[^\]]*\]|[\\_*].|.', number_format):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    tokens = sections[is_negative and len(sections) > 1]
    if "%" in tokens:
        return 100
    return 1 if any(token[0] in '"\\' and "%" in token for token in tokens) else None
