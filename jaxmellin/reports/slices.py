"""A fit, one expiry at a time."""

from typing import NamedTuple

import numpy as np
import polars as pl

from jaxmellin.calibration.result import Calibration
from jaxmellin.chains.clean.cleaning import KEPT
from jaxmellin.chains.reading import Chain
from jaxmellin.files.markets.fits import residuals_of

QUOTE_COLOUR, BAND_COLOUR, MODEL_COLOUR = "#1f5fa8", "#b9d3ee", "#d1401f"


class Slice(NamedTuple):
    """One expiry's quotes by rising strike. Vols are in percent."""

    expiry: float
    label: str
    moneyness: np.ndarray  # strike over forward
    bid: np.ndarray
    mid: np.ndarray
    ask: np.ndarray
    model: np.ndarray


def slices(chain: Chain, calibration: Calibration) -> list[Slice]:
    """The expiries that were fitted, the nearest first."""
    residuals = residuals_of(chain, calibration)
    kept = chain.quotes.filter(KEPT).sort("expiry", "strike")
    moneyness = kept.select(pl.col("strike") / pl.col("forward")).to_series().to_numpy()
    vols = 100 * np.array([chain.bid_vols, chain.vols, chain.ask_vols, chain.vols + residuals])
    expiries, starts = np.unique(chain.contract.expiry, return_index=True)
    found = []
    for expiry, start, end in zip(expiries, starts, [*starts[1:], None], strict=True):
        day, days = kept["expiry_date"][int(start)], f"{round(365 * expiry, 1):g} days"
        label = f"{day}, {days}" if day else days
        found.append(Slice(expiry, label, moneyness[start:end], *vols[:, start:end]))
    return found
