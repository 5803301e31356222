"""Choose one moment's quotes, in a file that may join several days or several times of one."""

from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import polars as pl

from jaxmellin.files.errors import bad_setting
from jaxmellin.spelling import setting

_GAP = timedelta(seconds=30)  # between snapshots, at least
_GRACE = timedelta(seconds=59.999)
_SHOWN = 12


class Snapshot(NamedTuple):
    """A moment, which is a midnight if only the day is known, and the rows of other ones."""

    moment: datetime | None
    other_date: pl.Series
    other_time: pl.Series


def repeats(contracts: pl.Series, stamps: pl.Series) -> pl.Series:
    """The rows whose contract is also quoted at another of the `stamps`."""
    frame = pl.DataFrame({"contract": contracts, "at": stamps})
    count = pl.col("at").drop_nulls().n_unique().over("contract")
    return frame.select((count > 1) & pl.col("contract").is_not_null()).to_series()


def choose(
    stamps: pl.Series, contracts: pl.Series, asked: datetime | None, needs: list[str]
) -> Snapshot:
    """The rows of the moment `asked` for. If the file needs that said, `needs` is told."""
    none, known = stamps.is_null() & False, stamps.drop_nulls().unique().sort()
    if known.is_empty():
        return Snapshot(asked, none, none)
    days: list[date] = known.dt.date().unique().sort().to_list()
    if known[-1] - known[0] < timedelta(hours=1) and not repeats(contracts, stamps).any():
        days = days[-1:]  # one download can straddle a midnight
    shown = _listed(days)
    if asked and asked.date() not in days:
        raise bad_setting("date", f"{asked.date()} is not in the file, whose quotes are of {shown}")
    if days[1:] and not asked:
        needs.append(f"the file has quotes of {len(days)} dates ({shown}); pass {setting('date')}")
    day = asked.date() if asked else days[-1]
    other_date = (stamps.dt.date() != day).fill_null(True) if days[1:] else none
    stamps = stamps.set(other_date, None)
    hour = asked if asked and asked.time() != time() else None
    if not repeats(contracts, stamps).any():
        latest = stamps.sort(nulls_last=False)[-1]
        return Snapshot(hour if hour and latest.time() == time() else latest, other_date, none)
    kept = _within_day(stamps, contracts, hour, needs)
    return Snapshot(stamps.filter(kept).sort()[-1], other_date, ~kept & ~other_date)


def _within_day(
    stamps: pl.Series, contracts: pl.Series, asked: datetime | None, needs: list[str]
) -> pl.Series:
    """The rows of one snapshot; or of a stream of ticks, each contract's last by then."""
    known = stamps.drop_nulls().unique().sort()
    begins = (known.diff() >= _GAP).fill_null(True)
    ends = begins.shift(-1).fill_null(True)
    spans = list(zip(known.filter(begins), known.filter(ends), strict=True))
    shown = _listed([f"{a:%H:%M}" + f" to {b:%H:%M}" * (b - a > _GRACE) for a, b in spans])
    if asked is None and known[-1] - known[0] >= _GAP:
        advice = f"pass one, as in {setting('date', f'{known[-1]:%Y-%m-%d %H:%M}')}"
        needs.append(f"the file quotes contracts at several times ({shown}); {advice}")
    moment = asked or known[-1]
    near = [(a, b) for a, b in spans if a - _GRACE <= moment <= b]
    if not near:
        raise bad_setting("date", f"{moment:%H:%M:%S} is not among the file's times: {shown}")
    first, last = near[0]
    inside = stamps.set(~stamps.is_between(first, last).fill_null(False), None)
    if repeats(contracts, inside).any():
        inside = inside.set((inside > moment + _GRACE * (not moment.second)).fill_null(False), None)
    frame = pl.DataFrame({"contract": contracts, "at": inside})
    newest = pl.col("at") == pl.col("at").max().over("contract")
    kept = frame.select(newest.fill_null(False)).to_series()
    return kept if kept.any() else stamps == first


def _listed(items: list[date] | list[str]) -> str:
    texts = list(map(str, items))
    return ", ".join(texts if len(texts) <= _SHOWN else [*texts[: _SHOWN - 2], "…", texts[-1]])
