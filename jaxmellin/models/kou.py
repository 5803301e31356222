"""Kou's double-exponential jump diffusion."""

import math

from jaxmellin.models.base import VOL, Model, parameter
from jaxmellin.models.dynamics import Dynamics, Increments
from jaxmellin.models.hints import Ends, FitHints, Interval, Start, VolSummary
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, Reals
from jaxmellin.record import Field, Numbers, declare
from jaxmellin.status import Fault, Status


def _interval(name: str, low: Ends, high: Ends) -> Interval:
    return {"up_rate": 1.01, "down_rate": 0.01}.get(name, -math.inf), math.inf


def _starts(vols: VolSummary) -> list[Start]:
    diffusion = {"vol": 0.8 * vols.level, "up_share": 0.5 + 0.3 * vols.skew}
    jumps = ((1.0, 10.0), (8.0, 30.0), (0.2, 4.0))
    return [diffusion | {"jump_rate": n, "up_rate": r, "down_rate": r} for n, r in jumps]


class Kou(Model):
    """Black-Scholes with jumps whose logs are exponential in either direction (Kou 2002).

    Args:
        vol: The annual volatility between jumps.
        jump_rate: The mean number of jumps a year.
        up_share: The share of them that go up.
        up_rate: One over the mean rise in the log spot. It must be above 1.
        down_rate: One over the mean fall. It must be above 0.

    >>> import jaxmellin as jm
    >>> model = jm.Kou(vol=0.16, jump_rate=1.0, up_share=0.4, up_rate=10.0, down_rate=5.0)
    >>> print(f"{jm.price(jm.European(100.0, 1.0, True), jm.Market(100.0, 0.05), model):.4f}")
    12.4325
    """

    vol: Field[Numbers] = declare(VOL)
    jump_rate: Field[Numbers] = parameter(0, typical=1.0)
    up_share: Field[Numbers] = parameter(0, 1, typical=0.4)
    up_rate: Field[Numbers] = parameter(1, typical=10.0)
    down_rate: Field[Numbers] = parameter(0, typical=5.0)

    _dynamics = Dynamics(Increments.STATIONARY)
    _diffusion = "vol"
    _fit = FitHints(_starts, _interval, {"vol": 0.5, "jump_rate": 1}, speed="jump_rate")

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        """τ z(z - 1) (σ²/2 + λp / ((η₁ - z)(η₁ - 1)) + λ(1 - p) / ((η₂ + z)(η₂ + 1)))."""
        s = Pair.of(z)
        up = (self.up_rate - s).inverse() * (self.up_share / (self.up_rate - 1))
        down = (s + self.down_rate).inverse() * ((1 - self.up_share) / (self.down_rate + 1))
        return (s * (s - 1) * ((up + down) * self.jump_rate + 0.5 * self.vol**2) * expiry).join()

    def strip(self, expiry: Reals | float) -> Interval:
        """Between the poles."""
        return -self.down_rate, self.up_rate

    def _faults(self, expiry: Reals) -> list[Fault]:
        rows = (self.up_rate <= 1) | (self.down_rate <= 0)
        detail = "up_rate must be above 1, and down_rate above 0"
        return [Fault(rows, Status.INVALID_MODEL, ("up_rate", "down_rate"), detail)]
