"""The CGMY model."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxmellin.models.base import Model, parameter, with_higher_vol
from jaxmellin.models.dynamics import Dynamics, Increments
from jaxmellin.models.hints import Ends, FitHints, Interval, Start, VolSummary
from jaxmellin.numerics import pairs
from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, Reals
from jaxmellin.record import Field, Numbers
from jaxmellin.status import Fault, Status


def _interval(name: str, low: Ends, high: Ends) -> Interval:
    return {"g": 1e-3, "m": 1.001}.get(name, -jnp.inf), 1.999 if name == "y" else jnp.inf


def _starts(vols: VolSummary) -> list[Start]:
    g, m = 9 + 5 * vols.skew, 9 - 5 * vols.skew
    return [
        {"c": vols.level**2 / (g ** (y - 2) + m ** (y - 2)), "g": g, "m": m, "y": y}
        for y in (0.5, 1.3)
    ]


class CGMY(Model):
    """Jumps of x in the log spot, at the rate c exp(-m x) / x^(1 + y) up, and with g for m down.

    From Carr, Geman, Madan and Yor (2002). Vega is per unit of the yearly standard deviation,
    moved by `c`.

    Args:
        c: The overall rate of jumps.
        g: How fast the lower tail falls. It must be above 0.
        m: How fast the upper tail falls. It must be above 1.
        y: How many small jumps there are, from -10 to below 2. At 0 it is variance gamma.

    >>> import jaxmellin as jm
    >>> model = jm.CGMY(c=1.0, g=5.0, m=10.0, y=0.5)
    >>> print(f"{jm.price(jm.European(100.0, 1.0, True), jm.Market(100.0, 0.05), model):.4f}")
    14.5806
    """

    c: Field[Numbers] = parameter(0, typical=1.0)
    g: Field[Numbers] = parameter(0, typical=5.0)
    m: Field[Numbers] = parameter(1, typical=10.0)
    y: Field[Numbers] = parameter(-10, 2, typical=0.5)

    _dynamics = Dynamics(Increments.STATIONARY)
    _fit = FitHints(_starts, _interval, {"c": 1})

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        """cτ (f(z) - z f(1)), where f(z) = Γ(2 - y) (m^y h(-z/m) + g^y h(z/g)); see `_shape`."""
        up, down = stored(self._weights())

        def unit_time(s: Pair) -> Pair:
            return _shape(s * (-1 / self.m), self.y) * up + _shape(s * (1 / self.g), self.y) * down

        # XLA would fold a known 1 through all that, a step at a time, and log an error at 50.
        s, one = Pair.of(z), jax.lax.optimization_barrier(Pair.of(jnp.ones_like(self.y)))
        at_one = stored(unit_time(one).real)
        return ((unit_time(s) - s * at_one) * (self.c * expiry)).stored().join()

    def strip(self, expiry: Reals | float) -> Interval:
        """Between the branch points."""
        return -self.g, self.m

    def shift_vol(self, shift: Reals) -> Self:
        """The variance is c Γ(2 - y) (m^(y - 2) + g^(y - 2)) a year."""
        up, down = self._weights()
        return replace(self, c=with_higher_vol(self.c, up / self.m**2 + down / self.g**2, shift))

    def _weights(self) -> Array:
        scale = gammaln(2 - self.y)
        return jnp.stack([jnp.exp(scale + self.y * jnp.log(rate)) for rate in (self.m, self.g)])

    def _faults(self, expiry: Reals) -> list[Fault]:
        rows = (self.g <= 0) | (self.m <= 1) | (self.y >= 2)
        detail = "g must be above 0, m above 1, and y below 2"
        return [Fault(rows, Status.INVALID_MODEL, ("g", "m", "y"), detail)]


def _shape(x: Pair, y: Array) -> Pair:
    """h(x) = ((1 + x)^y - 1 - yx) / (y (y - 1)), in the form that is regular at the nearer pole.

    With E(a) = ((1 + x)^a - 1)/a, it is (E(y) - x)/(y - 1), and also ((1 + x) E(y - 1) - x)/y.
    """
    low, log = y < 0.5, (x * x.log_ratio()[0]).stored()
    grown = log * (log * jnp.where(low, -y, 1 - y)).exp_ratio()[0]
    return (pairs.where(low, grown, grown * (x + 1)) - x) * (1 / jnp.where(low, y - 1, y))
