"""Whether a number is a percentage."""

import polars as pl

from jaxmellin.files.cells import columns
from jaxmellin.files.cells.nouns import unit_of
from jaxmellin.files.cells.numbers import ParsedNumbers, Place, parse_numbers
from jaxmellin.files.dialect import Clues, Dialect
from jaxmellin.files.errors import AmbiguityError, FileError, SettingError, quoted
from jaxmellin.spelling import setting, setting_name

# Beyond these, a bare number may well be a percentage: the first limit is for a column's
# median, the second for one cell. Listed options do show vols of several hundred percent.
_LIMITS: dict[str | None, tuple[int, int]] = {"vol": (3, 10), "rate": (1, 1)}


def decimal_limits(name: str) -> tuple[int, int] | None:
    """If the column is a vol or a rate, the most that its median and one cell are as decimals."""
    return _LIMITS.get(unit_of(name))


def flag_number(name: str, text: str, dialect: Dialect, written: str | None = None) -> float:
    """The number in the flag that stands in for the column `name`, or in the flag `written`."""
    cell, where = {name: pl.Series([text])}, written or setting_name(name)
    try:
        parsed = parse_numbers(cell, dialect.decimal, None, lambda _: where)[name]
        if parsed.values[0] is None:  # 0.05 is plain enough, whatever the file's decimal mark
            parsed = parse_numbers(cell, None, None, lambda _: where)[name]
        value = in_decimals(name, parsed, dialect, "", lambda _: where, Clues())[0][0]
    except AmbiguityError as error:  # a keyword has the column's name, which is said just once
        raise SettingError(str(error).removeprefix(f"{name}: ")) from None
    if value is None:
        raise SettingError(f"{where} must be a number, not {quoted(text)}")
    return value


def number_in(text: str, dialect: Dialect) -> float | None:
    """The number that a part of a title is, if it has one reading."""
    try:
        return flag_number("spot", text.strip().rstrip(".,"), dialect)
    except FileError:
        return None


def in_decimals(
    name: str, parsed: ParsedNumbers, dialect: Dialect, title: str, place: Place, clues: Clues
) -> tuple[pl.Series, pl.Series]:
    """A column with percentages resolved, and its cells that may still be percentages."""
    values, percent = parsed
    none = percent & False
    if unit_of(name) in ("money", "years"):
        return values.set(percent, None), none
    if unit_of(name) == "vol" and columns.says_basis_points(title):
        raise FileError(f"the column {quoted(title)} holds normal vols, but {name} is lognormal")
    if unit_of(name) == "rate" and columns.says_basis_points(title):
        return values.zip_with(percent, values / 10_000), none
    unit = getattr(dialect, f"{unit_of(name)}_unit") if (limits := decimal_limits(name)) else None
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


def units_read(name: str, parsed: ParsedNumbers, values: pl.Series) -> list[str]:
    """The units of a column's cells, which `in_decimals` has turned into `values`."""
    if not values.count():
        return []
    if not decimal_limits(name):
        return [unit_of(name) or {"days": "days", "amount": "money"}.get(name, "a number")]
    is_percent = (parsed.percent | (values != parsed.values)).filter(values != 0)
    kinds = {"percent": is_percent.any(), "decimal": not is_percent.all() or is_percent.is_empty()}
    return [unit for unit, is_met in kinds.items() if is_met]


def unit_advice(name: str) -> str:
    """The end of a message about a number in the column `name` that may be a percentage."""
    percent, decimal = (setting(f"{unit_of(name)}_unit", x) for x in ("percent", "decimal"))
    return f"could be a percentage; pass {percent} or {decimal}"
