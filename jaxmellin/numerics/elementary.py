"""Elementary functions as polynomials, for inner loops.

On the CPU, XLA calls the C library for `sin`, `cos`, `log` and `atan2` one element at a time,
which also stops the loop around them from being vectorised. These are several times faster,
and good to a few units in the last place for finite, normal arguments. Other platforms use
their own.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxmellin.numerics.fusion import Elementwise, joined, operation, stored
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.shapes import Reals

if TYPE_CHECKING:
    from jaxmellin.numerics.pairs import Pair

_CosSin = tuple[Reals, Reals]
_Number = TypeVar("_Number", Reals, "Pair")


def _economised(series: Sequence[float], low: float, high: float, terms: int) -> list[float]:
    """A power series cut to `terms` coefficients that do as well on [low, high].

    The tail is folded into them by Chebyshev economisation. The constant term stays exact.
    """
    tail = np.polynomial.Polynomial([0] * (terms - 1) + [*series[terms:]])
    folded = tail.convert((low, high), np.polynomial.Chebyshev).truncate(terms - 1)
    corrections = folded.convert(kind=np.polynomial.Polynomial).coef
    return [series[0], *(np.array(series[1:terms]) + corrections).tolist()]


_SINES = [(-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(12)]
_TURN = _economised(_SINES, 0, 1 / 16, 8)
_POWERS = [1 / math.factorial(k) for k in range(16)]
_EXP = {double: _economised(_POWERS, -0.347, 0.347, 7 + 4 * double) for double in (False, True)}
# A short part, whose multiples are exact, and the rest.
_LN2 = (0.693359375, -2.1219444005469057e-4)
_ATANH = tuple(1 / (2 * k + 1) for k in range(11))


def horner(coefficients: Sequence[float], x: _Number) -> _Number:
    """The polynomial with these coefficients, from the constant term up.

    A long one is split into its even and odd parts, which the processor works on side by side.
    """
    if len(coefficients) > 6:
        return horner(coefficients[::2], x * x) + x * horner(coefficients[1::2], x * x)
    total = x * coefficients[-1] + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


def _sine(turns: Reals) -> Reals:
    """The sine of up to a quarter turn."""
    return stored(turns * horner(_TURN, turns * turns))


def _exp(x: Reals) -> Reals:
    """exp x as a power of two times a series. It is 0 below the range, and finite above it."""
    double = x.dtype == jnp.float64
    bits, bias, integer = (52, 1023, jnp.int64) if double else (23, 127, jnp.int32)
    x = jnp.clip(x, -bias * math.log(2), bias * math.log(2))
    whole = jnp.rint(x * (1 / math.log(2)))
    rest = (x - whole * _LN2[0]) - whole * _LN2[1]
    # Added to 2^bits, a small whole number lands in the last bits of the mantissa.
    biased = jax.lax.bitcast_convert_type(whole + (2.0**bits + bias), integer)
    power = jax.lax.bitcast_convert_type(biased << bits, x.dtype)
    return stored(power * horner(_EXP[double], rest))


def _log(x: Reals) -> Reals:
    """ln x for x > 0: the binary exponent, and 2 atanh((m - 1)/(m + 1)) for the mantissa m."""
    bits, integer = (52, jnp.int64) if x.dtype == jnp.float64 else (23, jnp.int32)
    raw = jax.lax.bitcast_convert_type(x := stored(x), integer)
    least = jax.lax.bitcast_convert_type(jnp.asarray(math.sqrt(0.5), x.dtype), integer)
    exponent = (raw - least) >> bits
    mantissa = jax.lax.bitcast_convert_type(raw - (exponent << bits), x.dtype)
    t = (mantissa - 1) / (mantissa + 1)
    whole = exponent.astype(jnp.int32).astype(x.dtype) * math.log(2)
    return whole + 2 * t * horner(_ATANH, t * t) + 0 * x  # the last term passes on a NaN


def _atan2(y: Reals, x: Reals) -> Reals:
    """The angle of the point (x, y), which must not be the origin."""
    small, large = jnp.minimum(abs(x), abs(y)), jnp.maximum(abs(x), abs(y))
    # Turn back by 0, π/8 or π/4, whichever leaves less than π/16.
    second, third = (small > math.tan(k * math.pi / 16) * large for k in (1, 3))
    slope = jnp.where(third, 1, jnp.where(second, math.tan(math.pi / 8), jnp.zeros_like(x)))
    turned = jnp.where(third, math.pi / 4, jnp.where(second, math.pi / 8, jnp.zeros_like(x)))
    t = (small - slope * large) / (large + slope * small)
    angle = turned + t * horner(_ATANH, -t * t)
    angle = jnp.where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    return jnp.copysign(jnp.where(x < 0, math.pi - angle, angle), y)


_SINE = operation(_sine, lambda turns: jnp.sin(math.tau * turns), None)
exp: Elementwise = operation(_exp, jnp.exp, lambda step, value, _: step * value).bind
log: Elementwise = operation(_log, jnp.log, lambda step, _, x: step / x).bind
atan2: Elementwise = operation(
    _atan2,
    jnp.arctan2,
    lambda step, _, y, x: step * (x / (x * x + y * y)),
    lambda step, _, y, x: step * (-y / (x * x + y * y)),
).bind


def expm1(x: Reals) -> Reals:
    """exp x - 1 to a relative 3e-13, or 3e-6 in float32."""
    series = x * horner((1, 1 / 2, 1 / 6, 1 / 24), x)
    return jnp.where(abs(x) < by_precision(x, 7e-4, 0.04), series, exp(x) - 1)


@jax.custom_jvp
def cos_sin(x: Reals) -> _CosSin:
    """cos x and sin x, with an absolute error of about one rounding of x. They are one loop."""
    turns = x * (0.5 / math.pi)
    turns = jnp.clip(turns - jnp.rint(turns), -0.5, 0.5)
    quarters = 0.25 - abs(turns), jnp.copysign(jnp.minimum(abs(turns), 0.5 - abs(turns)), turns)
    cosine, sine = jnp.unstack(_SINE.bind(joined(*quarters)))
    return cosine, sine


@cos_sin.defjvp
def _cos_sin_jvp(primals: tuple[Reals], tangents: tuple[Reals]) -> tuple[_CosSin, _CosSin]:
    cosine, sine = cos_sin(*primals)
    return (cosine, sine), (-sine * tangents[0], cosine * tangents[0])
