"""The variance gamma model."""

import jax.numpy as jnp
from jax import Array

from jaxmellin.models.base import Ends, Model, Start, VolSummary, parameter
from jaxmellin.numerics.guards import ratio
from jaxmellin.numerics.pairs import Pair
from jaxmellin.record import Values
from jaxmellin.status import Fault, Status


class VarianceGamma(Model):
    """Brownian motion with vol `sigma` and drift `theta`, on a gamma clock of variance rate `nu`.

    From Madan, Carr and Chang (1998). With `nu` = 0 it is Black-Scholes.
    """

    sigma: Values = parameter(0, typical=0.2)
    theta: Values = parameter(typical=-0.1)
    nu: Values = parameter(0, typical=0.2)

    _smooth = True
    _sizes = {"sigma": 0.5, "theta": 0.5}

    def log_moment(self, z: Array, expiry: Array) -> Array:
        """τ (g(z) - z g(1)), where g(z) = -ln(1 - ν(θz + ½σ²z²)) / ν."""

        def unit_time(s: Pair) -> Pair:
            brownian = s * (s * (0.5 * self.sigma**2) + self.theta)
            return brownian * (brownian * -self.nu).log_ratio()[0]

        s = Pair.of(z)
        at_one = unit_time(Pair.of(jnp.ones_like(self.nu))).real
        return ((unit_time(s) - s * at_one) * expiry).join()

    def strip(self, expiry: Values) -> tuple[Array, Array]:
        """Between the roots of 1 - ν(θz + ½σ²z²)."""
        half = 0.5 * self.nu * self.theta
        root = jnp.sqrt(half**2 + 0.5 * self.nu * self.sigma**2)
        low, high = (ratio(1, gap, gap > 0, jnp.inf) for gap in (root - half, root + half))
        return -low, high

    def _faults(self, expiry: Array) -> list[Fault]:
        rows = self.nu * (self.theta + 0.5 * self.sigma**2) >= 1
        detail = "nu * (theta + sigma**2 / 2) must be below 1, or the forward is infinite"
        return [Fault(rows, Status.INVALID_MODEL, ("sigma", "theta", "nu"), detail)]

    @classmethod
    def _interval(cls, name: str, low: Ends, high: Ends) -> tuple[Values, Values]:
        reach, theta = (
            ratio(0.999, low["nu"], low["nu"] > 0, 1e30),
            jnp.maximum(low["theta"], -1e30),
        )
        drift = theta + 0.5 * low["sigma"] ** 2
        limit = {
            "sigma": jnp.sqrt(jnp.maximum(2 * (reach - theta), 1e-30)),
            "theta": reach - 0.5 * low["sigma"] ** 2,
            "nu": ratio(0.999, drift, drift > 0, 1e30),
        }.get(name, jnp.inf)
        return -jnp.inf, jnp.where(limit < 1e10, limit, jnp.inf)

    @classmethod
    def _starts(cls, vols: VolSummary) -> list[Start]:
        level = vols.level
        return [{"sigma": level, "theta": 0.5 * vols.lean * level, "nu": x} for x in (0.1, 0.5)]
