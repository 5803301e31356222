"""Merton's jump diffusion."""

import jax.numpy as jnp
from jax import Array

from jaxmellin.models.base import VOL, Model, parameter
from jaxmellin.models.dynamics import Dynamics, Increments
from jaxmellin.models.hints import ContourHints, FitHints, Start, VolSummary
from jaxmellin.numerics import pairs
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, Reals
from jaxmellin.record import Field, Numbers, declare


def with_jumps(start: Start, vols: VolSummary) -> list[Start]:
    """A start with jumps of three sizes in turn, since each can have its local optimum."""
    jumps = ((0.3, 0.15, 0.15), (2.0, 0.04, 0.05), (0.05, 0.4, 0.3))
    return [
        start | {"jump_rate": n, "jump_mean": vols.skew * m, "jump_vol": v} for n, m, v in jumps
    ]


def jump_moment(model: Model, z: Pair, expiry: Reals) -> Pair:
    """λτ (J(z) - 1 - z (J(1) - 1)), where J(z) = exp(μz + ½δ²z²) is one jump's moment."""
    mean = jnp.expm1(model.jump_mean + 0.5 * model.jump_vol**2)
    return (_log_jump(model, z).exp() - 1 - z * mean) * (model.jump_rate * expiry)


def jump_ripple(model: Model, z: Pair, expiry: Reals) -> Array:
    """λτ (|J| - Re J). Under many jumps of one size, the transform dies and then revives."""
    exponent = _log_jump(model, z)
    return (jnp.exp(exponent.real) - exponent.exp().real) * (model.jump_rate * expiry)


def _log_jump(model: Model, z: Pair) -> Pair:
    exponent = z * (z * (0.5 * model.jump_vol**2) + model.jump_mean)
    # Without jumps the contour may go where J overflows, and 0 times that must stay 0.
    capped = Pair(jnp.minimum(exponent.real, 20), exponent.imag)
    return pairs.where(model.jump_rate > 0, exponent, capped)


class Merton(Model):
    """Black-Scholes with jumps whose logs are normal (Merton 1976).

    Args:
        vol: The annual volatility between jumps.
        jump_rate: The mean number of jumps a year.
        jump_mean: The mean of a jump in the log spot.
        jump_vol: The standard deviation of a jump in the log spot.

    >>> import jaxmellin as jm
    >>> model = jm.Merton(vol=0.2, jump_rate=0.3, jump_mean=-0.1, jump_vol=0.15)
    >>> print(f"{jm.price(jm.European(100.0, 1.0, True), jm.Market(100.0, 0.05), model):.4f}")
    11.1915
    """

    vol: Field[Numbers] = declare(VOL)
    jump_rate: Field[Numbers] = parameter(0, typical=0.3)
    jump_mean: Field[Numbers] = parameter(typical=-0.1)
    jump_vol: Field[Numbers] = parameter(0, typical=0.15)

    _dynamics = Dynamics(Increments.STATIONARY)
    _diffusion = "vol"
    _contour = ContourHints(ripple=jump_ripple)
    _fit = FitHints(
        lambda vols: with_jumps({"vol": vols.level}, vols),
        variance_powers={"vol": 0.5, "jump_rate": 1},
        speed="jump_rate",
    )

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        """½σ²τ z(z - 1), plus the jumps' part."""
        s = Pair.of(z)
        return (s * (s - 1) * (0.5 * self.vol**2 * expiry) + jump_moment(self, s, expiry)).join()
