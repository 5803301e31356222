"""The rough Heston model."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp

from jaxmellin.models.base import Model, parameter, with_higher_vol
from jaxmellin.models.dynamics import Dynamics, Increments
from jaxmellin.models.hints import FitHints, Interval, Start, VolSummary
from jaxmellin.numerics import fractional_riccati, riccati
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, Mask, Reals
from jaxmellin.record import Field, Numbers, fields
from jaxmellin.status import Fault


def _starts(vols: VolSummary) -> list[Start]:
    shared: Start = {"v0": vols.short**2, "theta": vols.long**2, "rho": 0.6 * vols.skew}
    return [shared | {"hurst": h, "xi": x * vols.level} for h, x in ((0.15, 2), (0.4, 5))]


class RoughHeston(Model):
    """Heston's variance with a memory (El Euch and Rosenbaum 2019).

    Both kappa (theta - v) dt and xi √v dW act through the kernel t^(H - ½) / Γ(H + ½). A small H
    gives the steep skew of the last weeks. It prices European, digital and power options. Vega is
    per unit of √v0.

    Args:
        v0, kappa, theta, xi, rho: As for `Heston`.
        hurst: H, from 0 to 0.5, at which the model is `Heston`.

    >>> import jaxmellin as jm
    >>> model = jm.RoughHeston(v0=0.04, kappa=1.5, theta=0.05, xi=0.7, rho=-0.7, hurst=0.5)
    >>> print(f"{jm.price(jm.European(100.0, 1.0, True), jm.Market(100.0, 0.05), model):.4f}")
    10.1324
    """

    v0: Field[Numbers] = parameter(0, typical=0.04)
    kappa: Field[Numbers] = parameter(0, typical=1.5)
    theta: Field[Numbers] = parameter(0, typical=0.04)
    xi: Field[Numbers] = parameter(0, typical=0.4)
    rho: Field[Numbers] = parameter(-1, 1, typical=-0.5)
    hurst: Field[Numbers] = parameter(0, 0.5, typical=0.1)

    vertical_contour = True
    _dynamics = Dynamics(Increments.DEPENDENT)
    _fit = FitHints(_starts, variance_powers={"v0": 1, "theta": 1}, speed="kappa")

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        """From the fractional Riccati equation. It is NaN where its error could move a price."""
        value, error = fractional_riccati.extrapolated(*self._on_meshes(Pair.of(z), expiry))
        size = jnp.exp(2 * jnp.minimum(value.real, 0)) / (1 + Pair.of(z).abs_squared())
        is_sure = error.abs_squared() * size < by_precision(size, 1e-6, 1e-3) ** 2
        return (value + jnp.where(is_sure, 0, jnp.nan).astype(size.dtype)).join()

    def strip(self, expiry: Reals | float) -> Interval:
        """The real z for which the finest mesh stays finite, which is a few percent too narrow."""
        model, time = jax.lax.stop_gradient((self, expiry))

        def is_finite(z: Reals) -> Mask:
            values = model._on_meshes(Pair.of(z), time)[0]
            return (values.imag[-1] == 0) & (values.real[-1] >= 0)

        like = sum(jax.tree.leaves(model), jnp.asarray(time))
        return riccati.strip(is_finite, like, steps=16)

    def _on_meshes(self, z: Pair, expiry: Reals | float) -> tuple[Pair, Reals]:
        """The log moment on each of the solver's meshes, and the equation's order."""
        given = [z.real, z.imag, expiry, *fields(self).values()]
        rank, dtype = max(map(jnp.ndim, given)), z.real.dtype
        real, imag, time, v0, *span, hurst = (jnp.array(x, dtype, ndmin=rank) for x in given)
        order = hurst + 0.5
        return fractional_riccati.solve(
            Pair(real, imag), time, v0, riccati.Span(*span), order
        ), order

    def shift_vol(self, shift: Reals) -> Self:
        """Raise √v0, which stops at 0."""
        return replace(self, v0=with_higher_vol(self.v0, 1.0, shift))

    def _faults(self, expiry: Reals) -> list[Fault]:
        return []
