"""Run a kernel on known rows, through a program whose shape does not depend on them.

The rows are copied into a buffer `[column, row]` of one size, and the program is told how many
blocks of it are in use. Each core takes its own buffers, and each device its part of one.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import DTypeLike
from jaxtyping import PyTree

from jaxmellin.runtime import contexts, devices, forks, programs
from jaxmellin.runtime.blocks import WIDE_BLOCK, first_blocks
from jaxmellin.runtime.devices import ROWS, Where, spread_over
from jaxmellin.runtime.kernel import (
    BlockSize,
    Columns,
    Kernel,
    KernelFunction,
    bind,
    cached,
    is_traced,
)
from jaxmellin.runtime.programs import Signature

Results = Sequence[Any]  # arrays of NumPy's or of JAX's, whichever spares a copy
_Ints = tuple[int, ...]
_ALIGNMENT = 64  # bytes, at which JAX reads a NumPy array in place


@cached
def _plan(
    kernel: Kernel, columns: int, dtype: DTypeLike, where: Where, shared: tuple[_Ints, ...]
) -> tuple[programs.Program, BlockSize, list[Signature]]:
    """The function to compile, how to feed it, and its signature for many rows and then for one."""
    size = kernel.block_size if where[0].platform == "cpu" else BlockSize(WIDE_BLOCK)
    lanes, whole = len(where), [((len(where), *shape), dtype) for shape in shared]
    buffer = (lanes, columns, size.blocks * size.block), dtype
    signatures = [Signature((buffer, ((lanes,), np.int32), *whole), size.light)]
    # The program for one row is compiled with the other, so that no later call has to wait.
    if size.single and lanes == 1 and not shared:
        signatures.append(Signature((((columns,), dtype),), light=True))
    return bind(_program, kernel.function, size.block), size, signatures


def run_on_host(
    kernel: Kernel, columns: Columns, dtype: DTypeLike, where: Where, shared: Columns
) -> Results:
    """The kernel's results for rows on the host, each with the columns' broadcast shape."""
    plan = _plan(kernel, len(columns), dtype, where, tuple(map(np.shape, shared)))
    function, (block, *_), signatures = plan
    lanes, _, room = buffer = signatures[0].arguments[0][0]
    shapes = [getattr(x, "shape", ()) for x in columns]
    if len(signatures) > 1 and not any(shapes):
        program = programs.get(function, where, *signatures[::-1], is_small=lambda: True)
        found = contexts.call(program, np.array(columns, dtype))
        contexts.check(found)
        return [*map(np.asarray, found[: kernel.flags]), *found[kernel.flags :]]

    shape = np.broadcast_shapes(*set(shapes))
    size, axes = math.prod(shape), kernel.axes(shapes, len(shape))
    flat = [_flat(np.asarray(x), shape, axes) for x in columns]
    results = _empty((kernel.flags + kernel.values, size), dtype)
    program = programs.get(
        function, where, *signatures, is_small=partial(_is_small, kernel, flat, size)
    )
    whole = [np.stack([np.asarray(x, dtype)] * lanes) for x in shared]
    in_threads = where[0].platform == "cpu" and lanes == 1 and not contexts.is_eager()
    threads = max(min(devices.cores(), 4 * size // room), 1) if in_threads else 1
    # Equal shares, so that all cores and devices finish together.
    calls = threads * max(-(-size // (threads * lanes * room)), 1)
    share = max(-(-size // (calls * lanes)), 1)

    def one_call(first: int) -> None:
        table = _empty(buffer, dtype)
        ends = [min(first + lane * share, size) for lane in range(lanes + 1)]
        counts = [max(-((start - stop) // block), 1) for start, stop in pairwise(ends)]
        for part, (start, stop), count in zip(table, pairwise(ends), counts, strict=True):
            part[:, stop - start : count * block] = 0
            for row, x in zip(part[:, : stop - start], flat, strict=True):
                row[:] = x[start:stop] if x.ndim else x
        found = np.asarray(contexts.call(program, table, np.array(counts, np.int32), *whole)[0])
        for part, (start, stop) in zip(found, pairwise(ends), strict=True):
            results[:, start:stop] = part[:, : stop - start]

    contexts.side_by_side(one_call, range(0, size, lanes * share), threads)
    contexts.check(results)
    ordered = results.reshape(len(results), *(shape[axis] for axis in axes))
    restored = ordered.transpose(0, *(1 + axes.index(axis) for axis in range(len(shape))))
    return [restored[k, ...] for k in range(len(results))]


def _is_small(kernel: Kernel, columns: list[np.ndarray], rows: int) -> bool:
    """Whether some flat rows are so little work that optimising a program would take longer."""
    few, keys = kernel.block_size.few, [columns[k] for k in kernel.keys if columns[k].ndim]
    if rows <= few or rows > BlockSize(0).few:
        return rows <= few
    return (np.unique(np.array(keys, float), axis=1).shape[1] if keys else 1) <= few


def run_resident(
    kernel: Kernel, columns: Columns, dtype: DTypeLike, where: Where, shared: Columns
) -> list[Array]:
    """The kernel's results for rows that are on an accelerator, where the results stay.

    Two small programs for each shape fill the buffers and empty them. The kernel's own serves all.
    """
    plan = _plan(kernel, len(columns), dtype, where, tuple(map(np.shape, shared)))
    function, (block, blocks, *_), signatures = plan
    program, shapes = programs.get(function, where, *signatures), list(map(np.shape, columns))
    shape, lanes, room = np.broadcast_shapes(*shapes), len(where), block * blocks
    calls = max(-(-math.prod(shape) // (lanes * room)), 1)
    cut = calls, lanes, max(-(-math.prod(shape) // (calls * lanes)), 1)
    axes, mesh = tuple(kernel.axes(shapes, len(shape))), Mesh(np.array(where), (ROWS,))
    alone = where[0] if lanes == 1 else None
    by_lane = alone or NamedSharding(mesh, PartitionSpec(ROWS))

    def feed() -> list[Array]:
        known = [x if isinstance(x, Array) else np.asarray(x, dtype) for x in columns]
        arrays = jax.device_put(known, [alone or spread_over(mesh, each) for each in shapes])
        counts = jax.device_put(np.full(lanes, -(-cut[2] // block), np.int32), by_lane)
        buffers = jax.device_put(_filled(arrays, dtype, axes, cut, room), by_lane)
        copies = [jnp.stack([jnp.asarray(x, dtype)] * lanes) for x in shared]
        whole = jax.device_put(copies, by_lane)
        found = [contexts.call(program, buffer, counts, *whole)[0] for buffer in buffers]
        return _emptied(found, shape, axes, cut[2])

    return contexts.outside_any_mesh(feed)


def run_whole(function: KernelFunction, *arguments: PyTree, is_small: bool = False) -> Results:
    """`function` of some tuples of arrays, for work that is not by row, such as an optimisation.

    Known arguments give NumPy arrays, and each set of their shapes has a program. If the work
    `is_small`, that need not be optimised.
    """
    forks.check()
    leaves = jax.tree.leaves(arguments)
    flat = bind(_of_leaves, function, jax.tree.map(lambda _: 0, arguments))
    if is_traced(leaves):
        return _traced(flat, *leaves)
    signature = Signature(tuple((x.shape, x.dtype) for x in leaves))
    program = programs.get(flat, devices.chosen([], None), signature, is_small=lambda: is_small)
    return list(map(np.asarray, contexts.call(program, *leaves)))


_traced = jax.jit(lambda function, *leaves: function(*leaves), static_argnums=0)


def _of_leaves(function: KernelFunction, like: PyTree, *leaves: Array) -> Sequence[Array]:
    return function(*jax.tree.unflatten(jax.tree.structure(like), leaves))


def _flat(x: np.ndarray, shape: tuple[int, ...], axes: list[int]) -> np.ndarray:
    """A column as one number, or as a flat array with its axes in the order `axes`."""
    if x.size == 1:
        return x.reshape(())
    return (x if x.shape == shape else np.broadcast_to(x, shape)).transpose(axes).reshape(-1)


def _empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """`np.empty`, aligned so that JAX reads it without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    return raw[-raw.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)


def _program(
    function: KernelFunction, block: int, buffer: Array, count: Array | None = None, *shared: Array
) -> list[Array]:
    """One device's part of a call. Without a `count`, the buffer is one row."""
    if count is None:
        return [x[0] for x in function(*jnp.unstack(buffer[:, None]))]

    def one(rows: Array) -> tuple[Array, None]:
        return jnp.stack(function(*(x[0] for x in shared), *jnp.unstack(rows))), None

    return [first_blocks(one, block, count[0], buffer[0])[0][None]]


@partial(jax.jit, static_argnums=(1, 2, 3, 4))
def _filled(
    columns: list[Array], dtype: DTypeLike, axes: _Ints, cut: _Ints, room: int
) -> Sequence[Array]:
    """A buffer `[lane, column, row]` for each call. `cut` counts calls, lanes and rows in use."""
    alike = jnp.broadcast_arrays(*(x.astype(dtype) for x in columns))
    flat = jnp.stack([x.transpose(axes).ravel() for x in alike])
    table = jnp.pad(flat, ((0, 0), (0, math.prod(cut) - flat.shape[1]))).reshape(-1, *cut)
    return jnp.unstack(jnp.pad(jnp.moveaxis(table, 0, 2), [(0, 0)] * 3 + [(0, room - cut[2])]))


@partial(jax.jit, static_argnums=(1, 2, 3))
def _emptied(found: list[Array], shape: _Ints, axes: _Ints, share: int) -> list[Array]:
    """The results in `shape`, from the first `share` rows of each call's and lane's output."""
    ordered, undo = [shape[axis] for axis in axes], np.argsort(axes).tolist()
    results = jnp.unstack(jnp.stack(found)[..., :share], axis=2)
    return [x.ravel()[: math.prod(shape)].reshape(ordered).transpose(undo) for x in results]
