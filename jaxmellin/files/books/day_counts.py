"""The years between two dates, by the day count that a book's row names."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import cache, partial

import numpy as np
import polars as pl
from dateutil.easter import easter

from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.spelling import name_column

USUAL = "ACT/365F"
# In lower case, without punctuation, and with "act" for "actual".
_SPELLINGS = {
    USUAL: "act365 act365f act365fixed a365 a365f a365fixed 365 english",
    "ACT/360": "act360 a360 360 french",
    "ACT/ACT": "actact actactisda aa act365isda",
    "30/360": "30360 30360bondbasis 30360isda 30a360 bondbasis thirty360",
    "30E/360": "30e360 30360european 30360icma 30360isma eurobondbasis 30e360eurobondbasis",
    "BUS/252": "bus252 business252 bd252 du252 b252 252",
}
_NAMES = {spelling: name for name, each in _SPELLINGS.items() for spelling in each.split()}
_START, _END = pl.col("start"), pl.col("end")


def read(reader: ColumnReader) -> pl.Series:
    """Each row's day count. It is the usual one where the cell is blank."""
    text = tidy(reader.cells("day_count")).str.to_lowercase().str.replace_all("actual", "act")
    names = text.str.replace_all(r"[\W_]", "").replace_strict(
        _NAMES, default=None, return_dtype=pl.String
    )
    unknown = names.is_null() & reader.is_filled("day_count")
    reader.demand("day_count", unknown, f"one of {', '.join(_SPELLINGS)}")
    for name in names.drop_nulls().unique(maintain_order=True):
        reader.met("day_count", name)
    return names.fill_null(USUAL)


def recount(
    reader: ColumnReader, names: pl.Series, years: pl.Series, start: pl.Series, end: pl.Series
) -> pl.Series:
    """`years`, which are ACT/365F, by each row's day count. Hours keep their share of a day."""
    frame = pl.DataFrame({"start": start, "end": end})
    is_dated = start.is_not_null() & end.is_not_null()
    hours = years - (end - start).dt.total_days() / 365
    hours = hours.set((hours.abs() < 1e-12).fill_null(False), 0)
    for name in (name for name in _COUNTS if (names == name).any()):
        rows = (names == name) & years.is_not_null()
        counted = _COUNTS[name](frame.fill_null(date(2000, 1, 1))) + hours
        years = counted.zip_with(rows & is_dated, years)
        if not (undated := rows & ~is_dated).any():
            continue
        if "days" not in reader.positions:
            reader.notes.append("day_count has no effect on an expiry that is given in years")
        elif name == "ACT/360":
            years = (years * 365 / 360).zip_with(undated, years)
        else:
            advice = f"give dates, or pass {name_column('day_count', '')}"
            reader.complain(undated, f"{name} cannot be counted from calendar days; {advice}")
    if (names == "BUS/252").any():
        reader.notes.append("BUS/252 was counted with Brazil's national holidays")
    return years


def _actual_360(days: pl.DataFrame) -> pl.Series:
    return pl.Series((days["end"] - days["start"]).dt.total_days().to_numpy() / 360)


def _actual_actual(days: pl.DataFrame) -> pl.Series:
    """ISDA's, in which each day counts by the length of its own year."""

    def share(day: pl.Expr) -> pl.Expr:
        return (day.dt.ordinal_day() - 1) / (365 + day.dt.is_leap_year().cast(pl.Int32))

    return days.select(_END.dt.year() - _START.dt.year() + share(_END) - share(_START)).to_series()


def _thirty_360(days: pl.DataFrame, *, european: bool) -> pl.Series:
    """The bond basis keeps a last day of 31, unless the first is 30 or 31."""
    first, last = _START.dt.day().clip(1, 30), _END.dt.day()
    last = pl.when((first == 30) | european).then(last.clip(1, 30)).otherwise(last)
    months = 12 * (_END.dt.year() - _START.dt.year()) + _END.dt.month() - _START.dt.month()
    return pl.Series(days.select(30 * months + last - first).to_series().to_numpy() / 360)


def _business_252(days: pl.DataFrame) -> pl.Series:
    start, end = (each.to_numpy() for each in days)
    return pl.Series(np.busday_count(start, end, busdaycal=_brazil()) / 252)


@cache
def _brazil() -> np.busdaycalendar:
    """Brazil's national holidays, on which its banks do not settle."""
    fixed = [(1, 1), (4, 21), (5, 1), (9, 7), (10, 12), (11, 2), (11, 15), (12, 25)]
    from_easter = (-48, -47, -2, 60)  # Carnival, Good Friday and Corpus Christi
    holidays = []
    for year in range(1970, 2200):
        holidays += [date(year, *day) for day in fixed + [(11, 20)] * (year >= 2024)]
        holidays += [easter(year) + timedelta(days) for days in from_easter]
    return np.busdaycalendar(holidays=holidays)


_COUNTS: dict[str, Callable[[pl.DataFrame], pl.Series]] = {
    "ACT/360": _actual_360,
    "ACT/ACT": _actual_actual,
    "30/360": partial(_thirty_360, european=False),
    "30E/360": partial(_thirty_360, european=True),
    "BUS/252": _business_252,
}
