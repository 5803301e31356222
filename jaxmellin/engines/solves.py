"""One solve for each distinct market and model, which all the strikes on it then read."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxmellin.engines.terms import as_leaves
from jaxmellin.numerics.shapes import Reals, RowMask, Rows
from jaxmellin.runtime.rowwise import rowwise
from jaxmellin.runtime.sharing import in_turn

_Shared = TypeVar("_Shared")
_Found = TypeVar("_Found")


def each_distinct(
    solve: Callable[[_Shared, RowMask, PyTree], _Found],
    wanted: RowMask,
    shared: _Shared,
    own: PyTree,
    blank: Callable[[Rows], _Found],
) -> _Found:
    """What `solve` finds for each `wanted` row.

    Args:
        solve: Takes one row of `shared`, a mask of the rows that have those values, and all of
            `own`. It gives values for every row.
        wanted: The rows to solve for.
        shared: The nouns in which rows must agree, to share a solve.
        own: The columns in which they may differ.
        blank: Makes the other rows' result from a column of zeros.
    """
    leaves, rebuilt = as_leaves(shared)
    columns, structure = jax.tree.flatten(own)

    def whole(wanted: RowMask, *arrays: Reals) -> _Found:
        own = jax.tree.unflatten(structure, arrays[: len(columns)])

        def one(rows: RowMask, found: _Found, *leaves: Reals) -> _Found:
            return jax.tree.map(partial(jnp.where, rows), solve(rebuilt(leaves), rows, own), found)

        start = blank(jnp.zeros(len(wanted), arrays[-1].dtype))
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            return in_turn(one, wanted, start, *arrays[len(columns) :])

    return rowwise(whole, wanted, *columns, *leaves)
