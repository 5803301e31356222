"""Read a long CSV file with polars, many times as fast, if every line is simply one full row."""

import csv
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from jaxmellin.files.overlap import ahead

_CHARACTERS = 2**23
_WIDEST = 200  # columns, so that the pattern of a row stays small


class Regular(NamedTuple):
    """The lines after the first `skipped`, which end with the header."""

    path: Path
    encoding: str
    separator: str
    skipped: int
    names: Sequence[str]

    def rows(self) -> int | None:
        """The rows, or None if a line needs more care: one that is ragged, blank or a header."""
        if len(self.names) > _WIDEST:
            return None
        gap, rows = f"\\x{ord(self.separator):02x}", 0
        cell = rf'(?:[^"\x00-\x1f\ufeff{gap}]*|"(?:[^"\x00-\x1f]|"")*")'
        full = rf"^{cell}(?:{gap}{cell}){{{len(self.names) - 1}}}\r?$"
        words = "|".join(pl.escape_regex(name) for name in self.names if name.strip()[:1].isalpha())
        odd = rf'^[\s"{gap}]*$|^(?:{cell}{gap}){{0,2}}"?(?:{words})"?(?:{gap}|\r?$)'
        line = pl.first()
        fits = line.str.len_bytes() < csv.field_size_limit()
        tests = {"fits": fits, "full": line.str.contains(full), "usual": ~line.str.contains(odd)}
        split = (pl.Series([text.removesuffix("\n")]).str.split("\n")[0] for text in self._texts())
        for lines in ahead(split):
            if not all(lines.to_frame().select(**tests).select(pl.all().all()).row(0)):
                return None
            rows += len(lines)
        return rows

    def frames(self) -> Iterator[pl.DataFrame]:
        """The cells as text, once `rows` has passed them."""
        schema = {str(k): pl.String for k in range(len(self.names))}
        for text in self._texts():
            lines = text.encode()
            yield pl.read_csv(lines, has_header=False, schema=schema, separator=self.separator)

    def _texts(self) -> Iterator[str]:
        """Whole lines, without the empty ones that end the file."""
        with self.path.open(encoding=self.encoding, newline="") as stream:
            list(itertools.islice(stream, self.skipped))
            while text := stream.read(_CHARACTERS):
                rest = stream.readline(_CHARACTERS)
                if text := text + rest if rest else text.rstrip("\r\n"):
                    yield text
