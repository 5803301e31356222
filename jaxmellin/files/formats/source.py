"""Open a table of any format. The content decides which."""

import dataclasses
import math
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Protocol

from jaxmellin.files.cells import renaming
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError, bad_setting
from jaxmellin.files.formats import archives
from jaxmellin.files.formats.delimited import Delimited
from jaxmellin.files.formats.json import Json, is_json
from jaxmellin.files.formats.records import Records
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Frame, HeaderScore, Table, from_frame, joined

Origin = str | os.PathLike[str] | Frame


class Source(Protocol):
    """A table that can be read in batches, as often as needed."""

    name: str  # of the file
    rows: int
    is_whole: bool  # whether the table is all that the file holds

    def batches(self) -> Iterator[Table]:
        """The rows in order."""


class _InMemory:
    def __init__(self, frame: Frame) -> None:
        self._table = from_frame(frame)
        self.name, self.is_whole, self.rows = "", True, len(self._table.cells)

    def batches(self) -> Iterator[Table]:
        yield self._table


@contextmanager
def open_table(
    origin: Origin,
    score: HeaderScore,
    dialect: Dialect,
    notes: Notes,
    most: float = math.inf,
    *,
    has_sections: bool = False,
) -> Iterator[Source]:
    """Open a file, a folder of Parquet files, `-` or a DataFrame, of at most `most` rows.

    A second header in another order is an error, unless the caller reads files of several sections.
    """
    if not isinstance(origin, str | os.PathLike):
        check_rows(getattr(origin, "shape", (1,))[0] or 1, most)
        yield _InMemory(origin)
        return
    with ExitStack() as stack:
        scratch = cache(lambda: Path(stack.enter_context(TemporaryDirectory())))
        try:
            source = _open(Path(origin), scratch, score, dialect, notes, most)
        except OSError as error:
            raise FileError(f"cannot read the file: {error.strerror}") from None
        if isinstance(source, Records) and source.second_header and not has_sections:
            raise FileError(
                f"line {source.second_header} is a second header, with the columns in another "
                "order; give the files that were joined one at a time"
            )
        check_rows(source.rows, most)
        yield source


def _open(
    path: Path,
    scratch: Callable[[], Path],
    score: HeaderScore,
    dialect: Dialect,
    notes: Notes,
    most: float,
) -> Source:
    """Open a path by its content. The slow libraries of Parquet and Excel load only if needed."""
    name, member, score = path.name, None, renaming.scored(score, dialect)
    if str(path) == "-" or not (path.is_file() or path.is_dir()):
        path = _copy(path, scratch() / "input")
    if not path.is_dir():
        path, member = archives.unpacked(path, scratch, dialect.sheet)
    source: Source
    if not path.is_dir() and archives.is_workbook(path):
        from jaxmellin.files.formats.workbook import Workbook

        spent = member and dialect.sheet in (member, Path(member).name)
        own = dataclasses.replace(dialect, sheet=None) if spent else dialect
        source = Workbook(path, scratch() / "rows", score, own, notes, most)
    elif dialect.sheet and not member:
        raise bad_setting("sheet", "is for a workbook or a zip archive, and this file is neither")
    elif path.is_dir() or archives.begins_with(path, b"PAR1"):
        from jaxmellin.files.formats.parquet import Parquet

        source = Parquet(path)
    elif is_json(path):
        source = Json(path, score, dialect.encoding)
    else:
        source = Delimited(path, score, dialect.encoding, notes, most)
    source.name = f"{Path(member).name} {name}" if member else name
    source.is_whole &= not member
    return source


def read_whole(
    origin: Origin, score: HeaderScore, dialect: Dialect, notes: Notes, most: int
) -> Table:
    """All of a file or a DataFrame."""
    with open_table(origin, score, dialect, notes, most) as source:
        return whole(source)


def as_origins(given: Origin | Sequence[Origin] | None) -> Sequence[Origin]:
    """The tables of a keyword that takes none, one or several."""
    if isinstance(given, Sequence) and not isinstance(given, str):
        return given
    return [] if given is None else [given]


def whole(source: Source) -> Table:
    """A source's batches, joined."""
    return dataclasses.replace(joined(list(source.batches())), file_name=source.name)


def check_rows(rows: int, most: float) -> None:
    """Refuse a table that is empty or too long."""
    if not rows:
        raise FileError("the file has a header but no rows")
    if rows > most:
        raise FileError(f"there are more rows than the limit of {most:,}")


def _copy(path: Path, copy: Path) -> Path:
    """Copy a pipe or standard input to a file, since it can be read only once."""
    with ExitStack() as stack, copy.open("wb") as target:
        stream = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
        shutil.copyfileobj(stream, target)
    return copy
