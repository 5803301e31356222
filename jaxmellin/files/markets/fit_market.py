"""A saved fit's market: its forwards, split into the dividends and the yield that they leave.

A fit's vols are those of the forward, so each dividend is a fraction of the spot, as it was when
the fit was made. An amount of cash would raise the forward's vol above the fitted one. But a
surface gives the law about the forward in any market, so it keeps the cash that its quotes had.
"""

import datetime
from dataclasses import replace

import numpy as np
import polars as pl

from jaxmellin.calibration.curves import Curves
from jaxmellin.engines.scope import MIXTURE
from jaxmellin.files.markets.dividends import NO_CASH, Cash
from jaxmellin.market import Dividends
from jaxmellin.models.base import Model

_MOST_FRACTION = 0.5  # of the spot, that one dividend takes in a chain's market
_HORIZON = 30  # years beyond the last expiry


def cash_of(dividends: Dividends | None) -> Cash:
    """One underlying's dividends as three arrays of one length."""
    if dividends is None:
        return NO_CASH
    fractions = 0 if dividends.fractions is None else dividends.fractions
    sides = (np.asarray(x, float) for x in (dividends.times, dividends.amounts, fractions))
    return Cash(*np.broadcast_arrays(*sides))


def prices_as_quoted(model: Model) -> bool:
    """Whether a model has no paths, so that its American prices undo the reading of the quotes.

    They do so only in the market in which those were read: flat to each expiry, and with cash.
    """
    return MIXTURE.is_met(type(model))


def as_paid(dividends: Dividends | None, spot: float, model: Model) -> Cash:
    """A fit's dividends as its model takes them: as they are, or as fractions of `spot`."""
    cash = cash_of(dividends)
    if prices_as_quoted(model):
        return cash
    fractions = np.minimum(cash.fractions + cash.amounts / spot, _MOST_FRACTION)
    return Cash(cash.times, 0 * cash.amounts, fractions)


def before_dividends(curves: Curves, paid: Cash) -> Curves:
    """The curves that have these curves' forwards once the dividends `paid` are taken off."""
    if not len(paid.times):
        return curves
    expiries, discounts = curves.expiries, curves.discounts
    forwards = curves.forwards / paid.share_left(expiries)
    if paid.amounts.any():
        carry = paid.carry(curves.spot, expiries, np.log(curves.forwards / curves.spot) / expiries)
        forwards = curves.spot * np.exp(carry * expiries)
    if paid.times.max() <= expiries[-1]:  # later ones are unknown, so their yield must go on
        last = expiries[-1]
        growth = (curves.forwards[-1] / curves.spot) ** (_HORIZON / last)
        expiries = np.append(expiries, last + _HORIZON)
        forwards = np.append(forwards, forwards[-1] * growth)
        discounts = np.append(discounts, discounts[-1] ** (expiries[-1] / last))
    return replace(curves, expiries=expiries, forwards=forwards, discounts=discounts)


def ex_dates(times: np.ndarray, quotes: pl.DataFrame) -> list[datetime.date] | None:
    """The ex-dates of dividends that a chain has at `times`, or None if it has no dates.

    A chain pays each at the close of the weekday before. `quotes` has its expiries, in years and
    as dates, and exactly those that saw a dividend are on or after the date given for it.
    """
    known = quotes.select("expiry", "expiry_date").drop_nulls().filter(pl.col("expiry") > 0)
    if known.is_empty():
        return None
    years, days = (column.to_numpy() for column in known.unique().sort("expiry"))
    after = np.searchsorted(years, times).clip(max=len(years) - 1)
    eves = days[after] - np.round(365 * (years[after] - times)).astype(int)
    dates = np.minimum(np.busday_offset(eves, 1, roll="backward"), days[after])
    return dates.astype("datetime64[D]").tolist()
