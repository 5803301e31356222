"""Warn of numbers that were read without fault, and yet make little sense.

Books and chains can both call these. No warning depends on the rows, so batches share it.
"""

import re

import numpy as np
import polars as pl

from jaxmellin.files.cells import columns
from jaxmellin.files.cells.numbers import ParsedNumbers
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.errors import quoted
from jaxmellin.files.notes import Notes
from jaxmellin.spelling import name_column, setting

_FAR, _OTHER_UNIT = 4, 50  # ratios of a spot to its nearest strike
_TOKEN_STRIKE = 0.01  # of a call that stands in for the share
_ABSURD_YIELD, _LEAST_GAP = 0.6, 0.05  # the second is of log(forward / spot), against rounding
_HIGH_RATE, _ABSURD_RATE, _LOWEST_RATE = 0.2, 0.6, -0.05
_LOW_YIELDING = "USD EUR JPY GBP CHF CAD AUD NZD SEK NOK DKK SGD HKD CNY CNH TWD KRW THB".split()
_HIGH_YIELDING = "TRY ARS NGN EGP RUB GHS UAH PKR VES ZWL".split()


def check_strikes(reader: ColumnReader, spot: pl.Series, strike: pl.Series) -> None:
    """Warn of a spot, or a future, that is far from every strike. Nulls are left out."""
    if columns.says_percent(title := reader.title("strike")) and not (spot == 100).all():
        reader.notes.warn(f"the column {quoted(title)} says percent, but was read as money")
    rows = pl.DataFrame({"spot": spot, "strike": strike})
    rows = rows.filter(pl.col("spot") > 0, pl.col("strike") > _TOKEN_STRIKE)
    rows = rows.with_columns(
        ratio=pl.max_horizontal(spot_ := pl.col("spot") / pl.col("strike"), 1 / spot_)
    )
    reader.clues.has_near_strike |= (rows["ratio"] <= _FAR).any()
    is_far = len(rows) > 0 and not reader.clues.has_near_strike
    if not is_far and (rows["ratio"] > _OTHER_UNIT).any():
        is_far = (rows.group_by("spot").min()["ratio"] > _OTHER_UNIT).any()
    if is_far:
        reader.notes.warn("a spot or a forward is far from every strike; are they in one unit?")


def check_titles(reader: ColumnReader) -> None:
    """Warn of units, in the columns' names, that were not converted."""
    titles = map(reader.title, ("spot", "forward", "strike"))
    codes = {code for title in titles for code in re.findall(r"[(\[](\w{3})[)\]]", title)}
    if len(codes & {*_LOW_YIELDING, *_HIGH_YIELDING, "GBp", "GBX"}) > 1:
        reader.notes.warn(
            "the spot and the strike are in different currencies, and were not converted"
        )
    for title in map(reader.title, ("vol", "rate", "dividend_yield")):
        if re.search("daily|weekly|monthly|per day|simple", title.casefold()):
            reader.notes.warn(f"the column {quoted(title)} was read as annual and continuous")


def check_yields(
    notes: Notes, spot: np.ndarray, forward: np.ndarray, dividend_yield: np.ndarray
) -> None:
    """Warn of an absurd yield among those that some forwards imply. NaNs are left out."""
    with np.errstate(all="ignore"):
        gap = abs(np.log(forward / spot))
    if ((abs(dividend_yield) > _ABSURD_YIELD) & (gap > _LEAST_GAP)).any():
        notes.warn(
            f"some forwards imply a yield beyond ±{_ABSURD_YIELD:.0%}; a forward must be the "
            f"outright price, not points, or be left out with {name_column('forward', '')}"
        )


def check_rate(
    reader: ColumnReader, name: str, parsed: ParsedNumbers, currency: pl.Series | None = None
) -> None:
    """Warn of bare rates or yields that are likelier percentages. Call it once vols are read."""
    if reader.dialect.rate_unit or columns.says_percent(title := reader.title(name)):
        return
    flag = reader.given.get(name, "%")
    bare = parsed.values.set(parsed.percent, None)
    bare = reader.fill(name, bare, None if "%" in flag else float(reader.stand_ins[name]))
    is_odd = (bare >= _HIGH_RATE) | (bare < _LOWEST_RATE)
    if columns.says_basis_points(title) or not (is_odd := is_odd & (bare.abs() <= 1)).any():
        return
    currency = reader.table.nulls() if currency is None else currency
    has_percent = any("percent" in units for units in reader.units.values())
    has_percent |= any("%" in text for text in reader.given.values())
    likelier = currency.is_in(_LOW_YIELDING).fill_null(False) | has_percent
    likelier |= columns.key_of(title) in ("div", "dividend")  # or else it is an amount of money
    if name != "dividend_yield":  # which a costly borrow can take anywhere
        likelier |= (bare > _ABSURD_RATE) | (bare < _LOWEST_RATE)
    if (is_odd & likelier & ~currency.is_in(_HIGH_YIELDING).fill_null(False)).any():
        percent, decimal = (setting("rate_unit", unit) for unit in ("percent", "decimal"))
        reader.notes.warn(
            f"{name} was read as a decimal, 0.5 being 50%, but is likelier a percentage; "
            f"pass {percent} or {decimal}"
        )


def check_exercise(reader: ColumnReader, has_both: pl.Series) -> None:
    """Warn of the rows with early exercise that have both a spot and a future."""
    if "fut" in columns.key_of(reader.title("forward")) and has_both.any():
        reader.notes.warn(
            "rows with early exercise have both a spot and a future, and were exercised into the "
            f"spot; if they are on the future, pass {name_column('spot', '')}, or add a column "
            "underlying_type that says future or spot"
        )
