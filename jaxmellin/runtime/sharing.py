"""Do shared work once. Rows share by their values, in whatever shape or order they come.

That is for CPUs. An accelerator would spend more on the sorts and gathers than they save.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import itemgetter
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import PyTree

from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.shapes import Reals, RowMask, Rows
from jaxmellin.runtime.blocks import Indices, least, map_blocks, tabulate, take, wide
from jaxmellin.runtime.rowwise import moving_in, slopes

_State = TypeVar("_State")


def leaders(keys: Sequence[Rows]) -> Indices:
    """For each row, the first that has the same `keys`.

    A hash table finds it. Should two groups collide, the later one's rows each stand alone.
    """
    place = jnp.arange(len(keys[0]), dtype=jnp.int32)
    bits = len(place).bit_length() + 3
    mixed = reduce(jnp.add, (key * math.sqrt(2 + math.pi * n) for n, key in enumerate(keys)))
    raw = jax.lax.bitcast_convert_type(mixed.astype(np.float32), np.uint32)
    slot = (raw * np.uint32(2654435761) >> np.uint32(32 - bits)).astype(jnp.int32)
    first = least(2**bits, slot, place)
    rows = jnp.stack(keys, axis=1)
    same = reduce(jnp.logical_and, jnp.unstack(rows == take(rows, first), axis=1))
    return jnp.where(same, first, place)


def tiles(keys: Sequence[Rows], x: Rows, fewest: int, most: int) -> tuple[Indices, Indices]:
    """Cut the rows that have equal `keys` into tiles, with `x` rising in each.

    Returns an order of the rows and, for each place in it, the length of the tile that starts
    there, or 0. Groups of under `fewest` rows get no tile.
    """
    place, group = jnp.arange(len(x), dtype=jnp.int32), leaders(keys)
    if x.dtype == np.float64:
        # One integer sorts ten times as fast as three keys. It has room for nine digits of x.
        bits, raw = len(x).bit_length(), jax.lax.bitcast_convert_type(x, np.uint64)
        rank = jnp.where(x < 0, ~raw, raw | np.uint64(2**63)) >> 2 * bits
        packed = (group.astype(np.uint64) << 64 - bits) | (rank << bits) | place.astype(np.uint64)
        packed = jax.lax.sort(packed, is_stable=False)
        group, order = (part.astype(jnp.int32) for part in (packed >> 64 - bits, packed % 2**bits))
    else:
        group, _, order = jax.lax.sort((group, x, place), is_stable=False, num_keys=2)
    begin, back = least(len(x), group, jnp.stack([place, -place - 1], axis=1)).T
    count = -back - begin
    length = jax.lax.div(count - 1, jax.lax.div(count - 1, np.int32(most)) + 1) + 1  # even ones
    heads = (jax.lax.rem(place - begin, length) == 0) & (count >= fewest)
    return order, jnp.where(heads, jnp.minimum(length, -back - place), 0)


def in_turn(work: Callable[..., _State], wanted: RowMask, state: _State, *keys: Reals) -> _State:
    """`work(rows, state, *keys)` for each distinct set of keys, by rising first key.

    It is for work so large that one set fills the machine. `rows` marks those that have the set,
    and its keys come as one row.
    """
    table = jax.lax.stop_gradient(jnp.vstack(keys))

    def one(turn: tuple[RowMask, _State]) -> tuple[RowMask, _State]:
        waiting, state = turn
        row = jnp.argmin(jnp.where(waiting, table[0], jnp.inf))
        first = partial(jax.lax.dynamic_index_in_dim, index=row, axis=-1)
        rows = waiting & ((table == first(table)).all(axis=0) | (jnp.arange(len(waiting)) == row))
        return waiting & ~rows, work(rows, state, *map(first, keys))

    return jax.lax.while_loop(lambda turn: turn[0].any(), one, (wanted, state))[1]


class Stages(NamedTuple):
    """A row's value in two stages. Every array has the rows on its last axis."""

    solve: Callable[..., PyTree]  # from the keys to what rows share
    evaluate: Callable[[PyTree, Rows], PyTree]  # from that and x to the values
    batches: tuple[int, int]  # the rows that each takes at once


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def map_shared(stages: Stages, keys: Sequence[Rows], x: Rows, wanted: RowMask) -> PyTree:
    """The values of the `wanted` rows, solving once for each distinct set of `keys`.

    Other rows must have keys of their own that are harmless, and their values mean nothing. A row
    whose first value is NaN has no derivatives.
    """
    if wide.value or len(x) <= min(stages.batches):

        def alone(x: Rows, *keys: Rows) -> PyTree:
            return stages.evaluate(stages.solve(*keys), x)

        return map_blocks(alone, min(stages.batches), None, x, *keys)
    leader = leaders(keys)
    leads = wanted & (leader == jnp.arange(len(x), dtype=leader.dtype))
    table, unpack = tabulate(stages.solve, stages.batches[0], leads, *keys)

    def evaluate(leader: Indices, x: Rows) -> PyTree:
        return stages.evaluate(unpack(stored(take(table, leader).T)), x)

    return map_blocks(evaluate, stages.batches[1], wanted, leader, x)


@partial(map_shared.defjvp, symbolic_zeros=True)
def _map_shared_jvp(stages: Stages, primals: PyTree, tangents: PyTree) -> tuple[PyTree, PyTree]:
    moving, x_moves = moving_in(tangents[0]), not isinstance(tangents[1], SymbolicZero)
    results, found = map_shared(_with_slopes(stages, moving, x_moves), *primals)
    steps = [tangents[1]] * x_moves + [tangents[0][k] for k in moving]
    sound = primals[2] & ~jnp.isnan(jax.tree.leaves(results)[0])

    def change(*slopes: Reals) -> Reals:
        terms = (jnp.where(sound, s, 0) * step for s, step in zip(slopes, steps, strict=True))
        return reduce(jnp.add, terms)

    return results, jax.tree.map(change, *found)


def _with_slopes(stages: Stages, moving: tuple[int, ...], x_moves: bool) -> Stages:
    """Stages that also give the slopes of their values: in x, and in each `moving` key."""

    def solve(*keys: Rows) -> PyTree:
        return slopes(stages.solve, keys, moving) if moving else (stages.solve(*keys), ())

    def in_x(x: Rows, shared: PyTree) -> PyTree:
        if not x_moves:
            return stages.evaluate(shared, x), ()
        results, by_x = jax.jvp(partial(stages.evaluate, shared), (x,), (jnp.ones_like(x),))
        return results, (by_x,)

    def evaluate(solved: PyTree, x: Rows) -> PyTree:
        """x stays apart from the keys, so that gamma does not pay for mixed derivatives."""
        shared, by_key = solved
        if not moving:
            return in_x(x, shared)
        along = partial(jax.jvp, partial(in_x, x), (shared,), has_aux=True)
        results, stacked, by_x = jax.vmap(along, out_axes=(None, 0, None))((by_key,))
        each = (jax.tree.map(itemgetter(k), stacked) for k in range(len(moving)))
        return results, (*by_x, *each)

    return stages._replace(solve=solve, evaluate=evaluate)
