"""Dates as people write them. The time of day is ignored."""

import re
from collections.abc import Callable, Mapping
from datetime import date, datetime, timedelta
from functools import partial

import polars as pl
from dateutil import parser

from jaxmellin.files.dialect import Clues, DateOrder
from jaxmellin.files.errors import AmbiguityError, FileError, quoted
from jaxmellin.files.numbers import tidy

_TIME = r"(?:[T ,]\s*\d{1,2}:\d\d.*)?"
_NUMERIC = re.compile(rf"(\d{{1,4}})([-/. ])\s?(\d{{1,2}})\2\s?(\d{{1,4}})\.?{_TIME}")
_COMPACT = re.compile(r"((?:19|2[01])\d\d)(\d\d)(\d\d)(?:\.0+|T\d{4,6}Z?)?")
_SERIAL = re.compile(r"([2-7]\d{4})(?:[.,]\d+)?")  # a spreadsheet's day count, 1954 to 2119
_CANDIDATE = r"[A-Za-z]{3}|^\d+[-/. ]\s?\d+[-/. ]\s?\d|^\d{5}"


def parse_dates(
    columns: Mapping[str, pl.Series],
    order: DateOrder | None,
    place: Callable[[int], str],
    clues: Clues | None = None,
) -> dict[str, pl.Series]:
    """Parse the date columns of one file together. A cell that is no date is null.

    03/04/2025 has two readings. The file's other dates settle which; if they don't, that is
    an error.
    """
    texts = {name: tidy(cells) for name, cells in columns.items()}
    readings = {cell: _readings(cell, order) for cell in _candidates(pl.concat(texts.values()))}
    possible = {order} if order else {"dmy", "mdy", "ymd"}
    # Dotted dates are day-first by custom, which says nothing of those written another way.
    evidence = (clues or Clues()).orders
    for dotted in (False, True):
        evidence.setdefault(dotted, set(possible))
    for cell, found in readings.items():
        if found and "" not in found and not order:
            evidence[_is_dotted(cell)] &= found.keys()

    dates = {}
    for cell, found in readings.items():
        orders = evidence[_is_dotted(cell)]
        choices = {day for key, day in found.items() if key in orders or not key}
        if not orders and found and "" not in found:
            raise FileError("the dates mix day-first and month-first; pass --date-order")
        if len(choices) > 1:
            name, text = next((n, t) for n, t in texts.items() if (t == cell).any())
            raise AmbiguityError(
                f"{place((text == cell).arg_true()[0])}: {name} {quoted(cell)} could be "
                f"{' or '.join(map(str, sorted(choices)))}; "
                f"pass {' or '.join(f'--date-order {key}' for key in found)}"
            )
        dates[cell] = choices.pop() if choices else None
    return {
        name: text.replace_strict(dates, default=None, return_dtype=pl.Date)
        for name, text in texts.items()
    }


def holds_dates(cells: pl.Series) -> bool:
    """Whether any cell can be read as a date."""
    return any(map(_readings, _candidates(tidy(cells))))


def _candidates(texts: pl.Series) -> pl.Series:
    distinct = texts.unique(maintain_order=True)
    return distinct.filter(distinct.str.contains(_CANDIDATE))


def _is_dotted(cell: str) -> bool:
    return re.match(r"\d+\.", cell) is not None


def _readings(cell: str, order: DateOrder | None = None) -> dict[str, date]:
    """A cell's date under each order that gives one, or under "" where order has no say."""
    candidates: dict[str, tuple[str, ...]] = {}
    if match := _COMPACT.fullmatch(cell):
        candidates[""] = match.groups()
    elif match := _SERIAL.fullmatch(cell):
        return {"": date(1899, 12, 30) + timedelta(int(match[1]))}
    elif match := _NUMERIC.fullmatch(cell):
        first, mark, second, third = match.groups()
        if len(first) == 4:
            candidates[""] = (first, second, third)
        elif len(third) in (2, 4):
            candidates = {"dmy": (third, second, first), "mdy": (third, first, second)}
            if mark == "-" and len(third) == 2:
                candidates["ymd"] = (first, second, third)
    elif re.search("[A-Za-z]{3}", cell):
        return _with_month_name(cell, year_first=order == "ymd")

    found = {}
    for key, (year, month, day) in candidates.items():
        try:
            found[key] = date(int(year) + 2000 * (len(year) <= 2), int(month), int(day))
        except ValueError:
            continue
    return found


def _with_month_name(cell: str, *, year_first: bool) -> dict[str, date]:
    try:
        # A part that the cell lacks comes from the default, and then these two differ.
        defaults = (datetime(2000, 1, 1), datetime(2004, 3, 2))
        read = partial(parser.parse, cell, ignoretz=True, yearfirst=year_first)
        days = {read(default=default).date() for default in defaults}
    except (ValueError, OverflowError):
        return {}
    return {"": days.pop()} if len(days) == 1 else {}
