"""Read a CSV or Parquet file into a table, leaving every cell as it was written."""

import csv
import io
import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxmellin.files.errors import FileError
from jaxmellin.files.text import decode

_SEPARATORS = ",;\t|"
_TITLE_ROWS = 100
_BATCH = 50_000

# How many known column names a row holds.
HeaderScore = Callable[[Sequence[str]], int]


@dataclass(frozen=True)
class Table:
    """A file's rows. Columns go by position, since people repeat and omit names."""

    header: list[str]
    cells: pl.DataFrame
    lines: pl.Series  # where each row starts in a text file, or its number in a Parquet file
    overlong: pl.Series  # rows with more cells than the header, which may have shifted
    widths: pl.Series  # how many cells each row had
    separator: str | None  # None for Parquet
    titles: Sequence[str] = ()  # the lines above the header

    def place(self, row: int) -> str:
        """Where a user finds a row."""
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"


def read_table(path: Path, score: HeaderScore, encoding: str | None, notes: list[str]) -> Table:
    """Read `path`, or standard input for `-`. The content decides the format."""
    try:
        data = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise FileError(f"cannot read the file: {error.strerror}") from None
    if data.startswith(b"PAR1"):
        table = _parquet(data)
    else:
        table = _delimited(decode(data, encoding, notes), score)
    if table.cells.is_empty():
        raise FileError("the file has a header but no rows")
    return table


def _parquet(data: bytes) -> Table:
    try:
        cells = pl.read_parquet(io.BytesIO(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise FileError(f"the Parquet file is damaged: {str(error).splitlines()[0]}") from None
    return _typed(cells.columns, cells)


def from_frame(frame: Any) -> Table:
    """The table in a polars or pandas DataFrame, or in a mapping of columns."""
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, pl.DataFrame) and not hasattr(frame, "items"):
        raise TypeError(f"expected a path or a DataFrame, not {type(frame).__name__}")
    if any(getattr(getattr(frame, "index", None), "names", ())):
        frame = frame.reset_index(allow_duplicates=True)
    pairs = list((frame.to_dict() if isinstance(frame, pl.DataFrame) else frame).items())
    cells = pl.DataFrame([_series(cells).alias(str(k)) for k, (_, cells) in enumerate(pairs)])
    if cells.is_empty():
        raise FileError("the table has no rows")
    return _typed([str(name) for name, _ in pairs], cells)


def _series(cells: Any) -> pl.Series:
    """Without `polars.from_pandas`, which needs pyarrow for text."""
    if isinstance(cells, pl.Series):
        return cells.fill_nan(None) if cells.dtype.is_float() else cells
    if (array := np.asarray(cells)).dtype.kind in "iufb":
        return pl.Series(array, nan_to_null=True)
    texts = pl.Series([str(cell) for cell in cells], dtype=pl.String)
    return texts.set(texts.is_in(["None", "nan", "NaT", "<NA>"]), None)


def _typed(header: list[str], cells: pl.DataFrame) -> Table:
    rows = pl.int_range(1, len(cells) + 1, eager=True)
    return Table(header, cells, rows, rows < 0, rows * 0 + cells.width, None)


def _delimited(text: str, score: HeaderScore) -> Table:
    """The standard library's reader does this, as polars can't keep a ragged row whole."""
    if not text.strip():
        raise FileError("the file is empty")
    separator, skipped, header = _find_header(text, score)
    while not header[-1].strip():
        header.pop()

    records = _records(text, separator, skipped)
    next(records)
    parts = []
    while batch := list(itertools.islice(records, _BATCH)):
        lines, rows = zip(*batch, strict=True)
        columns = {str(k): cells for k, cells in enumerate(itertools.zip_longest(*rows))}
        part = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))
        parts.append(part.with_columns(line=pl.Series(lines), width=pl.Series(map(len, rows))))
    if not parts:
        return Table(header, pl.DataFrame(), pl.Series(), pl.Series(), pl.Series(), separator)

    names = pl.DataFrame(schema={str(k): pl.String for k in range(len(header))})
    frame = pl.concat([names, *parts], how="diagonal")
    cells = frame.drop("line", "width").select(pl.all().replace("", None))
    filled = cells[:, len(header) :].select(pl.all().str.strip_chars().fill_null("") != "")
    surplus = max((k + 1 for k, column in enumerate(filled) if column.any()), default=0)
    overlong = filled.select(pl.any_horizontal(pl.all())).to_series() if surplus else None
    return Table(
        header=header + [""] * surplus,
        cells=cells[:, : len(header) + surplus],
        lines=frame["line"],
        overlong=frame["line"] < 0 if overlong is None else overlong,
        widths=frame["width"],
        separator=separator,
        titles=list(itertools.islice(io.StringIO(text[: 2**20], None), skipped)),
    )


def _find_header(text: str, score: HeaderScore) -> tuple[str, int, list[str]]:
    """The separator, the lines above the header, and the header: the best of the first lines."""
    best, found = 0, None
    for skipped, line in enumerate(itertools.islice(io.StringIO(text[: 2**20], None), _TITLE_ROWS)):
        for separator in _SEPARATORS:
            cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
            if score(cells) > best:
                best, found = score(cells), (separator, skipped)
    if found is None:
        raise FileError(f"no header with known column names in the first {_TITLE_ROWS} lines")
    return *found, next(_records(text, *found))[1]


def _records(text: str, separator: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with its line number."""
    lines = itertools.islice(io.StringIO(text, newline=""), skipped, None)
    # Files with a space after each separator have it in the header too.
    first = next(lines)
    spaced = f'{separator} "' in first or first.count(f"{separator} ") == first.count(separator)
    reader = csv.reader(
        itertools.chain([first], lines), delimiter=separator, skipinitialspace=spaced, strict=True
    )
    line = skipped + 1
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, cells
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise FileError(f"line {line} is not valid CSV; look at its quotes ({error})") from None
