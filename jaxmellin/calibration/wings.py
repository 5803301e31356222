"""Quotes so far from the forward that their price, or the model's, all but vanishes.

The optimiser adds `LEAST_PRICE` to both prices, which hides any error between smaller ones. So
a quote below it is left out, and where the model's price is near it, the error is measured again.
"""

import math

import jax
import numpy as np

from jaxmellin.calibration.objective import LEAST_PRICE, VolQuotes
from jaxmellin.contracts import European
from jaxmellin.engines.settings import Accuracy
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.numerics.shapes import RowMask, Rows
from jaxmellin.runtime.kernel import is_traced, namespace
from jaxmellin.verbs.implied_vol import implied_vol
from jaxmellin.verbs.price import price
from jaxmellin.verbs.warning import quietly

_CLEAR = 1e4 * LEAST_PRICE  # above this, what is added moves a vol by under 1e-5 of itself
_OTHER_UNIT = 10  # a ratio to the forward that not every strike of a real chain exceeds


def has_no_effect(surface: VolQuotes) -> RowMask:
    """The weighted quotes that a fit must leave out: all, if the strikes are in another unit."""
    used = surface.weight > 0
    is_far = abs(surface.log_strike) > math.log(_OTHER_UNIT)
    return used & (_is_below(surface, surface.vol, LEAST_PRICE) | (is_far | ~used).all())


def vol_errors(surface: VolQuotes, residuals: Rows, model: Model, accuracy: Accuracy) -> Rows:
    """The model's vols less the quoted ones, from the optimiser's `residuals`."""
    xp = namespace(surface, residuals, model)
    residuals = residuals + (surface.target / xp.sqrt(surface.expiry) - surface.vol)
    doubtful = (surface.weight > 0) & _is_below(surface, surface.vol + residuals, _CLEAR)

    @quietly()
    def correction() -> Rows:
        known = surface, residuals, model
        quotes, rough, fitted = known if xp is np else jax.lax.stop_gradient(known)
        k, zero = quotes.log_strike, np.zeros((), rough.dtype)
        options = European(xp.exp(k), xp.where(doubtful, quotes.expiry, 0), k > 0)
        market = Market(zero + 1, zero, zero)
        prices = xp.asarray(price(options, market, fitted, accuracy=accuracy))
        vols = xp.asarray(implied_vol(options, market, prices).vol)
        vols = xp.where(prices <= 0, 0, vols)
        return xp.where(doubtful & xp.isfinite(vols), vols - quotes.vol - rough, 0)

    if is_traced([doubtful]):
        return residuals + jax.lax.cond(
            doubtful.any(), correction, lambda: xp.zeros_like(residuals)
        )
    return residuals + correction() if doubtful.any() else residuals


def _is_below(surface: VolQuotes, vols: Rows, share: float) -> RowMask:
    """Whether each price at `vols` is below a tiny share of its largest, by Mills's ratio."""
    xp = namespace(surface, vols)
    total = xp.maximum(vols * xp.sqrt(surface.expiry), 1e-9)
    depth = xp.maximum(abs(surface.log_strike) / total - total / 2, 0)
    factor = total / (math.sqrt(2 * math.pi) * (depth * (depth + total) + 3))
    return xp.log(factor) - depth**2 / 2 < math.log(share)
