"""A numerical log moment along a vertical line, for one row: where it dies, and its interpolant.

Each z costs such a model a solve. So it is asked twice for a few dozen: at ever greater heights, to
find the last one that matters, and at Chebyshev's points below that. In asinh(height / scale),
ln M(z) / (z (z - 1)) is so smooth that they give it everywhere.
"""

import math
from functools import reduce
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmellin.engines.mellin.integrand import Law
from jaxmellin.models.base import Model
from jaxmellin.models.sum import split
from jaxmellin.numerics import elementary
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Rows, Scalar

Heights = Float[Array, " height"]
_RATIO = 2.75
_RUNGS = np.append(0, _RATIO ** np.arange(15))
_POINTS = 32
_ANGLES = np.pi * (np.arange(_POINTS) + 0.5) / _POINTS
_TO_COEFFICIENTS = np.cos(np.outer(range(_POINTS), _ANGLES)) * (2 / _POINTS)
_TO_COEFFICIENTS[0] /= 2


class Line(NamedTuple):
    """The points z = `abscissa` + iu, for u up to `top`. It has no derivatives."""

    abscissa: Rows
    top: Scalar
    scale: Scalar  # up to which the law is about lognormal
    variance: Scalar  # about that of ln S

    @classmethod
    def of(cls, model: Model, expiry: Rows, abscissa: Rows, decay: float) -> "Line":
        """The line up to where |M| is exp(-`decay`)."""
        model, expiry, abscissa = jax.lax.stop_gradient((model, expiry, abscissa))
        rungs = jnp.asarray(_RUNGS, expiry.dtype)
        z = Pair(abscissa + 0 * rungs, rungs)
        logs = model.log_moment(z.join(), expiry).real
        ripple = Law(model, expiry, None).ripple(z)
        fallen = -logs - ripple
        first = jnp.argmin((fallen < decay).at[0].set(True) & (logs <= 0)).clip(1)
        first = jnp.where((fallen < decay).all(), len(rungs) - 1, first)
        low, high = jnp.maximum(fallen[first - 1], 1e-30), fallen[first]
        # Beyond the end a solver may fail. A fall that is too steep is taken to be such a failure.
        power = jnp.where(
            (high > low) & (high < 9 * low), jnp.log(high / low) / math.log(_RATIO), 1
        )
        top = rungs[first] * jnp.minimum((decay / low) ** (1 / power) / _RATIO, 1)
        halves = logs / (z * (z - 1)).real  # of the variance, while the law is lognormal
        scale = jnp.where((halves > 0.9 * halves[0]) & (rungs < top / 4), rungs, 0.5).max()
        return cls(abscissa, top, scale, 2 * halves[0])

    def at(self, heights: Heights) -> Pair:
        """The z at some heights."""
        return Pair(self.abscissa + 0 * heights, heights)


class Interpolant(NamedTuple):
    """A model on a line. Only its parts that ask for a vertical contour are interpolated."""

    line: Line
    coefficients: Float[Array, "2 degree"]  # real and imaginary
    others: list[Model]
    expiry: Rows

    @classmethod
    def of(cls, model: Model, expiry: Rows, line: Line) -> "Interpolant":
        """The interpolant at Chebyshev's points."""
        shares = (0.5 + 0.5 * np.cos(_ANGLES)).astype(expiry.dtype)
        z = line.at(line.scale * jnp.sinh(shares * jnp.arcsinh(line.top / line.scale)))
        costly = (part for part in split(model) if part.vertical_contour)
        values = reduce(add, (Pair.of(x.log_moment(z.join(), expiry)) for x in costly))
        values /= z * (z - 1)
        matrix = _TO_COEFFICIENTS.T.astype(expiry.dtype)
        coefficients = jnp.matmul(
            jnp.stack([values.real, values.imag]), matrix, precision="highest"
        )
        return cls(line, coefficients, [x for x in split(model) if not x.vertical_contour], expiry)

    @property
    def error(self) -> Scalar:
        """About what interpolation can move a price by, over the strike."""
        return abs(self.coefficients[:, -3:]).max() * self.line.top / 30

    def log_moment(self, heights: Heights) -> Pair:
        """ln M at some heights up to the top."""
        line, z = self.line, self.line.at(heights)
        share = jnp.arcsinh(heights / line.scale) / jnp.arcsinh(line.top / line.scale)
        angles = jnp.arccos(jnp.clip(2 * share - 1, -1, 1))
        basis = elementary.cos_sin(np.arange(_POINTS, dtype=angles.dtype)[:, None] * angles)[0]
        own = Pair(*jnp.matmul(self.coefficients, basis, precision="highest")) * (z * (z - 1))
        return reduce(add, (Pair.of(x.log_moment(z.join(), self.expiry)) for x in self.others), own)
