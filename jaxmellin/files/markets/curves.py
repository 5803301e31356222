"""Read the files of --curve: tenors, dates or years, against rates, discounts, yields or vols."""

import datetime
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from jaxmellin.files.cells import columns, sense
from jaxmellin.files.cells.account import account
from jaxmellin.files.cells.dates import tenors
from jaxmellin.files.cells.numbers import parse_numbers, tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.cells.renaming import OF_CURVES, for_side_file, renamed
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError, about_setting, bad_setting, listed, quoted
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
OWNERS = ("currency", "underlying")  # the columns that say whose curve a pillar is of
# Other columns that tell curves apart, and that no book has.
_APART = r"curve(?:name|id|date)?|scenario|asof(?:date)?|(?:quote|valuation|business)date"


@dataclass(frozen=True)
class CurveFiles:
    """For each field, its pillars: a `date` or else `years`, and a `value` or else a `discount`.

    They may also have one of `OWNERS`.
    """

    pillars: dict[str, pl.DataFrame]

    @property
    def is_dated(self) -> bool:
        """Whether the curves need a quote date."""
        return any(each["date"].count() for each in self.pillars.values())

    def owner(self, name: str) -> str | None:
        """Which of `OWNERS` the pillars of a field have."""
        return next((owner for owner in OWNERS if owner in self.pillars[name]), None)

    def of_each(self, name: str, today: datetime.date | None) -> dict[str, Curve]:
        """A field's curve for each currency or underlying that its pillars name."""
        groups = self.pillars[name].group_by(self.owner(name), maintain_order=True)
        return {str(key[0]): CurveFiles({name: x}).on(today)[name] for key, x in groups}

    def on(self, today: datetime.date | None) -> dict[str, Curve]:
        """The curves, as seen from a quote date."""
        if self.is_dated and today is None:
            raise bad_setting(
                "curve", f"has dates, which need one quote date for all rows; see {setting('date')}"
            )
        curves = {}
        for name, each in self.pillars.items():
            if (owner := self.owner(name)) and len(owners := each[owner].unique().sort()) > 1:
                several = f"has a {name} for each of {listed(owners)}"
                raise bad_setting("curve", f"{several}, and nothing says which {owner} is meant")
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
        for name, each in pillars.items():
            found[name] = _joined(name, found[name], each) if name in found else each
    if origins and not found:
        raise bad_setting("curve", "has no values")
    if clash := min(found.keys() & stand_ins, default=None):
        raise bad_setting(clash, f"and {setting_name('curve')} both give {clash}")
    return CurveFiles(found) if found else None


def _joined(name: str, first: pl.DataFrame, second: pl.DataFrame) -> pl.DataFrame:
    """Two files' pillars for one field, which must be of different currencies or underlyings."""
    for owner in OWNERS:
        if owner in first and owner in second and not set(first[owner]) & set(second[owner]):
            return pl.concat([first, second])
    raise bad_setting("curve", f"gives {name} twice")


def _owners(reader: ColumnReader, name_at: int | None) -> dict[str, pl.Series]:
    """Those of `OWNERS` that the table has. Any other column that parts curves is an error."""
    table, found, has_rates = reader.table, {}, "zero_rate" in reader.positions
    if (currency := tidy(reader.cells("currency")).str.to_uppercase()).count():
        found["currency"] = currency
        # A mistyped one would take its pillar out of the curve.
        reader.demand("currency", ~currency.str.contains("^[A-Z]{3,4}$"), "a code such as USD")
    if name_at is not None:
        found["underlying"] = columns.underlying_names(table.cells[:, name_at])
    for name, cells in found.items():
        reader.complain(cells.is_null(), f"{name} is missing")
    for k, key in enumerate(map(columns.key_of, table.names)):
        if k in reader.positions.values() or table.cells.dtypes[k].is_nested():
            continue
        cells = tidy(table.cells[:, k]).alias("cells")
        if re.fullmatch(_APART, key):
            each = pl.DataFrame({"cells": cells, **found}).drop_nulls().unique()
            if len(each) > (each.drop("cells").n_unique() if found else 1):
                several = listed(cells.drop_nulls().unique().sort())
                raise FileError(
                    f"{quoted(table.header[k])} tells curves apart ({several}); keep one"
                )
        elif key == "compounding" and has_rates:
            waiver = f"give discount factors, or pass {name_column(key, '')}"
            is_other = ~cells.str.contains("(?i)^(?:cont|cc$)").fill_null(True)
            reader.complain(is_other, f"the rates must be continuously compounded; {waiver}")
        elif key.startswith("daycount") and has_rates and not cells.str.contains("365").all():
            reader.notes.warn("the curve's rates were read as ACT/365F, whatever its day count")
    return found


def _find_underlying(table: Table) -> int | None:
    """The column that names underlyings. One with a ticker for each pillar names none."""
    at = columns.find_underlying(table.names, table.cells)
    if at is None or "underlying" in columns.key_of(table.names[at]):
        return at if at is not None and table.cells[:, at].count() else None
    return at if tidy(table.cells[:, at]).drop_nulls().is_duplicated().any() else None


def _parse(table: Table, dialect: Dialect, notes: Notes) -> dict[str, pl.DataFrame]:
    """One table's pillars, by the field that they are of."""
    reader = ColumnReader(table, {}, dialect, notes)
    reader.find(table.names, ["tenor", "days", "currency", *_FIELDS])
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
    found, owners = {}, _owners(reader, name_at := _find_underlying(table))
    for name in names:
        values = reader.number(name, numbers[name], reader.is_filled(name)).fill_nan(None)
        reader.complain(~values.is_finite(), f"{name} must be finite")
        if name == "zero_rate":
            sense.check_rate(reader, name, numbers[name], owners.get("currency"))
        if name == "discount":
            reader.complain((values <= 0) | (values > 2), "a discount factor must be in (0, 2]")
        if values.count():
            if len(gaps := values.is_null().arg_true()):
                column, place = quoted(table.header[positions[name]]), table.place(gaps[0])
                lacking = f"has no pillar where {column} is blank, as at {place}"
                notes.append(f"{setting_name('curve')} {lacking}")
            none, key = values.clear(len(values)), "discount" if name == "discount" else "value"
            entries = {"date": dates, "years": years, "value": none, "discount": none, key: values}
            # Rates go by currency, and yields and vols by underlying, where the table has both.
            usual = OWNERS if _FIELDS[name] == "rate" else OWNERS[::-1]
            if owner := next((each for each in usual if each in owners), None):
                entries[owner] = owners[owner]
            found[_FIELDS[name]] = pl.DataFrame(entries).drop_nulls(key)
    reader.require_no_problem()
    if years.set(dates.is_not_null(), None).count():
        reader.met(term, "days" if term == "days" else "years or tenors")
    account(reader, "curve", {name_at: "underlying"})
    return found
