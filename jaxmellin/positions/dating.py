"""The day on which a file of positions was made."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import polars as pl

from jaxmellin.files.cells import columns, times
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.errors import FileError, quoted
from jaxmellin.positions.instruments import dates_in
from jaxmellin.positions.lines import Line
from jaxmellin.spelling import name_column, setting

_CUE = r"AS OF|AS AT|DOWNLOADED|GENERATED|EXPORTED|STATEMENT|PERIOD|POSITIONS|HOLDINGS|\bDATE\b"
_CLOCK = r"(?<![\d:])\d\d?:\d\d(?::\d\d)?(?: ?[AP]\.?M\b\.?)?"


class Today(NamedTuple):
    """A file's day."""

    day: date | None
    clock: str | None = None  # the time in its title or footer, if the market was open then
    is_given: bool = True  # by the file or the user, and not by a fit


def drop_trade_dates(reader: ColumnReader, rows: Sequence[int]) -> None:
    """Forget a loosely named column of dates if they vary, or if the user has given the date."""
    if (at := reader.positions.get("quote_date")) is None:
        reader.positions.pop("quote_time", None)
        return
    name = reader.table.names[at]
    if columns.names_plainly([name], "quote_date") or not columns.header_score(
        ["quote_date"], [name]
    ):
        return
    days = times.split(reader.stamps("quote_date").gather([*rows]))["day"].drop_nulls()
    if "quote_date" in reader.given or days.n_unique() > 1:
        del reader.positions["quote_date"]
        reader.positions.pop("quote_time", None)
        reader.notes.append(
            f"{quoted(name)} was not taken as the day of the marks; see {name_column('quote_date')}"
        )


def find_today(
    reader: ColumnReader,
    lines: Sequence[Line],
    remarks: Sequence[str],
    default: date | None,
    *,
    is_american: bool,
) -> Today:
    """The date in the titles and footers (`remarks`), or by the days to expiry, or `default`."""
    counted = Counter(
        line.expiry - timedelta(line.days)
        for line in lines
        if line.expiry and line.days is not None and 0 <= line.days < 40_000
    )
    by_days = counted.most_common(1)[0][0] if counted else None
    order = reader.dialect.date_order
    for text in sorted((x.upper() for x in remarks), key=lambda x: not re.search(_CUE, x)):
        # A period's last day is the one that counts.
        either = [_last_date(text, day_first=first) for first in (False, True)]
        if not either[0]:
            continue
        if by_days in either or order or is_american or either[0] == either[1]:
            day = by_days if by_days in either else either[order == "dmy"]
            reader.notes.append(f"took the date, {day}, from the file's title or footer")
            return Today(day, _clock(text))
        advice = f"pass {setting('date_order', 'mdy', 'dmy')}, or {setting('date')}"
        raise FileError(f"the file's date could be {either[0]} or {either[1]}; {advice}")
    if by_days:
        reader.notes.append(f"took the date, {by_days}, from the days to expiry")
        return Today(by_days)
    if default:
        reader.notes.append(f"the file has no date, so it was valued as of {default}")
    return Today(default, is_given=False)


def remarks_of(reader: ColumnReader, footers: Sequence[int]) -> list[str]:
    """The titles, and those of the `footers` that speak of the file's date."""
    rows = reader.table.cells[footers].select(pl.col(pl.String)).rows()
    texts = (" ".join(filter(None, row))[:300] for row in rows)
    titles = [" ".join(row)[:300] for row in reader.table.titles]
    return titles + [text for text in texts if len(text) < 120 and re.search(_CUE, text.upper())]


def _last_date(text: str, *, day_first: bool) -> date | None:
    # Eight digits on their own may be an account's number.
    found = [x for x in dates_in(text, day_first=day_first) if not x[1][0].isdigit()]
    return max(found, key=lambda x: x[1].end())[0] if found else None


def _clock(text: str) -> str | None:
    """The time of day in a text, if it is within New York's trading hours."""
    if not (match := re.search(_CLOCK, text)):
        return None
    seconds = times.split(pl.Series([f"2000-01-01 {match[0]}"]))["seconds"][0]
    return times.spelled(seconds) if seconds and 9 * 3600 <= seconds < 16 * 3600 else None
