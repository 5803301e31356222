"""A chain's curves: what the user or the file gives, and the rest from parity."""

import dataclasses
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxmellin.calibration.curves import Curves
from jaxmellin.chains.infer import drops, exercise, parity, rates, sanity
from jaxmellin.chains.parse.listing import MARKET, Listing
from jaxmellin.files.errors import FileError
from jaxmellin.files.markets.dividends import Cash
from jaxmellin.files.notes import Notes
from jaxmellin.spelling import setting

_SOON = 15 / 365  # an expiry this near says more about the spot than a vendor's last price does
_MOST_SWEEPS = 15
_PAIRS_ON_GRID = 25


class InferredMarket(NamedTuple):
    """A chain's curves, and a copy at the spot that its quotes imply, to value early exercise."""

    curves: Curves
    implied: exercise.Carry
    rate_errors: np.ndarray  # by expiry


class _Known(NamedTuple):
    """The market that the file or the user gives, by expiry, with NaN for what is not known."""

    expiry: np.ndarray
    spot: np.ndarray
    forward: np.ndarray
    rate: np.ndarray
    dividend_yield: np.ndarray


def infer_curves(listing: Listing, usable: pl.DataFrame) -> InferredMarket:
    """The curves of the `usable` quotes. What had to be inferred goes into the listing's notes."""
    by_expiry = usable.group_by("expiry").agg(pl.col(MARKET).median()).sort("expiry")
    known = _Known(*(column.to_numpy() for column in by_expiry))
    expiry, strike, call, put, noise, imbalance = _pairs(usable, listing)
    rounded = _is_rounded(usable)
    sanity.check_one_market(usable)
    sanity.check_slope(expiry, strike, call - put)
    place = np.searchsorted(known.expiry, expiry)

    notes = Notes()

    def solve(known: _Known, premiums: np.ndarray, doubt: np.ndarray) -> InferredMarket:
        gap = call - put - premiums
        groups = [(place == k) & np.isfinite(gap) for k in range(len(known.expiry))]
        columns = strike, gap, noise + doubt, imbalance
        pairs = [parity.Pairs(*(column[rows] for column in columns)) for rows in groups]
        nonlocal notes
        notes = Notes()  # only the last pass's are kept
        return _solve(known, pairs, _rates(known, pairs, listing, rounded), listing, notes)

    sweeps = _MOST_SWEEPS if listing.american and len(strike) else 0
    # Until early exercise is taken out, American pairs say nothing true of the rate.
    guess = np.nan_to_num(known.rate, nan=rates.USUAL_RATE)
    first = known._replace(rate=guess) if sweeps else known
    found = solve(first, np.zeros_like(strike), bool(sweeps) * 0.05 * abs(call - put))
    for _ in range(sweeps):
        of_calls, of_puts = exercise.premiums(strike, expiry, call, put, found.implied)
        before = found.curves
        found = solve(known, of_calls - of_puts, abs(of_calls) + abs(of_puts))
        moves = (found.curves.forwards / before.forwards, found.curves.discounts / before.discounts)
        if (abs(np.log(moves)) < 2e-5 * (1 + 4 * known.expiry)).all():
            break
    if np.isnan(known.rate).any():
        rates.report(known.expiry, found.rate_errors, listing.notes, american=listing.american)
    listing.notes.take(notes)
    sanity.check_carry(found.curves, found.rate_errors, listing)
    return found


def _pairs(usable: pl.DataFrame, listing: Listing) -> list[np.ndarray]:
    """The expiry, strike, call, put, noise and imbalance of each strike quoted on both sides."""
    quotes = usable.filter(pl.col("bid").is_not_null()).select(
        "expiry",
        "strike",
        pl.col("is_call").cast(pl.Boolean),
        mid=(pl.col("bid") + pl.col("ask")) / 2,
        half=(pl.col("ask") - pl.col("bid")) / 2,
    )
    both = quotes.filter("is_call").join(quotes.filter(~pl.col("is_call")), ["expiry", "strike"])
    least = pl.col("strike").median() * (1e-4 if listing.kind == "prices" else 1e-5)
    noise = pl.col("half") + pl.col("half_right") + least
    if listing.american and len(listing.cash.times):  # each pair costs several grids a sweep
        rank, count = pl.col("strike").rank("ordinal").over("expiry"), pl.len().over("expiry")
        both = both.filter(rank % (count // _PAIRS_ON_GRID).clip(1) == 0)
    both = both.sort("expiry", "strike").select(
        "expiry",
        "strike",
        "mid",
        "mid_right",
        noise,
        imbalance=pl.col("half") - pl.col("half_right"),
    )
    return [column.to_numpy() for column in both]


def _is_rounded(usable: pl.DataFrame) -> bool:
    """Whether most prices have four decimals or fewer, as a market's do."""
    ticks = 1e4 * usable["ask"].drop_nulls().to_numpy()
    return bool(2 * np.isclose(ticks, ticks.round(), rtol=1e-7, atol=0).sum() >= len(ticks))


def _solve(
    known: _Known, pairs: list[parity.Pairs], zero: rates.Rates, listing: Listing, notes: Notes
) -> InferredMarket:
    """One pass of put-call parity at the `zero` rates: the forwards, and then the spot."""
    expiry, cash, rate = known.expiry, listing.cash, zero.values
    spot = float(np.nanmedian(known.spot)) if np.isfinite(known.spot).any() else np.nan
    discounts = np.exp(-rate * expiry)

    stated = np.where(np.isfinite(known.spot), known.spot, spot)
    carry = rate - known.dividend_yield
    stated = cash.net(stated, expiry, carry) * np.exp(carry * expiry)
    if (cash.present_value(expiry, rate) >= spot).any():
        raise FileError("the cash dividends are worth more than the spot")
    stated = np.where(np.isfinite(known.forward), known.forward, stated)
    fitted, support = np.array([*map(parity.fit_forward, pairs, discounts)]).T
    # A lone pair may be stale, and nothing would show it.
    fitted[support < min(support.max(), 2)] = np.nan
    trusted = np.where(support > 2, fitted, np.nan)
    sanity.check_spot(expiry, spot, trusted)
    sanity.check_forwards(expiry, stated, trusted, listing, notes)
    forwards = np.where(np.isfinite(stated), stated, fitted)
    has = np.isfinite(forwards)
    if not has.any():
        forwards, has = cash.net(spot, expiry, rate) / discounts, ~has
        remedy = setting("dividend_yield")
        notes.append(f"no calls and puts share a strike, so the yield is 0 (see {remedy})")
    elif count := int(np.isfinite(fitted[np.isnan(stated)]).sum()):
        notes.append(f"inferred {count} of {len(expiry)} forwards from put-call parity")

    worth = np.log(cash.gross(forwards * discounts, expiry, rate))[has]  # with the dividends
    implied = spot
    certain = "spot" in listing.flags or listing.layout.spot_is_certain
    if listing.layout.on_futures:  # which cost nothing to carry
        spot = implied = float(forwards[has][0])
    elif np.isnan(spot) or (not certain and expiry[has][0] <= _SOON):
        implied = _spot_behind(expiry[has], worth, known.dividend_yield[has][0])
    if np.isnan(spot):
        spot, remedy = implied, setting("spot")
        notes.append(f"inferred a spot of {spot:.6g} from the nearest forwards (see {remedy})")
    if np.isfinite(known.dividend_yield).any() and np.isnan(stated).all():
        return _solve(known._replace(spot=np.full_like(expiry, spot)), pairs, zero, listing, notes)
    if not has.all():
        gaps = Curves(implied, expiry[has], np.exp(worth), np.ones_like(worth)).market(expiry)
        filled = cash.net(implied * np.exp(-gaps.dividend_yield * expiry), expiry, rate) / discounts
        forwards = np.where(has, forwards, filled)
        notes.append(f"interpolated the forward of {(~has).sum()} expiries that lack pairs")
    if listing.american and not listing.layout.on_futures:
        drops.note_spot(spot, implied, notes)
        _note_drop(Curves(implied, expiry, fitted, discounts), pairs, cash, notes)
    curves = Curves(spot, expiry, forwards, discounts)
    behind = dataclasses.replace(curves, spot=implied)
    implied_carry = exercise.Carry(behind, cash, listing.layout.on_futures)
    return InferredMarket(curves, implied_carry, zero.errors)


def _rates(
    known: _Known, pairs: list[parity.Pairs], listing: Listing, rounded: bool
) -> rates.Rates:
    """Each expiry's rate, or an error that names all that parity cannot give."""
    american = listing.american
    found = rates.infer_rates(known.expiry, known.rate, pairs, american=american, rounded=rounded)
    has_level = np.isfinite([known.spot, known.forward]).any() or any(len(p.gap) for p in pairs)
    if found is None or not has_level:
        missing = [setting("spot")] * (not has_level) + [setting("rate")] * (found is None)
        raise FileError(
            "too few calls and puts share a strike for put-call parity to give the market; "
            f"pass {' and '.join(missing)}"
        )
    return found


def _note_drop(fitted: Curves, pairs: list[parity.Pairs], cash: Cash, notes: Notes) -> None:
    """Look for an unknown dividend in the forwards that parity `fitted`, some of which are NaN."""
    expiry, discounts = fitted.expiries, fitted.discounts
    rate, has = -np.log(discounts) / expiry, np.isfinite(fitted.forwards)
    gross = cash.gross(fitted.forwards * discounts, expiry, rate) / discounts
    # Each span grows at its own expiry's rate, since the discount factors' errors would be steps.
    levels = gross * np.exp(-np.cumsum(rate * np.diff(expiry, prepend=0)))
    errors = np.array([parity.forward_leeway(each) for each in pairs])
    series = np.r_[0, expiry[has]], np.r_[fitted.spot, levels[has]], np.r_[0, errors[has]]
    drops.note_drop(*series, notes, has_cash=bool(len(cash.times)))


def _spot_behind(expiry: np.ndarray, worth: np.ndarray, dividend_yield: float) -> float:
    """Take the log of the underlying's worth back to expiry 0."""
    if np.isnan(dividend_yield):
        later = min(int(np.searchsorted(expiry, 2 * expiry[0] + 0.1)), len(expiry) - 1)
        span = expiry[later] - expiry[0]
        dividend_yield = (worth[0] - worth[later]) / span if span > 0.05 else 0.0
    return float(np.exp(worth[0] + dividend_yield * expiry[0]))
