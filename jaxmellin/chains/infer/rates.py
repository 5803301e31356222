"""Each expiry's rate and its standard error, from the slopes of put-call parity.

The slopes are noisy sightings of a rate that wanders with the expiry, as a random walk does. So a
short expiry, or one of wide quotes, takes the rate of the neighbours that know better.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmellin.chains.infer.parity import USUAL_MISS, Pairs, fit_discount
from jaxmellin.files.errors import FileError
from jaxmellin.files.notes import Notes
from jaxmellin.spelling import setting

USUAL_RATE, _RATE_SPREAD = 0.03, 0.3  # what is known of a rate beforehand
_RATE_DRIFT = 0.008  # how far the rate wanders between expiries, per root of a year
_LEAST_ERROR = 5e-5  # of a discount factor, since payment lags expiry by a day or two
_EXACT = 0.01  # of the noise: a scatter that no market's quotes are within
_AMERICAN = 4  # errors in the value of early exercise are alike across strikes, and so unseen
_ROUGH = 0.01  # an error that the user is told of
_UNKNOWN = 0.08  # an error at which a guess would be better than the quotes
_UNKNOWN_AMERICAN = 0.2  # larger, since those errors allow for the worst of early exercise


class Rates(NamedTuple):
    """Zero rates by expiry, and their standard errors, which are 0 for those that were given."""

    values: np.ndarray
    errors: np.ndarray


def infer_rates(
    expiry: np.ndarray, given: np.ndarray, pairs: Sequence[Pairs], *, american: bool, rounded: bool
) -> Rates | None:
    """Fill in the `given` rates that are NaN. None if no expiry has a rate or a slope.

    `rounded` says whether the quotes are on a tick, as a market's are and a model's are not.
    """
    is_given = np.isfinite(given)
    if is_given.all():
        return Rates(given, np.zeros_like(given))
    log_discounts, errors, scatter = _slopes(pairs)
    is_exact = scatter < _EXACT and not rounded  # a model's prices, whose spreads are for show
    scale = _AMERICAN if american else _EXACT**2 if is_exact else 1
    errors = np.where(is_given, 0, scale * errors / expiry)
    if np.isinf(errors).all():
        return None
    values, errors = _pool(expiry, np.where(is_given, given, -log_discounts / expiry), errors)
    if american and is_exact:  # pooled all the same, or early exercise would never settle
        errors = errors / 10
    return Rates(np.where(is_given, given, values), np.where(is_given, 0, errors))


def report(expiry: np.ndarray, errors: np.ndarray, notes: Notes, *, american: bool) -> None:
    """Say how well the inferred rates are known, and refuse them if no expiry's is known."""
    best, worst, remedy = errors.min(), errors.max(), setting("rate")
    if best > (_UNKNOWN_AMERICAN if american else _UNKNOWN):
        raise FileError(
            f"the quotes do not determine the rate: put-call parity leaves it an error of "
            f"{best:.0%} or more; pass {remedy}"
        )
    found = f"inferred the discount factors from put-call parity, with an error of {worst:.2%}"
    if worst > _ROUGH:
        days = 365 * expiry[errors.argmax()]
        notes.append(f"{found} in the rate at {days:.3g} days, which is rough; pass {remedy}")
    else:
        notes.append(f"{found} or less in the rates (see {remedy})")


def _slopes(pairs: Sequence[Pairs]) -> tuple[np.ndarray, np.ndarray, float]:
    """Each expiry's own log discount factor and its standard error, and the usual scatter."""
    log_discounts, errors, scatters = np.array([*map(fit_discount, pairs)]).T
    scatter = float(np.nanmedian(scatters)) if np.isfinite(scatters).any() else USUAL_MISS
    if scatter > USUAL_MISS:  # as for closes, whose noise shows only where the pairs are many
        noisier = (each._replace(noise=each.noise * scatter / USUAL_MISS) for each in pairs)
        log_discounts, errors, _ = np.array([*map(fit_discount, noisier)]).T
    return log_discounts, np.hypot(errors, _LEAST_ERROR), scatter


def _pool(expiry: np.ndarray, rates: np.ndarray, errors: np.ndarray) -> Rates:
    """The mean and deviation of the random walk, given `rates` with `errors`, infinite for none."""
    seen = np.isfinite(errors)
    kernel = _RATE_SPREAD**2 + _RATE_DRIFT**2 * np.minimum.outer(expiry, expiry[seen])
    variance = stated = errors[seen] ** 2 + 1e-12
    for _ in range(8):
        inverse = np.linalg.inv(kernel[seen] + np.diag(variance))
        pull = inverse @ (rates[seen] - USUAL_RATE)
        # A sighting that the others contradict is given the variance that would explain it.
        miss = pull / np.diag(inverse)
        doubt = 1 / np.diag(inverse) - variance
        variance = np.maximum(stated, 0.5 * (variance + miss**2 / 2 - 4 * doubt))
    mean = USUAL_RATE + kernel @ pull
    explained = (kernel * np.linalg.solve(kernel[seen] + np.diag(variance), kernel.T).T).sum(axis=1)
    left = np.maximum(_RATE_SPREAD**2 + _RATE_DRIFT**2 * expiry - explained, 0)
    # If most sightings miss by more than they claim, the one that prevails is no better.
    typical = np.median(abs(rates - mean)[seen] / np.sqrt(stated + left[seen]))
    return Rates(mean, np.sqrt(left) * max(typical, 1))
