"""The error for a file that cannot be used."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxmellin.spelling import setting_name


class FileError(ValueError):
    """One line that names the cause and, where there is one, the setting that settles it."""


class SettingError(FileError):
    """About a setting, or the file that it names, and not about the file that is being read."""


class AmbiguityError(FileError):
    """A question that rows further on might settle."""


def bad_setting(name: str, complaint: str) -> SettingError:
    """The error whose sentence has a setting as its subject, and `complaint` as the rest."""
    return SettingError(f"{setting_name(name)} {complaint}")


def cannot_write(path: Path, why: str) -> SettingError:
    """The error for an output that cannot be written."""
    return SettingError(f"cannot write {path}: {why}")


@contextmanager
def about_setting(name: str) -> Iterator[None]:
    """Put a setting's name before the errors of the file that it names."""
    try:
        yield
    except FileError as error:
        raise SettingError(f"{setting_name(name)}: {error}") from None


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
    """The first `most` of a user's names, each safe and short enough for a one-line message."""
    texts = list(map(quoted, cells))
    return ", ".join(texts[:most]) + f" and {len(texts) - most:,} more" * (len(texts) > most)
