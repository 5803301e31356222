"""The grid without dividends, for options with two exercise boundaries.

Any American program whose rates are traced must hold this, so it is made to compile quickly. In
units of the put's own vol and expiry, the steps of `induction` are known beforehand, and are
tables. The nodes drift with the log spot, and halve their spacing three times just before today.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PyTree, Shaped

from jaxmellin.contracts import American
from jaxmellin.engines.closed_form.symmetry import as_put
from jaxmellin.engines.finite_difference.engine import Split
from jaxmellin.engines.finite_difference.induction import EXERCISE_LOSS, SpotValues, Values
from jaxmellin.engines.finite_difference.timeline import SLIDE, deviations
from jaxmellin.market import Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.numerics import stencils
from jaxmellin.numerics.guards import by_precision, clip_value
from jaxmellin.numerics.quadrature import Constants
from jaxmellin.numerics.shapes import Rows
from jaxmellin.runtime.blocks import map_wanted, width
from jaxmellin.runtime.rowwise import rowwise

_ZOOMS = 3
_Levelled = tuple[Float[Array, "rows 1"], Values]  # a level, and the values less it
_at = partial(jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)


def price(split: Split, contract: American, market: Market, model: BlackScholes) -> Rows:
    """The lattice's price in the rows that `split` selects, and the other engine's elsewhere."""
    chosen, wanted = split.rows(contract, market, model)
    put, expiry = as_put(contract, market), jnp.where(wanted, contract.expiry, 1)
    log_spot = put.log_moneyness()[0]
    frozen = jax.lax.stop_gradient(log_spot)
    unit = frozen, put.rate * expiry, put.dividend_yield * expiry, model.vol * jnp.sqrt(expiry)
    walk = partial(map_wanted, partial(_unit_puts, split.nodes), width(1, 2048))
    value, slope, curvature, exercised = rowwise(walk, wanted, *unit)
    moved, payoff = log_spot - frozen, put.strike - put.spot  # 0, but not its slope
    value = put.strike * (value + moved * (slope + 0.5 * moved * curvature))
    value = jnp.where(exercised > 0, payoff, clip_value(value, jnp.maximum(payoff, 0), jnp.inf))
    return jnp.where(chosen, value, split.other.price(contract, market, model))


class _StepTables(NamedTuple):
    """What is known of each step beforehand, from expiry back to today."""

    ends: list[int]  # of the steps at each spacing
    spacing: float  # the first
    time: Constants  # after the step
    lost: Constants
    forth: Constants  # whether the nodes slide up. They go back and forth, and so stay centred.
    centre: Constants  # the middle node's place after the step


def _steps(nodes: int) -> _StepTables:
    """The steps of a put with vol 1 and expiry 1. Each zoom makes them four times as short."""
    count, left = math.ceil((nodes / 2 / deviations(nodes)) ** 2), nodes // 24
    counts = [count - left, *[3 * left] * (_ZOOMS - 1), 4 * left]
    length = np.repeat(0.25 ** np.arange(_ZOOMS + 1), counts) / count
    forth = np.arange(len(length)) // (3 * left) % 2 == 0

    def still_to_come(x: Constants) -> Constants:
        return np.append(x[:0:-1].cumsum()[::-1], 0)

    time, slides = still_to_come(length), np.where(forth, SLIDE, -SLIDE) * np.sqrt(length)
    lost, ends = np.where(time > 0, EXERCISE_LOSS * length, 0), np.cumsum([0, *counts]).tolist()
    return _StepTables(ends, count**-0.5, time, lost, forth, still_to_come(slides))


def _unit_puts(
    nodes: int, log_spot: Rows, rate: Rows, dividend_yield: Rows, vol: Rows
) -> SpotValues:
    """American puts with strike 1 and expiry 1. One less than `nodes` must be a multiple of 4."""
    steps, dtype, reach = _steps(nodes), vol.dtype, stencils.REACH
    time, lost, centre = np.array([steps.time, steps.lost, steps.centre], dtype)[..., None]
    places = np.arange(nodes, dtype=dtype)[None] - nodes // 2
    spacing = jax.lax.stop_gradient(jnp.maximum(vol * steps.spacing, by_precision(vol, 1e-6, 1e-4)))
    variance = (vol * steps.spacing / spacing) ** 2  # of a step, in nodes: 1 unless the vol is tiny
    share = jax.lax.stop_gradient(variance)
    weights = stencils.heat_weights(-SLIDE * share, variance)
    weights = jnp.where(steps.forth[:, None, None], weights[None], weights[None, :, ::-1])

    # After step k, the discounted payoff is `middle[k] - asset[k] * rises`.
    x, r, q, s = (each[None] for each in (log_spot, rate, dividend_yield, vol))
    unit = (share * spacing / steps.spacing)[None]
    asset = jnp.exp(x - (q + 0.5 * s * s) * time + unit * centre) * (1 + lost * q)
    middle = jnp.exp(-r * time) * (1 + lost * r) - asset

    def zoom(state: _Levelled, turn: tuple[Shaped[Array, ""], ...]) -> tuple[_Levelled, Values]:
        """Take the steps at one spacing, and halve it. `turn` is their range and its scale."""
        shift = state[1][:, nodes // 2, None]
        level, values = state[0] + shift, state[1] - shift
        rises = jnp.expm1(spacing[:, None] * turn[2] * places[:, reach:-reach])

        def one_step(k: Int[Array, ""], values: Values) -> Values:
            held = stencils.heat_step(values, _at(weights, k))
            payoff = _at(middle, k)[:, None] - level - _at(asset, k)[:, None] * rises
            inner = jnp.where(payoff > held, payoff, held)
            return jnp.concatenate([values[:, :reach], inner, values[:, -reach:]], axis=1)

        values = jax.lax.fori_loop(turn[0], turn[1], one_step, values)
        return (level, stencils.zoom(values)), values[:, nodes // 2 - 2 : nodes // 2 + 3]

    last = x - q - 0.5 * s * s + unit * (centre[0, 0] + dtype.type(SLIDE * steps.spacing))
    gain = jnp.exp(-r.T) - jnp.exp(last.T + spacing[:, None] * places)
    ends, scales = np.array(steps.ends, np.int32), 0.5 ** np.arange(_ZOOMS + 1, dtype=dtype)
    turns: PyTree = ends[:-1], ends[1:], scales
    start = jnp.zeros_like(r.T), stencils.smooth_maximum(jnp.zeros_like(gain), gain)
    (level, _), around = jax.lax.scan(zoom, start, turns)
    value, slope, curvature = stencils.at_middle(around[-1], spacing * scales[-1])
    value, payoff = value + level[:, 0], middle[-1]
    exercised = (value <= payoff + 8 * float(np.finfo(dtype).eps)) & (payoff > 0)
    return SpotValues(value, slope, curvature, exercised.astype(dtype))
