"""Heston's stochastic volatility model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxmellin.models.base import Model, parameter, with_higher_vol
from jaxmellin.models.dynamics import Dynamics, Increments, VarianceFields
from jaxmellin.models.hints import ContourHints, FitHints, Start, VolSummary
from jaxmellin.numerics import elementary, riccati
from jaxmellin.numerics.guards import by_precision, ratio
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.roots import bisect, implicit
from jaxmellin.numerics.shapes import Complexes, Reals
from jaxmellin.record import Field, Numbers
from jaxmellin.status import Fault


def _starts(vols: VolSummary) -> list[Start]:
    variances: Start = {"v0": vols.short**2, "theta": vols.long**2, "rho": 0.5 * vols.skew}
    return [variances | {"kappa": k, "xi": x * vols.level} for k, x in ((2, 3), (6, 8))]


def _asymptote(model: "Heston", expiry: Reals) -> tuple[Reals, Reals]:
    variance = (model.v0 + model.theta * jnp.minimum(model.kappa * expiry, 1)) * expiry
    turns = model.xi * expiry > by_precision(expiry, 1e-12, 1e-7)  # or it stays Gaussian
    total = model.v0 + model.kappa * model.theta * expiry
    return variance, ratio(-model.rho * total, model.xi, turns, 0)


class Heston(Model):
    """A stochastic variance, dv = kappa (theta - v) dt + xi √v dW (Heston 1993).

    The Feller condition is not required. Vega is per unit of √v0.

    Args:
        v0: Today's variance.
        kappa: The speed of mean reversion, a year.
        theta: The long-run variance.
        xi: The vol of the variance.
        rho: The correlation of dW with the spot's noise, from -1 to 1.

    >>> import jaxmellin as jm
    >>> model = jm.Heston(v0=0.04, kappa=1.5, theta=0.05, xi=0.7, rho=-0.7)
    >>> print(f"{jm.price(jm.European(100.0, 1.0, True), jm.Market(100.0, 0.05), model):.4f}")
    10.1324
    """

    v0: Field[Numbers] = parameter(0, typical=0.04)
    kappa: Field[Numbers] = parameter(0, typical=1.5)
    theta: Field[Numbers] = parameter(0, typical=0.04)
    xi: Field[Numbers] = parameter(0, typical=0.5)
    rho: Field[Numbers] = parameter(-1, 1, typical=-0.5)

    _dynamics = Dynamics(Increments.NONE, (VarianceFields(),))
    _contour = ContourHints(True, lambda model, expiry: model._strip(expiry, steps=16), _asymptote)
    _fit = FitHints(_starts, variance_powers={"v0": 1, "theta": 1}, speed="kappa")

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        """ln H + a₀Gv₀ of Frontczak (2010), (6.44) and (6.46), at ω = -z.

        As printed, (6.46) crosses the logarithm's branch cut. This equivalent form does not.
        """
        span = riccati.Span(self.kappa, self.theta, self.xi, self.rho)
        constant, per_variance = span.solve(Pair.of(z), expiry)
        return (per_variance * self.v0 + constant).stored().join()

    def strip(self, expiry: Reals | float) -> tuple[Array, Array]:
        """The first roots of (6.54) on either side: the moments that explode at `expiry`."""
        return self._strip(expiry, steps=48)

    def _strip(self, expiry: Reals | float, steps: int) -> tuple[Array, Array]:
        values = jnp.broadcast_arrays(expiry, self.kappa, self.xi, self.rho)
        fixed = jax.lax.stop_gradient(both := [value[None] for value in values])
        start = jnp.full((2, *values[0].shape), -_FAR, values[0].dtype)
        log_gap = bisect(lambda x: _lateness(_moment(x), fixed), start, 2 * _FAR, steps)
        never = log_gap > _FAR - 0.01
        edges = implicit(_lateness, _moment(jnp.where(never, 0, log_gap)), both)
        return jnp.where(never[0], -jnp.inf, edges[0]), jnp.where(never[1], jnp.inf, edges[1])

    def shift_vol(self, shift: Reals) -> Self:
        """Raise √v0, which stops at 0."""
        return replace(self, v0=with_higher_vol(self.v0, 1.0, shift))

    def _faults(self, expiry: Reals) -> list[Fault]:
        return []


_FAR = 30.0  # an edge is sought from exp(-30) to exp(30) outside [0, 1]


def _moment(log_gap: Array) -> Array:
    """The z that lies this far below 0 (first row) or above 1 (second row)."""
    upper = jnp.arange(2, dtype=log_gap.dtype).reshape(2, *[1] * (log_gap.ndim - 1))
    return upper + (2 * upper - 1) * jnp.exp(log_gap)


def _explosion_rate(z: Array, kappa: Array, xi: Array, rho: Array) -> Array:
    """One over the time at which the moment z becomes infinite; 0 if it never does."""
    beta = kappa - rho * xi * z
    square = kappa**2 + z * xi * (xi - 2 * kappa * rho + z * xi * (rho - 1) * (rho + 1))
    d = jnp.sqrt(abs(square) + 1e-30)
    growing = (square >= 0) & (beta < 0)
    growth = elementary.log(ratio((d - beta) ** 2, xi**2 * z * (z - 1) + 1e-30, growing, 2))
    growth = jnp.maximum(growth, 2 * d / (d + abs(beta)))  # its bound, where d is too small for it
    angle = jnp.where(square < 0, 2 * elementary.atan2(d, -beta), growth)
    return jnp.where(growing | (square < 0), d / angle, 0)


def _lateness(z: Array, values: Sequence[Array]) -> Array:
    """The expiry over the time at which the moment z explodes, less 1."""
    return _explosion_rate(z, *values[1:]) * values[0] - 1
