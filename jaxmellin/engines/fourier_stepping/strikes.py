"""Many strikes with cash dividends, from solves at a few.

Cash is a different share of each strike, so no two strikes have one premium. But at a given
moneyness the premium is smooth in the strike. So where a market has many, each is interpolated
between the four nearest of some standard strikes, which they all share.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxmellin.contracts import Vanilla
from jaxmellin.engines.fourier_stepping.reading import Premium
from jaxmellin.engines.terms import as_leaves
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.numerics.shapes import RowMask, Rows
from jaxmellin.runtime.sharing import leaders

POINTS = 4
_SPACING = math.log(2) / 11  # of the standard strikes, in logs
_MANY = 16  # strikes, from which the standard ones are fewer
Nouns = tuple[Vanilla, Market, Model]
Solve = Callable[[Nouns, Rows, RowMask, Rows], Premium]  # (nouns, strikes, wanted rows, moneyness)


def _has_many_strikes(nouns: Nouns, strike: Rows, wanted: RowMask) -> RowMask:
    """The rows among whose like there are many strikes."""
    contract, market, model = nouns
    others = replace(contract, strike=0 * strike), replace(market, spot=0 * strike), model
    table = jnp.vstack([x.astype(strike.dtype) for x in as_leaves(others)[0]])
    # One number stands for all else. Should two markets have the same, that costs only time.
    key = (np.sqrt(2 + np.pi * np.arange(len(table)), dtype=strike.dtype)[:, None] * table).sum(
        axis=0
    )
    key, places = jnp.where(wanted, key, -1), jnp.arange(len(strike), dtype=jnp.int32)
    group, is_new = leaders([key]), leaders([key, strike]) == places
    return jnp.zeros_like(places).at[group].add(is_new.astype(jnp.int32))[group] >= _MANY


def interpolated(solve: Solve, nouns: Nouns, strike: Rows, wanted: RowMask, x: Rows) -> Premium:
    """The premium per unit of strike. A row among few strikes is solved at its own."""
    is_shared = _has_many_strikes(*jax.lax.stop_gradient((nouns, strike)), wanted)
    place, steps = jnp.log(strike) / _SPACING, range(POINTS)
    first = jnp.floor(place) - 1
    weights = [math.prod((place - first - j) / (k - j) for j in steps if j != k) for k in steps]
    weights = [jnp.where(is_shared, weight, float(k == 0)) for k, weight in enumerate(weights)]
    strikes = [jnp.where(is_shared, jnp.exp((first + k) * _SPACING), strike) for k in steps]
    asked = jnp.concatenate([wanted, *[wanted & is_shared] * (POINTS - 1)])
    copies, xs = jax.tree.map(lambda leaf: jnp.concatenate([leaf] * POINTS, axis=-1), (nouns, x))
    *found, exercised = (
        y.reshape(POINTS, -1) for y in solve(copies, jnp.concatenate(strikes), asked, xs)
    )
    value, slope, curvature = ((jnp.stack(weights) * y).sum(axis=0) for y in found)
    return Premium(
        value, slope, curvature, jnp.where(is_shared, exercised[1:3].min(axis=0), exercised[0])
    )
