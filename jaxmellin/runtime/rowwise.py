"""Derivatives of a function whose row i depends on row i of each input alone.

Shifting a whole input by one number then gives every row's own slope in one forward pass.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jaxtyping import PyTree

from jaxmellin.numerics.shapes import Reals

_T = TypeVar("_T")


def slopes(
    function: Callable[..., PyTree], arrays: Sequence[Reals], moving: Sequence[int]
) -> PyTree:
    """`function(*arrays)`, and its slopes in each `moving` array, stacked on a new first axis.

    An array `[entry, row]` has one for each entry.
    """

    def along(shifts: Sequence[np.ndarray | Reals]) -> PyTree:
        def of_moving(*moved: Reals) -> PyTree:
            by_place = dict(enumerate(arrays)) | dict(zip(moving, moved, strict=True))
            return function(*by_place.values())

        chosen = [arrays[k] for k in moving]
        steps = [jnp.broadcast_to(s, x.shape) for s, x in zip(shifts, chosen, strict=True)]
        return jax.jvp(of_moving, chosen, steps)

    leads = [arrays[k].shape[:-1] for k in moving]
    ends = np.cumsum([0, *map(math.prod, leads)])
    parts = np.split(np.eye(ends[-1], dtype=arrays[moving[0]].dtype), ends[1:-1], axis=1)
    directions = [x.reshape(len(x), *s, *[1] * bool(s)) for x, s in zip(parts, leads, strict=True)]
    if ends[-1] == 1:  # `vmap` would trace every loop again
        value, slope = along([x[0] for x in directions])
        return value, jax.tree.map(lambda x: x[None], slope)
    return jax.vmap(along, out_axes=(None, 0))(directions)


def moving_in(tangents: Sequence[object]) -> tuple[int, ...]:
    """The places of the tangents that are not known to be 0."""
    return tuple(k for k, change in enumerate(tangents) if not isinstance(change, SymbolicZero))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def rowwise(function: Callable[..., _T], *arrays: Array) -> _T:
    """`function(*arrays)`, differentiated once for each input, whatever directions are asked for.

    The function may hold `while_loop`s, and may share work between rows whose inputs are equal.
    """
    return function(*arrays)


@partial(rowwise.defjvp, symbolic_zeros=True)
def _rowwise_jvp(function: Callable[..., _T], primals: PyTree, tangents: PyTree) -> tuple[_T, _T]:
    moving = moving_in(tangents)
    value, found = rowwise(lambda *arrays: slopes(function, arrays, moving), *primals)

    def change(stacked: Reals) -> Reals:
        """A result's tangent, from its slope in each entry of each moving input."""
        moved = (tangents[k] for k in moving)
        entries = (x for each in moved for x in (jnp.unstack(each) if each.ndim > 1 else [each]))
        steps = (jnp.broadcast_to(x, stacked.shape[1:]) for x in entries)
        return reduce(jnp.add, map(jnp.multiply, jnp.unstack(stacked), steps))

    return value, jax.tree.map(change, found)
