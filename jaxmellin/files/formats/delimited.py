"""Read CSV a batch at a time.

The standard library's reader does this, as polars can't keep a ragged row whole. A long file that
has no such rows is left to `regular`.
"""

import codecs
import csv
import itertools
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import polars as pl

from jaxmellin.files.errors import FileError, SettingError
from jaxmellin.files.formats.records import TITLE_ROWS, Records, good_enough, no_header, points
from jaxmellin.files.formats.regular import Regular
from jaxmellin.files.formats.row_names import has_row_names
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import MOST_COLUMNS, HeaderScore, Table
from jaxmellin.spelling import setting, setting_name

_SEPARATORS = ",;\t|"
_SPACED_HEADER = r'"[^"]*"( "[^"]*")+\s*'  # as R writes by default
_FEW_ROWS = 2000
_LONGEST_LINE = 1_000_000  # characters
_TOO_LONG = f"over the limit of {_LONGEST_LINE:,} characters"
# More empty rows than a whole worksheet has are refused, unless filled rows are among them.
MOST_EMPTY_ROWS, MOST_EMPTY_CHARACTERS = 2**20, 10**8

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind (.xls), or one with a password",
    b"<?xml": "XML, such as an Excel 2003 spreadsheet",
    b"ARROW1": "an Arrow or Feather file",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"\xfd7zXZ": "packed with xz",
    b"BZh91AY": "packed with bzip2",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"%PDF": "a PDF",
}


class Delimited(Records):
    """A text file."""

    _separator: str
    _regular: Regular | None = None
    _has_index = False  # a first column that the header leaves out

    def __init__(
        self, path: Path, score: HeaderScore, encoding: str | None, notes: Notes, most: float
    ) -> None:
        self._path = path
        with path.open("rb") as stream:
            candidates = _encodings(stream.read(400), encoding)
        remedy = setting("encoding")
        for self._encoding in candidates:
            try:
                self._find_header(score)
                self._find_index(score)
                self._survey(most)
                break
            except UnicodeError:
                continue
        else:
            tried = "UTF-8 or Windows-1252" if candidates[1:] else candidates[0]
            raise FileError(f"the file is not {tried} text; name its encoding with {remedy}")
        if self._has_index:
            notes.append("each row has one more cell than the header; took the first as an index")
        if self._encoding != candidates[0]:
            notes.append(f"the file is not UTF-8, so it was read as Windows-1252 (see {remedy})")

    def _find_header(self, score: HeaderScore) -> None:
        """The separator and the lines above the header, which is the best of the first lines."""
        first = list(itertools.islice(_lines(self._path, self._encoding), TITLE_ROWS))
        if len(first) < TITLE_ROWS and not "".join(first).strip():
            raise FileError("the file is empty")
        readings = [
            (points(score, _cells(line, separator)), skipped, separator)
            for skipped, line in enumerate(first)
            for separator in _SEPARATORS + " " * bool(re.fullmatch(_SPACED_HEADER, line))
            if separator == "," or separator in line
        ]
        best = max(reading[0] for reading in readings)
        if not best:
            raise no_header()
        good = [reading for reading in readings if reading[0] >= good_enough(best)]
        _, skipped, self._separator = min(good, key=lambda reading: (reading[1], -reading[0]))
        self._titles = [_cells(line, self._separator) for line in first[:skipped]]

    def _find_index(self, score: HeaderScore) -> None:
        """Whether the rows begin with an index, by the first of them."""
        self._has_index, skipped = False, len(self._titles)
        header, *rows = (cells for _, cells, _ in itertools.islice(self._records(), 2))
        if rows and len(rows[0]) == len(header) + 1 <= MOST_COLUMNS:
            rows = [cells for _, cells, _ in itertools.islice(self._records(), 1, TITLE_ROWS)]
            top = itertools.islice(_lines(self._path, self._encoding), skipped, skipped + 2)
            is_quoted = all(line.startswith('"') for line in top)
            self._has_index = has_row_names(header, rows, score, is_quoted=is_quoted)

    def _survey(self, most: float) -> None:
        """Count and check the rows. A long file whose lines are all simple is left to polars."""
        super()._survey(min(most, _FEW_ROWS))
        if not _FEW_ROWS < self.rows <= most:
            return
        skipped = len(self._titles) + 1
        regular = Regular(self._path, self._encoding, self._separator, skipped, self._names)
        is_simple = not self._is_spaced and self._width == len(self._names)
        if is_simple and (rows := regular.rows()):
            self.rows, self._regular = rows, regular
        else:
            super()._survey(most)

    def batches(self) -> Iterator[Table]:
        """The rows in order."""
        if not self._regular:
            yield from super().batches()
            return
        line = self._regular.skipped + 1
        for frame in self._regular.frames():
            for cells in frame.iter_slices(self._batch_rows):
                lines = pl.int_range(line, line := line + len(cells), eager=True)
                yield self._table(lines, cells, 0 * lines + self._width)

    def _records(self) -> Iterator[tuple[int, list[str], int]]:
        skipped, separator, length = len(self._titles), self._separator, 0
        lines = itertools.islice(_lines(self._path, self._encoding), skipped, None)
        first, line = next(lines), skipped + 1

        def measured() -> Iterator[str]:
            nonlocal length
            for each in itertools.chain([first], lines):
                length += len(each)
                if length > _LONGEST_LINE + 2:
                    raise FileError(f"the row at line {line} is {_TOO_LONG}; look at its quotes")
                yield each

        # Files with a space after each separator have it in the header too.
        spaced = f'{separator} "' in first or first.count(f"{separator} ") == first.count(separator)
        self._is_spaced = spaced
        reader = csv.reader(measured(), delimiter=separator, skipinitialspace=spaced, strict=True)
        empty_rows = empty_characters = 0
        try:
            for cells in reader:
                if "".join(cells).strip():
                    is_short = self._has_index and line == skipped + 1
                    yield line, ["", *cells] if is_short else cells, length
                    empty_rows -= 2
                else:
                    empty_rows, empty_characters = empty_rows + 1, empty_characters + length
                    if empty_rows > MOST_EMPTY_ROWS or empty_characters > MOST_EMPTY_CHARACTERS:
                        limit = f"{MOST_EMPTY_ROWS:,}, or {MOST_EMPTY_CHARACTERS:,} characters"
                        raise FileError(f"by line {line}, empty rows pass the limit of {limit}")
                line, length = skipped + reader.line_num + 1, 0
        except csv.Error as error:
            if "field limit" not in str(error):
                cause = f"is not valid CSV; look at its quotes ({error})"
            else:
                cause = f"has a cell over the limit of {csv.field_size_limit():,} characters"
                cause += ", or a quote that is never closed" * (skipped + reader.line_num > line)
            raise FileError(f"line {line} {cause}") from None


def _cells(line: str, separator: str) -> list[str]:
    return next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])


def _encodings(head: bytes, given: str | None) -> list[str]:
    """The encodings to try in turn, for a file that begins with `head`."""
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise FileError(
                f"the file is {kind}; we read CSV, Parquet and .xlsx, also in .gz or .zip"
            )
    try:
        b"\0\0\0\0".decode(given or "utf-8", "ignore")
    except (LookupError, UnicodeError):
        cause = f"there is no text encoding {given!r}"
        raise SettingError(f"{setting_name('encoding')}: {cause}") from None
    known = given or _marked(head)
    return [known] if known else ["utf-8", "cp1252"]


def _lines(path: Path, encoding: str) -> Iterator[str]:
    """A file's lines with their ends. None is read in full if it is too long."""
    with path.open(encoding=encoding, newline="") as stream:
        for number, line in enumerate(iter(partial(stream.readline, _LONGEST_LINE + 1), ""), 1):
            if number == 1:
                line = line.lstrip("\ufeff")
            if line[-1:] not in "\r\n":  # the last, unless it was cut off
                if len(line) > _LONGEST_LINE and "\x00" not in line:
                    raise FileError(f"line {number} is {_TOO_LONG}")
                line = line.rstrip("\x1a\x00") if len(line) <= _LONGEST_LINE else line
            if "\x00" in line:
                raise FileError("the file holds binary data; it is neither CSV nor Parquet")
            yield line


def _marked(data: bytes) -> str | None:
    """The encoding that a file's first bytes show, if they show one."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each Latin letter.
    even, odd = data[:400:2], data[1:400:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None
