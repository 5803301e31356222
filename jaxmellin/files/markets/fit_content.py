"""The JSON of a saved fit, whose every value is checked for its type and range as it is taken."""

import datetime
import json
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmellin.files.errors import FileError, quoted

FORMAT_VERSION = 2
MOST_BYTES = 2**24


class Range(NamedTuple):
    """The finite numbers that a value may be."""

    words: str
    holds: Callable[[float], bool]


POSITIVE = Range("a positive number", lambda x: x > 0)
NOT_NEGATIVE = Range("a number from 0 up", lambda x: x >= 0)
COUNT = Range("a whole number from 0 up", lambda x: x >= 0 and x % 1 == 0)


class Section(NamedTuple):
    """A JSON object. A value that is missing or wrong is an error that names its key."""

    values: dict[str, Any]
    prefix: str = ""  # the keys that lead here

    def raw(self, key: str) -> Any:
        """A value of any type."""
        if key not in self.values:
            raise FileError(f"the fit has no {self.prefix + key!r}")
        return self.values[key]

    def is_null(self, key: str) -> bool:
        """Whether a value is there, and is null."""
        return self.raw(key) is None

    def section(self, key: str) -> "Section":
        """An object within this one."""
        return Section(self._typed(key, dict, "an object"), f"{self.prefix}{key}.")

    def flag(self, key: str) -> bool:
        """A value that is true or false."""
        return self._typed(key, bool, "true or false")

    def text(self, key: str) -> str:
        """A string."""
        return self._typed(key, str, "text")

    def number(self, key: str, allowed: Range) -> float:
        """A finite number in a range."""
        if not (is_number(value := self.raw(key)) and allowed.holds(value)):
            raise self._wrong(key, allowed.words)
        return float(value)

    def date(self, key: str) -> datetime.date:
        """A date in ISO form."""
        text = self.raw(key)
        with suppress(TypeError, ValueError):
            return datetime.date.fromisoformat(text)
        raise self._wrong(key, "a date such as 2025-01-17")

    def numbers(self, key: str, allowed: Range) -> np.ndarray:
        """A list of finite numbers in a range."""
        entries = self.entries(key)
        return np.array([entries.number(place, allowed) for place in entries.values], float)

    def table(self, key: str, allowed: Range) -> np.ndarray:
        """Some lists of one length, of finite numbers in a range."""
        entries = self.entries(key)
        rows = [entries.numbers(place, allowed) for place in entries.values]
        if len({len(row) for row in rows}) != 1 or not len(rows[0]):
            raise self._wrong(key, "lists of one length")
        return np.array(rows)

    def dates(self, key: str) -> list[datetime.date]:
        """A list of dates in ISO form."""
        entries = self.entries(key)
        return [entries.date(place) for place in entries.values]

    def entries(self, key: str) -> "Section":
        """A list within this one, whose keys are such as "[0]"."""
        entries = enumerate(self._typed(key, list, "a list"))
        return Section({f"[{k}]": x for k, x in entries}, self.prefix + key)

    def _typed(self, key: str, kind: type, words: str) -> Any:
        if type(self.raw(key)) is not kind:
            raise self._wrong(key, words)
        return self.values[key]

    def _wrong(self, key: str, words: str) -> FileError:
        return FileError(f"{self.prefix}{key} must be {words}, not {shown(self.raw(key))}")


def is_number(value: Any) -> bool:
    """Whether a JSON value is a finite number, which true and false are not."""
    is_numeric = isinstance(value, int | float) and not isinstance(value, bool)
    return is_numeric and abs(value) <= sys.float_info.max


def shown(value: object) -> str:
    """A JSON value as the file spells it, short enough for a one-line message."""
    text = json.dumps(value)
    return text if len(text) <= 40 else text[:37] + "..."


def read_content(path: Path) -> Section:
    """A file's JSON, once it is known to be a saved fit of a format that we read."""
    try:
        with path.open("rb") as stream:
            text = stream.read(MOST_BYTES + 1)
        if len(text) > MOST_BYTES:
            raise FileError(f"the file is over the limit of {MOST_BYTES:,} bytes for a saved fit")
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except OSError as error:
        raise FileError(f"cannot read the file: {error.strerror}") from None
    except FileError:
        raise
    except RecursionError:
        raise FileError("the file is not a saved fit, since it is nested too deeply") from None
    except ValueError as error:
        raise FileError(f"the file is not a saved fit, since it is not JSON ({error})") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if type(version) is not int or version < 1:
        raise FileError("the file is not a saved fit, since it has no valid format_version")
    if version > FORMAT_VERSION:
        raise FileError(
            f"the fit has format_version {version}, which is newer than this jaxmellin knows "
            f"({FORMAT_VERSION}); upgrade jaxmellin"
        )
    return Section(content)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An object of these pairs. JSON's own reader would keep the last of two alike."""
    if len(found := dict(pairs)) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise FileError(f"the fit has {quoted(key)} twice")
    return found
