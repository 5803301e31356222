"""Why a fit should not be trusted, in words: quotes without effect, too few, or far off."""

from collections.abc import Callable

import numpy as np

from jaxmellin.calibration.objective import LEAST_PRICE
from jaxmellin.calibration.result import Calibration
from jaxmellin.spelling import setting
from jaxmellin.status import Status

_NAMED = 3  # outliers, at most
_GROSS_ERROR = 0.05  # in vol
# An outlier's weighted error over the median one. A model's own misfit in a wing can reach the
# lower ratio, which is therefore only for a quote that is over twice or under half the model's vol.
_GROSS_RATIO, _WILD_RATIO = 25, 12


def of_far_quotes(log_strikes: np.ndarray, total: int) -> str | None:
    """What to say of the quotes, out of `total`, that are left out at these ln(K / F)."""
    if not (count := len(log_strikes)):
        return None
    if count < total / 2:
        return (
            f"{count:,} of {total:,} quotes are left out of the fit, since they are worth under "
            f"{LEAST_PRICE:g} of the forward"
        )
    ratio = np.exp(np.median(log_strikes))
    return (
        f"{count:,} of {total:,} quotes are too far from the money to fit, with a median strike "
        f"of {ratio:.3g} times the forward; are the strikes in the spot's unit, and the expiries "
        "in years?"
    )


def of_determination(fit: Calibration) -> str | None:
    """What to say of a fit whose parameters are just one of many choices, if it is one."""
    if int(fit.status) != Status.UNDETERMINED or np.isnan(fit.rmse):
        return None
    return (
        "the quotes do not determine the fit: there are fewer of them than free parameters, or no "
        "parameter moves their prices"
    )


def of_outliers(fit: Calibration, vols: np.ndarray, describe: Callable[[int], str]) -> str | None:
    """What to say if a few gross errors make most of the loss. `describe` names a flat row."""
    errors, weights = np.ravel(np.asarray(fit.residuals)), np.ravel(np.asarray(fit.weights))
    if not (abs(errors) > _GROSS_ERROR).any():
        return None
    squares = weights * errors**2
    is_wild = (errors > vols.ravel()) | (errors < -vols.ravel() / 2)
    least = np.where(is_wild, _WILD_RATIO, _GROSS_RATIO) ** 2 * np.nanmedian(squares)
    is_gross = (abs(errors) > _GROSS_ERROR) & (squares > least)
    if (share := squares[is_gross].sum() / np.nansum(squares)) <= 0.5:
        return None
    rows = [int(row) for row in np.asarray(fit.worst(errors.size)) if is_gross[row]]
    named = "; ".join(f"{describe(k)}, missed by {abs(errors[k]):.3g}" for k in rows[:_NAMED])
    return (
        f"{share:.0%} of the squared error comes from {len(rows):,} of "
        f"{np.isfinite(errors).sum():,} quotes, which may have bent the fit: {named}. "
        f"Mend them, or see {setting('robust')}"
    )
