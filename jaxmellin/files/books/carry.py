"""A row's rate and yield, from the several columns that can give them."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from jaxmellin.files.cells import columns, sense
from jaxmellin.files.cells.numbers import ParsedNumbers
from jaxmellin.files.cells.reader import ColumnReader, with_problem
from jaxmellin.files.errors import listed
from jaxmellin.files.markets.dividends import NO_CASH, Cash
from jaxmellin.files.notes import Notes
from jaxmellin.spelling import setting

_OTHER_RATES = ("domestic_rate", "foreign_rate", "borrow_rate")
NAMES: tuple[str, ...] = ("spot", "forward", "rate", "dividend_yield", *_OTHER_RATES)
_BEARING = (
    "div|yield|borrow|repo(?!rt)|lending|forward|fwd|futur|carry|discount|barrier|knock|rebate|"
    "quanto|rate|vol(?!u|m)|payout|averag|fixing|lookback|curve|spot|strike(?!dist)|exercis"
)
_RESULTS = r"^(?:jaxmellin_|d_|dividend_rho|(?:bid|ask|implied)_vol)"  # of an earlier run


def read(reader: ColumnReader, numbers: Mapping[str, ParsedNumbers]) -> dict[str, pl.Series]:
    """`spot`, `forward`, `rate`, `dividend_yield` and `borrow_rate`, with null for a blank."""
    found = {name: reader.number(name, numbers[name], reader.is_filled(name)) for name in NAMES}
    for name in ("forward", *_OTHER_RATES):
        found[name] = found[name].fill_nan(None)
    for name, other in (("rate", "domestic_rate"), ("dividend_yield", "foreign_rate")):
        own, theirs = found[name], found.pop(other)
        if other in reader.positions:
            stated = (reader.is_filled(name) & (own != 0)).fill_null(False)
            reader.complain(stated & (theirs != 0) & (own != theirs), f"{name} and {other} differ")
            found[name] = own.zip_with(stated, theirs.fill_null(own))
    return found


def note_unused(reader: ColumnReader, notes: Notes, but: Sequence[str] = ()) -> None:
    """Name the unread columns that look as if they bear on the price, `but` for some."""
    table, used = reader.table, {*reader.positions.values(), *reader.table.aliases, *reader.reasons}
    names = [x for k, x in enumerate(table.header) if k not in used and not re.match(_RESULTS, x)]
    names = [name for name in names if not columns.header_score(but, [name])]
    if unused := [name for name in names if re.search(_BEARING, columns.key_of(name))]:
        notes.append(f"these columns were not used: {listed(unused)} (see {setting('columns')})")


def with_forwards(rows: pl.DataFrame, notes: Notes) -> pl.DataFrame:
    """A book's rows with the spot and the yield that give their borrow and their forward.

    Any dividends must be in the rows already, since a forward is net of them. A row with a forward
    and no spot is marked as `on_futures`.
    """
    if "borrow_rate" in rows:
        rows = rows.with_columns(pl.col("dividend_yield") + pl.col("borrow_rate").fill_null(0))
    if "forward" not in rows:
        return rows
    names = "spot", "forward", "rate", "dividend_yield", "expiry"
    spot, forward, rate, given, expiry = (rows[name].to_numpy() for name in names)
    has, bare = ~np.isnan(forward), np.isnan(spot)
    cash = Cash.of_rows(rows) if "amounts" in rows else NO_CASH
    with np.errstate(all="ignore"):
        stated = carry = np.nan_to_num(rate - given)
        for _ in range(12 if "amounts" in rows else 1):
            growth = np.log(forward / cash.net(spot, expiry, carry))
            carry = np.where(expiry > 0, growth / expiry, stated)
        miss = abs(np.log(forward / cash.net(spot, expiry, stated)) - stated * expiry)
        slack = _rounding(spot, 2e-4 * spot + 0.005) / spot + abs(stated) * _rounding(expiry, 0.002)
        slack += _rounding(forward, 2.5e-3 * forward + 0.005) / forward
        slack += expiry * (_rounding(rate, 5e-5) + _rounding(np.nan_to_num(given), 5e-5))
    if (has & bare).any():
        notes.append("rows with a forward and no spot were valued as options on a future")
    is_read = rows["problem"].is_null().to_numpy()
    sense.check_yields(
        notes, spot, np.where(is_read & np.isnan(given), forward, np.nan), rate - carry
    )
    clash = has & (~np.isnan(given) | (expiry == 0)) & (miss > slack + 1e-7)
    rows = with_problem(rows, pl.Series(clash), "spot, forward and yield contradict each other")
    return rows.with_columns(
        spot=np.where(bare, forward, spot),
        dividend_yield=np.where(has, rate - np.where(bare, 0, carry), given),
        on_futures=has & bare,
    )


def _rounding(values: np.ndarray, most: np.ndarray | float) -> np.ndarray:
    """Half a unit of each number's last digit. A round one is taken as good to `most`."""
    units = 10.0 ** -np.arange(12)
    scaled = values[:, None] / units
    exact = abs(scaled - scaled.round()) <= 1e-13 * abs(scaled)
    return np.minimum(0.5 * np.where(exact, units, 0).max(axis=1), most)
