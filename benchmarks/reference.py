"""Slow Heston prices that share no code, formula or contour with the library.

The transform is that of Albrecher, Mayer, Schoutens and Tistaert (2007) in extended precision.
It is integrated along a straight ray (Andersen and Lake 2018) by Gauss-Legendre panels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.quantlib import rows

_X, _W = (part.astype(np.longdouble) for part in np.polynomial.legendre.leggauss(24))
_EDGES = np.append(0, np.geomspace(1e-4, 1e11, 160)).astype(np.longdouble)
_NODES = (_EDGES[:-1, None] + np.diff(_EDGES)[:, None] * (_X + 1) / 2).ravel()
_WEIGHTS = (np.diff(_EDGES)[:, None] * _W / 2).ravel()


def heston_prices(book: Sequence[Any]) -> np.ndarray:
    """The price of each European row, flattened. It needs xi > 0."""
    with np.errstate(all="ignore"):
        return np.array([_price(*row) for row in rows(book)])


def log_moment(model: Any, z: np.ndarray, expiry: float) -> np.ndarray:
    """ln E[(S/F)^z]."""
    v0, kappa, theta, xi, rho = map(np.longdouble, vars(model).values())
    beta = kappa - rho * xi * z
    d = np.sqrt(beta**2 - xi**2 * z * (z - 1))
    g, decay = (beta - d) / (beta + d), np.exp(-d * expiry)
    reverting = kappa * theta * ((beta - d) * expiry - 2 * np.log((1 - g * decay) / (1 - g)))
    return (reverting + v0 * (beta - d) * (1 - decay) / (1 - g * decay)) / xi**2


def _is_finite(model: Any, c: np.ndarray, expiry: float) -> np.ndarray:
    """Whether the moment is finite (Andersen and Piterbarg 2007)."""
    beta = model.kappa - model.rho * model.xi * c
    square = beta**2 - model.xi**2 * c * (c - 1)
    d = np.sqrt(abs(square))
    real = np.where(beta + d < 0, np.log((beta - d) / (beta + d)) / d, np.inf)
    return np.where(square < 0, 2 * np.arctan2(d, -beta) / d, real) > expiry


def _price(contract: Any, market: Any, model: Any) -> float:
    expiry = contract.expiry
    forward = market.spot * np.exp(np.longdouble(market.rate - market.dividend_yield) * expiry)
    k = np.log(contract.strike / forward)

    def exponent(z: np.ndarray) -> np.ndarray:
        return log_moment(model, z, expiry) - z * k - np.log(z * (z - 1))

    gaps = np.geomspace(1e-2, 1e6, 800)
    c = np.concatenate([-gaps, np.linspace(0.01, 0.99, 50), 1 + gaps])
    c = c[_is_finite(model, c * 1.003, expiry) & _is_finite(model, c, expiry)]
    best = c[np.nanargmin(exponent(c.astype(np.clongdouble)).real)]
    far = -model.rho * (model.v0 + model.kappa * model.theta * expiry) / model.xi
    ray = np.exp(1j * np.longdouble(np.pi / 2 - 0.2 * np.sign(k - far)))
    value = (_WEIGHTS * np.exp(exponent(best + ray * _NODES)) * ray).imag.sum() / np.pi
    if contract.is_call:
        value += (best < 1) * np.exp(-k) - (best < 0)
    else:
        value += (best > 0) - (best > 1) * np.exp(-k)
    return float(value * contract.strike * np.exp(-market.rate * expiry))
