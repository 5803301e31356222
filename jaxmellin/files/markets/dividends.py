"""Read a file of dividends, and give each option those that fall in its life."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxmellin.files.cells import columns
from jaxmellin.files.cells.account import account
from jaxmellin.files.cells.numbers import parse_numbers, tidy
from jaxmellin.files.cells.reader import ColumnReader, with_problem
from jaxmellin.files.cells.renaming import OF_DIVIDENDS, for_side_file, renamed
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError, about_setting, quoted
from jaxmellin.files.formats.source import Origin, read_whole
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table
from jaxmellin.kinds import MOST_DIVIDENDS
from jaxmellin.market import Dividends
from jaxmellin.spelling import name_column, setting

_MOST_ROWS = 1_000_000
_TOO_MANY = f"more dividends fall before expiry than the limit of {MOST_DIVIDENDS}"
_PAYS = pl.col("amount") + pl.col("fraction") > 0


class Cash(NamedTuple):
    """Coming dividends: of one underlying, or with a first axis of rows."""

    times: np.ndarray
    amounts: np.ndarray
    fractions: np.ndarray

    @classmethod
    def within(cls, times: pl.Series, entries: pl.DataFrame, expiries: pl.Series) -> "Cash":
        """The dividends at `times` that fall after today and by the last of `expiries`."""
        counts = entries.select(_PAYS & (times > 0) & (times <= (expiries.max() or 0))).to_series()
        if (counts := counts.fill_null(False)).sum() > MOST_DIVIDENDS:
            raise FileError(_TOO_MANY)
        sides = times, entries["amount"], entries["fraction"]
        return cls(*(side.filter(counts).to_numpy() for side in sides))

    @classmethod
    def of_rows(cls, rows: pl.DataFrame) -> "Cash":
        """The dividends in the columns that `Calendar.for_book` has given a book's rows."""
        return cls(*(rows[name].to_numpy() for name in cls._fields))

    def share_left(self, expiry: np.ndarray) -> np.ndarray:
        """The share of the spot that the fractions up to each expiry leave."""
        return np.where(self.times <= expiry[:, None], 1 - self.fractions, 1).prod(axis=1)

    def present_value(self, expiry: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """What the amounts up to each expiry take from today's spot."""
        values = self.amounts * np.exp(-rate[:, None] * self.times)
        if self.fractions.any():
            shape = (len(expiry), self.times.shape[-1])
            lefts = [self.share_left(time) for time in np.broadcast_to(self.times, shape).T]
            values = values / np.transpose(lefts)
        return np.where(self.times <= expiry[:, None], values, 0).sum(axis=1)

    def net(self, spot: np.ndarray | float, expiry: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """The spot that gives each expiry's forward without the dividends."""
        return (spot - self.present_value(expiry, rate)) * self.share_left(expiry)

    def gross(self, net: np.ndarray, expiry: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """The spot that is worth `net` once the dividends up to each expiry are taken from it."""
        return net / self.share_left(expiry) + self.present_value(expiry, rate)

    def carry(self, spot: np.ndarray | float, expiry: np.ndarray, total: np.ndarray) -> np.ndarray:
        """The rate less the yield at which, after the dividends, the spot grows at `total`."""
        carry, time = total, np.where(expiry > 0, expiry, 1)
        for _ in range(8):
            left = self.net(spot, expiry, carry) / spot
            carry = total - np.log(np.maximum(left, 1e-3)) / time
        return carry

    def as_dividends(self) -> Dividends:
        """The `Dividends` that a `Market` takes."""
        return Dividends(self.times, self.amounts, self.fractions if self.fractions.any() else None)


NO_CASH = Cash(*np.zeros((3, 0)))


@dataclass(frozen=True)
class Calendar:
    """Dividends, each with a `name` (or ''), `date` or `years`, `amount` and `fraction`."""

    entries: pl.DataFrame

    @property
    def names(self) -> list[str]:
        """The underlyings that the entries name."""
        return self.entries["name"].unique(maintain_order=True).to_list()

    def of_one(self, aliases: Sequence[str]) -> pl.DataFrame:
        """The entries of the underlying that goes by one of these names, if it has any name."""
        names = self.names
        if names == [""] or not (aliases or names[1:]):
            return self.entries
        if name := next((n for n in map(columns.underlying_name, aliases) if n in names), None):
            return self.entries.filter(name=name)
        why = f"none are of {quoted(aliases[0])}" if aliases else "they are of several underlyings"
        advice = f"pass {setting('underlying')}"
        raise FileError(f"the dividends cannot be matched, since {why}; {advice}")

    def for_book(self, rows: pl.DataFrame, name: str | None, notes: Notes) -> pl.DataFrame:
        """A book's rows with `times`, `amounts` and `fractions`, unless no dividend counts."""
        entries = self.entries.filter(_PAYS)
        if self.names != [""] and "underlying" in rows.columns and not name:
            own = pl.col("underlying")
            rows = with_problem(rows.with_columns(name=own), own.is_null(), "underlying is missing")
            if not rows["name"].drop_nulls().is_in(self.names).all():
                notes.append("some underlyings are not in the file of dividends, and so pay none")
        else:
            entries = self.of_one([name] if name else []).with_columns(name=pl.lit(""))
            entries, rows = entries.filter(_PAYS), rows.with_columns(name=pl.lit(""))

        if "currency" in rows and "currency" in entries:
            paid_in = dict(entries.select("name", "currency").drop_nulls().unique().iter_rows())
            theirs = pl.col("name").replace_strict(paid_in, default=None, return_dtype=pl.String)
            is_other = pl.col("currency") != theirs
            rows = with_problem(rows, is_other, "the dividends are in another currency")

        if dated := entries["date"].is_not_null().any():
            if (undated := rows["quote_date"].is_null()).all():
                advice = f"add a quote_date column or pass {setting('date')}"
                raise FileError(f"the dividends have dates, so {advice}")
            rows = with_problem(rows, undated, "the dividends need a quote_date")
        # Both sides go on one axis of days, on which each underlying has a stretch of its own.
        codes = {name: 1e6 * k for k, name in enumerate(entries["name"].unique().sort())}
        code = pl.col("name").replace_strict(codes, default=-1e6, return_dtype=pl.Float64)
        when = pl.col("date").cast(pl.Float64) if dated else 365 * pl.col("years")
        entries = entries.with_columns(place=code + when.clip(-4e5, 4e5)).sort("place")
        today = code + (pl.col("quote_date").cast(pl.Float64) if dated else 0)
        start, expiry = rows.select(today, pl.col("expiry").fill_null(1000)).to_numpy().T
        stretch = rows["stretch"].to_numpy() if "stretch" in rows else np.ones(len(rows))
        expiry = expiry / np.where(stretch > 0, stretch, 1)  # back from the row's own day count
        places = entries["place"].to_numpy()
        days = (rows["last_day"] - rows["quote_date"]).dt.total_days().to_numpy()
        days = np.where(np.isnan(days) | (not dated), 365 * expiry, days)  # whatever the hours
        first, end = np.searchsorted(places, [start, start + days + 1e-5], side="right")
        count = np.where(rows["problem"].is_null(), np.maximum(end - first, 0), 0)
        rows = with_problem(rows, pl.Series(count > MOST_DIVIDENDS), _TOO_MANY)
        count[count > MOST_DIVIDENDS] = 0
        if not count.any():
            notes.append("no dividend applies to the options read; check dates and underlyings")
            return rows

        slots = np.arange(count.max())
        index, used = np.minimum(first[:, None] + slots, len(places) - 1), slots < count[:, None]
        years = entries["years"].to_numpy()
        times = (places[index] - start[:, None]) / 365 if dated else years[index]
        # An ex-date on the day of expiry must not fall after it by a rounding.
        times = np.where(
            used, np.minimum(times * stretch[:, None], rows.select("expiry").to_numpy()), 0
        )
        paid = {f"{n}s": entries[n].to_numpy()[index] * used for n in ("amount", "fraction")}
        return rows.with_columns(times=times, **paid)


def read_dividends(origin: Origin | None, dialect: Dialect, notes: Notes) -> Calendar | None:
    """Read a file or a DataFrame. One unreadable row is an error, as prices depend on each."""
    if origin is None:
        return None
    with about_setting("dividends"):
        dialect = for_side_file(dialect, OF_DIVIDENDS)
        score = partial(columns.header_score, OF_DIVIDENDS)
        table = read_whole(origin, score, dialect, notes, _MOST_ROWS)
        return _parse(renamed(table, dialect, OF_DIVIDENDS), dialect, notes)


def _parse(table: Table, dialect: Dialect, notes: Notes) -> Calendar:
    name_at = columns.find_underlying(table.header, table.cells)
    for k, key in enumerate(map(columns.key_of, table.header)):
        if name_at is None and key in ("name", "company", "security", "instrument", "asset"):
            name_at = k
    reader = ColumnReader(table, {}, dialect, notes)
    reader.find(columns.without(table.names, name_at), [*OF_DIVIDENDS, "currency"])
    positions = reader.positions
    needed = ["ex_date"] if "fraction" in positions else ["ex_date", "amount"]
    if missing := [name for name in needed if name not in positions]:
        raise FileError(f"no column for {' or '.join(missing)}; see {name_column(missing[0])}")
    if "amount" in positions and columns.says_percent(table.header[positions["amount"]]):
        advice = f"for a percentage, pass {name_column('fraction')}"
        raise FileError(f"the amounts must be money; {advice}")
    reader.check_widths()
    cells = {name: reader.cells(name) for name in OF_DIVIDENDS}
    dates = reader.moments(["ex_date"])["ex_date"]["date"]
    if dates.is_not_null().any():
        cells["ex_date"] = cells["ex_date"].clear(len(dates))
    elif columns.says_short_unit(title := table.header[positions["ex_date"]]):
        raise FileError(f"the column {quoted(title)} must hold years or dates")
    numbers = parse_numbers(cells, dialect.decimal, table.separator, table.place)
    years = numbers["ex_date"].values
    fraction = reader.number("fraction", numbers["fraction"], reader.is_filled("fraction"))
    needs_amount = reader.is_filled("amount") | fraction.is_null()
    amount = reader.number("amount", numbers["amount"], needs_amount).fill_null(0)
    fraction = fraction.fill_null(0)
    is_share = (fraction >= 0) & (fraction < 1)
    reader.complain(~is_share, "fraction must be from 0 to below 1 or 100%")
    unread = dates.is_null() & ~(years.abs() <= 1000).fill_null(False)
    reader.complain(unread, "ex_date must be a date in every row, or years in every row")
    unfit = ~((amount >= 0) & amount.is_finite()) | numbers["amount"].percent
    reader.complain(unfit, "amount must be money, from 0 up")
    names = pl.repeat("", len(dates), eager=True)
    if name_at is not None and tidy(table.cells.to_series(name_at)).count():
        names = columns.underlying_names(table.cells.to_series(name_at))
        reader.complain(names.is_null(), "the underlying is missing")
    reader.require_no_problem()
    if years.count():
        reader.met("ex_date", "years")
    account(reader, "dividends", {name_at: "underlying"})
    entries = pl.DataFrame({"name": names, "date": dates, "years": years, "amount": amount})
    entries = entries.with_columns(fraction=fraction)
    if entries.drop("amount", "fraction").is_duplicated().any():
        notes.append("some dividends share an ex-date, and were added together")
    if "currency" in positions:
        currency = tidy(reader.cells("currency")).str.to_uppercase().set(amount == 0, None)
        entries = entries.with_columns(currency=currency)
        if entries.select("name", "currency").drop_nulls().unique()["name"].is_duplicated().any():
            raise FileError("the amounts of one underlying are in several currencies")
    return Calendar(entries)
