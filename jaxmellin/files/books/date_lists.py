"""A contract's list of dates, such as those of exercise: written out, or as a frequency."""

import datetime
import math
import re
from functools import lru_cache

import numpy as np
import polars as pl

from jaxmellin.files.cells.dates import parse_moments
from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.errors import FileError
from jaxmellin.kinds import MOST_DATES, Dates
from jaxmellin.spelling import setting

_WORDS = {"daily": "1d", "weekly": "1w", "monthly": "1m", "quarterly": "3m", "semiannual": "6m"}
_WORDS |= {"semiannually": "6m", "annual": "1y", "annually": "1y", "yearly": "1y"}
_UNITS = {"d": (0, 1), "w": (0, 7), "m": (1, 0), "y": (12, 0)}  # in months and days
_LONGEST_STEP = 100  # years. A longer one, such as 2027y, is a slip for a date.
_MONTH = np.timedelta64(1, "M")
_Day = datetime.date | None


def names(column: str) -> tuple[str, str]:
    """The column that lists some dates, and the one that can give their frequency instead."""
    return column, f"{column.removesuffix('_dates')}_frequency"


def require(reader: ColumnReader, column: str, style: str) -> None:
    """Stop unless a column or a setting gives the dates that the rows of a style need."""
    if not any(map(reader.has, names(column))):
        either = " or ".join(names(column))
        raise FileError(f"{style.title()} rows need a column {either}, or {setting(column)}")


def read(
    reader: ColumnReader,
    column: str,
    kind: Dates,
    needed: pl.Series,
    expiry: pl.Series,
    days: tuple[pl.Series, pl.Series],
) -> np.ndarray:
    """Years `[row, date]`, padded with zeros. `days` are the rows' quote and expiry dates."""
    frequencies = _texts(reader, names(column)[1]).str.replace(r"^(\d+)(?:\.0)?$", "${1}/y")
    cells = _texts(reader, column).fill_null(frequencies)
    if stand_in := reader.stand_ins.get(column):
        cells = cells.fill_null(stand_in)
    cells = cells.str.to_lowercase().set(~needed, None)
    items = {cell: _items(cell) for cell in cells.drop_nulls().unique()}
    texts = pl.Series(sorted({x for each in items.values() for x in each}), dtype=pl.String)
    order = reader.dialect.date_order
    found = parse_moments({"dates": texts}, order, lambda _: column, reader.clues)
    dates = dict(zip(texts, found["dates"]["date"], strict=True))

    @lru_cache(maxsize=2**12)
    def times(cell: str | None, years: float | None, today: _Day, last: _Day) -> np.ndarray | str:
        if cell is None or years is None or not 0 <= years < 1000:
            return np.zeros(0)
        if step := _step(cell):
            return _counted_back(*step, years, today, last)
        listed = [_years(item, dates[item], today) for item in items[cell]]
        if None in listed:
            return f"{column} must be a frequency, years, or dates with a quote_date"
        return np.array(listed)

    rows = [times(*row) for row in zip(cells, expiry, *days, strict=True)]
    many = f"there are more {kind.what} than the limit of {MOST_DATES:,}"
    rows = [many if not isinstance(x, str) and len(x) > MOST_DATES else x for x in rows]
    problems = pl.Series([x if isinstance(x, str) else None for x in rows], dtype=pl.String)
    reader.complain(needed & cells.is_null(), f"{column} is missing")
    reader.complain(problems.is_not_null(), problems)
    lists = [np.zeros(0) if isinstance(x, str) else x for x in rows]
    table = np.zeros((len(lists), max(1, *map(len, lists))))
    for row, each in zip(table, lists, strict=True):
        row[: len(each)] = each
    return table


def _texts(reader: ColumnReader, name: str) -> pl.Series:
    """A column as text. A list, which Parquet can hold, is joined by semicolons."""
    cells = reader.table.cells[:, reader.positions[name]] if name in reader.positions else None
    if cells is not None and cells.dtype in (pl.List, pl.Array):
        return cells.cast(pl.List(pl.String)).list.join(";")
    return tidy(reader.cells(name))


def _items(cell: str) -> list[str]:
    """Split a list. Commas and spaces part it only if nothing else does, as dates hold them."""
    cell = re.sub(r"[\[\]()'\"]", "", cell)
    marks = r"[;|\n]" if re.search(r"[;|\n]", cell) else "," if "," in cell else r"\s+"
    is_one_date = marks != r"[;|\n]" and re.fullmatch(r"(\d+ )?[a-z]+ (\d+,? )?\d+", cell)
    return [cell] if is_one_date else [x.strip() for x in re.split(marks, cell) if x.strip()]


def _step(cell: str) -> tuple[float, float] | None:
    """A frequency such as 3m, quarterly or 4/y in months and days, or None if it is not one."""
    text = _WORDS.get(re.sub(r"[-_ ]", "", cell), cell)
    if match := re.fullmatch(r"([1-9]\d{0,3})/y", text):
        return 12 / int(match[1]), 0
    if match := re.fullmatch(r"([1-9]\d{0,3}) ?([dwmy])", text):
        months, days = _UNITS[match[2]]
        if int(match[1]) * months <= 12 * _LONGEST_STEP:
            return int(match[1]) * months, int(match[1]) * days
    return None


def _counted_back(months: float, days: float, years: float, today: _Day, last: _Day) -> np.ndarray:
    """The times at a frequency back from the expiry, in calendar months if that is a date."""
    step = months / 12 + days / 365
    counts = np.arange(1, min(math.ceil(years / step) + 2, MOST_DATES + 2))
    if today and last and months % 1 == 0:
        found = years + (_days_to(last, -counts * int(months)) - counts * days) / 365
    else:
        found = years - counts * step
    return found[found > 1e-9]


def _days_to(day: datetime.date, months: np.ndarray) -> np.ndarray:
    """The days from a date to the same day some months on, or to the end of a shorter month."""
    month = np.datetime64(day, "M") + months.astype(int) * _MONTH
    first, following = (x.astype("datetime64[D]").astype(int) for x in (month, month + _MONTH))
    return np.minimum(first + day.day, following) - 1 - np.datetime64(day).astype(int)


def _years(item: str, day: _Day, today: _Day) -> float | None:
    """The years to one item of a list: a date, a tenor or a number. None if it is unreadable."""
    if day:
        return (day - today).days / 365 if today else None
    if step := _step(item):
        months, days = step
        if today and months % 1 == 0:  # by the calendar, as an expiry's tenor is
            return (_days_to(today, np.array([months]))[0] + days) / 365
        return months / 12 + days / 365
    is_years = re.fullmatch(r"\d{1,3}|\d{0,3}[.,]\d+", item)
    return float(item.replace(",", ".")) if is_years else None
