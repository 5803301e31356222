"""Feed a program with rows that are on an accelerator, and leave its results there.

Two small programs for each shape fill the buffers and empty them. The kernel's own serves all.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import DTypeLike

from jaxmellin.runtime import contexts, direct, programs
from jaxmellin.runtime.devices import ROWS, Where, spread_over
from jaxmellin.runtime.kernel import Column, Kernel


def run(
    kernel: Kernel,
    columns: Sequence[Column],
    dtype: DTypeLike,
    where: Where,
    shared: Sequence[Column],
) -> list[Array]:
    """The kernel's results, each with the columns' broadcast shape."""
    function, (block, blocks, _), signatures = direct.plan(
        kernel, len(columns), dtype, where, shared
    )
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
        whole = jax.device_put(
            [jnp.stack([jnp.asarray(x, dtype)] * lanes) for x in shared], by_lane
        )
        found = [contexts.call(program, buffer, counts, *whole)[0] for buffer in buffers]
        return _emptied(found, shape, axes, cut[2])

    return contexts.outside_any_mesh(feed)


@partial(jax.jit, static_argnums=(1, 2, 3, 4))
def _filled(columns: list[Array], dtype: Any, axes: Any, cut: Any, room: int) -> Sequence[Array]:
    """A buffer `[lane, column, row]` for each call. `cut` counts calls, lanes and rows in use."""
    alike = jnp.broadcast_arrays(*(x.astype(dtype) for x in columns))
    flat = jnp.stack([x.transpose(axes).ravel() for x in alike])
    table = jnp.pad(flat, ((0, 0), (0, math.prod(cut) - flat.shape[1]))).reshape(-1, *cut)
    return jnp.unstack(jnp.pad(jnp.moveaxis(table, 0, 2), [(0, 0)] * 3 + [(0, room - cut[2])]))


@partial(jax.jit, static_argnums=(1, 2, 3))
def _emptied(found: list[Array], shape: Any, axes: Any, share: int) -> list[Array]:
    ordered, undo = [shape[axis] for axis in axes], np.argsort(axes).tolist()
    results = jnp.unstack(jnp.stack(found)[..., :share], axis=2)
    return [x.ravel()[: math.prod(shape)].reshape(ordered).transpose(undo) for x in results]
