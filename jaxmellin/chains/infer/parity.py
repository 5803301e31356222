"""Forwards and discount factors from put-call parity: call - put = D (F - K).

Stale quotes can be many and far off, so each fit starts from the line that most pairs agree with.
"""

from typing import NamedTuple

import numpy as np

_ANCHORS = 20  # pairs through which candidate lines are drawn
USUAL_MISS = 0.5  # of the noise: the most that sound pairs miss their line by, as a rule
_LEAN = 0.2  # how far a mid usually is from the fair price, in half-spreads
_SHARED = 0.1  # the part of a quote's noise that its neighbours share, and that never averages out


class Pairs(NamedTuple):
    """One expiry's strikes that have both a call and a put."""

    strike: np.ndarray
    gap: np.ndarray  # call - put
    noise: np.ndarray  # how far the gap may be off without allowing arbitrage
    imbalance: np.ndarray  # the call's half-spread less the put's


class DiscountFit(NamedTuple):
    """The slope of one expiry's pairs. The default says nothing."""

    log_discount: float = 0.0
    error: float = np.inf  # its standard error
    scatter: float = np.nan  # the pairs' usual miss, over their noise; NaN if they are too few


def fit_discount(pairs: Pairs) -> DiscountFit:
    """Fit gap = D (F - strike) + lean * imbalance, where mids are `lean` half-spreads too high.

    Wide quotes are rarely centred on the fair price. Since calls are wide at low strikes and puts
    at high ones, that would tilt the line, however many pairs there are. Where the widths do not
    tell the lean from the slope, it adds to the error.
    """
    strike, gap, noise, imbalance = pairs
    if (misses := _first_misses(pairs)) is None:
        return DiscountFit()
    for _ in range(6):
        trust = _trust(misses)
        weight, count = trust / noise**2, trust.sum()
        x, y, z = (v - np.average(v, weights=weight) for v in (strike, gap, imbalance))
        if not (leverage := weight @ x**2) > 0:
            return DiscountFit()
        # What the strikes leave unexplained of the gaps and the imbalances gives the lean.
        slope, tilt = (weight @ (x * v) / leverage for v in (y, z))
        y, z = y - slope * x, z - tilt * x
        # One imagined miss keeps a few pairs from looking exact.
        variance = (trust @ misses**2 + USUAL_MISS**2) / max(count - 1, 1)
        lean_variance = 1 / (weight @ z**2 / (variance + _SHARED**2) + 1 / _LEAN**2)
        lean = lean_variance * (weight @ (z * y)) / (variance + _SHARED**2)
        misses = (y - lean * z) / noise
    if not (discount := lean * tilt - slope) > 0:
        return DiscountFit()
    spare = 1 - 2 / len(gap)  # the share of the pairs that a line need not pass through
    scatter = 1.48 * np.median(abs(misses)) / spare if spare else np.nan
    error = np.sqrt((variance + _SHARED**2 * count) / leverage + tilt**2 * lean_variance)
    return DiscountFit(np.log(discount), error / discount, scatter)


def fit_forward(pairs: Pairs, discount: float) -> tuple[float, int]:
    """The forward, and how many pairs agree with it."""
    strike, gap, noise, _ = pairs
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


def forward_leeway(pairs: Pairs) -> float:
    """How far a fitted forward may be off: some three standard errors, if mids are anywhere."""
    if not len(pairs.noise):
        return np.inf
    return max(1.2 / np.sqrt((pairs.noise**-2.0).sum()), pairs.noise.min() / 4)


def _first_misses(pairs: Pairs) -> np.ndarray | None:
    """The misses, over the noise, of the best line through two pairs. None if none is plausible."""
    strike, gap, noise, _ = pairs
    if len(strike) < 2:
        return None
    near = np.sort(np.argsort(abs(gap))[: max(len(gap) * 2 // 3, 6)])
    anchors = near[np.unique(np.linspace(0, len(near) - 1, _ANCHORS).astype(int))]
    first, second = (anchors[k] for k in np.triu_indices(len(anchors), 1))
    slopes = (gap[first] - gap[second]) / (strike[second] - strike[first])
    plausible = (slopes > 0.05) & (slopes < 1.5)
    if not plausible.any():
        return None
    first, slopes = first[plausible], slopes[plausible]
    lines = gap[first, None] - slopes[:, None] * (strike - strike[first, None])
    return _most_agreed((gap - lines) / noise)


def _most_agreed(misses: np.ndarray) -> np.ndarray:
    """The row of `misses[candidate, pair]` whose robust (Cauchy) loss is least."""
    return misses[np.log1p(np.minimum(misses**2, 100)).sum(axis=1).argmin()]


def _trust(misses: np.ndarray) -> np.ndarray:
    """Tukey's biweight. Its reach widens if even the best pairs miss by more than their noise."""
    sizes = np.sort(abs(misses))
    reach = max(1.5, 8 * sizes[min(max(len(sizes) // 3, 1), len(sizes) - 1)])
    return np.maximum(1 - (misses / reach) ** 2, 0) ** 2
