"""Dates as people write them."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import partial

import polars as pl
from dateutil import parser

from jaxmellin.files.cells import times
from jaxmellin.files.cells.numbers import Place, tidy
from jaxmellin.files.dialect import Clues, DateOrder
from jaxmellin.files.errors import AmbiguityError, FileError, quoted
from jaxmellin.spelling import setting

_NUMERIC = re.compile(r"(\d{1,4})([-/. _])\s?(\d{1,2})\2\s?(\d{1,4})\.?")
_YEAR_FIRST = re.compile(r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]")
_COMPACT = re.compile(r"((?:19|2[01])\d\d)(\d\d)(\d\d)(?:\.0+)?")
_SERIAL = re.compile(r"([1-7]\d{4})(?:[.,]\d+)?")  # a count of days
_SPREADSHEET, _SAS = date(1899, 12, 30), date(1960, 1, 1)
_FIRST_LISTED = (date(1973, 1, 1) - _SPREADSHEET).days  # which to SAS is 2033
_CANDIDATE = r"[A-Za-z]{3}|^\d+[-/. _]\s?\d+[-/. _]\s?\d|^\d{5}|^\d{4} ?[年년]"
_TENOR = (
    r"^(?P<count>\d{1,4}(?:[.,]\d+)?) ?(?P<unit>D|DAYS?|W|WKS?|WEEKS?|MO?|MONTHS?|Y|YRS?|YEARS?)$"
)
_ORDERS = ("dmy", "mdy", "ymd")
_MOST_SYMBOL_COLUMNS = 4  # since each is compared with every column of dates


class _PosixYears(parser.parserinfo):
    def convertyear(self, year: int, century_specified: bool = False) -> int:
        """As in POSIX, 69 to 99 are of the last century."""
        return year if year > 99 else year + (1900 if year >= 69 else 2000)


_POSIX_YEARS = _PosixYears()


def parse_moments(
    columns: Mapping[str, pl.Series], order: DateOrder | None, place: Place, clues: Clues
) -> dict[str, pl.DataFrame]:
    """The `date`, `seconds` and `zone` of the date columns of one file; null for what is no date.

    03/04/2025 has two readings. The file's other dates settle which; if they don't, that is
    an error.
    """
    texts = {name: tidy(cells).alias("text") for name, cells in columns.items()}
    distinct = _candidates(pl.concat(texts.values()))
    parts = times.split(distinct).with_columns(distinct)
    readings = _read_all(parts["day"], order, clues)
    dates = {}
    for cell, found in readings.items():
        orders = {order} if order else _possible(cell, clues)
        choices = {day for key, day in found.items() if key in orders or not key}
        if not orders and found and "" not in found:
            advice = f"pass {setting('date_order')}"
            raise FileError(f"the dates mix day-first and month-first; {advice}")
        if len(choices) > 1:
            whole = parts.filter(day=cell)["text"][0]
            name, text = next((n, t) for n, t in texts.items() if (t == whole).any())
            where = place((text == whole).arg_true()[0])
            days = " or ".join(map(str, sorted(choices)))
            advice = " or ".join(setting("date_order", key) for key in found)
            raise AmbiguityError(f"{where}: {name} {quoted(cell)} could be {days}; pass {advice}")
        dates[cell] = choices.pop() if choices else None
    date_of = pl.col("day").replace_strict(dates, default=None, return_dtype=pl.Date)
    parts = parts.select("text", date_of.alias("date"), "seconds", "zone").drop_nulls("date")
    return {
        name: text.to_frame().join(parts, "text", "left", maintain_order="left").drop("text")
        for name, text in texts.items()
    }


def parse_moment(text: str, order: DateOrder | None, name: str, where: str = "") -> pl.DataFrame:
    """The `date`, `seconds` and `zone` of one text that stands alone, as a table of one row."""
    return parse_moments({name: pl.Series([text])}, order, lambda _: where, Clues())[name]


def learn_order(cells: pl.DataFrame, expiries: pl.Series | None, clues: Clues) -> None:
    """Narrow the order by every column of dates, and by the `expiries` that symbols give."""
    texts = [tidy(column) for column in cells if column.dtype == pl.String]
    dated = (
        [expiries] if expiries is not None else [x for x in map(_in_symbols, texts) if x.count()]
    )
    for column in texts:
        days = column.str.extract(r"^(\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4})\b")
        if 2 * days.count() <= column.count():
            continue
        _read_all(days, None, clues)
        for known in dated[:_MOST_SYMBOL_COLUMNS]:
            pairs = pl.DataFrame({"cell": days, "day": known}).drop_nulls().unique().rows()
            hits = Counter(k for c, day in pairs for k, x in _readings(c).items() if x == day)
            if hits and 2 * (most := max(hits.values())) > len(pairs):
                best = [order for order, count in hits.items() if count == most]
                _possible(pairs[0][0], clues).intersection_update(best)


def _in_symbols(texts: pl.Series) -> pl.Series:
    """The expiry in each text that is an option's symbol, or null."""
    return texts.str.extract(r"[A-Z] *(\d{6})[CP]\d").str.to_date("%y%m%d", strict=False)


def tenors(cells: pl.Series) -> pl.Series:
    """The years in texts such as 1W and 18M, or null. A month is a twelfth of a year."""
    text = tidy(cells).str.to_uppercase().replace(["ON", "O/N"], "1D")
    parts = text.str.extract_groups(_TENOR).struct.unnest()
    count = parts["count"].str.replace(",", ".").cast(pl.Float64)
    days = parts["unit"].str.head(1).replace_strict({"W": 7, "D": 1, "M": 1, "Y": 1}, default=None)
    per_year = parts["unit"].str.head(1).replace_strict({"M": 12, "Y": 1}, default=365)
    return pl.Series((count * days).to_numpy() / per_year.to_numpy(), nan_to_null=True)


def tenor_ends(cells: pl.Series, start: pl.Series) -> pl.Series:
    """The day on which each tenor from `start` ends, or null. No day is moved for a holiday."""
    years = tenors(cells)
    in_months = tidy(cells).str.to_uppercase().str.contains(r"\d ?[MY]")
    counts = (years * 12).zip_with(in_months, years * 365)
    is_whole = ((counts - counts.round()).abs() < 1e-9) & (years < 1000)
    units = in_months.replace_strict({True: "mo", False: "d"}, default=None)
    steps = counts.round().cast(pl.Int64).cast(pl.String) + units
    return start.dt.offset_by(steps.set(~is_whole.fill_null(False), None))


def holds_dates(cells: pl.Series) -> bool:
    """Whether any cell can be read as a date."""
    return any(map(_readings, times.split(_candidates(tidy(cells)))["day"].unique()))


def _candidates(texts: pl.Series) -> pl.Series:
    """The distinct texts that could be dates."""
    distinct = texts.unique(maintain_order=True)
    return distinct.filter(distinct.str.contains(_CANDIDATE))


def _possible(cell: str, clues: Clues) -> set[str]:
    """The orders still possible for a date like this. Dotted ones have their own custom."""
    return clues.orders.setdefault(re.match(r"\d+\.", cell) is not None, set(_ORDERS))


def _read_all(days: pl.Series, order: DateOrder | None, clues: Clues) -> dict[str, dict[str, date]]:
    """The readings of each distinct day, which add to the clues."""
    cells = days.drop_nulls().unique(maintain_order=True).to_list()
    counts = [int(match[1]) for match in map(_SERIAL.fullmatch, cells) if match]
    if counts and clues.sas is None:
        clues.sas = 2 * sum(count < _FIRST_LISTED for count in counts) >= len(counts)
    readings = {cell: _readings(cell, order, sas=bool(clues.sas)) for cell in cells}
    for cell, found in readings.items():
        if found and "" not in found and not order:
            _possible(cell, clues).intersection_update(found)
    return readings


def _readings(
    cell: str, order: DateOrder | None = None, sas: bool | None = None
) -> dict[str, date]:
    """A cell's date under each order that gives one, or under "" where order has no say."""
    candidates: dict[str, tuple[str, ...]] = {}
    if match := _COMPACT.fullmatch(cell) or _YEAR_FIRST.fullmatch(cell):
        candidates[""] = match.groups()
    elif match := _SERIAL.fullmatch(cell):
        count = int(match[1])
        is_stray = sas is not None and (count > 36_525 if sas else count < _FIRST_LISTED)
        return {} if is_stray else {"": (_SAS if sas else _SPREADSHEET) + timedelta(count)}
    elif match := _NUMERIC.fullmatch(cell):
        first, mark, second, third = match.groups()
        if len(first) == 4:
            candidates[""] = (first, second, third)
        elif len(third) in (2, 4):
            candidates = {"dmy": (third, second, first), "mdy": (third, first, second)}
            if mark == "-" and len(third) == 2:
                candidates["ymd"] = (first, second, third)
    elif re.search("[A-Za-z]{3}", cell) and ":" not in cell and len(cell) < 60:
        return _with_month_name(cell, year_first=order == "ymd")

    found = {}
    for key, (year, month, day) in candidates.items():
        with suppress(ValueError):
            found[key] = date(_POSIX_YEARS.convertyear(int(year)), int(month), int(day))
    return found


def _with_month_name(cell: str, *, year_first: bool) -> dict[str, date]:
    """The one reading of a date such as 17 Jan 2025, if it has a day, a month and a year."""
    try:
        # A part that the cell lacks comes from the default, and then these two differ.
        defaults = (datetime(2000, 1, 1), datetime(2004, 3, 2))
        read = partial(parser.parse, cell, _POSIX_YEARS, ignoretz=True, yearfirst=year_first)
        days = {read(default=default).date() for default in defaults}
    except (ValueError, OverflowError):
        return {}
    return {"": days.pop()} if len(days) == 1 else {}
