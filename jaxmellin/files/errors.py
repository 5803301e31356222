"""The error for a file that cannot be used."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


class FileError(ValueError):
    """One line that names the cause and, where there is one, the setting that settles it."""


class SettingError(FileError):
    """About a setting, or the file that it names, and not about the file that is being read."""


class AmbiguityError(FileError):
    """A question that rows further on might settle."""


@contextmanager
def reading(source: Path) -> Iterator[None]:
    """Put the file's name before its errors."""
    try:
        yield
    except SettingError:
        raise
    except FileError as error:
        raise FileError(f"{source}: {error}") from None


def quoted(cell: object) -> str:
    """A user's cell, safe and short enough for a one-line message."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(cells: Iterable[object], most: int = 8) -> str:
    """Some of a user's names, likewise."""
    texts = list(map(quoted, cells))
    return ", ".join(texts[:most]) + f" and {len(texts) - most:,} more" * (len(texts) > most)
