"""Refuse or doubt a chain whose numbers disagree, since its vols would be wrong unnoticed."""

import numpy as np
import polars as pl

from jaxmellin.calibration.curves import Curves
from jaxmellin.chains.parse.listing import Listing
from jaxmellin.files.errors import FileError
from jaxmellin.files.notes import Notes
from jaxmellin.spelling import name_column, setting

# How far a column may vary within an expiry: the first two in logs.
_LEEWAY = {"spot": 0.02, "forward": 0.02, "rate": 0.002, "dividend_yield": 0.002}
_LOW_RATE, _HIGH_RATE = -0.05, 0.25
_SPOT_LEEWAY = 0.05  # in logs, for a spot of another moment or one large dividend


def check_one_market(quotes: pl.DataFrame) -> None:
    """The quotes of an expiry must share their market."""
    for name, leeway in _LEEWAY.items():
        level = pl.col(name).log() if name in ("spot", "forward") else pl.col(name)
        if (quotes.group_by("expiry").agg(gap=level.max() - level.min())["gap"] > leeway).any():
            raise FileError(
                f"{name} differs between quotes of one expiry, so this is not one chain; "
                "a fit takes one underlying, and implied-vol needs a book's spot and rate"
            )


def check_slope(expiry: np.ndarray, strike: np.ndarray, gap: np.ndarray) -> None:
    """A call less its put must fall with the strike about one for one. The pairs are sorted."""
    neighbours = np.diff(expiry) == 0
    slopes = -np.diff(gap)[neighbours] / np.diff(strike)[neighbours]
    if len(slopes) >= 3 and not 0.05 < (slope := np.median(slopes)) < 2:
        raise FileError(
            f"calls less puts fall by {slope:.3g} for each unit of strike, and not by about 1; "
            "check the types, and the units of the prices and the strikes"
        )


def check_spot(expiry: np.ndarray, spot: float, fitted: np.ndarray) -> None:
    """The forwards that parity `fitted` must be of the spot's order of magnitude."""
    if (abs(np.log(fitted / spot)) > 1.5 + expiry).any():
        clash = f"forwards near {np.nanmedian(fitted):.6g}, far from the spot of {spot:.6g}"
        raise FileError(f"the quotes imply {clash}; see {setting('spot')}")


def check_carry(curves: Curves, rate_errors: np.ndarray, listing: Listing) -> None:
    """Warn of an inferred rate, or a yield between the spot and a forward, that no market has."""
    expiry, rate = curves.expiries, -np.log(curves.discounts) / curves.expiries
    beyond = np.maximum(rate - _HIGH_RATE, _LOW_RATE - rate) - 3 * rate_errors
    if (beyond := np.where(rate_errors > 0, beyond, 0)).max() > 0:
        k = beyond.argmax()
        listing.notes.warn(
            f"the quotes imply a rate of {rate[k]:.0%} at {365 * expiry[k]:.3g} days; check the "
            f"expiries and the units of the prices, or pass {setting('rate')}"
        )
    # A future, or an index of vol, cannot be held until the expiry.
    is_held = not listing.layout.on_futures and listing.underlying not in ("VIX", "SPIKE", "VOLQ")
    worth = listing.cash.gross(curves.forwards * curves.discounts, expiry, rate)
    paid = np.log(curves.spot / worth)
    beyond = abs(paid) - _SPOT_LEEWAY - _HIGH_RATE * expiry
    if is_held and "dividend_yield" not in listing.flags and beyond.max() > 0:
        k = beyond.argmax()
        listing.notes.warn(
            f"a spot of {curves.spot:.6g} and a forward of {curves.forwards[k]:.6g} at "
            f"{365 * expiry[k]:.3g} days imply a yield of {paid[k] / expiry[k]:.0%}; "
            f"see {setting('spot')}"
        )


def check_forwards(
    expiry: np.ndarray, stated: np.ndarray, fitted: np.ndarray, listing: Listing, notes: Notes
) -> None:
    """The `stated` forwards must be near those that parity `fitted`, unless the user set them."""
    with np.errstate(invalid="ignore"):
        misses = abs(np.log(stated / fitted)) / (0.01 + 0.02 * expiry)
    if np.isfinite(misses).any() and np.nanmedian(misses) > 1:
        worst = np.nanargmax(misses)
        clash = f"a forward of {stated[worst]:.6g} where put-call parity gives {fitted[worst]:.6g}"
        if "dividend_yield" not in listing.flags:
            leave_out = f"leave the column out, as in {name_column('forward', '')}"
            advice = f"pass {setting('dividend_yield')}, or {leave_out}"
            raise FileError(f"the file's forward or dividend column gives {clash}; {advice}")
        notes.warn(f"the flags give {clash}")
