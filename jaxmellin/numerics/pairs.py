"""Complex numbers as pairs of real arrays, which XLA vectorises and its complex type it doesn't."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from typing import TypeVar

import jax
import jax.numpy as jnp

from jaxmellin.numerics import elementary
from jaxmellin.numerics.fusion import joined, reciprocal, stored
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.shapes import Complexes, Mask, Reals

_EXP_SERIES = tuple((-1) ** k / math.factorial(k + 2) for k in range(7))
_LOG_SERIES = tuple((-1) ** k / (k + 2) for k in range(7))

_T = TypeVar("_T")
_Slopes = Callable[[], object]  # gives slopes in the structure of the values


def _analytic(function: Callable[["Pair"], tuple[_T, _Slopes]]) -> Callable[["Pair"], _T]:
    """Give an analytic function of a `Pair` its own derivative rule.

    `function` returns its values, and a function that gives their slopes. The result returns
    the values alone.
    """
    ruled = jax.custom_jvp(lambda z: function(z)[0])

    @ruled.defjvp
    def _(primals: tuple["Pair"], tangents: tuple["Pair"]) -> tuple[_T, _T]:
        values, slopes = function(*primals)
        each = partial(jax.tree.map, is_leaf=lambda x: isinstance(x, Pair))
        return values, each(tangents[0].__mul__, slopes())

    return wraps(function)(lambda z: ruled(z))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pair:
    """`real + i imag`. Arithmetic mixes with real arrays and numbers.

    Nothing is rescaled, so squared moduli must stay within the range of the dtype.
    """

    real: Reals
    imag: Reals

    __array_ufunc__ = None  # makes NumPy leave `array * pair` to this class

    @classmethod
    def of(cls, z: Reals | Complexes) -> "Pair":
        """The parts of a real or complex array."""
        return cls(jnp.real(z), jnp.imag(z))

    def join(self) -> Complexes:
        """The complex array."""
        return jax.lax.complex(*jnp.broadcast_arrays(self.real, self.imag))

    def __add__(self, other: "Pair | Reals | float") -> "Pair":
        if isinstance(other, Pair):
            return Pair(self.real + other.real, self.imag + other.imag)
        return Pair(self.real + other, self.imag)

    def __mul__(self, other: "Pair | Reals | float") -> "Pair":
        if isinstance(other, Pair):
            real = self.real * other.real - self.imag * other.imag
            return Pair(real, self.real * other.imag + self.imag * other.real)
        return Pair(self.real * other, self.imag * other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Pair":
        return Pair(-self.real, -self.imag)

    def __sub__(self, other: "Pair | Reals | float") -> "Pair":
        return self + -other

    def __rsub__(self, other: "Pair | Reals | float") -> "Pair":
        return -self + other

    def __truediv__(self, other: "Pair") -> "Pair":
        return self * other.inverse()

    def abs_squared(self) -> Reals:
        """The squared modulus."""
        return self.real * self.real + self.imag * self.imag

    def stored(self) -> "Pair":
        """This pair, evaluated once on a CPU instead of at each use."""
        return Pair(*jnp.unstack(stored(joined(self.real, self.imag))))

    @_analytic
    def inverse(self) -> tuple["Pair", _Slopes]:
        """The reciprocal."""
        value = Pair(self.real, -self.imag) * reciprocal(self.abs_squared())
        return value, lambda: -value * value

    @_analytic
    def exp(self) -> tuple["Pair", _Slopes]:
        """The exponential."""
        value = Pair(*elementary.cos_sin(self.imag)) * jnp.exp(self.real)
        return value, lambda: value

    @_analytic
    def log(self) -> tuple["Pair", _Slopes]:
        """The principal logarithm."""
        real, imag = jnp.broadcast_arrays(self.real, self.imag)
        value = Pair(0.5 * elementary.log(self.abs_squared()), elementary.atan2(imag, real))
        return value, self.inverse

    @_analytic
    def sqrt(self) -> tuple["Pair", _Slopes]:
        """The principal root. At 0 it is slightly off, so that its derivative is finite."""
        modulus = jnp.sqrt(self.abs_squared() + by_precision(self.real, 1e-100, 1e-25))
        large = jnp.sqrt(0.5 * (modulus + abs(self.real)))
        small = 0.5 * self.imag / large
        sign = jnp.where(self.imag < 0, -1, jnp.ones_like(large))
        value = where(self.real >= 0, Pair(large, small), Pair(small, large) * sign).stored()
        return value, (value * 2).inverse

    @_analytic
    def exp_ratio(self) -> tuple[tuple["Pair", "Pair"], _Slopes]:
        """(1 - exp(-x))/x, and 1 minus that, both accurate near 0."""
        small = self.abs_squared() < by_precision(self.real, 0.05, 0.5) ** 2
        x = Pair(jnp.where(small, 1, self.real), self.imag)
        decay, per_x = (-x).exp(), x.inverse()
        values, kept = self._near_one(small, _EXP_SERIES, (1 - decay) * per_x)
        return values, lambda: _both_slopes(where(small, kept - values[0], (decay - kept) * per_x))

    @_analytic
    def log_ratio(self) -> tuple[tuple["Pair", "Pair"], _Slopes]:
        """ln(1 + x)/x, and 1 minus that, both accurate near 0."""
        small = self.abs_squared() < by_precision(self.real, 0.01, 0.15) ** 2
        x = Pair(jnp.where(small, 1, self.real), self.imag)
        rise, per_x = (self + 1).inverse(), x.inverse()
        values, kept = self._near_one(small, _LOG_SERIES, (x + 1).log() * per_x)
        return values, lambda: _both_slopes(where(small, kept - rise, (rise - kept) * per_x))

    def _near_one(
        self, small: Mask, series: Sequence[float], closed: "Pair"
    ) -> tuple[tuple["Pair", "Pair"], "Pair"]:
        """f and 1 - f, and what they are made from: the `series` of (1 - f)/x, or f itself."""
        kept = where(small, elementary.horner(series, self), closed).stored()
        shortfall = self * kept
        return (where(small, 1 - shortfall, kept), where(small, shortfall, 1 - kept)), kept


def _both_slopes(slope: Pair) -> tuple[Pair, Pair]:
    """The slopes of f and of 1 - f, from that of f."""
    return (kept := slope.stored()), -kept


def where(condition: Mask, chosen: Pair, other: Pair) -> Pair:
    """`jnp.where` for pairs."""
    real = jnp.where(condition, chosen.real, other.real)
    return Pair(real, jnp.where(condition, chosen.imag, other.imag))
