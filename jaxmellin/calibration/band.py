"""The band between the quotes' bids and asks, in vol, and how much of a fit lies inside it."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmellin.numerics.shapes import Reals
from jaxmellin.record import Numbers
from jaxmellin.runtime.kernel import is_traced, namespace
from jaxmellin.verbs.warning import warn


class Band(NamedTuple):
    """Each quote's vols, in the quotes' shape. No bid is 0 here, and no ask is infinite."""

    bid: Reals
    mid: Reals
    ask: Reals

    def share_inside(self, residuals: Reals) -> Float[Array, ""]:
        """The share of the quotes whose model vol, `mid` plus the residual, is in the band.

        A quote does not count if its residual is NaN, or if it has neither a bid nor an ask.
        """
        xp = namespace(self, residuals)
        counts = ~xp.isnan(residuals) & ((self.bid > 0) | (self.ask < np.inf))
        fitted = self.mid + residuals
        is_inside = counts & ((fitted >= self.bid) | (self.bid == 0)) & (fitted <= self.ask)
        inside, total = (x.sum().astype(self.mid.dtype) for x in (is_inside, counts))
        return xp.where(total > 0, inside / xp.maximum(total, 1), np.nan)


def read_band(
    bid_vols: Numbers | None,
    vols: Numbers,
    ask_vols: Numbers | None,
    weights: Numbers,
    shape: tuple[int, ...],
    dtype: np.dtype,
) -> Band | None:
    """The band that `calibrate` was given for quotes of a shape, or None.

    Raises:
        ValueError: If a side is missing or of another shape, or a bid is known to exceed its ask.
    """
    if bid_vols is None and ask_vols is None:
        return None
    if bid_vols is None or ask_vols is None:
        raise ValueError("give both bid_vols and ask_vols, or neither; a NaN is a missing side")
    named = {"bid_vols": bid_vols, "vols": vols, "ask_vols": ask_vols, "weights": weights}
    bid, mid, ask, weight = (_column(name, x, shape, dtype) for name, x in named.items())
    xp = namespace(bid, ask)
    band = Band(xp.where(bid > 0, bid, 0), mid, xp.where(xp.isnan(ask), np.inf, ask))
    if not is_traced([*band, weight]):
        _check(jax.device_get(band), np.asarray((weight > 0) & (mid > 0)))
    return band


def _column(name: str, given: Numbers, shape: tuple[int, ...], dtype: np.dtype) -> Reals:
    xp = namespace(given)
    try:
        column = xp.asarray(given, dtype)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be numbers: {error}") from None
    try:
        return xp.broadcast_to(column, shape)
    except ValueError:
        raise ValueError(f"{name} has the shape {column.shape}, and the quotes {shape}") from None


def _check(band: Band, used: np.ndarray) -> None:
    """Object to a band that is crossed, or that is not around the vols."""
    if len(crossed := np.argwhere(np.atleast_1d(used & (band.bid > band.ask)))):
        index = tuple(map(int, crossed[0]))
        bid, ask = (np.atleast_1d(x)[index] for x in (band.bid, band.ask))
        raise ValueError(
            f"bid_vols is above ask_vols in {len(crossed):,} of {used.sum():,} quotes, first in "
            f"row {index if len(index) > 1 else index[0]}: {bid:.4g} and {ask:.4g}. Mend them, or "
            "give them a weight of 0"
        )
    apart = (used & ((band.mid < band.bid) | (band.mid > band.ask))).sum()
    if apart > used.sum() / 2:
        warn(
            f"{apart:,} of {used.sum():,} vols are not between their bid_vols and ask_vols; "
            "are those vols too, with 0.2 for 20%?"
        )
