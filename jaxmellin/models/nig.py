"""The normal inverse Gaussian model."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array

from jaxmellin.models.base import Model, parameter, with_higher_vol
from jaxmellin.models.dynamics import Dynamics, Increments
from jaxmellin.models.hints import ContourHints, Ends, FitHints, Interval, Start, VolSummary
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, Reals
from jaxmellin.record import Field, Numbers
from jaxmellin.status import Fault, Status


def _interval(name: str, low: Ends, high: Ends) -> Interval:
    if name == "alpha":
        return 0.501 + abs(jnp.clip(-0.5, low["beta"], high["beta"]) + 0.5), jnp.inf
    if name == "beta":
        return 1e-4 - low["alpha"], low["alpha"] - 1.0001
    return -jnp.inf, jnp.inf


def _starts(vols: VolSummary) -> list[Start]:
    variance = vols.level**2
    return [{"alpha": a, "beta": 0.4 * a * vols.skew, "delta": 0.8 * a * variance} for a in (8, 30)]


class NIG(Model):
    """The normal inverse Gaussian process (Barndorff-Nielsen 1997).

    Vega is per unit of the yearly standard deviation, moved by `delta`.

    Args:
        alpha: The steepness of the tails, which fall at the rates `alpha` ∓ `beta`.
        beta: The skew, above -`alpha` and below `alpha` - 1.
        delta: The scale of one year.

    >>> import jaxmellin as jm
    >>> model = jm.NIG(alpha=15.0, beta=-5.0, delta=0.5)
    >>> print(f"{jm.price(jm.European(100.0, 1.0, True), jm.Market(100.0, 0.05), model):.4f}")
    10.2779
    """

    alpha: Field[Numbers] = parameter(0.5, typical=15.0)
    beta: Field[Numbers] = parameter(typical=-5.0)
    delta: Field[Numbers] = parameter(0, typical=0.5)

    _dynamics = Dynamics(Increments.STATIONARY)
    _contour = ContourHints(single_scale=True)
    _fit = FitHints(_starts, _interval, {"delta": 1})

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        """δτ (g(z) - z g(1)), where g(z) = √(α² - β²) - √(α² - (β + z)²), without cancelling."""
        low, high = self.strip(expiry)

        def unit_time(s: Pair) -> Pair:
            return s * (s + 2 * self.beta) / (((high - s) * (s - low)).sqrt() + self._gamma)

        s = Pair.of(z)
        at_one = unit_time(Pair.of(jnp.ones_like(self.beta))).real
        return ((unit_time(s) - s * at_one) * (self.delta * expiry)).join()

    def strip(self, expiry: Reals | float) -> Interval:
        """Where |β + z| < α."""
        return -self.alpha - self.beta, self.alpha - self.beta

    def shift_vol(self, shift: Reals) -> Self:
        """The variance is δα²/γ³ a year."""
        return replace(
            self, delta=with_higher_vol(self.delta, self.alpha**2 / self._gamma**3, shift)
        )

    @property
    def _gamma(self) -> Array:
        return jnp.sqrt(jnp.maximum((self.alpha - self.beta) * (self.alpha + self.beta), 1e-12))

    def _faults(self, expiry: Reals) -> list[Fault]:
        rows = (self.beta <= -self.alpha) | (self.beta >= self.alpha - 1)
        detail = "beta must be above -alpha, and below alpha - 1 or the forward is infinite"
        return [Fault(rows, Status.INVALID_MODEL, ("alpha", "beta"), detail)]
