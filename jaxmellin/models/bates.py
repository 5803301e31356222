"""Bates's model: stochastic volatility with jumps."""

from jax import Array

from jaxmellin.models.base import Start, VolSummary, parameter
from jaxmellin.models.heston import Heston
from jaxmellin.models.merton import jump_moment, jump_ripple, with_jumps
from jaxmellin.numerics.pairs import Pair
from jaxmellin.record import Values


class Bates(Heston):
    """Heston's variance with Merton's jumps, which are independent of it (Bates 1996)."""

    jump_rate: Values = parameter(0, typical=0.3)
    jump_mean: Values = parameter(typical=-0.1)
    jump_vol: Values = parameter(0, typical=0.15)

    _smooth = False
    _sizes = Heston._sizes | {"jump_rate": 1}

    def log_moment(self, z: Array, expiry: Array) -> Array:
        """The sum of the two parts. The jumps have every moment, so the strip is Heston's."""
        diffusion = Pair.of(super().log_moment(z, expiry))
        return (diffusion + jump_moment(self, Pair.of(z), expiry)).join()

    def _ripple(self, z: Pair, expiry: Array) -> Array:
        return jump_ripple(self, z, expiry)

    @classmethod
    def _starts(cls, vols: VolSummary) -> list[Start]:
        return with_jumps(super()._starts(vols)[0], vols)
