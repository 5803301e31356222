"""Read a file's cells, without giving them a meaning."""

from functools import partial

from jaxmellin.files.cells.columns import header_score
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.formats.source import read_whole
from jaxmellin.files.notes import Notes


def table_of(path):
    """A file's table, and the notes of its reading."""
    score = partial(header_score, ["type", "strike", "expiry", "rate", "vol"])
    return read_whole(path, score, Dialect(), notes := Notes(), 10**6), notes
