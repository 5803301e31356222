"""Merton's jump diffusion."""

import jax.numpy as jnp
from jax import Array

from jaxmellin.models.base import Model, Start, VolSummary, parameter
from jaxmellin.numerics import pairs
from jaxmellin.numerics.pairs import Pair
from jaxmellin.record import Values, bounded
from jaxmellin.status import Status


class Merton(Model):
    """Black-Scholes with `jump_rate` jumps a year, whose logs are normal (Merton 1976)."""

    vol: Values = bounded(Status.INVALID_VOL, low=0, typical=0.2)
    jump_rate: Values = parameter(0, typical=0.3)
    jump_mean: Values = parameter(typical=-0.1)
    jump_vol: Values = parameter(0, typical=0.15)

    _sizes = {"vol": 0.5, "jump_rate": 1}

    def log_moment(self, z: Array, expiry: Array) -> Array:
        """½σ²τ z(z - 1), plus the jumps' part."""
        s = Pair.of(z)
        return (s * (s - 1) * (0.5 * self.vol**2 * expiry) + jump_moment(self, s, expiry)).join()

    def _ripple(self, z: Pair, expiry: Array) -> Array:
        return jump_ripple(self, z, expiry)

    @classmethod
    def _starts(cls, vols: VolSummary) -> list[Start]:
        return with_jumps({"vol": vols.level}, vols)


def with_jumps(start: Start, vols: VolSummary) -> list[Start]:
    """A start with jumps of three sizes in turn, since each can have its local optimum."""
    jumps = ((0.3, 0.15, 0.15), (2.0, 0.04, 0.05), (0.05, 0.4, 0.3))
    return [
        start | {"jump_rate": n, "jump_mean": vols.lean * m, "jump_vol": v} for n, m, v in jumps
    ]


def jump_moment(model: Model, z: Pair, expiry: Array) -> Pair:
    """λτ (J(z) - 1 - z (J(1) - 1)), where J(z) = exp(μz + ½δ²z²) is one jump's moment."""
    mean = jnp.expm1(model.jump_mean + 0.5 * model.jump_vol**2)
    return (_log_jump(model, z).exp() - 1 - z * mean) * (model.jump_rate * expiry)


def jump_ripple(model: Model, z: Pair, expiry: Array) -> Array:
    """λτ (|J| - Re J). Under many jumps of one size, the transform dies and then revives."""
    exponent = _log_jump(model, z)
    return (jnp.exp(exponent.real) - exponent.exp().real) * (model.jump_rate * expiry)


def _log_jump(model: Model, z: Pair) -> Pair:
    exponent = z * (z * (0.5 * model.jump_vol**2) + model.jump_mean)
    # Without jumps the contour may go where J overflows, and 0 times that must stay 0.
    capped = Pair(jnp.minimum(exponent.real, 20), exponent.imag)
    return pairs.where(model.jump_rate > 0, exponent, capped)
