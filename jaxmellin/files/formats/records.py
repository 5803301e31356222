"""Rows of text under a header, as a CSV file and a worksheet both have them."""

import itertools
from collections.abc import Iterator, Sequence

import polars as pl

from jaxmellin.files.errors import FileError
from jaxmellin.files.table import (
    BATCH_CELLS,
    BATCH_ROWS,
    MOST_COLUMNS,
    HeaderScore,
    Table,
    check_width,
)
from jaxmellin.spelling import name_column

TITLE_ROWS = 100
_BATCH_CHARACTERS = 2**24


def no_header() -> FileError:
    """The error for a file in which no line looks like a header."""
    lacking = f"no header with known column names in the first {TITLE_ROWS} lines"
    return FileError(f"{lacking}; name the columns with {name_column('OURS', 'THEIRS')}")


def points(score: HeaderScore, cells: Sequence[str]) -> int:
    """A row's score as a header. Of one that is too wide to be read, only a part is looked at."""
    return score(cells if len(cells) <= MOST_COLUMNS else [*dict.fromkeys(cells)][:MOST_COLUMNS])


def good_enough(best: int) -> float:
    """The least score of a header, given the `best`. In joined files, a later one can be better."""
    return min(best, max(5, 0.6 * best))


class Records:
    """Rows of text under a header. A first pass checks them all, and finds the widest."""

    name, is_whole = "", True
    second_header: int | None = None  # the first line that has the columns in another order
    _separator: str | None = None
    _titles: Sequence[Sequence[str]] = ()

    def _records(self) -> Iterator[tuple[int, list[str], int]]:
        """From the header on, each row that is not blank, with its line number and its length."""
        raise NotImplementedError

    def _survey(self, most: float) -> None:
        """Count the rows, up to one more than `most`, and find the width of the widest."""
        records = self._records()
        self._names = next(records)[1]
        while not self._names[-1].strip():
            self._names.pop()
        self._width, self.rows = len(self._names), 0
        check_width(self._width, "the header")
        words = {name for name in self._names if name.strip()[:1].isalpha()}
        for line, cells, _ in records:
            self.rows += 1
            if len(cells) > self._width and "".join(cells[self._width :]).strip():
                self._width = max(k + 1 for k, cell in enumerate(cells) if cell.strip())
                check_width(self._width, f"line {line}")
            if not words.isdisjoint(cells[:3]):
                self._check_order(line, cells, words)
            if self.rows > most:
                return

    def _check_order(self, line: int, cells: list[str], words: set[str]) -> None:
        """Record the first line that repeats the header with its columns in another order."""
        moved = any(a in words and a != b for a, b in zip(cells, self._names, strict=False))
        if moved and len(words.intersection(cells)) > max(2, 0.6 * len(words)):
            self.second_header = self.second_header or line

    @property
    def _batch_rows(self) -> int:
        return min(BATCH_ROWS, BATCH_CELLS // self._width)

    def batches(self) -> Iterator[Table]:
        """The rows in order."""
        most, lines, rows, size = self._batch_rows, [], [], 0
        for line, cells, length in itertools.islice(self._records(), 1, None):
            lines.append(line)
            rows.append(cells)
            size += length
            if len(rows) == most or size > _BATCH_CHARACTERS:
                yield self._of_rows(lines, rows)
                lines, rows, size = [], [], 0
        if rows:
            yield self._of_rows(lines, rows)

    def _of_rows(self, lines: list[int], rows: list[list[str]]) -> Table:
        columns = itertools.islice(itertools.zip_longest([None] * self._width, *rows), self._width)
        series = [pl.Series(str(k), column[1:], pl.String) for k, column in enumerate(columns)]
        return self._table(pl.Series(lines), pl.DataFrame(series), pl.Series(map(len, rows)))

    def _table(self, lines: pl.Series, cells: pl.DataFrame, widths: pl.Series) -> Table:
        cells, named = cells.select(pl.all().replace("", None)), len(self._names)
        overlong = lines < 0
        for surplus in cells.get_columns()[named:]:
            overlong |= surplus.str.strip_chars().fill_null("") != ""
        header = self._names + [""] * (self._width - named)
        return Table(header, cells, lines, overlong, widths, self._separator, self._titles)
