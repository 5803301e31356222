"""Decide which quotes to fit. Each of the others gets its first reason in the column `dropped`."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from jaxmellin.files.errors import FileError, SettingError
from jaxmellin.files.notes import Notes
from jaxmellin.spelling import name_column, setting

KEPT = pl.col("dropped").is_null()
_FEWEST_DAYS, _MOST_DAYS = 7, 1830
_DEVIATIONS = 5


@dataclass(frozen=True)
class Windows:
    """Limits on the days to expiry and on strike over forward. None takes the default."""

    min_days: float | None = None
    max_days: float | None = None
    min_moneyness: float | None = None
    max_moneyness: float | None = None

    def __post_init__(self) -> None:
        for name in ("days", "moneyness"):
            low, high = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
            if not 0 <= (low or 0) <= (np.inf if high is None else high):
                raise SettingError(f"{window_settings(name)} must be from 0 up, and in order")


def window_settings(window: str) -> str:
    """The two settings that bound the window on "days" or on "moneyness", for a message."""
    return f"{setting(f'min_{window}')} and {setting(f'max_{window}')}"


def drop(rows: pl.DataFrame, reason: str, condition: pl.Expr | pl.Series) -> pl.DataFrame:
    """Give `reason` to the rows that meet the condition and have none yet."""
    return rows.with_columns(pl.col("dropped").fill_null(pl.when(condition).then(pl.lit(reason))))


def counts(rows: pl.DataFrame) -> dict[str, int]:
    """How many quotes were dropped for each reason, the commonest first."""
    return dict(Counter(rows["dropped"].drop_nulls()).most_common())


def require_some(rows: pl.DataFrame) -> pl.DataFrame:
    """The quotes that are kept, or an error that says where they all went."""
    if (kept := rows.filter(KEPT)).is_empty():
        found = counts(rows)
        advice = {
            "expired": f"; check {setting('date')}",
            "outside the expiry window": f"; see {window_settings('days')}",
            "outside the moneyness window": f"; see {window_settings('moneyness')}",
            "unreadable": f"; the first is so because {rows['problem'].drop_nulls().first()!s}",
        }
        listed = ", ".join(f"{count:,} {reason}" for reason, count in found.items())
        hint = next((advice[reason] for reason in found if reason in advice), "")
        raise FileError(f"no quote is left: {listed}{hint}")
    return kept


def drop_unusable(rows: pl.DataFrame, notes: Notes) -> pl.DataFrame:
    """Drop what is no live, two-sided quote. Of duplicates, the tightest stays."""
    bid, ask, vol = pl.col("bid"), pl.col("ask"), pl.col("vol")
    rows = drop(rows, "expired", pl.col("expiry") <= 0)
    # Vendors put 0 or 1e-5 where they have no vol.
    rows = drop(rows, "no quote", ((bid <= 0) & (ask <= 0)) | (vol < 1e-3) | vol.is_infinite())
    rows = drop(rows, "one-sided", (bid <= 0) | (ask <= 0) | ask.is_infinite())
    rows = drop(rows, "crossed", bid > ask)
    rank = (ask - bid).fill_null(0).rank("ordinal").over("expiry", "strike", "is_call", KEPT)
    rows = drop(rows, "duplicate", rank > 1)
    if count := (rows["dropped"] == "duplicate").sum():
        # Quotes from several exchanges overlap, where those of several moments need not.
        live = rows.filter(KEPT | (pl.col("dropped") == "duplicate"))
        apart = bid.fill_null(vol).max() > ask.fill_null(vol).min()
        clashes = live.group_by("expiry", "strike", "is_call").agg(apart=apart)["apart"]
        tell = notes.warn if 4 * clashes.sum() > count else notes.append
        tell(
            f"{count:,} quotes repeat a contract, whose tightest was kept; if the file joins "
            f"snapshots, name their column with {name_column('quote_date')}"
        )
    return rows


def drop_by_expiry(rows: pl.DataFrame, windows: Windows, notes: Notes) -> pl.DataFrame:
    """Apply the expiry window. A default end gives way if it would leave nothing."""
    days, reason = pl.col("expiry") * 365, "outside the expiry window"
    # Half a day of grace covers the hour at which an option settles.
    low, high = windows.min_days, windows.max_days
    outside = (days < (low or 0) - 0.5) | (days > (np.inf if high is None else high) + 0.5)
    rows = drop(rows, reason, outside)
    short, long = days < _FEWEST_DAYS - 0.5, days > _MOST_DAYS
    narrowed = drop(rows, reason, (short & (low is None)) | (long & (high is None)))
    if narrowed.filter(KEPT).is_empty() and not rows.filter(KEPT).is_empty():
        notes.append("no expiry lies in the default window, so it was not applied")
        return rows
    return narrowed


def drop_in_the_money(rows: pl.DataFrame) -> pl.DataFrame:
    """Keep the side that is out of the money. A vol stays unless that side has one too."""
    inside = pl.col("is_call") != (pl.col("strike") >= pl.col("forward"))
    rival = KEPT.sum().over("expiry", "strike") > 1
    return drop(rows, "in the money", inside & (pl.col("bid").is_not_null() | rival))


def drop_by_moneyness(rows: pl.DataFrame, windows: Windows) -> pl.DataFrame:
    """Apply the moneyness window, which by default scales with each expiry's at-the-money vol."""
    ratio = pl.col("strike") / pl.col("forward")
    nearest = pl.col("vol").filter(KEPT).sort_by(ratio.log().abs().filter(KEPT)).head(3)
    reach = (_DEVIATIONS * nearest.median().over("expiry") * pl.col("expiry").sqrt()).exp()
    low = 1 / reach if windows.min_moneyness is None else windows.min_moneyness
    high = reach if windows.max_moneyness is None else windows.max_moneyness
    return drop(rows, "outside the moneyness window", (ratio < low) | (ratio > high))
