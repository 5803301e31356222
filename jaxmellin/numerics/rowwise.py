"""Derivatives, in any mode and to any order, of a function that only forward mode can enter."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def rowwise(function: Callable[..., Any], x: Array, parameters: tuple[Array, ...]) -> Any:
    """`function(x, parameters)`, where row i of each result depends on row i of each input alone.

    The inputs broadcast to the results' shape. The function may hold `while_loop`s and unguarded
    branches, since its partial derivatives are always taken in forward mode. Those in the
    parameters share one pass. The one in `x` stays apart, so that a second derivative in `x`
    alone does not pay for the others.
    """
    return function(x, parameters)


@partial(rowwise.defjvp, symbolic_zeros=True)
def _rowwise_jvp(function: Callable[..., Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    x_change, changes = tangents
    x_moves = not isinstance(x_change, SymbolicZero)
    moving = [k for k, change in enumerate(changes) if not isinstance(change, SymbolicZero)]

    def with_partials(x: Array, parameters: tuple[Array, ...]) -> Any:
        def in_x(*moved: Array) -> Any:
            merged = tuple(
                (dict(enumerate(parameters)) | dict(zip(moving, moved, strict=True))).values()
            )
            if not x_moves:
                return function(x, merged), None
            return jax.jvp(lambda x: function(x, merged), (x,), (jnp.ones_like(x),))

        def along(direction: Array) -> Any:
            steps = tuple(
                s * jnp.ones_like(parameters[k]) for s, k in zip(direction, moving, strict=True)
            )
            return jax.jvp(in_x, tuple(parameters[k] for k in moving), steps, has_aux=True)

        if not moving:
            value, by_x = in_x()
            return value, None, by_x
        return jax.vmap(along, out_axes=(None, 0, None))(jnp.eye(len(moving), dtype=x.dtype))

    value, by_parameter, by_x = rowwise(with_partials, *primals)
    terms = [jax.tree.map(lambda slope: slope * x_change, by_x)] if x_moves else []
    for place, k in enumerate(moving):
        terms.append(jax.tree.map(lambda s, i=place, k=k: s[i] * changes[k], by_parameter))
    return value, jax.tree.map(lambda *parts: sum(parts[1:], parts[0]), *terms)
