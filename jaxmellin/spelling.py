"""How a message names a setting: as a keyword to a Python caller, and as a flag in a command.

Code below `cli/` never writes a flag. It calls `setting`, and a command chooses its own spelling
with `spelled_by`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Spelling = Callable[[str, tuple[str, ...]], str]  # (a keyword, any values for it) -> its words


def _as_keyword(name: str, values: tuple[str, ...]) -> str:
    if name == "columns" and values:
        pairs = (value.partition("=") for value in values)
        return f"columns={ {ours: theirs or None for ours, _, theirs in pairs} }"
    return f"{name}=" + " or ".join(x if x == "None" else repr(x) for x in values)


_spelling = ContextVar[Spelling]("spelling", default=_as_keyword)


def setting(name: str, *values: str) -> str:
    """A setting as the caller would write it: `date_order='dmy'`, or `--date-order dmy`.

    Several values are alternatives, except that those of `columns` are all to be given.
    """
    return _spelling.get()({"quote_date": "date"}.get(name, name), values)


def setting_name(name: str) -> str:
    """A setting as the subject of a sentence: `date_order`, or `--date-order`."""
    return setting(name).removesuffix("=")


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
