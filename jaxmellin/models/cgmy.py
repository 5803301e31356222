"""The CGMY model."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxmellin.models.base import Ends, Model, Start, VolSummary, parameter, raised
from jaxmellin.numerics import pairs
from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.pairs import Pair
from jaxmellin.record import Values
from jaxmellin.status import Fault, Status


class CGMY(Model):
    """Jumps of x in the log spot, at the rate c exp(-m x) / x^(1 + y) up and with `g` for `m` down.

    From Carr, Geman, Madan and Yor (2002). At `y` = 0 it is variance gamma. Vega is per unit of the
    yearly standard deviation, by `c`.
    """

    c: Values = parameter(0, typical=1.0)
    g: Values = parameter(0, typical=5.0)
    m: Values = parameter(1, typical=10.0)
    y: Values = parameter(-10, 2, typical=0.5)

    _sizes = {"c": 1}

    def log_moment(self, z: Array, expiry: Array) -> Array:
        """cτ (f(z) - z f(1)), where f(z) = Γ(2 - y) (m^y h(-z/m) + g^y h(z/g)); see `_shape`."""
        up, down = stored(self._weights())

        def unit_time(s: Pair) -> Pair:
            return _shape(s * (-1 / self.m), self.y) * up + _shape(s * (1 / self.g), self.y) * down

        # XLA would fold a known 1 through all that, a step at a time, and log an error at 50.
        s, one = Pair.of(z), jax.lax.optimization_barrier(Pair.of(jnp.ones_like(self.y)))
        at_one = stored(unit_time(one).real)
        return ((unit_time(s) - s * at_one) * (self.c * expiry)).stored().join()

    def strip(self, expiry: Values) -> tuple[Values, Values]:
        """Between the branch points."""
        return -self.g, self.m

    def shift_vol(self, shift: Array) -> Self:
        """The variance is c Γ(2 - y) (m^(y - 2) + g^(y - 2)) a year."""
        up, down = self._weights()
        return replace(self, c=raised(self.c, up / self.m**2 + down / self.g**2, shift))

    def _weights(self) -> Array:
        scale = gammaln(2 - self.y)
        return jnp.stack([jnp.exp(scale + self.y * jnp.log(rate)) for rate in (self.m, self.g)])

    def _faults(self, expiry: Array) -> list[Fault]:
        rows = (self.g <= 0) | (self.m <= 1) | (self.y >= 2)
        detail = "g must be above 0, m above 1, and y below 2"
        return [Fault(rows, Status.INVALID_MODEL, ("g", "m", "y"), detail)]

    @classmethod
    def _interval(cls, name: str, low: Ends, high: Ends) -> tuple[Values, Values]:
        return {"g": 1e-3, "m": 1.001}.get(name, -jnp.inf), 1.999 if name == "y" else jnp.inf

    @classmethod
    def _starts(cls, vols: VolSummary) -> list[Start]:
        g, m = 9 + 5 * vols.lean, 9 - 5 * vols.lean
        return [
            {"c": vols.level**2 / (g ** (y - 2) + m ** (y - 2)), "g": g, "m": m, "y": y}
            for y in (0.5, 1.3)
        ]


def _shape(x: Pair, y: Array) -> Pair:
    """h(x) = ((1 + x)^y - 1 - yx) / (y (y - 1)), in the form that is regular at the nearer pole.

    With E(a) = ((1 + x)^a - 1)/a, it is (E(y) - x)/(y - 1), and also ((1 + x) E(y - 1) - x)/y.
    """
    low, log = y < 0.5, (x * x.log_ratio()[0]).stored()
    grown = log * (log * jnp.where(low, -y, 1 - y)).exp_ratio()[0]
    return (pairs.where(low, grown, grown * (x + 1)) - x) * (1 / jnp.where(low, y - 1, y))
