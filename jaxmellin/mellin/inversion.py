"""Invert the transform for a flat list of rows, sharing it between rows that have one law.

Rows are sorted, and neighbouring strikes of one law form a tile with one contour. So sharing
depends on the values and not on the shapes, and a ragged list gains as much as a grid. A row
that has no such neighbours, or whose shared result fails its checks, gets its own contour.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxmellin.mellin import contour as contours
from jaxmellin.mellin.integrand import Law, Payoff
from jaxmellin.mellin.trapezoid import Tiles, integrate, integrate_with
from jaxmellin.numerics.guards import by_precision

_TILE = 32  # strikes that share a contour, at most
_FEWEST = 4  # and at least
_TILES_AT_ONCE, _ROWS_AT_ONCE = 16, 64
_MOST_REFINEMENT = 729


class Rule(NamedTuple):
    """The quadrature's settings."""

    step: float  # in y
    tolerance: float  # for the change on doubling the step; the error is about its square
    nodes: int | None


class Rows(NamedTuple):
    """Options, as flat arrays."""

    law: Law
    k: Array
    is_call: Array
    forward: Array  # M(1) exp(-k)
    abscissa: Array | None


def invert(payoff: Payoff, rule: Rule, rows: Rows, wanted: Array) -> Array:
    """The expected payoff of each `wanted` row; NaN where the integral does not converge."""
    right = contours.leans_right(*stop_gradient((rows.law, rows.k)))
    values = jnp.where(wanted, jnp.nan, jnp.zeros_like(rows.k))
    if len(values) >= 2 * _FEWEST and rows.abscissa is None and rule.nodes is None:
        values = _shared(payoff, rule, rows, right, wanted, values)

    def alone(index: Array, valid: Array) -> tuple[Array, Array]:
        return index, _alone(payoff, rule, _take(rows, index), right[index], valid)

    return _fill(values, jnp.isnan(values), _ROWS_AT_ONCE, alone)


def _shared(
    payoff: Payoff, rule: Rule, rows: Rows, right: Array, wanted: Array, values: Array
) -> Array:
    size = len(values)
    law, k = stop_gradient((rows.law, rows.k))
    keys = [*jax.tree.leaves(law), right.astype(k.dtype), wanted.astype(k.dtype)]
    # One mixed key sorts faster than many. Should two laws collide, they merely share less.
    mixed = sum((key * math.sqrt(2 + math.pi * n) for n, key in enumerate(keys)), jnp.zeros_like(k))
    place = jnp.arange(size, dtype=jnp.int32)
    outward = jnp.where(right, k, -k)
    order = jax.lax.sort((_rank(mixed), _rank(outward), place), is_stable=False, num_keys=2)[2]

    # Cut each run of one law and one lean into tiles of nearly equal length.
    ordered = jnp.stack(keys)[:, order]
    opens = (ordered != jnp.roll(ordered, 1, axis=1)).any(axis=0) | (place == 0)
    begin = jax.lax.cummax(jnp.where(opens, place, 0))
    end = jax.lax.cummin(jnp.where(jnp.roll(opens, -1), place + 1, size), reverse=True)
    length = -((begin - end) // -((begin - end) // _TILE))
    heads = ((place - begin) % length == 0) & (end - begin >= _FEWEST) & wanted[order]

    def together(head: Array, valid: Array) -> tuple[Array, Array]:
        slots = head[:, None] + jnp.arange(min(_TILE, size), dtype=head.dtype)
        last = jnp.minimum(head + length[head], end[head]) - 1
        index = order[jnp.minimum(slots, last[:, None])]
        tiles = _tiles(_take(rows, index[:, 0]), right[index[:, 0]], rows.k[index])
        result = integrate(payoff, tiles, jnp.asarray(rule.step, k.dtype), rule.tolerance, valid)
        forward = rows.forward[index]
        call, put = payoff.parity(result.value, tiles.contour.abscissa[:, None], forward)
        # Off its own saddle a row's terms cancel more. Allow that while the cheaper option keeps
        # its relative accuracy, and the dearer one its absolute accuracy.
        unit = jnp.minimum(forward, 1)
        allowed = by_precision(k, 1e3, 30) * jnp.minimum(call, put)
        good = result.sound & (result.mass <= jnp.clip(allowed, 1e-10 * unit, 3 * unit))
        return index, jnp.where(good, jnp.where(rows.is_call[index], call, put), jnp.nan)

    return _fill(values, heads, _TILES_AT_ONCE, together)


def _alone(payoff: Payoff, rule: Rule, rows: Rows, right: Array, wanted: Array) -> Array:
    """One contour a row. Where the checks fail, as under jumps of one size, the rule is refined."""
    tiles = _tiles(rows, right, rows.k[:, None])

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        factor, values, pending = state
        refined = tiles._replace(contour=tiles.contour.straightened(factor))
        result = integrate(payoff, refined, rule.step / factor, rule.tolerance, pending)
        value = result.value
        if rule.nodes:
            value = integrate_with(payoff, refined, rule.nodes, result.reach)
        done = pending & result.sound[:, 0]
        # Through an abscissa that the user chose, the terms can cancel beyond repair.
        lost = result.mass[:, 0] > by_precision(value, 1e9, 1e3) * jnp.maximum(rows.forward, 1)
        return 3 * factor, jnp.where(done & ~lost, value[:, 0], values), pending & ~done

    start: tuple[Array, ...] = (jnp.ones((), rows.k.dtype), jnp.full_like(rows.k, jnp.nan), wanted)
    _, values, _ = jax.lax.while_loop(
        lambda state: state[2].any() & (state[0] <= _MOST_REFINEMENT),
        attempt,
        start,
    )
    return jnp.where(rows.is_call, *payoff.parity(values, tiles.contour.abscissa, rows.forward))


def _tiles(first: Rows, right: Array, k: Array) -> Tiles:
    """Tiles anchored on their first rows. The integral does not depend on the contour, so no
    derivative needs to see how it is chosen."""
    law, anchor, abscissa = stop_gradient((first.law, first.k, first.abscissa))
    return Tiles(first.law, contours.choose(law, anchor, right, abscissa), anchor, k)


def _fill(
    values: Array, tasks: Array, batch: int, work: Callable[[Array, Array], tuple[Array, Array]]
) -> Array:
    """Run `work` on the places where `tasks` holds, a batch at a time, and store what it gives.

    It takes the places and whether each is real or padding, and returns rows and their values.
    """
    size, count = len(values), tasks.sum(dtype=jnp.int32)
    batch = min(batch, size)
    place = jnp.arange(size, dtype=jnp.int32)
    rank = jnp.where(tasks, jnp.cumsum(tasks, dtype=jnp.int32) - 1, size)
    queue = jnp.zeros_like(place).at[rank].set(place, mode="drop")

    def next_batch(state: tuple[Array, Array]) -> tuple[Array, Array]:
        done, values = state
        turn = done + jnp.arange(batch, dtype=jnp.int32)
        index, new = work(queue[jnp.minimum(turn, count - 1)], turn < count)
        real = jnp.expand_dims(turn < count, range(1, index.ndim))
        return done + batch, values.at[jnp.where(real, index, size)].set(new, mode="drop")

    return jax.lax.while_loop(lambda s: s[0] < count, next_batch, (jnp.int32(0), values))[1]


def _rank(x: Array) -> Array:
    """Integers in the same order as `x`, which XLA compares much faster."""
    bits = jax.lax.bitcast_convert_type(x, jnp.int64 if x.dtype == np.float64 else jnp.int32)
    return jnp.where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)


def _take(rows: Rows, index: Array) -> Any:
    return jax.tree.map(lambda x: x[index], rows)
