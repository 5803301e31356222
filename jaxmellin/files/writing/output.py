"""Write a user's table back with our columns added."""

import itertools
import os
import secrets
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal

import polars as pl

from jaxmellin.files.errors import cannot_write
from jaxmellin.files.overlap import behind
from jaxmellin.files.writing.sheet import Sheet

Format = Literal["csv", "parquet", "excel"]
_FORMATS: dict[str, Format] = {".csv": "csv", ".txt": "csv", "": "csv", ".xlsx": "excel"}
_FORMATS |= {".parquet": "parquet", ".pq": "parquet"}


def format_of(path: Path | None) -> Format:
    """What an output's name asks for."""
    return _FORMATS.get(path.suffix.lower(), "csv") if path else "csv"


def refuse_overwrite(out: Path | None, what: str, *sources: object) -> None:
    """Refuse an output that would replace one of the `sources` that are files, which `-` can be."""
    for source in sources:
        if out and isinstance(source, Path) and _is_same(out, source):
            raise cannot_write(out, f"it would replace {what}; choose another name")


def _is_same(out: Path, source: Path) -> bool:
    try:
        other = os.fstat(sys.stdin.fileno()) if str(source) == "-" else source.stat()
        return out.is_file() and os.path.samestat(out.stat(), other)
    except (OSError, ValueError):
        return False


def check_destination(path: Path | None, endings: Sequence[str] = tuple(_FORMATS)) -> None:
    """Refuse, before any work, an output that could not be written."""
    if path is None:
        return
    if path.is_dir():
        raise cannot_write(path, "it is a folder")
    if path.suffix.lower() not in endings:
        listed = " or ".join(filter(None, endings))
        raise cannot_write(path, f"the name must end in {listed}")
    if not path.resolve().parent.is_dir():
        raise cannot_write(path, "its folder does not exist")


def save(path: Path, sheets: Iterable[Sheet]) -> None:
    """Write sheets with equal columns to one file, each while the next is being made."""
    with (
        atomic_file(path) as stream,
        writer(stream, format_of(path)) as write,
        behind(write) as add,
    ):
        for sheet in sheets:
            add(sheet)


@contextmanager
def writer(stream: IO[bytes], kind: Format) -> Iterator[Callable[[Sheet], None]]:
    """A function that adds sheets with equal columns to one file."""
    if kind == "excel":
        from jaxmellin.files.writing import excel

        with excel.writer(stream) as write_rows:
            yield write_rows
    elif kind == "parquet":
        from jaxmellin.files.formats import parquet  # pyarrow is slow to load

        with parquet.writer(stream) as write:
            yield lambda sheet: write(sheet.cells)
    else:
        counter = itertools.count()
        yield lambda sheet: _write_csv(sheet, stream, with_header=not next(counter))


def _write_csv(sheet: Sheet, stream: IO[bytes], *, with_header: bool) -> None:
    """Write UTF-8 with commas, and numbers with all their digits."""
    sheet.require_flat("CSV")
    header = pl.DataFrame([[name or None] for name in sheet.header], orient="col")
    for part in (header, sheet.cells) if with_header else (sheet.cells,):
        stream.write(part.write_csv(include_header=False).encode())


@contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose content appears at `path` whole or not at all."""
    target = path.resolve()
    draft = target.with_name(f".jaxmellin-{secrets.token_hex(6)}.part")
    try:
        if path.exists() and not path.is_file():  # a pipe or a device can't be replaced
            with path.open("wb") as stream:
                yield stream
            return
        try:
            with draft.open("xb") as stream:
                if target.exists():
                    shutil.copymode(target, draft)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except (OSError, pl.exceptions.PolarsError) as error:
        cause = getattr(error, "strerror", None) or str(error).splitlines()[0]
        raise cannot_write(path, f"{cause}") from None
