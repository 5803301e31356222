"""Choose among several columns whose names could each mean one field."""

from collections.abc import Mapping
from typing import NamedTuple

import polars as pl

from jaxmellin.files.cells import columns, dates
from jaxmellin.files.cells.nouns import unit_of
from jaxmellin.files.cells.numbers import parse_numbers, tidy
from jaxmellin.files.cells.words import match_words, words_of
from jaxmellin.files.dialect import Clues, Dialect
from jaxmellin.files.errors import FileError, quoted
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table
from jaxmellin.spelling import name_column

_TERMS = ("expiry", "tenor", "ex_date")  # which hold dates, tenors or years
_SAMPLE = 200
_MOST_VOL = 500  # even as a percentage, so that a column of volumes is none of vols


class Choice(NamedTuple):
    """The column that is read as a field, and the reason for each of its candidates."""

    position: int
    reasons: dict[int, str]


def settle(
    name: str,
    ranks: Mapping[int, float],
    table: Table,
    dialect: Dialect,
    clues: Clues,
    notes: Notes,
) -> Choice:
    """Choose among the positions in `ranks`: by their cells, then by their names.

    Equal names must agree, or it is an error. The first batch's choice holds for the whole file.
    """
    cells = {k: table.cells.to_series(k) for k in ranks}
    if name not in clues.candidates:
        forms = {k: _form(name, each) for k, each in cells.items()}
        fit = [k for k in ranks if forms[k]] or [max(ranks, key=ranks.__getitem__)]
        clues.candidates[name] = sorted(fit, key=lambda k: (-ranks[k], forms[k] == "blank"))
    best, *others = clues.candidates[name]
    taken = quoted(table.header[best])
    unfit = f"only carried along, since its cells do not hold {name}"
    reasons = {k: unfit for k in ranks if k != best and k not in others}
    if reasons:
        reasons[best] = f"its cells, among several that could be {name}"
    for k in others:
        is_equal = ranks[k] == ranks[best]
        reasons[k] = f"only carried along, since {taken} names {name} more plainly"
        is_loose = ranks[k] <= 1 or columns.key_of(table.header[k]).startswith("matur")
        # In FX the value date is that of a payment, some days after the trade.
        if is_loose and not is_equal and columns.key_of(table.header[best]) != "valuedate":
            continue  # such as a last price, a trade's date, or the maturity of the underlying
        if cells[k].equals(cells[best]) or _agree(name, cells[best], cells[k], dialect):
            reasons[k] = f"only carried along, since it agrees with {taken}"
        elif is_equal:
            raise columns.undecided(name, table.header, [best, k])
        elif _form(name, cells[best]) == _form(name, cells[k]):
            other, advice = quoted(table.header[k]), name_column(name, str(best + 1))
            notes.warn(
                f"the columns {taken} and {other} could each be {name}, and they differ; "
                f"took the first, which {advice} confirms"
            )
    notes.append(f"several columns could be {name}; took {taken}")
    return Choice(best, reasons)


def _form(name: str, cells: pl.Series) -> str | None:
    """What most cells are, if the field can be that: "blank", "words", "dates" or "numbers"."""
    if cells.dtype.is_nested() or cells.dtype in (pl.Binary, pl.Duration, pl.Object):
        return "lists" if name.endswith("_dates") else None
    texts = tidy(cells.drop_nulls().head(_SAMPLE)).drop_nulls()
    if texts.is_empty():
        return "blank"

    def most(found: pl.Series) -> bool:
        return 2 * found.count() >= len(texts)

    if words_of(name):
        return "words" if most(match_words(name, texts)) else None
    if name in (*_TERMS, "quote_date") and dates.holds_dates(texts):
        return "dates"
    if name in _TERMS and most(dates.tenors(texts)):
        return "tenors"
    if name in _TERMS or unit_of(name) or name in ("amount", "fraction", "discount"):
        values = _numbers(texts, Dialect(decimal="point"))
        values = values.fill_null(_numbers(texts, Dialect(decimal="comma")))
        is_count = name == "vol" and (values % 1 == 0).all() and (values > _MOST_VOL).any()
        return "numbers" if most(values) and not is_count else None
    return None if name == "quote_date" else "words"


def _agree(name: str, taken: pl.Series, other: pl.Series, dialect: Dialect) -> bool:
    """Whether each cell that the `other` column has means the same as that of the one `taken`."""
    if taken.dtype.is_nested() or _form(name, other) in (None, "lists"):
        return taken.equals(other)
    texts = [tidy(taken), tidy(other)]
    differ = texts[0].ne_missing(texts[1]) & texts[1].is_not_null()
    if not differ.any():
        return True
    first, second = (each.filter(differ) for each in texts)
    try:
        if words_of(name):
            same = match_words(name, first) == match_words(name, second)
        elif _form(name, second) == "dates":
            pair = {"first": first, "second": second}
            a, b = dates.parse_moments(pair, dialect.date_order, str, Clues()).values()
            same = (a["date"] == b["date"]) & (a["seconds"] == b["seconds"]).fill_null(True)
        else:
            x, y = (
                _numbers(each, dialect).fill_null(dates.tenors(each)) for each in (first, second)
            )
            same = (x - y).abs() <= 1e-9 * x.abs()
    except FileError:
        return False
    return same.fill_null(False).all()


def _numbers(texts: pl.Series, dialect: Dialect) -> pl.Series:
    """The number in each text, or null."""
    return parse_numbers({"": texts}, dialect.decimal, None, str)[""].values
