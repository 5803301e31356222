"""Many small linear systems at once, with the batch on the last axis.

`jnp.linalg` calls LAPACK once a matrix, which for a dozen unknowns costs several times the
arithmetic. Here every step is one vectorised operation over the whole batch.
"""

from collections.abc import Sequence
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.quadrature import Constants
from jaxmellin.numerics.shapes import Index, Reals

_Matrix = Float[Array, "n n"]
_Matrices = Float[Array, "m n batch"]
_Vectors = Float[Array, "_n batch"]


def invert(matrix: _Matrices) -> _Matrices:
    """The inverse of `matrix[n, n, batch]`, by Gauss-Jordan elimination.

    Each pivot is one rank-one update, which XLA does in place. There is no row exchange, so
    the pivots must be of moderate size, as they are for a well-scaled, nearly triangular matrix.
    """
    places = np.arange(len(matrix), dtype=np.int32)
    at = partial(jax.lax.dynamic_index_in_dim, allow_negative_indices=False)

    def eliminate(k: Index, table: _Matrices) -> _Matrices:
        row, unit = at(table, k, 0), (places == k).astype(table.dtype)
        column = stored(at(table, k, 1) - unit[:, None, None])
        pivot = at(row, k, 1) + 0 * row  # of the row's shape, or its reciprocal takes another loop
        return table - column * ((row + unit[None, :, None]) / pivot)

    return jax.lax.fori_loop(np.int32(0), np.int32(len(matrix)), eliminate, matrix)


def invert_gram(gram: _Matrix, ridge: Reals | float) -> _Matrix:
    """The inverse of `gram` + diag(`ridge`), for one Gram matrix AᵀA.

    The diagonal also grows by a few roundings, which keeps the pivots positive.
    """
    floor = 16 * float(np.finfo(gram.dtype).eps) * jnp.diag(gram) + 1e-30
    # `invert` needs pivots of moderate size.
    scale = jax.lax.rsqrt(jnp.diag(gram) + ridge + floor)
    scales = scale[:, None] * scale[None]
    return scales * invert((scales * (gram + jnp.diag(ridge + floor)))[..., None])[..., 0]


def transform(table: Constants, vectors: Reals) -> Reals:
    """`table[..., n]` times `vectors[n, batch]`."""
    return jnp.tensordot(np.asarray(table, vectors.dtype), vectors, 1, precision="highest")


def matvec(matrices: _Matrices, vectors: _Vectors) -> _Vectors:
    """`matrices[m, n, batch]` times `vectors[n, batch]`. XLA's batched product is slower."""
    return _dot(_slices(matrices, 1), _slices(stored(vectors)[None], 1))[:, 0]


def product(weights: Constants, terms: Reals) -> _Matrices:
    """Σⱼ `weights[j, i, k] * terms[j, i, batch]`, as one loop."""
    tables = np.asarray(weights, terms.dtype)[:, None, ..., None]
    return _dot(list(tables), _slices(stored(terms)[:, :, None], 0))[0]


def weighted_sum(weights: Constants, terms: Reals) -> Reals:
    """Σⱼ `weights[j] * terms[j, ...]`.

    XLA would move all the work on the terms into the loop of a `sum`, or flatten them for a
    product, and then fail to vectorise it. So a short sum of tables is written out.
    """
    if terms.ndim == 2 or len(weights) > 160:
        return transform(weights, stored(terms))
    return stored(_dot(weights.tolist(), _slices(stored(terms), 0)))[0]


def _slices(x: Reals, axis: int) -> Sequence[Reals]:
    """The slices of `x` along an axis, which they keep.

    Were it dropped, XLA would move each reshape past one operation in each of 25 passes.
    """
    return jax.lax.split(x, [1] * x.shape[axis], axis)


def _dot(left: Sequence[ArrayLike], right: Sequence[Reals]) -> Reals:
    """The sum of the products of matching entries, written out term by term."""
    return reduce(jnp.add, map(jnp.multiply, left, right))
