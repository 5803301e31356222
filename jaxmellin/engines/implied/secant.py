"""Invert any engine's price in the vol, by a guarded secant method.

It works on a `level` of the price that is nearly linear in the vol, and bisects where a step would
leave the bracket found so far. Only the rows that have not settled are priced again.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmellin.contracts import Contract
from jaxmellin.market import Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.numerics.shapes import Index, Mask, Reals, RowIndices, RowMask, Rows
from jaxmellin.runtime.blocks import fill, width

_PriceRows = Callable[[RowIndices, RowMask, Rows], Rows]  # (rows, which are real, vols)
_Table = Float[Array, "rows field"]  # the fields of `_Secant`, side by side
_ROWS_AT_ONCE = 64
_MOST_ROUNDS = 60


class Guess(NamedTuple):
    """Each row's vol, and the slope of the level there."""

    vol: Rows
    slope: Rows


class _Secant(NamedTuple):
    """Each row's next vol and slope, its last point, and the bracket [low, high] of its root."""

    vol: Rows
    slope: Rows
    last_vol: Rows  # the last one that had time value, or infinity
    last_level: Rows
    low: Rows
    high: Rows
    pending: Rows  # 1 until the row has settled, and then 0


def level(price: Reals, floor: Reals) -> Reals:
    """The log of a price out of the money, and the root of the time value in the money.

    Next to the exercise region, the time value grows as the square of the vol's excess.
    """
    return jnp.where(floor > 0, jnp.sqrt(jnp.maximum(price - floor, 0)), jnp.log(price))


def price_of_rows(
    price: Callable[..., Rows],
    nouns: tuple[Contract, Market],
    rows: RowIndices,
    real: RowMask,
    vol: Rows,
) -> Rows:
    """An engine's Black-Scholes `price` of some rows of a contract and a market, for `refine`."""

    def chosen(x: Array) -> Array:
        """Padding is all zeros, on which the grid spends nothing."""
        return jnp.where(jnp.expand_dims(real, range(x.ndim - 1)), x[..., rows], x.dtype.type(0))

    return price(*jax.tree.map(chosen, nouns), BlackScholes(vol))


def refine(
    price: _PriceRows, guess: Guess, floor: Rows, quote: Rows, wanted: RowMask, tolerance: float
) -> tuple[Guess, RowMask]:
    """The vols at which `price(rows, real, vols)` meets the `wanted` quotes, and where it settled.

    `floor` is the price at vol 0, and `tolerance` is relative to the vol.
    """
    noise = 4 * float(np.finfo(quote.dtype).eps) * quote

    def improve(rows: RowIndices, real: RowMask, s: _Secant) -> _Secant:
        """Price these rows at their vols, and take one step of the secant method."""
        value = price(rows, real, s.vol)
        here, aim = (level(x, floor[rows]) for x in (value, quote[rows]))
        flat = ~(value - floor[rows] > jnp.where(floor[rows] > 0, noise[rows], 0))
        above = value > quote[rows]
        low, high = jnp.where(above, s.low, s.vol), jnp.where(above, s.vol, s.high)
        chord = (here - s.last_level) / (s.vol - s.last_vol)
        slope = jnp.where((chord > 0) & ~flat, chord, s.slope)
        step = (aim - here) / slope
        vol = jnp.clip(s.vol + step, 0.2 * s.vol, 3 * s.vol)
        trusted = ~flat & (low <= vol) & (vol <= high)
        vol = jnp.where(trusted, vol, jnp.minimum(0.5 * (low + high), 2 * s.vol + low))

        # A secant's error is its step times the relative error of its slope.
        error = abs(step) * jnp.where(chord > 0, jnp.minimum(10 * abs(1 - s.last_vol / vol), 1), 1)
        exact = abs(value - quote[rows]) <= noise[rows]
        doubt = jnp.minimum(jnp.where(trusted, error, vol), high - low)
        settled = exact | (doubt <= tolerance * vol)
        vol = jnp.where(exact, s.vol, vol)
        last_vol = jnp.where(flat, s.last_vol, s.vol)
        last_level = jnp.where(flat, s.last_level, here)
        pending = jnp.where(settled & ~jnp.isnan(value), 0, s.pending)
        return _Secant(vol, slope, last_vol, last_level, low, high, pending)

    def next_round(carry: tuple[Index, _Table]) -> tuple[Index, _Table]:
        done, table = carry

        def work(rows: RowIndices, real: RowMask) -> tuple[RowIndices, _Table]:
            return rows, jnp.stack(improve(rows, real, _Secant(*table[rows].T)), axis=-1)

        return done + 1, fill(table, table[:, -1] > 0, width(_ROWS_AT_ONCE), work)

    def goes_on(carry: tuple[Index, _Table]) -> Mask:
        done, table = carry
        return (done < _MOST_ROUNDS) & (table[:, -1] > 0).any()

    zero = jnp.zeros_like(quote)
    start = _Secant(*guess, zero + jnp.inf, zero, zero, zero + jnp.inf, wanted.astype(quote.dtype))
    _, table = jax.lax.while_loop(goes_on, next_round, (jnp.int32(0), jnp.stack(start, axis=-1)))
    end = _Secant(*table.T)
    return Guess(end.vol, end.slope), end.pending == 0
