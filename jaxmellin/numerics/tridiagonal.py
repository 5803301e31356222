"""Many tridiagonal matrices at once. Rows are on the first axis, and the batch on the rest."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmellin.numerics.shapes import Reals


class Bands(NamedTuple):
    """Row i holds `below[i]`, `middle[i]` and `above[i]`, in columns i - 1, i and i + 1."""

    below: Reals
    middle: Reals
    above: Reals

    def transposed(self) -> "Bands":
        """The transposes."""
        return Bands(_previous(self.above), self.middle, _next(self.below))

    def times(self, x: Reals) -> Reals:
        """The products with `x`."""
        return self.below * _previous(x) + self.middle * x + self.above * _next(x)

    def factored(self, step: Reals) -> "Factors":
        """The LU factors of 1 - `step` times each matrix, without exchanging rows."""
        below, middle, above = -step * self.below, 1 - step * self.middle, -step * self.above

        def eliminate(inverse: Reals, row: tuple[Reals, Reals]) -> tuple[Reals, Reals]:
            inverse = 1 / (row[0] - row[1] * inverse)
            return inverse, inverse

        inverses = jax.lax.scan(eliminate, 0 * middle[0], (middle, below * _previous(above)))[1]
        return Factors(below * inverses, inverses, above * inverses)


class Factors(NamedTuple):
    """One over each pivot, and the two other bands over their rows' pivots."""

    below: Reals
    inverses: Reals
    above: Reals

    def solve(self, x: Reals) -> Reals:
        """The solutions for the right-hand sides `x`, by Thomas's algorithm."""

        def substitute(last: Reals, row: tuple[Reals, Reals]) -> tuple[Reals, Reals]:
            value = row[0] - row[1] * last
            return value, value

        halfway = jax.lax.scan(substitute, 0 * x[0], (x * self.inverses, self.below))[1]
        return jax.lax.scan(substitute, 0 * x[0], (halfway, self.above), reverse=True)[1]


def _previous(x: Reals) -> Reals:
    return jnp.pad(x[:-1], [(1, 0)] + [(0, 0)] * (x.ndim - 1))


def _next(x: Reals) -> Reals:
    return jnp.pad(x[1:], [(0, 1)] + [(0, 0)] * (x.ndim - 1))
