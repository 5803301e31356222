"""Many small linear systems at once, with the batch on the last axis.

`jnp.linalg` calls LAPACK once a matrix, which for a dozen unknowns costs several times the
arithmetic. Here every step is one vectorised operation over the whole batch.
"""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.numerics.guards import stored


def invert(matrix: Array) -> Array:
    """The inverse of `matrix[n, n, batch]`, by Gauss-Jordan elimination.

    Each pivot is one rank-one update, which XLA does in place. There is no row exchange, so
    the pivots must be of moderate size, as they are for a well-scaled, nearly triangular matrix.
    """
    size = len(matrix)

    def factors(table: Array, k: Array) -> tuple[Array, Array]:
        row = jax.lax.dynamic_index_in_dim(table, k, 0)
        column = jax.lax.dynamic_index_in_dim(table, k, 1)
        unit = (jnp.arange(size) == k).astype(table.dtype)
        pivot = jax.lax.dynamic_index_in_dim(row, k, 1)
        return column - unit[:, None, None], (row + unit[:, None]) / pivot

    def eliminate(state: tuple[Array, ...], k: Array) -> tuple[tuple[Array, ...], None]:
        table, column, row = state
        table = table - column * row
        return (table, *factors(table, k)), None

    order = jnp.arange(size)
    state: tuple[Array, ...] = (matrix, *factors(matrix, order[0]))
    return jax.lax.scan(eliminate, state, jnp.minimum(order + 1, size - 1))[0][0]


def invert_gram(columns: Array, ridge: Array | float) -> Array:
    """The inverse of AᵀA + diag(ridge), for one tall matrix A.

    The diagonal also grows by a few roundings, which keeps the pivots positive.
    """
    gram = jnp.matmul(columns.T, columns, precision="highest")
    floor = 16 * float(np.finfo(gram.dtype).eps) * jnp.diag(gram) + 1e-30
    # `invert` needs pivots of moderate size.
    scale = jax.lax.rsqrt(jnp.diag(gram) + ridge + floor)
    scales = scale[:, None] * scale
    return scales * invert((scales * (gram + jnp.diag(ridge + floor)))[..., None])[..., 0]


def apply(matrix: Array, vector: Array) -> Array:
    """`matrix[n, n, batch]` times `vector[n, batch]`."""
    return reduce(jnp.add, (matrix[:, k] * vector[k] for k in range(len(vector))))


def product(weights: Array, terms: Array) -> Array:
    """Σⱼ `weights[i, k, j] * terms[i, j, batch]`, as one loop. XLA's batched product is slower."""
    kept = stored(terms)
    return reduce(
        jnp.add, (weights[:, :, j, None] * kept[:, None, j] for j in range(terms.shape[1]))
    )


def weighted_sum(weights: Array, terms: Array) -> Array:
    """Σⱼ `weights[..., j] * terms[..., j, batch]`.

    XLA on the CPU runs this product several times faster than a multiplication and a `sum`.
    """
    return jnp.einsum("...j,...jb->...b", weights, terms, precision="highest")
