"""Quotes in blocks of one expiry each, so that the work is in proportion to their number."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int

_BLOCK = 64  # quotes
_BLOCKS_AT_ONCE = 8  # their count is rounded up, so that tomorrow's chain finds today's program

ByQuote = Float[Array, "blocks quotes"]
ByExpiry = Float[Array, " expiries"]


class QuoteBlocks(NamedTuple):
    """Quotes in units of the forward. One that pads a block has a weight of 0."""

    expiries: ByExpiry
    owner: Int[Array, " blocks"]  # the place of each block's expiry
    log_strike: ByQuote
    bid: ByQuote  # these three are vols
    mid: ByQuote
    ask: ByQuote
    weight: ByQuote


def arrange(expiry: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `used` rows' expiries, each block's among them, and the row in each place, or -1."""
    rows = np.flatnonzero(used)[np.argsort(expiry[used], kind="stable")]
    expiries, counts = np.unique(expiry[rows], return_counts=True)
    blocks = -(-counts // _BLOCK)
    padding = _BLOCK * blocks - counts
    blocks[-1] += -blocks.sum() % _BLOCKS_AT_ONCE
    places = np.full(_BLOCK * blocks.sum(), -1)
    places[np.arange(len(rows)) + np.repeat(padding.cumsum() - padding, counts)] = rows
    owner = np.repeat(np.arange(len(expiries), dtype=np.int32), blocks)
    return expiries, owner, places.reshape(-1, _BLOCK)


def sum_by_expiry(values: Float[Array, "blocks ..."], owner: Array, expiries: int) -> Array:
    """The sum over each expiry's blocks."""
    return jax.ops.segment_sum(values, owner, expiries, indices_are_sorted=True)
