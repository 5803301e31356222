"""How a message names a setting: as a keyword to a Python caller, and as a flag in a command.

Code below `cli/` never writes a flag. It calls `setting`, and a command chooses its own spelling
with `spelled_by`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Spelling = Callable[[str, str | None], str]  # (a keyword, perhaps a value for it) -> its words


def _as_keyword(name: str, value: str | None) -> str:
    if value is None or value == "None":
        return f"{name}={value or ''}"
    if name == "columns":
        ours, _, theirs = value.partition("=")
        return f"columns={ {ours: theirs or None} }"
    return f"{name}={value!r}"


_spelling = ContextVar[Spelling]("spelling", default=_as_keyword)


def setting(name: str, value: str | None = None) -> str:
    """A setting as the caller would write it: `date_order='dmy'`, or `--date-order dmy`."""
    return _spelling.get()({"quote_date": "date"}.get(name, name), value)


def name_column(ours: str, theirs: str = "HEADER") -> str:
    """The setting that gives a file's column our name for it. An empty `theirs` leaves it out."""
    return setting("columns", f"{ours}={theirs}")


@contextmanager
def spelled_by(spelling: Spelling) -> Iterator[None]:
    """Have `setting` use a command's spelling, in this thread and those that copy its context."""
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)
