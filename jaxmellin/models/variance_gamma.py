"""The variance gamma model."""

import jax.numpy as jnp
from jax import Array

from jaxmellin.kinds import Number
from jaxmellin.models.base import Model, parameter
from jaxmellin.models.dynamics import Dynamics, Increments
from jaxmellin.models.hints import ContourHints, Ends, FitHints, Interval, Start, VolSummary
from jaxmellin.numerics.guards import ratio
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, Reals
from jaxmellin.record import Field, Numbers, declare
from jaxmellin.status import Fault, Status


def _interval(name: str, low: Ends, high: Ends) -> Interval:
    reach, theta = ratio(0.999, low["nu"], low["nu"] > 0, 1e30), jnp.maximum(low["theta"], -1e30)
    drift = theta + 0.5 * low["sigma"] ** 2
    limit = {
        "sigma": jnp.sqrt(jnp.maximum(2 * (reach - theta), 1e-30)),
        "theta": reach - 0.5 * low["sigma"] ** 2,
        "nu": ratio(0.999, drift, drift > 0, 1e30),
    }.get(name, jnp.inf)
    return -jnp.inf, jnp.where(limit < 1e10, limit, jnp.inf)


def _starts(vols: VolSummary) -> list[Start]:
    level = vols.level
    return [{"sigma": level, "theta": 0.5 * vols.skew * level, "nu": x} for x in (0.1, 0.5)]


class VarianceGamma(Model):
    """Brownian motion on a gamma clock (Madan, Carr and Chang 1998).

    The forward is finite only if nu (theta + sigma²/2) < 1.

    Args:
        sigma: The vol of the Brownian motion.
        theta: Its drift, which sets the skew.
        nu: The variance rate of the clock. At 0 the model is Black-Scholes.

    >>> import jaxmellin as jm
    >>> model = jm.VarianceGamma(sigma=0.2, theta=-0.1, nu=0.2)
    >>> print(f"{jm.price(jm.European(100.0, 1.0, True), jm.Market(100.0, 0.05), model):.4f}")
    10.4445
    """

    sigma: Field[Numbers] = declare(Number(low=0, typical=0.2, unit="vol"))
    theta: Field[Numbers] = parameter(typical=-0.1)
    nu: Field[Numbers] = parameter(0, typical=0.2)

    _dynamics = Dynamics(Increments.STATIONARY)
    _contour = ContourHints(single_scale=True)
    _fit = FitHints(_starts, _interval, {"sigma": 0.5, "theta": 0.5})

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        """τ (g(z) - z g(1)), where g(z) = -ln(1 - ν(θz + ½σ²z²)) / ν."""

        def unit_time(s: Pair) -> Pair:
            brownian = s * (s * (0.5 * self.sigma**2) + self.theta)
            return brownian * (brownian * -self.nu).log_ratio()[0]

        s = Pair.of(z)
        at_one = unit_time(Pair.of(jnp.ones_like(self.nu))).real
        return ((unit_time(s) - s * at_one) * expiry).join()

    def strip(self, expiry: Reals | float) -> tuple[Array, Array]:
        """Between the roots of 1 - ν(θz + ½σ²z²)."""
        half = 0.5 * self.nu * self.theta
        root = jnp.sqrt(half**2 + 0.5 * self.nu * self.sigma**2)
        low, high = (ratio(1, gap, gap > 0, jnp.inf) for gap in (root - half, root + half))
        return -low, high

    def _faults(self, expiry: Reals) -> list[Fault]:
        rows = self.nu * (self.theta + 0.5 * self.sigma**2) >= 1
        detail = "nu * (theta + sigma**2 / 2) must be below 1, or the forward is infinite"
        return [Fault(rows, Status.INVALID_MODEL, ("sigma", "theta", "nu"), detail)]
