"""Bates's model: stochastic volatility with jumps."""

from jaxmellin.models.base import parameter
from jaxmellin.models.dynamics import Dynamics, Increments, VarianceFields
from jaxmellin.models.heston import Heston
from jaxmellin.models.hints import ContourHints, FitHints
from jaxmellin.models.merton import jump_moment, jump_ripple, with_jumps
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, Reals
from jaxmellin.record import Field, Numbers


class Bates(Heston):
    """Heston's variance with Merton's jumps, which are independent of it (Bates 1996).

    Args:
        v0, kappa, theta, xi, rho: As for `Heston`.
        jump_rate: The mean number of jumps a year.
        jump_mean: The mean of a jump in the log spot.
        jump_vol: The standard deviation of a jump in the log spot.

    >>> import jaxmellin as jm
    >>> model = jm.Bates(0.04, 1.5, 0.05, 0.7, -0.7, jump_rate=0.3, jump_mean=-0.1, jump_vol=0.15)
    >>> print(f"{jm.price(jm.European(100.0, 1.0, True), jm.Market(100.0, 0.05), model):.4f}")
    11.0263
    """

    jump_rate: Field[Numbers] = parameter(0, typical=0.3)
    jump_mean: Field[Numbers] = parameter(typical=-0.1)
    jump_vol: Field[Numbers] = parameter(0, typical=0.15)

    _dynamics = Dynamics(Increments.STATIONARY, (VarianceFields(),))
    _contour = ContourHints(quick_strip=Heston._contour.quick_strip, ripple=jump_ripple)
    _fit = FitHints(
        lambda vols: with_jumps(Heston._fit.starts(vols)[0], vols),
        variance_powers={"v0": 1, "theta": 1, "jump_rate": 1},
    )

    _faults = Heston._faults  # the jumps are compensated, so they add no rule

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        """The sum of the two parts. The jumps have every moment, so the strip is Heston's."""
        diffusion = Pair.of(super().log_moment(z, expiry))
        return (diffusion + jump_moment(self, Pair.of(z), expiry)).join()
