"""The loops over rows inside a program. Every array has the rows on its last axis."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef
from jaxtyping import Float, Int, PyTree

from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.shapes import Reals, RowMask

# Whether the program that is being traced is for a GPU or TPU.
wide = jax.make_user_context(default_value=False)
stretch = jax.make_user_context(default_value=1.0)  # of every width, to try others under `jit`
WIDE_BLOCK = 2**15  # rows, to fill one
_slice_rows = partial(jax.lax.dynamic_slice_in_dim, axis=-1, allow_negative_indices=False)
_update_rows = partial(jax.lax.dynamic_update_slice_in_dim, axis=-1, allow_negative_indices=False)
RowTable = Float[Array, "numbers rows"]  # several arrays, stacked
Indices = Int[Array, " rows"]
_Work = Callable[[Indices, RowMask], tuple[Int[Array, "..."], Reals]]
_T = TypeVar("_T")


def width(on_cpu: int, elsewhere: int = WIDE_BLOCK) -> int:
    """How many rows to take at once: to fit a CPU's cache, or to fill an accelerator."""
    return max(round((elsewhere if wide.value else on_cpu) * stretch.value), 1)


def map_blocks(
    function: Callable[..., _T], block: int, wanted: RowMask | None, *arrays: Array
) -> _T:
    """`function` of each block of rows in turn. A block with no `wanted` row gives zeros."""
    size = arrays[0].shape[-1]
    if size <= block:
        return function(*arrays)
    count = -(-size // block)
    block = min(8 * -(-size // (8 * count)), block)  # even, and of whole vector registers

    def split(x: Array) -> Array:
        """An array `[..., row]` as `[block, ..., row]`, padded with zeros."""
        padded = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, count * block - size)])
        return jnp.moveaxis(padded.reshape(*x.shape[:-1], count, block), -2, 0)

    def join(x: Array) -> Array:
        return jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1)[..., :size]

    def if_wanted(part: tuple[Array, list[Array]]) -> _T:
        def zeros(*arrays: Array) -> _T:
            return jax.tree.map(jnp.zeros_like, jax.eval_shape(once, *arrays))

        return jax.lax.cond(part[0], once, zeros, *part[1])

    parts, once = list(map(split, arrays)), jax.jit(function)  # which is traced once
    if wanted is None:
        return jax.tree.map(join, jax.lax.map(lambda part: function(*part), parts))
    return jax.tree.map(join, jax.lax.map(if_wanted, (split(wanted).any(axis=1), parts)))


def first_blocks(
    function: Callable[[RowTable], tuple[RowTable, _T]],
    block: int,
    count: Int[Array, ""],
    table: RowTable,
) -> tuple[RowTable, _T]:
    """`function` of the first `count` blocks of a table.

    Of its two results, the first is by row and is 0 beyond those blocks. The second is summed.
    """
    if table.shape[-1] == block:
        return function(table)
    once = jax.jit(function)  # which is traced once
    rows, totals = jax.eval_shape(once, table[..., :block])

    def one(k: Int[Array, ""], sums: tuple[RowTable, _T]) -> tuple[RowTable, _T]:
        rows, totals = once(_slice_rows(table, k * block, block))
        rows = _update_rows(sums[0], rows, k * block)
        return rows, jax.tree.map(jnp.add, sums[1], totals)

    empty = jnp.zeros((*rows.shape[:-1], table.shape[-1]), rows.dtype)
    return jax.lax.fori_loop(0 * count, count, one, (empty, jax.tree.map(jnp.zeros_like, totals)))


def fill(values: Reals, tasks: RowMask, batch: int, work: _Work) -> Reals:
    """Run `work` on the rows where `tasks` holds, a batch at a time, and store what it gives.

    It takes the rows' indices and whether each is real or a repeat, and returns indices into the
    first axis of `values`, or -1 for none, and what to put there.
    """
    size = len(tasks)
    batch = min(batch, size)
    # Sorting plain integers is quick, and compiles far quicker than a running count does.
    queue = jnp.where(tasks, jnp.arange(size, dtype=jnp.int32), size)
    queue = jnp.pad(jax.lax.sort(queue, is_stable=False), (0, batch), constant_values=size)

    def next_batch(state: tuple[Int[Array, ""], Reals]) -> tuple[Int[Array, ""], Reals]:
        done, values = state
        rows = jax.lax.dynamic_slice(queue, [done], [batch], allow_negative_indices=False)
        real = rows < size
        index, new = work(jnp.where(real, rows, rows[0]), real)
        kept = jnp.expand_dims(real, range(1, index.ndim)) & (index >= 0)
        # With repeats among the indices, the derivative would take several more scatters.
        nowhere = len(values) + jnp.arange(index.size, dtype=index.dtype).reshape(index.shape)
        places = values.at[jnp.where(kept, index, nowhere)]
        values = places.set(new, unique_indices=True, mode="drop", wrap_negative_indices=False)
        return done + batch, values

    start = jnp.int32(0), values
    return jax.lax.while_loop(lambda state: take(queue, state[0]) < size, next_batch, start)[1]


def take(tree: _T, index: Int[Array, "..."]) -> _T:
    """The entries at a valid `index` along the first axis of each array."""
    return jax.tree.map(
        lambda x: x.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False), tree
    )


def gatherer(tree: _T) -> Callable[[Int[Array, "..."]], _T]:
    """`partial(take, tree)` for flat arrays of one type, with one gather for them all."""
    structure: PyTreeDef = jax.tree.structure(tree)
    table = jnp.stack(jax.tree.leaves(tree), axis=-1)
    return lambda at: structure.unflatten(jnp.unstack(stored(jnp.moveaxis(take(table, at), -1, 0))))


def least(size: int, index: Indices, values: Int[Array, "rows ..."]) -> Int[Array, "rows ..."]:
    """For each entry of `index`, the least of the integer `values` that have that entry."""
    table = jnp.full((size, *values.shape[1:]), np.iinfo(values.dtype).max, values.dtype)
    return take(table.at[index].min(values, mode="drop", wrap_negative_indices=False), index)


def tabulate(
    function: Callable[..., _T], batch: int, wanted: RowMask, *arrays: Reals
) -> tuple[Float[Array, "rows numbers"], Callable[[RowTable], _T]]:
    """`function` of the `wanted` rows alone, `batch` at a time.

    Gives a table `[row, number]` with zeros in the other rows, and the function that turns
    `[number, row]` into results again. All arrays must have one type.
    """
    inputs, unpack_inputs = _packed(arrays), _unpacker(arrays)
    batch, once = min(batch, len(wanted)), jax.jit(lambda rows: function(*unpack_inputs(rows)))
    like = jax.eval_shape(once, jax.ShapeDtypeStruct((len(inputs), batch), inputs.dtype))
    numbers = sum(math.prod(x.shape[:-1]) for x in jax.tree.leaves(like))

    def work(rows: Indices, _: RowMask) -> tuple[Indices, Float[Array, "rows numbers"]]:
        return rows, _packed(once(take(inputs.T, rows).T)).T

    empty = jnp.zeros((len(wanted), numbers), inputs.dtype)
    return fill(empty, wanted, batch, work), _unpacker(like)


def map_wanted(function: Callable[..., _T], batch: int, wanted: RowMask, *arrays: Reals) -> _T:
    """`function` of the `wanted` rows alone, `batch` at a time, and zeros in the others."""
    table, unpack = tabulate(function, batch, wanted, *arrays)
    return unpack(table.T)


def _packed(tree: PyTree) -> RowTable:
    return jnp.concatenate([x.reshape(-1, x.shape[-1]) for x in jax.tree.leaves(tree)])


def _unpacker(like: _T) -> Callable[[RowTable], _T]:
    """The inverse of `_packed` for trees such as `like`, with any number of rows."""
    structure: PyTreeDef = jax.tree.structure(like)
    shapes = [x.shape[:-1] for x in jax.tree.leaves(like)]

    def unpack(table: RowTable) -> _T:
        parts = jax.lax.split(table, list(map(math.prod, shapes)))
        return structure.unflatten(x.reshape(*s, -1) for x, s in zip(parts, shapes, strict=True))

    return unpack
