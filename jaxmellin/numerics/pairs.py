"""Complex numbers as pairs of real arrays, which XLA vectorises and its complex type it doesn't."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmellin.numerics import elementary
from jaxmellin.numerics.guards import by_precision

_EXP_SERIES = tuple((-1) ** k / math.factorial(k + 2) for k in range(7))
_LOG_SERIES = tuple((-1) ** k / (k + 2) for k in range(7))


@dataclass(frozen=True)
class Pair:
    """`real + i imag`. Arithmetic mixes with real arrays and numbers.

    Nothing is rescaled, so squared moduli must stay within the range of the dtype.
    """

    real: Array
    imag: Array

    __array_ufunc__ = None  # makes NumPy leave `array * pair` to this class

    @classmethod
    def of(cls, z: Array) -> "Pair":
        """The parts of a real or complex array."""
        return cls(jnp.real(z), jnp.imag(z))

    def join(self) -> Array:
        """The complex array."""
        return jax.lax.complex(*jnp.broadcast_arrays(self.real, self.imag))

    def __add__(self, other: Any) -> "Pair":
        if isinstance(other, Pair):
            return Pair(self.real + other.real, self.imag + other.imag)
        return Pair(self.real + other, self.imag)

    def __mul__(self, other: Any) -> "Pair":
        if isinstance(other, Pair):
            real = self.real * other.real - self.imag * other.imag
            return Pair(real, self.real * other.imag + self.imag * other.real)
        return Pair(self.real * other, self.imag * other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Pair":
        return Pair(-self.real, -self.imag)

    def __sub__(self, other: Any) -> "Pair":
        return self + -other

    def __rsub__(self, other: Any) -> "Pair":
        return -self + other

    def __truediv__(self, other: "Pair") -> "Pair":
        # Ending on divisions makes XLA store the result, where it would recompute a product for
        # each of its uses.
        top, norm = self * Pair(other.real, -other.imag), other.norm()
        return Pair(top.real / norm, top.imag / norm)

    def norm(self) -> Array:
        """The squared modulus."""
        return self.real * self.real + self.imag * self.imag

    def stored(self) -> "Pair":
        """The same values, with derivatives that XLA stores. Only forward mode can pass this."""
        return Pair(_store_tangent(self.real), _store_tangent(self.imag))

    def exp(self) -> "Pair":
        """The exponential."""
        return Pair(*elementary.cos_sin(self.imag)) * jnp.exp(self.real)

    def log(self) -> "Pair":
        """The principal logarithm."""
        real, imag = jnp.broadcast_arrays(self.real, self.imag)
        return Pair(0.5 * elementary.log(self.norm()), elementary.atan2(imag, real))

    def sqrt(self) -> "Pair":
        """The principal root. At 0 it is slightly off, so that its derivative is finite."""
        modulus = jnp.sqrt(self.norm() + by_precision(self.real, 1e-100, 1e-25))
        large = jnp.sqrt(0.5 * (modulus + abs(self.real)))
        small = 0.5 * self.imag / large
        sign = jnp.where(self.imag < 0, -1, jnp.ones_like(large))
        return where(self.real >= 0, Pair(large, small), Pair(small, large) * sign)

    def exp_ratio(self) -> tuple["Pair", "Pair"]:
        """(1 - exp(-x))/x, and 1 minus that, both accurate near 0."""
        small = self.norm() < by_precision(self.real, 0.05, 0.5) ** 2
        return self._near_one(small, _EXP_SERIES, lambda x: (1 - (-x).exp()) / x)

    def log_ratio(self) -> tuple["Pair", "Pair"]:
        """ln(1 + x)/x, and 1 minus that, both accurate near 0."""
        small = self.norm() < by_precision(self.real, 0.01, 0.15) ** 2
        return self._near_one(small, _LOG_SERIES, lambda x: (x + 1).log() / x)

    def _near_one(
        self, small: Array, series: Sequence[float], closed: Callable[["Pair"], "Pair"]
    ) -> tuple["Pair", "Pair"]:
        shortfall = self * elementary.horner(series, self)
        value = closed(Pair(jnp.where(small, 1, self.real), self.imag))
        return where(small, 1 - shortfall, value), where(small, shortfall, 1 - value)


def where(condition: Array, chosen: Pair, other: Pair) -> Pair:
    """`jnp.where` for pairs."""
    real = jnp.where(condition, chosen.real, other.real)
    return Pair(real, jnp.where(condition, chosen.imag, other.imag))


@jax.custom_jvp
def _store_tangent(x: Array) -> Array:
    return x


# Under `vmap`, XLA turns a tangent's divisions into products, and then recomputes its whole
# history for each use. A division by itself, in effect by 1, is one that it has to keep.
_store_tangent.defjvp(lambda primals, tangents: (primals[0], tangents[0] / (1 + 0 * tangents[0])))
