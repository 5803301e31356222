"""A contract's list of dates, such as those of exercise: written out, or as a frequency."""

import datetime
import math
import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxmellin.files.cells.columns import key_of
from jaxmellin.files.cells.dates import parse_moments
from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.errors import FileError, quoted
from jaxmellin.kinds import MOST_DATES, Dates
from jaxmellin.spelling import setting

_WORDS = {"daily": "1d", "weekly": "1w", "monthly": "1m", "quarterly": "3m", "semiannual": "6m"}
_WORDS |= {"semiannually": "6m", "annual": "1y", "annually": "1y", "yearly": "1y"}
_UNITS = {"d": (0, 1), "w": (0, 7), "m": (1, 0), "y": (12, 0)}  # in months and days
_LONGEST_STEP = 100  # years. A longer one, such as 2027y, is a slip for a date.
_MONTH = np.timedelta64(1, "M")
_ALWAYS = r"^(?:always|continuous(?:ly)?|cont|american|-+|n/?a|none|null|nan|\[\])$"
_AT_EXPIRY = r"(?:at.?)?(?:expiry|maturity)|european"
_Day = datetime.date | None


class Lists(NamedTuple):
    """The dates of each row."""

    times: np.ndarray  # years `[row, date]`, padded with zeros
    is_given: pl.Series
    past: pl.Series  # how many of the dates are today or earlier


def names(column: str) -> tuple[str, str, str, str]:
    """The column that lists some dates, that of their frequency, and the two for any contract."""
    return column, f"{column.removesuffix('_dates')}_frequency", "times", "frequency"


def require(reader: ColumnReader, column: str, style: str) -> None:
    """Stop unless a column or a setting gives the dates that the rows of a style need."""
    if not any(map(reader.has, names(column))):
        either = " or ".join(names(column)[:2])
        raise FileError(f"{style.title()} rows need a column {either}, or {setting(column)}")


def read(
    reader: ColumnReader,
    column: str,
    kind: Dates,
    needed: pl.Series,
    expiry: pl.Series,
    days: tuple[pl.Series, pl.Series],
) -> Lists:
    """The dates of the `needed` rows. `days` are the rows' quote and expiry dates."""
    cells = _cells(reader, column, needed)
    if kind.without:
        cells = cells.set(cells.str.contains(_ALWAYS).fill_null(False), None)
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
        if re.fullmatch(_AT_EXPIRY, cell):
            return np.array([years])
        listed = [_years(item, dates[item], today) for item in items[cell]]
        if None in listed:
            return f"{column} must be a frequency, years, or dates with a quote_date"
        found = np.array(listed, float)
        if today and last:  # a date has no hour, so the expiry's own is the expiry
            found[found == (last - today).days / 365] = years
        # Only the number 0 pads a list. Today's date is a date that has come.
        return np.where([dates[item] is not None for item in items[cell]] & (found == 0), -1, found)

    rows = [times(*row) for row in zip(cells, expiry, *days, strict=True)]
    many = f"there are more {kind.what} than the limit of {MOST_DATES:,}"
    rows = [many if not isinstance(x, str) and len(x) > MOST_DATES else x for x in rows]
    problems = pl.Series([x if isinstance(x, str) else None for x in rows], dtype=pl.String)
    reader.complain(needed & cells.is_null() & (kind.without is None), f"{column} is missing")
    reader.complain(problems.is_not_null(), problems)
    lists = [np.zeros(0) if isinstance(x, str) else x for x in rows]
    table = np.zeros((len(lists), max(1, *map(len, lists))))
    for row, each in zip(table, lists, strict=True):
        row[: len(each)] = each
    if (table > expiry.to_numpy()[:, None] * (1 + 1e-9)).any():
        # A schedule of exercise often serves several expiries, and a later date changes nothing.
        tell = reader.notes.append if column == "exercise_dates" else reader.notes.warn
        tell(f"the {kind.what} that are after a row's expiry do not count")
    return Lists(table.clip(0), cells.is_not_null(), pl.Series((table < 0).sum(axis=1)))


def _cells(reader: ColumnReader, column: str, needed: pl.Series) -> pl.Series:
    """Each row's list or frequency in lower case, from the first of the columns that has one."""
    cells = reader.table.nulls()
    for name in names(column):
        texts = _texts(reader, name)
        if name.endswith("frequency"):
            texts = texts.str.replace(r"^(\d+)(?:\.0)?$", "${1}/y")
        elif key_of(reader.title(name)) in ("fixings", "monitoring"):
            is_count = texts.str.contains(r"^\d+(?:\.0)?$").fill_null(False) & needed
            advice = f"list the dates, or give a {names(column)[1]}"
            reader.complain(is_count, f"{quoted(reader.title(name))} seems to be a count; {advice}")
        cells = cells.fill_null(texts)
    if stand_in := reader.stand_ins.get(column):
        cells = cells.fill_null(stand_in)
    return cells.str.to_lowercase().set(~needed, None)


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
    """The expiry, and the times at a frequency back from it: calendar months, if it is a date."""
    step = months / 12 + days / 365
    counts = np.arange(min(math.ceil(years / step) + 2, MOST_DATES + 1))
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
    is_years = re.fullmatch(r"-?(?:\d{1,3}|\d{0,3}[.,]\d+)(?:e-\d+)?", item)
    return float(item.replace(",", ".")) if is_years else None
