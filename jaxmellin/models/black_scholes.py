"""Geometric Brownian motion."""

from dataclasses import replace

from jaxmellin.kinds import Averaging
from jaxmellin.market import Curve
from jaxmellin.models.base import VOL, Model
from jaxmellin.models.dynamics import Dynamics, Increments
from jaxmellin.models.hints import ContourHints
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, Reals
from jaxmellin.record import Field, Numbers, declare


class BlackScholes(Model):
    """A lognormal spot, dS/S = (r - q) dt + vol dW (Black and Scholes 1973).

    Args:
        vol: The annual volatility (0.2 is 20%), or a `Curve` of implied vols.

    >>> import jaxmellin as jm
    >>> model = jm.BlackScholes(vol=0.2)
    >>> print(f"{jm.price(jm.European(100.0, 1.0, True), jm.Market(100.0, 0.05), model):.4f}")
    10.4506
    """

    vol: Field[Numbers | Curve] = declare(replace(VOL, curve=Averaging.VARIANCE))

    _dynamics = Dynamics(Increments.NORMAL)
    _diffusion = "vol"
    _contour = ContourHints(single_scale=True)

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        """½σ²τ z(z - 1)."""
        s = Pair.of(z)
        return (s * (s - 1) * (0.5 * self.vol**2 * expiry)).join()
