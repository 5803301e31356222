"""The normal inverse Gaussian model."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array

from jaxmellin.models.base import Ends, Model, Start, VolSummary, parameter, raised
from jaxmellin.numerics.pairs import Pair
from jaxmellin.record import Values
from jaxmellin.status import Fault, Status


class NIG(Model):
    """Tails that fall at the rates `alpha` ∓ `beta`, and a scale of `delta` a year.

    From Barndorff-Nielsen (1997). Vega is per unit of the yearly standard deviation, by `delta`.
    """

    alpha: Values = parameter(0.5, typical=15.0)
    beta: Values = parameter(typical=-5.0)
    delta: Values = parameter(0, typical=0.5)

    _smooth = True
    _sizes = {"delta": 1}

    def log_moment(self, z: Array, expiry: Array) -> Array:
        """δτ (g(z) - z g(1)), where g(z) = √(α² - β²) - √(α² - (β + z)²), without cancelling."""
        low, high = self.strip(expiry)

        def unit_time(s: Pair) -> Pair:
            return s * (s + 2 * self.beta) / (((high - s) * (s - low)).sqrt() + self._gamma)

        s = Pair.of(z)
        at_one = unit_time(Pair.of(jnp.ones_like(self.beta))).real
        return ((unit_time(s) - s * at_one) * (self.delta * expiry)).join()

    def strip(self, expiry: Values) -> tuple[Values, Values]:
        """Where |β + z| < α."""
        return -self.alpha - self.beta, self.alpha - self.beta

    def shift_vol(self, shift: Array) -> Self:
        """The variance is δα²/γ³ a year."""
        return replace(self, delta=raised(self.delta, self.alpha**2 / self._gamma**3, shift))

    @property
    def _gamma(self) -> Array:
        return jnp.sqrt(jnp.maximum((self.alpha - self.beta) * (self.alpha + self.beta), 1e-12))

    def _faults(self, expiry: Array) -> list[Fault]:
        rows = (self.beta <= -self.alpha) | (self.beta >= self.alpha - 1)
        detail = "beta must be above -alpha, and below alpha - 1 or the forward is infinite"
        return [Fault(rows, Status.INVALID_MODEL, ("alpha", "beta"), detail)]

    @classmethod
    def _interval(cls, name: str, low: Ends, high: Ends) -> tuple[Values, Values]:
        if name == "alpha":
            return 0.501 + abs(jnp.clip(-0.5, low["beta"], high["beta"]) + 0.5), jnp.inf
        if name == "beta":
            return 1e-4 - low["alpha"], low["alpha"] - 1.0001
        return super()._interval(name, low, high)

    @classmethod
    def _starts(cls, vols: VolSummary) -> list[Start]:
        variance = vols.level**2
        return [
            {"alpha": a, "beta": 0.4 * a * vols.lean, "delta": 0.8 * a * variance} for a in (8, 30)
        ]
