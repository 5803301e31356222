"""Read CSV a batch at a time.

The standard library's reader does this, as polars can't keep a ragged row whole. A long file that
has no such rows is left to `regular`.
"""

import csv
import itertools
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from jaxmellin.files.errors import FileError
from jaxmellin.files.formats import text
from jaxmellin.files.formats.records import TITLE_ROWS, Records, good_enough, no_header
from jaxmellin.files.formats.regular import Regular
from jaxmellin.files.table import HeaderScore, Table
from jaxmellin.spelling import setting

_SEPARATORS = ",;\t|"
_FEW_ROWS = 2000


class Delimited(Records):
    """A text file."""

    _separator: str
    _regular: Regular | None = None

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
            raise FileError(
                f"the file is not {tried} text; name its encoding with {setting('encoding')}"
            )
        if self._encoding != candidates[0]:
            notes.append(
                f"the file is not UTF-8, so it was read as Windows-1252 (see {setting('encoding')})"
            )

    def _find_header(self, score: HeaderScore) -> None:
        """The separator and the lines above the header, which is the best of the first lines."""
        first = list(itertools.islice(text.lines(self._path, self._encoding), TITLE_ROWS))
        if len(first) < TITLE_ROWS and not "".join(first).strip():
            raise FileError("the file is empty")
        readings = [
            (score(_cells(line, separator)), skipped, separator)
            for skipped, line in enumerate(first)
            for separator in _SEPARATORS
            if separator == "," or separator in line
        ]
        best = max(points for points, *_ in readings)
        if not best:
            raise no_header()
        good = [reading for reading in readings if reading[0] >= good_enough(best)]
        _, skipped, self._separator = min(good, key=lambda reading: (reading[1], -reading[0]))
        self._titles = [_cells(line, self._separator) for line in first[:skipped]]

    def _survey(self, most: float) -> None:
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
        self._is_spaced = spaced
        reader = csv.reader(measured(), delimiter=separator, skipinitialspace=spaced, strict=True)
        try:
            for cells in reader:
                if "".join(cells).strip():
                    yield line, cells, length
                line, length = skipped + reader.line_num + 1, 0
        except csv.Error as error:
            raise FileError(f"line {line} is not valid CSV; look at its quotes ({error})") from None


def _cells(line: str, separator: str) -> list[str]:
    return next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
