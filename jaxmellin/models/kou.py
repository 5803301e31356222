"""Kou's double-exponential jump diffusion."""

import math

from jax import Array

from jaxmellin.models.base import Ends, Model, Start, VolSummary, parameter
from jaxmellin.numerics.pairs import Pair
from jaxmellin.record import Values, bounded
from jaxmellin.status import Fault, Status


class Kou(Model):
    """Black-Scholes with `jump_rate` jumps a year, whose logs are exponential (Kou 2002).

    A share `up_share` of them go up, by 1/`up_rate` on average, and the rest down by 1/`down_rate`.
    """

    vol: Values = bounded(Status.INVALID_VOL, low=0, typical=0.2)
    jump_rate: Values = parameter(0, typical=1.0)
    up_share: Values = parameter(0, 1, typical=0.4)
    up_rate: Values = parameter(1, typical=10.0)
    down_rate: Values = parameter(0, typical=5.0)

    _sizes = {"vol": 0.5, "jump_rate": 1}

    def log_moment(self, z: Array, expiry: Array) -> Array:
        """τ z(z - 1) (σ²/2 + λp / ((η₁ - z)(η₁ - 1)) + λ(1 - p) / ((η₂ + z)(η₂ + 1)))."""
        s = Pair.of(z)
        up = (self.up_rate - s).inverse() * (self.up_share / (self.up_rate - 1))
        down = (s + self.down_rate).inverse() * ((1 - self.up_share) / (self.down_rate + 1))
        return (s * (s - 1) * ((up + down) * self.jump_rate + 0.5 * self.vol**2) * expiry).join()

    def strip(self, expiry: Values) -> tuple[Values, Values]:
        """Between the poles."""
        return -self.down_rate, self.up_rate

    def _faults(self, expiry: Array) -> list[Fault]:
        rows = (self.up_rate <= 1) | (self.down_rate <= 0)
        detail = "up_rate must be above 1, and down_rate above 0"
        return [Fault(rows, Status.INVALID_MODEL, ("up_rate", "down_rate"), detail)]

    @classmethod
    def _interval(cls, name: str, low: Ends, high: Ends) -> tuple[Values, Values]:
        return {"up_rate": 1.01, "down_rate": 0.01}.get(name, -math.inf), math.inf

    @classmethod
    def _starts(cls, vols: VolSummary) -> list[Start]:
        diffusion = {"vol": 0.8 * vols.level, "up_share": 0.5 + 0.3 * vols.lean}
        jumps = ((1.0, 10.0), (8.0, 30.0), (0.2, 4.0))
        return [diffusion | {"jump_rate": n, "up_rate": r, "down_rate": r} for n, r in jumps]
