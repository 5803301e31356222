"""The verb `explain`, which stops a reader once it has read, and before it computes."""

from collections.abc import Callable
from contextvars import ContextVar

import polars as pl

from jaxmellin.files.notes import ColumnAccount, Notes, WarningsError
from jaxmellin.verbs.warning import warn

is_explaining = ContextVar("is_explaining", default=False)


class _Stop(BaseException):  # which no reader's handling of errors can catch
    def __init__(self, notes: Notes) -> None:
        self.notes = notes


def conclude(notes: Notes, *, fail_on_warning: bool) -> None:
    """For a reader that has read all its files: stop for `explain`, or for a warning if asked."""
    if is_explaining.get():
        raise _Stop(notes)
    if fail_on_warning and notes.warnings:
        raise WarningsError(notes.warnings)


def notes_of(read: Callable[[], object]) -> Notes:
    """What a call notes of its files. It is stopped when it has read them."""
    token = is_explaining.set(True)
    try:
        read()
    except _Stop as stop:
        return stop.notes
    finally:
        is_explaining.reset(token)
    raise TypeError("explain takes a function that reads a table, such as price_book or read_chain")


def explain(reader: Callable[..., object], table: object, /, **keywords: object) -> pl.DataFrame:
    """How a call would read each column of its files, as `--explain` shows. Nothing is compiled.

    Args:
        reader: A function of ours that reads a table, such as `price_book` or `read_chain`.
        table: Its first argument.
        **keywords: Its keywords. Any tables of curves or dividends among them are explained too.

    Returns:
        A polars DataFrame with a row for each column: its `file`, `number` and name (`column`),
        what it is `read_as`, its `unit`, and `why`. A column that is only carried along is read
        as null. A keyword that stands in for a column has a row without a number.

    >>> import jaxmellin as jm
    >>> book = {"id": ["a"], "cp": ["P"], "strike": [90], "expiry": [1], "IV": ["20%"]}
    >>> found = jm.explain(jm.price_book, book, style="american", spot=100, rate=0.05)
    >>> found.select("column", "read_as", "unit").rows()[:5:2]
    [('id', None, None), ('strike', 'strike', 'money'), ('IV', 'vol', 'percent')]
    """
    notes = notes_of(lambda: reader(table, **keywords))
    for text in notes.warnings:
        warn(text)
    schema = dict.fromkeys(ColumnAccount._fields, pl.String) | {"number": pl.Int64}
    return pl.DataFrame(list(notes.columns.values()), schema, orient="row")
