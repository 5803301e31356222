"""A skewed `Surface` made by hand, its prices by the textbook's sums, and a test of arbitrage."""

import numpy as np
from scipy import optimize, special, stats

import jaxmellin as jm
from tests.support import called

EXPIRIES = np.array([0.1, 0.5, 1.5])
_WEIGHTS = np.array([0.02, 0.08, 0.2, 0.399, 0.3, 0.001])
_STEPS = np.array([-3.0, -1.7, -0.6, 0.2, 0.8, 0.0])
_STEPS[:-1] -= _WEIGHTS @ _STEPS / _WEIGHTS[:-1].sum()
# Wider steps and larger variances raise the law in convex order. The last lognormal is wide.
SURFACE = jm.Surface(
    EXPIRIES,
    1 + np.outer([0.07, 0.15, 0.24], _STEPS),
    np.tile(_WEIGHTS, (3, 1)),
    np.outer([0.003, 0.012, 0.04], [1, 1, 1, 1, 1, 12]),
)


def black(mean, strike, variance, is_call):
    sign, spread = np.where(is_call, 1, -1), np.sqrt(variance)
    d1 = np.log(mean / strike) / spread + spread / 2
    return sign * (mean * stats.norm.cdf(sign * d1) - strike * stats.norm.cdf(sign * (d1 - spread)))


def law(expiry, surface=SURFACE):
    """The weights, nodes and variances at one time, by the manual's rules."""
    times, x, w, v = surface.expiries, surface.nodes, surface.weights, surface.variances
    prices = (w * black(x, 1, v, True)).sum(axis=1)
    totals = 8 * special.erfinv(prices) ** 2
    if expiry <= times[0]:
        return w[0], 1 + np.sqrt(expiry / times[0]) * (x[0] - 1), v[0] * expiry / times[0]
    if expiry >= times[-1]:
        return w[-1], x[-1], v[-1] + totals[-1] * (expiry / times[-1] - 1)
    j = np.searchsorted(times, expiry) - 1
    wanted = black(1, 1, np.interp(expiry, times, totals), True)
    a = (wanted - prices[j]) / (prices[j + 1] - prices[j])
    return np.r_[(1 - a) * w[j], a * w[j + 1]], x[j : j + 2].ravel(), v[j : j + 2].ravel()


@np.vectorize
def summed(forward, strike, expiry, is_call, power=1.0):
    """The undiscounted price of a European or power option."""
    w, x, v = law(expiry)
    means = (forward * x) ** power * np.exp(power * (power - 1) * v / 2)
    return w @ black(means, strike, power**2 * v, is_call)


@np.vectorize
def smile(forward, strike, expiry):
    """The implied vol, by Brent's method."""
    is_call = strike > forward
    aim = summed(forward, strike, expiry, is_call)

    def miss(vol):
        return black(forward, strike, vol**2 * expiry, is_call) - aim

    return optimize.brentq(miss, 0.01, 5, xtol=1e-15)


def assert_no_arbitrage(surface):
    """On a dense grid of strikes and times: before, between, on and beyond the expiries."""
    times = np.asarray(surface.expiries)
    times = np.unique(np.r_[0, times, np.geomspace(times[0] / 1000, 5 * times[-1], 150)])
    strikes = np.r_[0, np.exp(np.sinh(np.linspace(-6, 6, 301)) / 60)]
    calls = called(
        jm.price, jm.European(strikes, times[:, None], True), jm.Market(1.0, 0.0), surface
    )
    assert (calls[:, 0] == 1).all() and (calls[0] == np.maximum(1 - strikes, 0)).all()
    assert np.diff(calls, axis=0).min() > -1e-14
    slopes = np.diff(calls) / np.diff(strikes)
    assert slopes.min() > -1 - 1e-10 and slopes.max() < 1e-10
    assert np.diff(slopes).min() > -1e-10
