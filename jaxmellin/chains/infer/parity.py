"""Forwards and discount factors from put-call parity: call - put = D (F - K).

Stale quotes can be many and far off, so each fit starts from the line that most pairs agree with.
"""

from typing import NamedTuple

import numpy as np

_ANCHORS = 20  # pairs through which candidate lines are drawn
_RATE_SPREAD = 0.3  # what is known of a rate beforehand
_RATE_DRIFT = 0.008  # how far the rate wanders between expiries, per root of a year
_LEAST_ERROR = 5e-5  # of a discount factor, since payment lags expiry by a day or two


class Pairs(NamedTuple):
    """One expiry's strikes that have both a call and a put."""

    strike: np.ndarray
    gap: np.ndarray  # call - put
    noise: np.ndarray  # how far the gap may be off without allowing arbitrage


def fit_discount(pairs: Pairs) -> tuple[float, float]:
    """The log of the discount factor and its standard error, which is infinite if it has none."""
    strike, gap, noise = pairs
    if len(strike) < 2:
        return 0.0, np.inf
    near = np.sort(np.argsort(abs(gap))[: max(len(gap) * 2 // 3, 6)])
    anchors = near[np.unique(np.linspace(0, len(near) - 1, _ANCHORS).astype(int))]
    first, second = (anchors[k] for k in np.triu_indices(len(anchors), 1))
    slopes = (gap[first] - gap[second]) / (strike[second] - strike[first])
    plausible = (slopes > 0.05) & (slopes < 1.5)
    if not plausible.any():
        return 0.0, np.inf
    first, slopes = first[plausible], slopes[plausible]
    lines = gap[first, None] - slopes[:, None] * (strike - strike[first, None])
    misses = _most_agreed((gap - lines) / noise)
    for _ in range(6):
        trust = _trust(misses)
        weight = trust / noise**2
        x, y = (v - np.average(v, weights=weight) for v in (strike, gap))
        leverage = weight @ x**2
        discount = -(weight @ (x * y)) / leverage
        misses = (y + discount * x) / noise
    # One imagined miss of half the noise keeps a few pairs from looking exact.
    scatter = (trust @ misses**2 + 0.25) / max(trust.sum() - 1, 1)
    scatter += 0.01 * trust.sum()  # part of a wide quote's error is shared, and never averages out
    if not discount > 0:
        return 0.0, np.inf
    return np.log(discount), np.sqrt(scatter / leverage) / discount


def fit_forward(pairs: Pairs, discount: float) -> tuple[float, int]:
    """The forward, and how many pairs agree with it."""
    strike, gap, noise = pairs
    if not len(strike):
        return np.nan, 0
    # An error in the discount factor counts for more the further the strike is from the forward.
    forwards, noise = strike + gap / discount, np.hypot(noise, 1e-3 * gap) / discount
    candidates = forwards[np.argsort(abs(gap))[: 2 * _ANCHORS]]
    misses = _most_agreed((forwards - candidates[:, None]) / noise)
    for _ in range(4):
        forward = float(np.average(forwards, weights=_trust(misses) / noise**2))
        misses = (forwards - forward) / noise
    return (forward, int((_trust(misses) > 0).sum())) if forward > 0 else (np.nan, 0)


def smooth_rates(expiries: np.ndarray, rates: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Pool the expiries' rates as noisy sightings of a random walk.

    A short expiry says next to nothing about its own rate, and so takes that of its neighbours.
    `errors` are those of the log discount factors: 0 for a given rate, and infinite for none.
    """
    seen = np.isfinite(errors)
    kernel = _RATE_SPREAD**2 + _RATE_DRIFT**2 * np.minimum.outer(expiries, expiries[seen])
    stated = (np.hypot(errors, _LEAST_ERROR) / expiries)[seen] ** 2
    variance = stated
    for _ in range(8):
        inverse = np.linalg.inv(kernel[seen] + np.diag(variance))
        pull = inverse @ rates[seen]
        # A sighting that the others contradict is given the variance that would explain it.
        miss = pull / np.diag(inverse)
        doubt = 1 / np.diag(inverse) - variance
        variance = np.maximum(stated, 0.5 * (variance + miss**2 / 2 - 4 * doubt))
    return np.where(errors == 0, rates, kernel @ pull)


def _most_agreed(misses: np.ndarray) -> np.ndarray:
    """The row of `misses[candidate, pair]` whose robust (Cauchy) loss is least."""
    return misses[np.log1p(np.minimum(misses**2, 100)).sum(axis=1).argmin()]


def _trust(misses: np.ndarray) -> np.ndarray:
    """Tukey's biweight. Its reach widens if even the best pairs miss by more than their noise."""
    sizes = np.sort(abs(misses))
    reach = max(1.5, 8 * sizes[min(max(len(sizes) // 3, 1), len(sizes) - 1)])
    return np.maximum(1 - (misses / reach) ** 2, 0) ** 2
