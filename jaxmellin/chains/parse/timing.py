"""When a chain's quotes were made, and when each option settles."""

import re
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.chains.parse import clock, snapshots, titles
from jaxmellin.files.books import expiries
from jaxmellin.files.cells import columns, times
from jaxmellin.files.cells.dates import holds_dates, parse_moment
from jaxmellin.files.cells.numbers import ParsedNumbers
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.cells.roots import MORNING_INDEXES, MORNING_ROOTS
from jaxmellin.files.errors import FileError, quoted
from jaxmellin.files.notes import Notes
from jaxmellin.spelling import name_column, setting

_MINUTE = 1 / (365 * 24 * 60)  # in years


class Settlement(NamedTuple):
    """When the quotes were made, and when each option settles."""

    moment: datetime | None  # None if the file has no dates at all
    dates: pl.Series
    hours: pl.Series  # from the midnight that begins that date

    def years(self, reader: ColumnReader, numbers: Mapping[str, ParsedNumbers]) -> pl.Series:
        """Years to expiry, from dates where there are any."""
        undated = self.dates.is_null()
        if reader.has("expiry"):
            years = expiries.from_numbers(reader, numbers["expiry"], undated)
            if expiries.look_like_days(years):
                advice = f"pass {name_column('days')}"
                raise FileError(f"the expiries look like days, not years; {advice}")
        elif "days" in reader.positions:
            years = expiries.from_days(reader, numbers["days"], undated)
        else:
            reader.complain(undated, "the contract's symbol is not that of an option")
            years = numbers["expiry"].values
        reader.complain(undated & (years > 100), "expiry is over 100 years")
        reader.complain(self.dates.dt.year() > 2200, "expiry is over 100 years")
        if self.moment is None:
            return years
        return clock.years_until(self.moment, self.dates, self.hours).fill_null(years)

    def ex_times(self, entries: pl.DataFrame, layout: Layout, expiries: pl.Series) -> pl.Series:
        """Years to each dividend, or 0 for one that is past. Those given in years stay as they are.

        The last chance to exercise for a dividend is the close of the weekday before its ex-date,
        so it leaves the spot a minute later. Options that expire before the ex-date never see it.
        """
        days = entries["date"]
        if not days.count():
            return entries["years"]
        if self.moment is None:
            advice = f"pass {setting('date')}"
            raise FileError(f"the dividends have dates, but the quotes have none; {advice}")
        until = partial(clock.years_until, self.moment)
        eves = days.dt.add_business_days(-1, roll="forward")
        close = until(eves, clock.hour_of(layout.settles)).to_numpy()
        # Quotes or expiries can be later than that close, as at 16:15.
        moments = np.unique([0, *expiries.filter(expiries > 0)])
        last = moments[(np.searchsorted(moments, until(days, 0.0)) - 1).clip(0)]
        is_coming = until(days, clock.hour_of(layout.opens)).to_numpy() > 0
        return pl.Series(np.where(is_coming, np.maximum(close, last) + _MINUTE, 0.0))


def read_column(reader: ColumnReader, layout: Layout, name: str, known: pl.Series) -> pl.Series:
    """A column of dates, by the layout's clock. `known` has the expiries that symbols give."""
    found = reader.moments([name], known if known.count() else None, layout.date_order)[name]
    return times.on_clock(found, layout.zone)


def asked_for(reader: ColumnReader, layout: Layout) -> datetime | None:
    """The moment of --date, which from now on fills no blank cell."""
    if (text := reader.stand_ins.pop("quote_date", None)) is None:
        return None
    return times.on_clock(parse_moment(text, None, "quote_date"), layout.zone)[0]


def supply_expiry(reader: ColumnReader, layout: Layout, asked: datetime | None) -> bool:
    """Let a date in the file's name stand in for --expiry, if there is one."""
    found = titles.dates_in_name(layout.table.file_name, layout.date_order)
    days = [day for day, marked in found.items() if marked] or list(found)
    if len(days) != 1 or (asked and not found[days[0]] and days[0] <= asked.date()):
        return False
    reader.stand_ins["expiry"] = day = str(days[0])
    reader.notes.append(f"took {day} as the expiry, from the file's name (see {setting('expiry')})")
    return True


def stamps(reader: ColumnReader, layout: Layout, rows: pl.DataFrame) -> pl.Series:
    """When each quote was made, if the file says so row by row."""
    known, header = rows["expiry_date"], layout.names
    found = read_column(reader, layout, "quote_date", known)
    if found.count():
        is_vague = not columns.names_plainly(header, "quote_date")
        if is_vague and layout.listed and _is_of_contract(found, rows):
            reader.notes.append("the column of dates varies by contract, so it is no quote date")
            reader.reasons[reader.positions.pop("quote_date")] = "not read: it varies by contract"
            return found.clear(len(found))
        if layout.stamps_lag and not snapshots.repeats(rows["contract"], found).any():
            latest = pl.col("at").max().over("expiry_date")  # a reply can be of one expiry
            return rows.with_columns(at=found).select(latest).to_series()
        return found
    if reader.cells("quote_date").count():
        reader.notes.warn("the column for quote_date holds no date that can be read")
    if (own := layout.stamps()) is not None:
        return own
    has_repeats = rows["contract"].is_duplicated().any()
    return _by_content(reader, layout, rows, found) if has_repeats else found


def _is_of_contract(found: pl.Series, rows: pl.DataFrame) -> bool:
    """Whether a column of dates is of expiry or of the last trade, and not of the quotes."""
    days = found.dt.date()
    if (days == rows["expiry_date"]).all() and days.n_unique() > 1:
        return True
    expiry_keys = rows.select(pl.struct("root", "expiry_date").hash()).to_series()
    varies = snapshots.repeats(expiry_keys, days)
    return varies.any() and not snapshots.repeats(rows["contract"], found).any()


def _by_content(
    reader: ColumnReader, layout: Layout, rows: pl.DataFrame, nothing: pl.Series
) -> pl.Series:
    """The stamps in a column of any name whose few dates tell a contract's repeats apart."""
    table, contracts = layout.table, rows["contract"]
    repeated = len(contracts) - contracts.n_unique()
    for k, cells in enumerate(table.cells):
        is_free = k not in reader.positions.values() and k not in table.aliases
        is_text = cells.dtype == pl.String or cells.dtype.is_temporal() or cells.dtype.is_integer()
        if not (is_free and is_text and 1 < cells.n_unique() <= len(cells) / 4):
            continue
        pairs = pl.DataFrame({"contract": contracts, "cell": cells})
        if 2 * (len(pairs) - pairs.n_unique()) < repeated and holds_dates(cells.head(100)):
            reader.positions["quote_date"] = k
            found = read_column(reader, layout, "quote_date", rows["expiry_date"])
            if found.count() > 0.9 * len(found):
                reader.notes.append(f"took the column {quoted(table.header[k])} as quote_date")
                return found
            del reader.positions["quote_date"]
    return nothing


def quote_moment(
    reader: ColumnReader, layout: Layout, chosen: datetime | None, rows: pl.DataFrame, asked: bool
) -> datetime | None:
    """When the quotes were made, given what their rows or --date say, which may be nothing."""
    if chosen and chosen.time() != time():
        return clock.quote_time(chosen, reader.notes) if layout.listed and not asked else chosen
    day = chosen and chosen.date()
    if (own := layout.moment(Notes() if day else reader.notes)) and day in (None, own.date()):
        return own
    if day is None:
        return _inferred(reader, layout, rows)
    if layout.listed and not asked and day.weekday() > 4:
        return clock.quote_time(datetime.combine(day, clock.CLOSE), reader.notes)
    return datetime.combine(day, layout.quoted_at)


def _inferred(reader: ColumnReader, layout: Layout, rows: pl.DataFrame) -> datetime | None:
    """The quotes' moment from the last trade, the days to expiry, a title or the file's name."""
    dates, notes = rows["expiry_date"], reader.notes
    if not dates.count():
        return None
    traded = read_column(reader, layout, "last_trade", dates) if layout.listed else pl.Series()
    if traded.count():
        last = traded.drop_nulls().sort()[-1]
        last = datetime.combine(last.date(), clock.CLOSE) if last.time() == time() else last
        return clock.quote_time(last, notes, "the last trade")
    counted = (dates.cast(pl.Int32) - rows["days"]).drop_nulls()
    stated = layout.titles.first(rf"(?:as of|date:?|quotes? .*\bon)\W+({titles.DATE})")
    if stated and re.search(r"(?i)\bexp(?!ort)", stated.string[: stated.end()]):
        stated = None  # it is the date of an expiry
    named = titles.dates_in_name(layout.table.file_name, layout.date_order)
    earlier = [day for day, marked in named.items() if not marked and (dates > day).all()]
    sources: dict[str, date | None] = {}
    if counted.n_unique() == 1 and counted[0] % 1 == 0 and 0 < counted[0] < 80_000:
        sources["the days to expiry"] = date(1970, 1, 1) + timedelta(counted[0])
    sources["a title or footer"] = stated and titles.day_in(stated[1], layout.date_order)
    sources["the file's name"] = earlier[0] if len(earlier) == 1 else None
    for source, day in sources.items():
        if day:
            notes.append(f"took {day} as the quote date, from {source} (see {setting('date')})")
            return datetime.combine(day, layout.quoted_at)
    return None


def hours(
    reader: ColumnReader, layout: Layout, rows: pl.DataFrame, stated: pl.Series, timed: bool
) -> pl.Series:
    """When each option settles. The file's own `stated` hours count if the quotes are `timed`."""
    dates, roots = rows["expiry_date"], rows["root"]
    morning = roots.is_in(MORNING_ROOTS).fill_null(rows["name"].is_in(MORNING_INDEXES))
    morning = morning.fill_null(False)
    if (flags := layout.own_column("amsettlement", "settlement")) is not None:
        morning = (flags.cast(pl.Float64, strict=False) == 1).fill_null(morning)
    opens, closes = map(clock.hour_of, (clock.OPEN, layout.settles))
    usual = closes - morning.cast(pl.Float64) * (closes - opens)
    # Until 2015, monthly options expired on the Saturday after they settled.
    saturday = (dates.dt.weekday() == 6) & (dates.dt.year() <= 2015)
    saturday &= (layout.listed | roots.is_not_null()) & (layout.zone == times.NEW_YORK)
    if flag := reader.dialect.expiry_time:
        seconds, zone = times.time_flag(flag)
        given = dates.to_frame("date").with_columns(seconds=seconds, zone=pl.lit(zone, pl.String))
        usual = _hours_from(dates, times.on_clock(given, layout.zone))
    usual -= 24 * saturday.fill_null(False).cast(pl.Float64)
    own = _hours_from(dates, stated)
    own = own.set((own == 0).fill_null(False) | (not timed), None)
    is_assumed = own.is_null() & roots.is_null() & ~morning
    if timed and not flag and layout.assumes_hour and is_assumed.any():
        expiries.note_assumed_hour(reader, 3600 * closes, layout.zone)
    return own.fill_null(usual)


def _hours_from(dates: pl.Series, moments: pl.Series) -> pl.Series:
    return (moments - dates.cast(pl.Datetime("us"))).dt.total_seconds() / 3600
