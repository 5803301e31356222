"""Symmetric, positive definite, block tridiagonal systems, by Cholesky's method as a `lax.scan`."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

# Rows in one triangular solve. OpenBLAS shares a larger one among threads, which wait on each
# other for milliseconds on a busy machine.
_STRIP = 16

Blocks = Float[Array, "blocks size size"]
Vectors = Float[Array, "blocks size"]
_Block = Float[Array, "size size"]
_Vector = Float[Array, " size"]


class Cholesky(NamedTuple):
    """The lower factor of such a matrix."""

    diagonal: Blocks
    below: Blocks  # each is to the left of its diagonal block, so the first is 0

    def solve(self, right: Vectors) -> Vectors:
        """The x for which the matrix times x is `right`."""

        def forward(last: _Vector, row: tuple[_Block, _Block, _Vector]) -> tuple[_Vector, _Vector]:
            diagonal, below, value = row
            found = solve_triangular(diagonal, value - below @ last, lower=True)
            return found, found

        def back(taken: _Vector, row: tuple[_Block, _Block, _Vector]) -> tuple[_Vector, _Vector]:
            diagonal, below, value = row
            found = solve_triangular(diagonal, value - taken, lower=True, trans="T")
            return found @ below, found

        zero = jnp.zeros_like(right[0])
        halfway = jax.lax.scan(forward, zero, (*self, right))[1]
        return jax.lax.scan(back, zero, (*self, halfway), reverse=True)[1]


def cholesky(diagonal: Blocks, below: Blocks) -> Cholesky:
    """Factor the matrix with these blocks on its diagonal and to their left. The first is 0."""

    def eliminate(last: _Block, row: tuple[_Block, _Block]) -> tuple[_Block, tuple[_Block, _Block]]:
        strips = row[1].reshape(-1, math.gcd(len(last), _STRIP), len(last))
        lasts = jnp.broadcast_to(last, (len(strips), *last.shape))
        left = jax.lax.linalg.triangular_solve(lasts, strips, lower=True, transpose_a=True)
        left = left.reshape(last.shape)
        factor = jax.lax.linalg.cholesky(row[0] - left @ left.T, symmetrize_input=False)
        return factor, (factor, left)

    identity = jnp.eye(diagonal.shape[-1], dtype=diagonal.dtype)
    return Cholesky(*jax.lax.scan(eliminate, identity, (diagonal, below))[1])
