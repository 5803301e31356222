"""Read CSV a batch at a time.

The standard library's reader does this, as polars can't keep a ragged row whole.
"""

import csv
import itertools
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from jaxmellin.files import text
from jaxmellin.files.errors import FileError
from jaxmellin.files.table import BATCH_CELLS, BATCH_ROWS, HeaderScore, Table, check_width

_SEPARATORS = ",;\t|"
_TITLE_ROWS = 100
_BATCH_CHARACTERS = 2**24


class Delimited:
    """A text file. A first pass checks all of it, and finds how wide its widest row is."""

    def __init__(
        self, path: Path, score: HeaderScore, encoding: str | None, notes: list[str], most: float
    ) -> None:
        self._path = path
        with path.open("rb") as stream:
            candidates = text.encodings(stream.read(400), encoding)
        for self._encoding in candidates:
            try:
                self._find_header(score)
                self._survey(most)
                break
            except UnicodeError:
                continue
        else:
            tried = "UTF-8 or Windows-1252" if candidates[1:] else candidates[0]
            raise FileError(f"the file is not {tried} text; name its encoding with --encoding")
        if self._encoding != candidates[0]:
            notes.append("the file is not UTF-8, so it was read as Windows-1252 (see --encoding)")

    def _find_header(self, score: HeaderScore) -> None:
        """The separator and the lines above the header, which is the best of the first lines."""
        first = list(itertools.islice(text.lines(self._path, self._encoding), _TITLE_ROWS))
        if len(first) < _TITLE_ROWS and not "".join(first).strip():
            raise FileError("the file is empty")
        readings = [
            (score(_cells(line, separator)), skipped, separator)
            for skipped, line in enumerate(first)
            for separator in _SEPARATORS
            if separator == "," or separator in line
        ]
        best = max(points for points, *_ in readings)
        if not best:
            raise FileError(f"no header with known column names in the first {_TITLE_ROWS} lines")
        # In joined files a later header can be the better one, but the rows above it are no titles.
        good = [reading for reading in readings if reading[0] >= min(best, max(5, 0.6 * best))]
        _, skipped, self._separator = min(good, key=lambda reading: (reading[1], -reading[0]))
        self._titles = first[:skipped]

    def _survey(self, most: float) -> None:
        records = self._records()
        self._names = next(records)[1]
        while not self._names[-1].strip():
            self._names.pop()
        self._width, self.rows = len(self._names), 0
        check_width(self._width, "the header")
        for line, cells, _ in records:
            self.rows += 1
            if len(cells) > self._width and "".join(cells[self._width :]).strip():
                self._width = max(k + 1 for k, cell in enumerate(cells) if cell.strip())
                check_width(self._width, f"line {line}")
            if self.rows > most:
                return

    def _records(self) -> Iterator[tuple[int, list[str], int]]:
        """From the header on, each row that is not blank, with its line number and its length."""
        skipped, separator, length = len(self._titles), self._separator, 0
        lines = itertools.islice(text.lines(self._path, self._encoding), skipped, None)
        first, line = next(lines), skipped + 1

        def measured() -> Iterator[str]:
            nonlocal length
            for each in itertools.chain([first], lines):
                length += len(each)
                if length > text.LONGEST_LINE + 2:
                    raise csv.Error(
                        f"the row is over the limit of {text.LONGEST_LINE:,} characters"
                    )
                yield each

        # Files with a space after each separator have it in the header too.
        spaced = f'{separator} "' in first or first.count(f"{separator} ") == first.count(separator)
        reader = csv.reader(measured(), delimiter=separator, skipinitialspace=spaced, strict=True)
        try:
            for cells in reader:
                if "".join(cells).strip():
                    yield line, cells, length
                line, length = skipped + reader.line_num + 1, 0
        except csv.Error as error:
            raise FileError(f"line {line} is not valid CSV; look at its quotes ({error})") from None

    def batches(self) -> Iterator[Table]:
        """The rows in order."""
        most = min(BATCH_ROWS, BATCH_CELLS // self._width)
        lines, rows, size = [], [], 0
        for line, cells, length in itertools.islice(self._records(), 1, None):
            lines.append(line)
            rows.append(cells)
            size += length
            if len(rows) == most or size > _BATCH_CHARACTERS:
                yield self._table(lines, rows)
                lines, rows, size = [], [], 0
        if rows:
            yield self._table(lines, rows)

    def _table(self, lines: list[int], rows: list[list[str]]) -> Table:
        width, named = self._width, len(self._names)
        columns = itertools.islice(itertools.zip_longest([None] * width, *rows), width)
        series = [pl.Series(str(k), column[1:], pl.String) for k, column in enumerate(columns)]
        cells = pl.DataFrame(series).select(pl.all().replace("", None))
        numbers = pl.Series(lines)
        overlong = numbers < 0
        for surplus in cells.get_columns()[named:]:
            overlong |= surplus.str.strip_chars().fill_null("") != ""
        header, widths = self._names + [""] * (width - named), pl.Series(map(len, rows))
        return Table(header, cells, numbers, overlong, widths, self._separator, self._titles)


def _cells(line: str, separator: str) -> list[str]:
    return next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
