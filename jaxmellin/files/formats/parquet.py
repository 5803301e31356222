"""Read and write Parquet a batch at a time. pyarrow does it, in memory that stays flat."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO
from urllib.parse import unquote

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from jaxmellin.files.errors import FileError, quoted
from jaxmellin.files.formats import arrow, folders
from jaxmellin.files.table import BATCH_CELLS, BATCH_ROWS, Table, check_width, typed

_BATCH_BYTES = 2**26


class Parquet:
    """A file, or all the files in a folder as one table."""

    def __init__(self, path: Path) -> None:
        self._root, self.name, self.is_whole = path, path.name, True
        self.files = folders.files_in(path) if path.is_dir() else [path]
        self._groups: list[tuple[Path, int, int, int]] = []  # file, row group, rows, rows before
        schemas, widest = {}, 1.0
        for file in self.files:
            with self._opened(file) as opened:
                schema, metadata, before = arrow.schema_of(opened), opened.metadata, 0
                check_width(len(schema), "the file")
                schemas[file] = self._cells(
                    file, opened.schema_arrow.empty_table(), schema, 0
                ).schema
            for k, group in enumerate(map(metadata.row_group, range(metadata.num_row_groups))):
                self._groups.append((file, k, group.num_rows, before))
                widest = max(widest, group.total_byte_size / max(group.num_rows, 1))
                before += group.num_rows
        self._schema = arrow.common_schema(schemas)
        self.rows = sum(rows for _, _, rows, _ in self._groups)
        by_cells = BATCH_CELLS // max(len(self._schema), 1)
        self._batch = max(min(BATCH_ROWS, by_cells, int(_BATCH_BYTES / widest)), 1)

    def batches(self) -> Iterator[Table]:
        """The rows in order."""
        return self.spans([range(self.rows)])

    def spans(self, spans: Sequence[range]) -> Iterator[Table]:
        """The rows of some rising spans. No table straddles two, and no other row group is read."""
        held: list[pl.DataFrame] = []
        for span, start, cells in self._pieces(spans):
            held.append(cells)
            count, end = sum(map(len, held)), start + len(cells)
            if end == span.stop or 2 * count > self._batch:  # small row groups are joined
                yield typed(cells.columns, pl.concat(held, rechunk=True), end - count)
                held = []

    def _pieces(self, spans: Sequence[range]) -> Iterator[tuple[range, int, pl.DataFrame]]:
        """Each piece of a row group that lies in a span, with the span and its first row."""
        end, current, opened = 0, None, None
        with ExitStack() as stack:
            for file, group, rows, before in self._groups:
                origin, start, end = end - before, end, end + rows
                wanted = [span for span in spans if span.start < end and span.stop > start]
                if not wanted:
                    continue
                if file != current or opened is None:
                    stack.close()
                    current, opened = file, stack.enter_context(self._opened(file))
                    schema = arrow.schema_of(opened)
                for batch in opened.iter_batches(self._batch, [group], use_threads=False):
                    for span in wanted:
                        low, high = max(span.start, start), min(span.stop, start + len(batch))
                        if low < high:
                            piece = pa.table(batch[low - start : high - start])
                            cells = self._cells(file, piece, schema, low - origin)
                            yield span, low, self._alike(file, cells)
                    start += len(batch)
                    if start >= wanted[-1].stop:
                        break

    def _cells(self, file: Path, table: pa.Table, schema: pa.Schema, before: int) -> pl.DataFrame:
        cells = arrow.frame_of(table, schema, before)
        return cells.with_columns(**self._partition(file, cells.columns))

    def _alike(self, file: Path, cells: pl.DataFrame) -> pl.DataFrame:
        """One file's cells in the order and the types that all the files share."""
        if cells.schema == self._schema:
            return cells
        alike = cells.select(self._schema.names()).cast(self._schema)
        for name, kind in cells.schema.items():
            if kind.is_integer() and (alike[name].cast(kind, strict=False) != cells[name]).any():
                raise FileError(
                    f"{file} has integers in {quoted(name)} that are too long to join the "
                    "floats that another file has there"
                )
        return alike

    def _partition(self, file: Path, taken: Sequence[str]) -> dict[str, pl.Expr]:
        """The columns that a folder holds in names such as `date=2025-01-17`."""
        pairs = (part.partition("=") for part in file.relative_to(self._root).parts[:-1])
        found = {name: unquote(value) for name, sign, value in pairs if sign and name not in taken}
        return {
            name: pl.lit(None if value == "__HIVE_DEFAULT_PARTITION__" else value, pl.String)
            for name, value in found.items()
        }

    @contextmanager
    def _opened(self, file: Path) -> Iterator[pq.ParquetFile]:
        try:
            # In nanoseconds, an INT96 after the year 2262 would wrap around.
            with pq.ParquetFile(
                file, buffer_size=2**20, pre_buffer=False, coerce_int96_timestamp_unit="us"
            ) as opened:
                yield opened
        except (pa.ArrowException, pl.exceptions.PolarsError, OSError, UnicodeError) as error:
            name = "" if file == self._root else f" {file.name}"
            cause = str(error).partition("\n")[0]
            raise FileError(f"the Parquet file{name} is damaged: {cause}") from None


@contextmanager
def writer(stream: IO[bytes]) -> Iterator[Callable[[pl.DataFrame], None]]:
    """A function that adds a row group."""
    opened: list[pq.ParquetWriter] = []

    def write(cells: pl.DataFrame) -> None:
        table = cells.to_arrow()
        if not opened:
            words = [name for name, kind in cells.schema.items() if not kind.is_float()]
            opened.append(pq.ParquetWriter(stream, table.schema, use_dictionary=words))
        opened[0].write_table(table)

    try:
        yield write
    except BaseException:
        with suppress(Exception):  # the first error is the one to report
            opened[0].close()
        raise
    opened[0].close()
