"""The time to each row's expiry, in years, counting Act/365."""

from datetime import date

import polars as pl

from jaxmellin.files.cells import columns, times
from jaxmellin.files.cells.dates import holds_dates, tenor_ends, tenors
from jaxmellin.files.cells.numbers import ParsedNumbers, parse_numbers
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.errors import FileError, quoted
from jaxmellin.spelling import name_column, setting

CLOSE = 16 * 3600.0  # seconds
_MOST_YEARS = 1000
_MOMENT = {"date": pl.Date, "seconds": pl.Float64, "zone": pl.String}


def read_moments(reader: ColumnReader, *, always: bool) -> dict[str, pl.DataFrame]:
    """The moments of `expiry`, and those of `quote_date` if it is needed or `always` wanted."""
    expiry = reader.cells("expiry")
    none = pl.DataFrame(schema=_MOMENT).clear(len(expiry))
    # Only a large number can be a date. This spares making text of every other.
    in_years = expiry.dtype.is_numeric() and not expiry.has_nulls()
    in_years = in_years and (expiry.cast(pl.Float64) <= _MOST_YEARS).all()
    names = ["expiry", "quote_date"]
    if in_years or not holds_dates(reader.stamps("expiry")):
        has_tenors = not in_years and reader.has("quote_date") and tenors(_written(reader)).count()
        names = ["quote_date"] * bool(always or has_tenors)
    return {"expiry": none, "quote_date": none} | (reader.moments(names) if names else {})


def of_tenors(reader: ColumnReader, today: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The last day of each tenor that has a quote date, and the years to it; or nulls."""
    if not today.count() or (
        reader.cells("expiry").dtype.is_numeric() and "expiry" not in reader.given
    ):
        return today.clear(len(today)), pl.Series(dtype=pl.Float64).clear(len(today))
    cells = _written(reader)
    ends = tenor_ends(cells, today) if tenors(cells.unique()).count() else today.clear(len(today))
    if ends.count():
        reader.met("expiry", "tenors, from the quote date")
    return ends, _years((ends - today).dt.total_days())


def _written(reader: ColumnReader) -> pl.Series:
    """The expiries as the file or the flag has them."""
    return reader.fill("expiry", reader.cells("expiry").cast(pl.String), reader.given.get("expiry"))


def check_trade_date(reader: ColumnReader, days: pl.Series, fitted: date | None) -> None:
    """A trade date may be the day of the market, or that on which each trade was booked."""
    title = reader.title("quote_date")
    if reader.positions.get("quote_date") in reader.table.aliases or not days.count():
        return
    if columns.key_of(title) not in ("tradedate", "effectivedate"):
        return
    met = reader.clues.met.setdefault("trade dates", set())
    met.update(map(str, days.drop_nulls().unique().sort().head(2)))
    own, other = name_column("quote_date", str(reader.positions["quote_date"] + 1)), setting("date")
    if fitted and (len(met) > 1 or min(met) < str(fitted)):
        raise FileError(
            f"the column {quoted(title)} and the fit, of {fitted}, could each give the quote date; "
            f"pass {own} for its own, {name_column('quote_date', '')} for the fit's, or {other}"
        )
    spots = reader.clues.met.setdefault("spots", set())
    spots.update(
        map(str, reader.cells("spot" if reader.has("spot") else "forward").unique().head(2))
    )
    if len(met) > 1 and len(spots) == 1:
        reader.notes.warn(
            f"each row was valued as of its {quoted(title)}, though all have one spot; "
            f"pass {other} for one day, or {own} to confirm"
        )


def from_dates(
    reader: ColumnReader, moments: dict[str, pl.DataFrame], needed: pl.Series
) -> pl.Series:
    """Years to the expiries that are dates, and null for the others."""
    start, end = moments["quote_date"], moments["expiry"]
    is_date = end["date"].is_not_null() & needed
    if not is_date.any():
        return end["seconds"].clear(len(end))
    if not reader.has("quote_date") and not start["date"].count():
        advice = f"pass {setting('date')}, or name the file's with {name_column('quote_date')}"
        raise FileError(f"expiry holds dates, so {advice}")
    reader.demand("quote_date", is_date & start["date"].is_null(), "a date")
    days = (end["date"] - start["date"]).dt.total_days()
    # Programs give a plain date the time of midnight.
    has_hour = is_date & (end["seconds"].fill_null(0) > 0)
    timed = is_date & start["seconds"].is_not_null() & ((start["seconds"] > 0) | has_hour)
    if (~timed & has_hour).any() or (reader.dialect.expiry_time and not timed.any()):
        reader.notes.append("whole days were counted where the quote has no time of day")
    if (is_date & ~timed & (days == 0)).any():
        reader.notes.append(
            f"options that expire on their quote date have no time left; see {setting('date')}"
        )
    if timed.any():
        days = days + _hours_apart(reader, start, end, timed, has_hour).set(~timed, 0) / times.DAY
    reader.complain(is_date & (days < 0), "the option has expired: expiry is before the quote date")
    return _years(days.set(~is_date, None))


def _hours_apart(
    reader: ColumnReader, start: pl.DataFrame, end: pl.DataFrame, timed: pl.Series, own: pl.Series
) -> pl.Series:
    """Seconds from quote to expiry beyond the whole days. A time without a zone has the other's."""
    flag = reader.dialect.expiry_time
    hour, zone = times.time_flag(flag) if flag else (CLOSE, None)
    in_utc = [name for name in start["zone"].drop_nulls().unique() if times.is_utc(name)]
    assumed = start["zone"].replace(dict.fromkeys([] if flag else in_utc, times.NEW_YORK))
    end = end.with_columns(
        seconds=pl.when(own).then("seconds").otherwise(hour),
        zone=pl.when(own).then("zone").otherwise(pl.lit(zone) if zone else assumed),
    )
    if not flag and (lacking := timed & ~own).any():
        note_assumed_hour(reader, hour, end["zone"].filter(lacking)[0])
    if (timed & own & (start["zone"].is_null() != end["zone"].is_null())).any():
        reader.notes.append("a time without a zone was taken to be in that of its row's other time")
    shift = times.offsets(end) - times.offsets(start)
    both = start["zone"].is_not_null() & end["zone"].is_not_null()
    return end["seconds"] - start["seconds"] - shift.set(~both, 0)


def note_assumed_hour(reader: ColumnReader, seconds: float, zone: str | None) -> None:
    """Say at what time of day the expiries that have none were taken."""
    hour, remedy = times.spelled(seconds, zone), setting("expiry_time")
    reader.notes.append(f"expiries without a time were taken at {hour} (see {remedy})")


def from_numbers(reader: ColumnReader, parsed: ParsedNumbers, needed: pl.Series) -> pl.Series:
    """Years from the `needed` cells of `expiry`, which are numbers or tenors."""
    values = parsed.values.set(parsed.percent, None)
    if "expiry" in reader.positions and values.count():
        title = reader.table.header[reader.positions["expiry"]]
        if columns.says_short_unit(title):
            advice = f"for days, see {name_column('days')}"
            raise FileError(f"the column {quoted(title)} must hold years or dates; {advice}")
    stand_in = pl.Series([reader.stand_ins.get("expiry")]).cast(pl.Float64, strict=False)[0]
    values = reader.fill("expiry", values, stand_in)
    values = values.set((values > _MOST_YEARS).fill_null(False), None)
    if values.count():
        reader.met("expiry", "years")
    if (needed & values.is_null()).any() and (found := tenors(reader.cells("expiry"))).count():
        reader.met("expiry", "tenors")
        values = values.fill_null(found)
    reader.demand("expiry", needed & values.is_null(), "a date or a number of years")
    return values


def other_time(reader: ColumnReader, name: str, needed: pl.Series, today: pl.Series) -> pl.Series:
    """Years to another time than the expiry, from a column of dates, tenors or numbers."""
    cells, table = reader.cells(name), reader.table
    days = today.clear(len(today))
    if holds_dates(reader.stamps(name)):
        days = reader.moments([name])[name]["date"]
        reader.demand("quote_date", needed & days.is_not_null() & today.is_null(), "a date")
    others = pl.select(pl.when(days.is_null()).then(cells)).to_series()
    decimal = reader.dialect.decimal
    values, percent = parse_numbers(
        {name: others}, decimal, table.separator, table.place, reader.clues
    )[name]
    values = values.set(percent | (values.abs() > _MOST_YEARS).fill_null(False), None)
    if values.count():
        reader.met(name, "years")
    texts = others.cast(pl.String)
    days = days.fill_null(tenor_ends(texts, today))
    years = _years((days - today).dt.total_days()).fill_null(tenors(texts)).fill_null(values)
    reader.demand(name, needed & years.is_null(), "a date or a number of years")
    return years


def from_days(reader: ColumnReader, parsed: ParsedNumbers, needed: pl.Series) -> pl.Series:
    """Years from a column of calendar days."""
    return _years(reader.number("days", parsed, needed))


def look_like_days(years: pl.Series) -> bool:
    """Whether some expiries are all whole numbers, and too long to be years."""
    return bool((years > 50).any() and (years % 1 == 0).all())


def _years(days: pl.Series) -> pl.Series:
    """Days as years. NumPy divides exactly, where polars would multiply by 1/365."""
    return pl.Series(days.to_numpy() / 365, nan_to_null=True)
