"""A table of cells, each as it was written."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import polars as pl

from jaxmellin.files.cells.columns import key_of
from jaxmellin.files.errors import FileError

MOST_COLUMNS = 2000
BATCH_ROWS = 2**16
BATCH_CELLS = 2**20
_BY_ROW = ("cells", "lines", "overlong", "widths")  # the fields of a `Table`

# How many known column names a row holds.
HeaderScore = Callable[[Sequence[str]], int]


class _Columns(Protocol):
    """A dictionary of columns, or a pandas DataFrame."""

    def items(self) -> Iterable[tuple[object, object]]: ...


Frame = pl.DataFrame | pl.LazyFrame | _Columns


@dataclass(frozen=True)
class Table:
    """Some or all of a file's rows. Columns go by position, since people repeat and omit names."""

    header: list[str]
    cells: pl.DataFrame
    lines: pl.Series  # where each row starts in a text file, or its number in a Parquet file
    overlong: pl.Series  # rows with more cells than the header, which may have shifted
    widths: pl.Series  # how many cells each row had
    separator: str | None  # None unless it is a text file
    titles: Sequence[Sequence[str]] = ()  # the cells of each row above the header
    file_name: str = ""
    aliases: Mapping[int, str] = field(default_factory=dict)  # from --column
    # The numbers and dates that a column's texts are known to stand for, with null for the rest.
    meanings: dict[int, list[pl.Series]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The header, as it is to be read."""
        return [self.aliases.get(k, name) for k, name in enumerate(self.header)]

    @property
    def header_keys(self) -> set[str]:
        """The header's names as they are compared: without case, spaces or punctuation."""
        return set(map(key_of, self.header))

    def with_rows(self, rows: pl.Series) -> "Table":
        """The rows with these indices."""
        parts = {name: getattr(self, name)[rows] for name in _BY_ROW}
        meanings = {k: [x[rows] for x in each] for k, each in self.meanings.items()}
        return replace(self, meanings=meanings, **parts)

    def with_column(self, name: str, cells: pl.Series) -> "Table":
        """The table with one more column."""
        more = self.cells.with_columns(cells.alias(f"added {self.cells.width}"))
        widths = self.widths.set(self.widths >= sum(map(bool, self.header)), more.width)
        return replace(self, header=[*self.header, name], cells=more, widths=widths)

    def with_only(self, columns: Sequence[tuple[str, pl.Series]]) -> "Table":
        """A table of these rows that has only the given columns."""
        cells = pl.DataFrame([column.alias(str(k)) for k, (_, column) in enumerate(columns)])
        header, widths = [name for name, _ in columns], self.widths * 0 + cells.width
        return replace(self, header=header, cells=cells, widths=widths, aliases={}, meanings={})

    def place(self, row: int) -> str:
        """Where a user finds a row."""
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def nulls(self) -> pl.Series:
        """A column of text with nothing in it."""
        return pl.repeat(None, len(self.cells), dtype=pl.String, eager=True)


def joined(tables: Sequence[Table]) -> Table:
    """Batches as one. A column keeps its meanings if it has as many in each."""
    parts = {name: pl.concat([getattr(table, name) for table in tables]) for name in _BY_ROW}
    found = {k: [table.meanings.get(k, []) for table in tables] for k in tables[0].meanings}
    alike = {k: each for k, each in found.items() if len(set(map(len, each))) == 1}
    meanings = {k: [*map(pl.concat, zip(*each, strict=True))] for k, each in alike.items()}
    return replace(tables[0], meanings=meanings, **parts)


def from_frame(frame: Frame) -> Table:
    """The table in a polars or pandas DataFrame, or in a mapping of columns."""
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, pl.DataFrame) and not hasattr(frame, "items"):
        raise TypeError(f"expected a path or a DataFrame, not {type(frame).__name__}")
    index: Any = getattr(frame, "index", None)
    if hasattr(index, "names") and (any(index.names) or index.dtype.kind not in "iu"):
        frame = frame.reset_index(allow_duplicates=True)  # type: ignore[union-attr]
    pairs = list((frame.to_dict() if isinstance(frame, pl.DataFrame) else frame).items())
    lengths = {len(c) if isinstance(c, Sized) and not isinstance(c, str) else -1 for _, c in pairs}
    if len(lengths) > 1 or -1 in lengths:
        raise FileError("the table's columns must be sequences of one length")
    cells = pl.DataFrame([_series(cells).alias(str(k)) for k, (_, cells) in enumerate(pairs)])
    if cells.is_empty():
        raise FileError("the table has no rows")
    return typed([str(name) for name, _ in pairs], cells)


def _series(cells: Any) -> pl.Series:
    """A column of any library, without `polars.from_pandas`, which needs pyarrow for text."""
    if isinstance(cells, pl.Series):
        return cells.fill_nan(None) if cells.dtype.is_float() else cells
    if (array := np.asarray(cells)).dtype.kind in "iufb":
        return pl.Series(array, nan_to_null=True)
    texts = pl.Series([str(cell) for cell in cells], dtype=pl.String)
    return texts.set(texts.is_in(["None", "nan", "NaT", "<NA>"]), None)


def typed(header: list[str], cells: pl.DataFrame, before: int = 0) -> Table:
    """The table of columns that have types. `before` rows of its file come before it."""
    rows = pl.int_range(before + 1, before + len(cells) + 1, eager=True)
    return Table(header, cells, rows, rows < 0, rows * 0 + cells.width, None)


def check_width(columns: int, where: str) -> None:
    """Refuse a table that is wider than any book or chain."""
    if columns > MOST_COLUMNS:
        raise FileError(f"{where} has {columns:,} columns, and the limit is {MOST_COLUMNS:,}")
