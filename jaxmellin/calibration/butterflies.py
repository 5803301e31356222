"""Find the quotes of one expiry that allow a riskless profit across strikes."""

import numpy as np


def offenders(strike: np.ndarray, bid: np.ndarray, ask: np.ndarray, forward: float) -> np.ndarray:
    """Few quotes whose removal leaves no spread or butterfly that can be bought for a credit.

    The strikes rise, and the prices are those of calls, undiscounted. There is no such trade if
    no bid lies above the asks' lower convex hull.
    """
    # The forward is a call with strike 0, which is never at fault.
    strike, bid, ask = (np.append(a, b) for a, b in ((0, strike), (forward, bid), (forward, ask)))
    kept = np.ones(len(strike), bool)
    excess, hull = _excess(strike, bid, ask, kept)
    while excess.max() > 0:
        # Either the worst bid is too high, or an ask that holds the hull down there is too low.
        worst = int(excess.argmax())
        place = int(np.searchsorted(hull, worst))
        suspects = [worst, *(k for k in hull[max(place - 1, 0) : place + 1] if k)]
        trials = [_excess(strike, bid, ask, kept & (np.arange(len(kept)) != k)) for k in suspects]
        scores = [(np.count_nonzero(left), left.sum()) for left, _ in trials]
        best = scores.index(min(scores))
        kept[suspects[best]] = False
        excess, hull = trials[best]
    return ~kept[1:]


def _excess(
    strike: np.ndarray, bid: np.ndarray, ask: np.ndarray, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far each kept bid lies above the hull, and the hull's corners."""
    x, y = strike.tolist(), ask.tolist()
    hull: list[int] = []
    for k in np.flatnonzero(kept).tolist():
        while len(hull) > 1:
            a, b = hull[-2:]
            if (y[b] - y[a]) * (x[k] - x[a]) < (y[k] - y[a]) * (x[b] - x[a]):
                break
            hull.pop()
        hull.append(k)
    corners = np.array(hull[: int(ask[hull].argmin()) + 1])  # a call never rises with its strike
    above = bid - np.interp(strike, strike[corners], ask[corners])
    return np.where(kept & (above > 1e-9 * ask[0]), above, 0), corners
