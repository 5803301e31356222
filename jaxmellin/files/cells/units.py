"""Whether a number is a percentage."""

import re
from collections.abc import Callable

import polars as pl

from jaxmellin.files.cells import columns
from jaxmellin.files.cells.numbers import Numbers, parse_numbers
from jaxmellin.files.dialect import Clues, Dialect, flag
from jaxmellin.files.errors import AmbiguityError, FileError, quoted
from jaxmellin.models.names import MODELS

_RATES = ("rate", "dividend_yield", "borrow_rate", "foreign_rate", "domestic_rate", "zero_rate")
# Beyond these, a bare number may well be a percentage: the first limit is for a column's
# median, the second for one cell. Listed options do show vols of several hundred percent.
_VOL_LIMITS, _RATE_LIMITS = (3, 10), (1, 1)
_VOL = re.compile(
    rf"(({'|'.join(MODELS).replace('-', '_')})\d?_)?(vol|sigma)"
)  # of a sum's part too


def plausible(name: str) -> tuple[int, int] | None:
    """Those limits, if the column is a vol or a rate."""
    return _VOL_LIMITS if _VOL.fullmatch(name) else _RATE_LIMITS if name in _RATES else None


def flag_number(name: str, text: str, dialect: Dialect, written: str | None = None) -> float:
    """The number in the flag that stands in for the column `name`, or in the flag `written`."""
    cell, where = {name: pl.Series([text])}, written or flag(name)
    parsed = parse_numbers(cell, dialect.decimal, None, lambda _: where)[name]
    if parsed.values[0] is None:  # 0.05 is plain enough, whatever the file's decimal mark
        parsed = parse_numbers(cell, None, None, lambda _: where)[name]
    value = in_decimals(name, parsed, dialect, "", lambda _: where, Clues())[0][0]
    if value is None:
        raise FileError(f"{where} must be a number, not {quoted(text)}")
    return value


def number_in(text: str, dialect: Dialect) -> float | None:
    """The number that a part of a title is, if it has one reading."""
    try:
        return flag_number("spot", text.strip().rstrip(".,"), dialect)
    except FileError:
        return None


def in_decimals(
    name: str,
    parsed: Numbers,
    dialect: Dialect,
    title: str,
    place: Callable[[int], str],
    clues: Clues,
) -> tuple[pl.Series, pl.Series]:
    """A column with percentages resolved, and its cells that may still be percentages."""
    values, percent = parsed
    none = percent & False
    if name in ("spot", "strike", "expiry", "days", "price", "bid", "ask", "forward"):
        return values.set(percent, None), none
    unit = getattr(dialect, _unit_setting(name)) if (limits := plausible(name)) else None
    unit = unit or ("percent" * columns.says_percent(title))
    if unit or not limits:
        return values.zip_with(percent, values / 100) if unit == "percent" else values, none

    typical, largest = limits
    bare = values.set(percent | ~values.is_finite().fill_null(False), None).abs()
    large = bare > typical
    clues.excess[name] = clues.excess.get(name, 0) + 2 * int(large.sum()) - int((bare > 0).sum())
    if clues.excess[name] > 0 and large.any():
        row = large.arg_true()[0]
        raise AmbiguityError(f"{place(row)}: {name} {values[row]:g} {unit_advice(name)}")
    return values, bare > largest


def _unit_setting(name: str) -> str:
    return "vol_unit" if _VOL.fullmatch(name) else "rate_unit"


def unit_advice(name: str) -> str:
    setting = "--" + _unit_setting(name).replace("_", "-")
    return f"could be a percentage; pass {setting} percent or {setting} decimal"
