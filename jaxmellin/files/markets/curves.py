"""Read the files of --curve: tenors, dates or years, against rates, discounts, yields or vols."""

import datetime
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from jaxmellin.files.cells import columns
from jaxmellin.files.cells.account import account
from jaxmellin.files.cells.dates import tenors
from jaxmellin.files.cells.numbers import parse_numbers
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.cells.renaming import OF_CURVES, for_side_file, renamed
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError, about_setting, bad_setting, quoted
from jaxmellin.files.formats.source import Origin, read_whole
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table
from jaxmellin.kinds import MOST_PILLARS, Averaging
from jaxmellin.market import Curve
from jaxmellin.spelling import name_column, setting, setting_name

_FIELDS = dict.fromkeys(["zero_rate", "discount"], "rate")  # what each column is a curve of
_FIELDS |= {"dividend_yield": "dividend_yield", "vol": "vol"}
_SCORE = partial(columns.header_score, ["tenor", "days", *_FIELDS])
_MOST_ROWS = 10_000


@dataclass(frozen=True)
class CurveFiles:
    """For each field, its pillars: a `date` or else `years`, and a `value` or else a `discount`."""

    pillars: dict[str, pl.DataFrame]

    @property
    def is_dated(self) -> bool:
        """Whether the curves need a quote date."""
        return any(each["date"].count() for each in self.pillars.values())

    def on(self, today: datetime.date | None) -> dict[str, Curve]:
        """The curves, as seen from a quote date."""
        if self.is_dated and today is None:
            raise bad_setting(
                "curve", f"has dates, which need one quote date for all rows; see {setting('date')}"
            )
        curves = {}
        for name, each in self.pillars.items():
            days = (pl.col("date") - pl.lit(today, pl.Date)).dt.total_days()
            each = each.with_columns(days=days)
            times = np.where(each["date"].is_null(), each["years"], each["days"].to_numpy() / 365)
            if (times < 0).any():
                raise bad_setting("curve", f"has a pillar for {name} before the quote date")
            if len(np.unique(times)) < len(times):
                raise bad_setting("curve", f"has two pillars for {name} at one time")
            with np.errstate(all="ignore"):
                implied = -np.log(each["discount"].to_numpy()) / times
            values = np.where(each["value"].is_null(), implied, each["value"])
            order = [k for k in np.argsort(times) if times[k] > 0]
            if not 0 < len(order) <= MOST_PILLARS:
                raise bad_setting("curve", f"must have 1 to {MOST_PILLARS} pillars after today")
            curves[name] = Curve(times[order], values[order])
        return curves


def average(curve: Curve, expiry: np.ndarray, power: Averaging = Averaging.RATE) -> np.ndarray:
    """A curve's value at each expiry. It is NaN where the variance would be negative."""
    times = np.append(0, curve.times)
    totals = np.append(0, curve.values**power * curve.times)
    time = np.maximum(expiry, times[1])
    beyond = np.maximum(time - times[-1], 0) * (totals[-1] - totals[-2]) / (times[-1] - times[-2])
    with np.errstate(invalid="ignore"):
        return ((np.interp(time, times, totals) + beyond) / time) ** (1 / power)


def read_curves(
    origins: Sequence[Origin], stand_ins: Collection[str], dialect: Dialect, notes: Notes
) -> CurveFiles | None:
    """The curves in some tables, which must not give what the `stand_ins` do. None without tables.

    One unreadable row is an error, as prices depend on each.
    """
    found: dict[str, pl.DataFrame] = {}
    own = for_side_file(dialect, OF_CURVES)
    for origin in origins:
        with about_setting("curve"):
            table = renamed(read_whole(origin, _SCORE, own, notes, _MOST_ROWS), own, OF_CURVES)
            pillars = _parse(table, own, notes)
        if twice := found.keys() & pillars.keys():
            raise bad_setting("curve", f"gives {min(twice)} twice")
        found |= pillars
    if origins and not found:
        raise bad_setting("curve", "has no values")
    if clash := min(found.keys() & stand_ins, default=None):
        raise bad_setting(clash, f"and {setting_name('curve')} both give {clash}")
    return CurveFiles(found) if found else None


def _parse(table: Table, dialect: Dialect, notes: Notes) -> dict[str, pl.DataFrame]:
    """One table's pillars, by the field that they are of."""
    reader = ColumnReader(table, {}, dialect, notes)
    reader.find(table.names, ["tenor", "days", *_FIELDS])
    positions = reader.positions
    term = "tenor" if "tenor" in positions else "days"
    if {"zero_rate", "discount"} <= positions.keys():
        notes.append("the curve's discount factors were taken, and not its rates")
        del positions["zero_rate"]
    names = [name for name in _FIELDS if name in positions]
    if term not in positions or not names:
        raise FileError(
            "it needs a column of tenors, dates or years, and one of rate, discount_factor, "
            f"dividend_yield or vol; see {name_column('tenor')}, or likewise zero_rate or discount"
        )
    reader.check_widths()
    dates = reader.moments(["tenor"])["tenor"]["date"]
    cells = {name: reader.cells(name) for name in (term, *names)}
    numbers = parse_numbers(cells, dialect.decimal, table.separator, table.place)
    years = numbers[term].values / (365 if term == "days" else 1)
    title = table.header[positions[term]]
    has_numbers = term == "tenor" and years.set(dates.is_not_null(), None).count()
    if has_numbers and columns.says_short_unit(title):
        raise FileError(f"the column {quoted(title)} must hold tenors, dates or years")
    years = years.set(~(years <= 200).fill_null(False), None).fill_null(tenors(cells[term]))
    reader.demand(term, dates.is_null() & years.is_null(), "a tenor, a date or up to 200 years")
    found = {}
    for name in names:
        values = reader.number(name, numbers[name], reader.is_filled(name)).fill_nan(None)
        reader.complain(~values.is_finite(), f"{name} must be finite")
        if name == "discount":
            reader.complain((values <= 0) | (values > 2), "a discount factor must be in (0, 2]")
        if values.count():
            if len(gaps := values.is_null().arg_true()):
                column, place = quoted(table.header[positions[name]]), table.place(gaps[0])
                lacking = f"has no pillar where {column} is blank, as at {place}"
                notes.append(f"{setting_name('curve')} {lacking}")
            none, key = values.clear(len(values)), "discount" if name == "discount" else "value"
            entries = {"date": dates, "years": years, "value": none, "discount": none, key: values}
            found[_FIELDS[name]] = pl.DataFrame(entries).drop_nulls(key)
    reader.require_no_problem()
    if years.set(dates.is_not_null(), None).count():
        reader.met(term, "days" if term == "days" else "years or tenors")
    account(reader, "curve")
    return found
