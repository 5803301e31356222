"""Name the quotes that allow arbitrage, which no surface can then match."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxmellin.calibration.band import Band
from jaxmellin.calibration.butterflies import offenders

_ROUNDING = 5e-4  # in vol; each side of a quote gets this benefit of the doubt
_NEAREST = 5  # how many quotes on each side of the forward show a step
_NAMED = 4  # strikes in one finding, beyond which it gives their range
_erfc = np.vectorize(math.erfc)


class _Smile(NamedTuple):
    """One expiry's quotes, by rising strike."""

    expiry: float
    strike: np.ndarray
    log_strike: np.ndarray  # over the forward
    bid: np.ndarray  # these three are vols
    mid: np.ndarray
    ask: np.ndarray
    is_missed: np.ndarray  # by the surface

    @property
    def name(self) -> str:
        return f"the expiry of {self.expiry:.4g} years ({365 * self.expiry:.1f} days)"


def findings(
    expiry: np.ndarray, strike: np.ndarray, log_strike: np.ndarray, band: Band, errors: np.ndarray
) -> list[str]:
    """Each case of arbitrage among some flat quotes, in words.

    `errors` are a fitted surface's, in vol, and NaN for a quote that was not used. Where the
    surface is inside the spreads, there can be no arbitrage.
    """
    mid = np.asarray(band.mid)
    bid, ask = np.maximum(band.bid - _ROUNDING, 1e-6), np.minimum(band.ask + _ROUNDING, 100)
    is_missed = (mid + errors < band.bid - _ROUNDING / 2) | (
        mid + errors > band.ask + _ROUNDING / 2
    )
    rows = np.flatnonzero(np.isfinite(errors))
    rows = rows[np.lexsort((log_strike[rows], expiry[rows]))]
    columns = strike, log_strike, bid, mid, ask, is_missed
    smiles = [
        _Smile(float(expiry[part[0]]), *(x[part] for x in columns))
        for part in np.split(rows, np.flatnonzero(np.diff(expiry[rows])) + 1)
        if len(part)
    ]
    found = [text for smile in smiles for text in list(_step(smile)) or _butterflies(smile)]
    return [text for pair in pairwise(smiles) for text in _falling_variance(*pair)] + found


def summary(found: list[str], most: int = 5) -> str | None:
    """The first few findings, as one warning."""
    rest = [f"and {len(found) - most} more such cases"] * (len(found) > most)
    start = "the quotes allow arbitrage, so no surface can match them all: "
    return start + "; ".join(found[:most] + rest) if found else None


def _falling_variance(earlier: _Smile, later: _Smile) -> Iterator[str]:
    """A calendar spread: a later ask below the earlier bids, at one strike over forward."""
    if not (earlier.is_missed.any() or later.is_missed.any()):
        return
    floor = np.interp(later.log_strike, earlier.log_strike, earlier.bid, left=0, right=0)
    ceiling = np.interp(earlier.log_strike, later.log_strike, later.ask, left=100, right=100)
    growth = math.sqrt(later.expiry / earlier.expiry)
    strikes = later.strike[later.ask * growth < floor]
    if len(strikes) or len(strikes := earlier.strike[ceiling * growth < earlier.bid]):
        yield f"the total variance falls from {earlier.name} to {later.name}, at {_listed(strikes)}"


def _step(smile: _Smile) -> Iterator[str]:
    """A step from the puts' vols to the calls', which a wrong forward gives."""
    first_call = int(np.searchsorted(smile.log_strike, 0))
    count = min(_NEAREST, first_call, len(smile.strike) - first_call)
    if count < 3:
        return
    near = slice(first_call - count, first_call + count)
    k, vols = smile.log_strike[near], smile.mid[near]
    # A smooth smile, and a jump with the kink that comes with it.
    terms = [k >= 0, *((k / np.ptp(k)) ** n for n in range(3))] + [abs(k)] * (count > 3)
    matrix = np.column_stack(terms)
    inverse = np.linalg.pinv(matrix)
    step, noise = (inverse @ vols)[0], np.linalg.norm(matrix @ inverse @ vols - vols)
    error = noise / math.sqrt(len(k) - len(terms)) * np.linalg.norm(inverse[0])
    if abs(step) > max(np.median((smile.ask - smile.bid)[near]), 8 * error):
        share = abs(step) * math.sqrt(smile.expiry / (2 * math.pi))
        yield (
            f"at {smile.name}, the vol steps by {100 * step:+.2f} points from the put at "
            f"{smile.strike[first_call - 1]:g} to the call at {smile.strike[first_call]:g}, as if "
            f"the forward were about {100 * share:.1g}% too {'low' if step > 0 else 'high'}"
        )


def _butterflies(smile: _Smile) -> Iterator[str]:
    """Quotes with which a spread or a butterfly can be bought for a credit."""
    if not smile.is_missed.any():
        return
    levels, first = np.unique(np.exp(smile.log_strike), return_index=True)
    bids, asks = (
        _calls(levels, x[first] * math.sqrt(smile.expiry)) for x in (smile.bid, smile.ask)
    )
    if len(strikes := smile.strike[first][offenders(levels, bids, asks, 1.0)]):
        yield f"at {smile.name}, a spread or a butterfly costs below 0, at {_listed(strikes)}"


def _calls(strikes: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Black's prices at a forward of 1."""
    d1 = spreads / 2 - np.log(strikes) / spreads
    return (_erfc(-d1 / math.sqrt(2)) - strikes * _erfc((spreads - d1) / math.sqrt(2))) / 2


def _listed(strikes: np.ndarray) -> str:
    if len(strikes) > _NAMED:
        return f"{len(strikes)} strikes from {strikes[0]:g} to {strikes[-1]:g}"
    return f"the strike{'s' * (len(strikes) > 1)} {', '.join(f'{x:g}' for x in strikes)}"
