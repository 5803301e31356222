"""When quotes were made and when options settle, by the clock in New York."""

import re
from datetime import datetime, time, timedelta

import polars as pl

from jaxmellin.chains.parse import titles
from jaxmellin.files.cells import times
from jaxmellin.files.cells.dates import parse_moment
from jaxmellin.files.dialect import DateOrder
from jaxmellin.files.notes import Notes
from jaxmellin.spelling import setting

OPEN, CLOSE = time(9, 30), time(16)
_DAY = rf"(?:[a-z]{{3,9}},? )?{titles.DATE}|\d{{1,2}}\. ?[a-z]+ \d{{4}}"
_STAMP = re.compile(rf"(?:{_DAY})[\s,]*(?:at|@|um)?\s+\d{{1,2}}:\d\d[^,]*", re.IGNORECASE)


def last_trading_time(moment: datetime) -> datetime:
    """`moment` if the market is open then, or else the close before it. Holidays are not known."""
    day = moment.date() - timedelta(moment.time() < OPEN)
    day -= timedelta(max(day.weekday() - 4, 0))
    return min(moment, datetime.combine(day, CLOSE))


def quote_time(stamp: datetime, notes: Notes, source: str = "the download") -> datetime:
    """The last trading time, with a note unless it is on the day of a download."""
    moment = last_trading_time(stamp)
    if source != "the download" or moment.date() != stamp.date():
        origin = f"{source} on {stamp:%a %Y-%m-%d %H:%M} in New York (see {setting('date')})"
        notes.append(f"took {moment:%Y-%m-%d} as the quote date, from {origin}")
    return moment


def title_time(text: str, order: DateOrder | None) -> datetime | None:
    """The time in a title such as "Date: 14 March 2026 at 07:34 GMT-4"."""
    if not (match := _STAMP.search(text)):
        return None
    return times.on_clock(parse_moment(match[0], order, "date", "the title"), times.NEW_YORK)[0]


def years_until(start: datetime, days: pl.Series, hours: pl.Series | float) -> pl.Series:
    """Act/365 from `start` to that hour of each day."""
    whole = (days - pl.Series([start.date()])).dt.total_days().to_numpy()
    part = hours.to_numpy() if isinstance(hours, pl.Series) else hours
    return pl.Series((whole + (part - hour_of(start.time())) / 24) / 365, nan_to_null=True)


def hour_of(moment: time) -> float:
    """Hours since midnight."""
    return moment.hour + moment.minute / 60 + moment.second / 3600
