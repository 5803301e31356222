"""An output folder of Parquet parts, which several processes write and a later run can finish.

Parts gather in a folder beside the output, whose name says that it is incomplete and identifies
the job. It takes the output's name only when every part is there.
"""

import hashlib
import json
import shutil
from pathlib import Path

import polars as pl

from jaxmellin.files.errors import FileError, cannot_write
from jaxmellin.files.writing.output import atomic_file

_MARK = "_SUCCESS"  # holds the job's identity, by which a folder is known to be ours
_MOST_ROWS, _USUAL_PARTS, _FEWEST_ROWS, _FEWEST_PARTS = 2**20, 64, 2**12, 8


def stamp(path: Path, book: Path) -> tuple[str, int, int]:
    """What tells whether an input has changed. In a book's folder, the path can hold columns."""
    status = path.stat()
    name = path.relative_to(book) if path.is_relative_to(book) else path.name
    return str(name), status.st_size, status.st_mtime_ns


class Parts:
    """The parts of one job. They depend on the rows alone, not on the number of processes."""

    def __init__(self, out: Path, rows: int, job: object, process: int, processes: int) -> None:
        least = min(_FEWEST_ROWS, rows // _FEWEST_PARTS)
        size = min(_MOST_ROWS, max(rows // _USUAL_PARTS, least, 1))
        self.spans = [range(start, min(start + size, rows)) for start in range(0, rows, size)]
        self._out = out.resolve()
        self._identity = hashlib.sha256(json.dumps(job, default=repr).encode()).hexdigest()[:16]
        self._staging = self._out.with_name(f"{self._out.name}.incomplete-{self._identity}")
        if not self._out.parent.is_dir():
            raise cannot_write(out, "its folder does not exist")
        earlier = self._earlier_identity()
        self._staging.mkdir(exist_ok=True)
        # A finished output of this very job lends its parts, should one have been lost.
        self._lender = self._out if earlier == self._identity else self._staging
        count = len(self.spans)
        self.share = self.spans[count * process // processes : count * (process + 1) // processes]
        self.to_write = self._missing(self.share)

    def _earlier_identity(self) -> str | None:
        """The job of the output that is there and will be replaced. It must be ours, or empty."""
        if not self._out.exists():
            return None
        names = {path.name for path in self._out.iterdir()} if self._out.is_dir() else {""}
        mark = self._out / _MARK
        text = mark.read_text(errors="replace") if _MARK in names else ""
        ours = all(name.startswith("part-") or name == _MARK for name in names)
        if names and not (ours and text.startswith("jaxmellin ")):
            raise cannot_write(self._out, "it exists, and is not a folder of our parts")
        return text.removeprefix("jaxmellin ").strip()

    def path(self, row: int) -> Path:
        """Where to write the part that holds a row."""
        return self._staging / f"part-{row // len(self.spans[0]):06d}.parquet"

    def _missing(self, spans: list[range]) -> list[range]:
        """The `spans` whose parts are yet to be written."""
        folders = {self._staging, self._lender}
        return [s for s in spans if not any((f / self.path(s[0]).name).exists() for f in folders)]

    def has_bad_rows(self) -> bool:
        """Whether any row of the finished output has a status that is not ok."""
        parts = pl.scan_parquet(sorted(self._out.glob("part-*.parquet")), glob=False)
        return parts.select((pl.last() != "ok").any()).collect().item()

    def complete(self) -> None:
        """Put the finished folder in the output's place. One process does this, last of all."""
        if lacking := self._missing(self.spans):
            raise FileError(
                f"{len(lacking)} of {len(self.spans)} parts are missing from {self._staging}; "
                "all processes must share that folder. Run again to finish"
            )
        for draft in self._staging.glob(".jaxmellin-*"):  # left by a process that was killed
            draft.unlink()
        if self._lender == self._out:
            for part in self._staging.iterdir():
                part.replace(self._out / part.name)
            self._staging.rmdir()
            return
        with atomic_file(self._staging / _MARK) as stream:
            stream.write(f"jaxmellin {self._identity}\n".encode())
        replaced = self._staging.with_name(f".{self._out.name}.replaced-{self._identity}")
        if self._earlier_identity() is not None:
            self._out.replace(replaced)
        self._staging.replace(self._out)
        shutil.rmtree(replaced, ignore_errors=True)
