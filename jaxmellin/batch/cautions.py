"""Why a saved fit may not suit a book: it is unsound, old, of another underlying or too short."""

from collections.abc import Iterable
from datetime import date

import numpy as np
import polars as pl

from jaxmellin.files.cells.columns import underlying_name, underlying_names
from jaxmellin.files.cells.roots import EUROPEAN_ROOTS
from jaxmellin.files.errors import listed, quoted
from jaxmellin.files.markets.fits import Fit
from jaxmellin.spelling import setting

_FAR_SPOT, _FAR_STRIKES = 1.1, 3  # ratios to the fit's spot
_LATE = 1.1  # a ratio to the fit's last expiry
# A book may name a contract in place of its underlying, as in SPY231215C00450000 or AAPL US Equity.
_ROOT = r"^(?:O:|[-/])?([A-Z][A-Z.]*?)\d?(?: *\d{6}[CP][\d.]+|[ |_].*)?$"


def of_fit(fit: Fit) -> list[str]:
    """What is wrong with a fit, whatever it prices."""
    if not fit.determined:
        return ["the fit was not determined by its quotes"]
    return [] if fit.converged else ["the fit had not converged"]


def of_underlyings(fit: Fit, symbols: Iterable[str | None]) -> list[str]:
    """A caution if some of `symbols` are not the fit's underlying."""
    if not (own := underlying_name(fit.underlying or "")):
        return []
    names = underlying_names(pl.Series(symbols, dtype=pl.String)).drop_nulls().unique().sort()
    names = names.filter((names != own) & names.str.contains(r"\p{L}"))  # a number names nothing
    roots = _roots(names)
    if (
        others := roots.filter(roots != _roots(pl.Series([own]))[0])
        .unique(maintain_order=True)
        .to_list()
    ):
        return [f"the fit is of {quoted(fit.underlying)}, not of {listed(others)}"]
    return []


def of_rows(fit: Fit, rows: pl.DataFrame, underlying: str | None) -> list[str]:
    """What speaks against pricing a book's rows from a fit, before they take its market."""
    rows = rows.filter(pl.col("problem").is_null())
    names = rows["underlying"].unique().to_list() if "underlying" in rows else []
    found = of_underlyings(fit, [*names, underlying]) or _of_levels(fit, rows)
    last = fit.last_expiry or fit.curves.expiries[-1]
    if (rows["expiry"] > _LATE * last + 1 / 365).any():
        found.append(f"some rows expire well after the fit's last expiry, of {365 * last:.0f} days")
    found += of_age(fit, rows.filter("has_date")["quote_date"].unique(), "book")
    if fit.date and not rows["has_date"].all() and _is_old(fit.date, today := date.today()):
        found.append(
            f"the fit is {(today - fit.date).days:,} days old, and rows without a quote date were "
            f"valued as of its day (see {setting('date')})"
        )
    return found


def of_age(fit: Fit, days: Iterable[date | None], owner: str) -> list[str]:
    """Cautions of a fit that is later than some quote dates, or over a weekday older."""
    if not (dates := sorted(filter(None, days))):
        return []
    if fit.date is None:
        return ["the fit has no date, so its age is not known"]
    found = []
    if _is_old(fit.date, dates[-1]):
        age = (dates[-1] - fit.date).days
        found.append(f"the fit, of {fit.date}, is {age:,} days old on the {owner}'s {dates[-1]}")
    if dates[0] < fit.date:
        found.append(f"the fit, of {fit.date}, is later than the {owner}'s {dates[0]}")
    return found


def _roots(names: pl.Series) -> pl.Series:
    """The underlying that each name of a contract, a root or an underlying stands for."""
    return names.str.extract(_ROOT).fill_null(names).replace(EUROPEAN_ROOTS)


def _of_levels(fit: Fit, rows: pl.DataFrame) -> list[str]:
    """A caution if the rows' spots, or without those their strikes, are far from the fit's spot."""
    spot, doubt = fit.curves.spot, "is the fit of their underlying?"
    if not (rows["spot"].is_between(spot / _FAR_SPOT, spot * _FAR_SPOT)).all():
        return [f"some rows' spot is over {_FAR_SPOT - 1:.0%} from the fit's, {spot:g}; {doubt}"]
    strikes = rows.filter(pl.col("spot").is_null(), pl.col("style") != "power")["strike"]
    if strikes.count() and not strikes.is_between(spot / _FAR_STRIKES, spot * _FAR_STRIKES).any():
        return [f"the strikes are far from the fit's spot, {spot:g}; {doubt}"]
    return []


def _is_old(fitted: date, day: date) -> bool:
    """Whether a fit is from before the weekday before `day`."""
    return int(np.busday_count(fitted, day)) > 1
