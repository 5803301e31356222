"""The one way from a call to a kernel.

Known columns go to `direct`. Traced ones become one JAX primitive, whose kernel is traced only when
the user's program is lowered: once, for one platform, with just the slopes that were asked for.

Those slopes take a forward pass for each column. An array that all rows share may hold thousands
of numbers, so a kernel that takes one is left open for JAX to differentiate in reverse.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import zero_from_primal
from jax.sharding import Mesh, PartitionSpec
from jax.typing import DTypeLike
from jaxtyping import PyTree

from jaxmellin.numerics.jax_extensions import lower_fun, new_primitive
from jaxmellin.runtime import blocks, direct, forks, programs
from jaxmellin.runtime.devices import ROWS, chosen, is_global, is_resident, moved, placed
from jaxmellin.runtime.kernel import Columns, Kernel, KernelFunction, is_traced
from jaxmellin.runtime.rowwise import moving_in


def over_rows(
    kernel: Kernel,
    columns: Columns,
    dtype: DTypeLike,
    mesh: Mesh | None = None,
    shared: Columns = (),
) -> direct.Results:
    """The kernel's results for the broadcast of `columns`, which `placed` makes JAX arrays.

    The `shared` arrays go whole to every block. It composes with every transformation of JAX, to
    any order.
    """
    forks.check()
    arrays = [x for x in (*columns, *shared) if type(x) not in (float, bool, np.ndarray)]
    if shared and (is_traced(arrays) or any(map(is_global, arrays))):
        return _reversible(kernel, mesh, _typed(shared, dtype), _typed(columns, dtype))
    if is_traced(arrays):
        return _differentiable(kernel, mesh, *_typed(columns, dtype))
    if any(map(is_global, arrays)):
        return _compiled(kernel, None, *_typed(columns, dtype))
    where = chosen(arrays, mesh)
    if is_resident(arrays):
        return moved(direct.run_resident(kernel, columns, dtype, where, shared), arrays, mesh)
    return direct.run_on_host(kernel, columns, dtype, where, shared)


@partial(jax.jit, static_argnums=(0, 1))
def _reversible(
    kernel: Kernel, mesh: Mesh | None, shared: list[Array], columns: list[Array]
) -> list[Array]:
    """The loop over blocks as plain JAX. Reverse mode recomputes a block, to keep memory flat."""
    opened = kernel._replace(function=jax.checkpoint(partial(kernel.function, *shared)))
    like = jnp.zeros(np.broadcast_shapes(*(x.shape for x in columns)), columns[0].dtype)
    with programs.tracing(wide=jax.default_backend() != "cpu", double=False):
        return _in_trace(opened, mesh, like, *columns)


def _typed(columns: Columns, dtype: DTypeLike) -> list[Any]:
    def typed(x: Any) -> Any:
        if not isinstance(x, Array):
            return np.asarray(x, dtype)
        return x if x.dtype == dtype and not x.weak_type else x.astype(dtype)

    return list(map(typed, columns))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _differentiable(kernel: Kernel, mesh: Mesh | None, *columns: Array) -> list[Array]:
    """The kernel's results as one primitive, or at once if the columns are known after all."""
    if not is_traced(columns):  # as under `grad` outside `jit`
        return _on_host(*columns, kernel=kernel, mesh=mesh)
    # Only the type of this sum is used, which has the rows' shape and sharding.
    rank, kinds = max(x.ndim for x in columns), {jax.typeof(x): x for x in columns}.values()
    like = reduce(jnp.add, (jnp.expand_dims(x, range(rank - x.ndim)) for x in kinds))
    explicit = jax.typeof(like).sharding
    if not any(explicit.spec):
        return _primitive.bind(like, *columns, kernel=kernel, mesh=mesh)
    alike = (jnp.broadcast_to(x, like.shape, out_sharding=explicit) for x in columns)
    local, spec = partial(_differentiable, kernel, None), explicit.spec
    shared_out = jax.shard_map(local, mesh=explicit.mesh, in_specs=spec, out_specs=spec)
    return shared_out(*(jax.sharding.reshard(x, explicit) for x in alike))


_compiled = jax.jit(_differentiable, static_argnums=(0, 1))


@partial(_differentiable.defjvp, symbolic_zeros=True)
def _jvp(
    kernel: Kernel, mesh: Mesh | None, columns: PyTree, tangents: PyTree
) -> tuple[PyTree, PyTree]:
    """The results and their tangents, from a kernel that also gives the slopes.

    Reverse mode thus keeps one number a row for each input, and never enters the kernel.
    """
    moving, count = moving_in(tangents), kernel.flags + kernel.values
    found = _differentiable(kernel.with_slopes(moving), mesh, *columns)
    slopes = [found[count + k :: kernel.values] for k in range(kernel.values)]
    still = [zero_from_primal(x, symbolic_zeros=True) for x in found[: kernel.flags]]
    return found[:count], still + _changes(slopes, [tangents[k] for k in moving])


@jax.jit
def _changes(slopes: list[list[Array]], steps: list[Array]) -> list[Array]:
    """Each value's tangent: the sum over the inputs of its slope times their step."""
    rank = slopes[0][0].ndim
    steps = [jnp.expand_dims(step, range(rank - step.ndim)) for step in steps]
    return [reduce(jnp.add, map(jnp.multiply, each, steps)) for each in slopes]


def _on_host(*columns: Array, kernel: Kernel, mesh: Mesh | None) -> list[Array]:
    results = over_rows(kernel, columns, columns[0].dtype, mesh)
    return placed(list(results), columns, mesh)


def _batched(
    arrays: Sequence[Array], axes: Sequence[int | None], *, kernel: Kernel, mesh: Mesh | None
) -> tuple[list[Array], list[int]]:
    """The rule for `vmap`, which is one more axis of rows."""
    rank = arrays[0].ndim - (axes[0] is not None)
    columns = list(arrays[1:])
    for k, (x, axis) in enumerate(zip(columns, axes[1:], strict=True)):
        if axis is not None and (axis or x.ndim <= rank):
            columns[k] = jnp.expand_dims(jnp.moveaxis(x, axis, 0), range(1, 2 + rank - x.ndim))
    # Outside `jit` the columns are known, and entering a `custom_jvp` would cost a millisecond.
    if is_traced(columns):
        results = _differentiable(kernel, mesh, *columns)
    else:
        results = _on_host(*columns, kernel=kernel, mesh=mesh)
    return results, [0] * len(results)


def _in_trace(kernel: Kernel, mesh: Mesh | None, like: Array, *columns: Array) -> list[Array]:
    """The loop over blocks of the broadcast columns, whose shape is that of `like`."""
    if not like.size:
        return [jnp.zeros_like(like)] * (kernel.flags + kernel.values)
    axes = kernel.axes([x.shape for x in columns], like.ndim)
    flat = [jnp.broadcast_to(x, like.shape).transpose(axes).ravel() for x in columns]
    block = blocks.width(kernel.block_size.block)
    walk: KernelFunction = partial(blocks.map_blocks, kernel.function, block, None)
    if mesh is not None:
        flat = [jnp.pad(x, (0, -like.size % mesh.size)) for x in flat]
        rows = PartitionSpec(ROWS)
        walk = jax.shard_map(walk, mesh=mesh, in_specs=rows, out_specs=rows, check_vma=False)
    shape, undo = [like.shape[axis] for axis in axes], np.argsort(axes).tolist()
    return [x[: like.size].reshape(shape).transpose(undo) for x in walk(*flat)]


def _lowered(wide: bool, context: Any, *values: object, kernel: Kernel, mesh: Mesh | None) -> Any:
    """The primitive's lowering, which is where the kernel is traced."""
    # Within a user's `shard_map` the rows are local, and the kernel need not know of the mesh.
    plain = [jax.core.ShapedArray(x.shape, x.dtype) for x in context.avals_in]
    with programs.tracing(wide=wide, double=plain[0].dtype == np.float64):
        lower = lower_fun(partial(_in_trace, kernel, mesh))
        return lower(context.replace(avals_in=plain), *values)


_primitive = new_primitive(
    "over_rows",
    lambda _, *columns, **settings: _on_host(*columns, **settings),
    lambda like, *_, kernel, mesh: [like] * (kernel.flags + kernel.values),
    _batched,
    *(partial(_lowered, wide) for wide in (False, True)),
)
_primitive.multiple_results = True
