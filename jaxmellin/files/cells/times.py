"""Times of day and time zones, as people and programs write them beside a date."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache

import polars as pl
from dateutil import tz

from jaxmellin.files.errors import bad_setting, quoted

NEW_YORK = "America/New_York"
DAY = 86_400  # seconds
_HOURS_FROM_UTC = {"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7.0}
_HOURS_FROM_UTC |= {"PST": -8, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "JST": 9}
_HOURS_FROM_UTC |= {"Z": 0, "UTC": 0, "GMT": 0, "IST": 5.5, "HKT": 8, "SGT": 8, "KST": 9}
_HOURS_FROM_UTC |= {"AEST": 10, "AEDT": 11, "EET": 2, "EEST": 3}
_PLACES = {"ET": NEW_YORK, "NY": NEW_YORK, "CT": "America/Chicago", "PT": "America/Los_Angeles"}
_OFFSET = re.compile(r"(?:GMT|UTC)?\s*([+\-−])(\d{1,2}?):?(\d\d)?(?:[\s\[(].*)?", re.IGNORECASE)
_CLOCK = (
    r"^(?P<day>.*?[\d.])(?:T|[\s,@:]+(?i:at\s+|um\s+)?)(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?i:(?P<half>[ap])\.?m\b\.?|uhr\b|h\b)?"
    r"\s*(?P<zone>.*?)\s*(?P<year>\b(?:19|20)\d\d)?$"
)
_COMPACT = r"^((?:19|20)\d{6})[T ]?([0-2]\d)([0-5]\d)([0-5]\d)?(Z?)$"
_UNIX = r"^((?:[6-9]|[1-4]\d)\d{8})(?:\d{3}){0,3}(?:\.\d*)?$"  # in seconds, or down to nanoseconds
_SERIAL = r"^\d{5}[.,](\d+)$"


def split(texts: pl.Series) -> pl.DataFrame:
    """Each text's `day`, the `seconds` since its midnight, and its `zone`.

    The last two are null where not given. A time that cannot be read stays in the day's text.
    """
    text = pl.col("text")
    iso = text.str.replace(_COMPACT, "${1} ${2}:${3}:${4} ${5}").str.replace(": ", " ")
    unix = pl.from_epoch(iso.str.extract(_UNIX).cast(pl.Int64)).dt.strftime("%F %T UTC")
    groups = unix.fill_null(iso).str.extract_groups(_CLOCK)
    parts = texts.to_frame("text").select(text, parts=groups)
    parts = parts.unnest("parts").with_columns(pl.col("zone").replace("", None))
    hour, minute, second = (
        pl.col(name).str.replace(",", ".").cast(pl.Float64) for name in ("hour", "minute", "second")
    )
    half = pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    seconds = 3600 * hour + 60 * minute + second.fill_null(0)
    zones = [name for name in parts["zone"].drop_nulls().unique() if zone_of(name)]
    known = pl.col("zone").is_in(pl.Series(zones, dtype=pl.String).implode()).fill_null(True)
    sound = (seconds <= DAY) & (minute < 60) & known
    fraction = ("0." + text.str.extract(_SERIAL)).cast(pl.Float64)  # of a spreadsheet's day
    day = pl.concat_str("day", "year", separator=" ", ignore_nulls=True)
    return parts.select(
        day=pl.when(sound).then(day).otherwise(text),
        seconds=pl.when(sound).then(seconds).otherwise((fraction * DAY).round()),
        zone=pl.when(sound).then("zone"),
    )


def time_flag(text: str) -> tuple[float, str | None]:
    """The seconds and the zone of --expiry-time."""
    _, seconds, zone = split(pl.Series([f"2000-01-01 {text.strip()}"])).row(0)
    if seconds is None:
        examples = f"16:00 or '9:30 {NEW_YORK}'"
        raise bad_setting("expiry_time", f"must be a time such as {examples}, not {quoted(text)}")
    return seconds, zone


def spelled(seconds: float, zone: str | None = None) -> str:
    """A time of day, as `split` reads it."""
    minutes, rest = divmod(seconds, 60)
    text = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}" + f":{int(rest):02}" * bool(int(rest))
    return f"{text} {zone}" if zone else text


@lru_cache(maxsize=1024)
def zone_of(name: str) -> tzinfo | None:
    """The zone for an offset, a usual abbreviation, or a name such as Europe/Paris."""
    if (hours := _HOURS_FROM_UTC.get(name.upper())) is not None:
        return timezone(timedelta(hours=hours)) if hours else UTC
    if match := _OFFSET.fullmatch(name):
        shift = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        sign = 1 if match[1] == "+" else -1
        return timezone(sign * shift) if shift <= timedelta(hours=14) else None
    name = _PLACES.get(name.upper(), name.strip("[]"))
    return tz.gettz(name) if re.fullmatch(r"[A-Za-z]+(?:/[A-Za-z_-]+){1,2}", name) else None


def is_utc(name: str) -> bool:
    """Whether a zone is UTC, which is the clock of computers and not that of an exchange."""
    zone = zone_of(name)
    return zone is not None and zone.utcoffset(None) == timedelta(0)


def offsets(moments: pl.DataFrame) -> pl.Series:
    """The seconds by which the clock of each `date`, `seconds` and `zone` is ahead of UTC, or 0."""
    keys = moments.select("date", (pl.col("seconds") // 3600).clip(0, 23).cast(pl.Int64), "zone")
    distinct = keys.drop_nulls().unique()
    ahead = pl.Series([_ahead(*row) for row in distinct.iter_rows()], dtype=pl.Float64)
    known = distinct.with_columns(ahead=ahead)
    return keys.join(known, keys.columns, "left", maintain_order="left")["ahead"].fill_null(0)


def _ahead(day: date, hour: int, zone: str) -> float:
    """The seconds by which a zone is ahead of UTC at that hour of that day."""
    shift = datetime.combine(day, time(hour), zone_of(zone)).utcoffset()
    return (shift or timedelta()).total_seconds()


def on_clock(moments: pl.DataFrame, zone: str | None) -> pl.Series:
    """The moments by the clock of `zone`, which those without a zone are taken to be in.

    One without a time, or at midnight, is just its date.
    """
    timed = moments["seconds"].fill_null(0) > 0
    local = moments["date"].cast(pl.Datetime("us")) + _span(moments["seconds"].fill_null(0))
    if zone is None or not (zoned := timed & moments["zone"].is_not_null()).any():
        return local
    utc = (local - _span(offsets(moments))).dt.replace_time_zone("UTC")
    return utc.dt.convert_time_zone(zone).dt.replace_time_zone(None).zip_with(zoned, local)


def _span(seconds: pl.Series) -> pl.Series:
    return (seconds * 1e6).round().cast(pl.Int64).cast(pl.Duration("us"))
