"""Numerical methods, to pass as `method=`. A setting left at `None` follows `accuracy`."""

from jaxmellin.engines.american.methods.binomial import Binomial
from jaxmellin.engines.american.methods.boundary_ode import BoundaryODE
from jaxmellin.engines.american.methods.bunch_johnson import BunchJohnson
from jaxmellin.engines.american.methods.collocation import Collocation
from jaxmellin.engines.american.methods.flat_boundary import FlatBoundary
from jaxmellin.engines.american.methods.gauss_laguerre import GaussLaguerre
from jaxmellin.engines.american.methods.recursion import Recursion
from jaxmellin.engines.american.methods.zhang_li import ZhangLi
from jaxmellin.engines.finite_difference.routing import FiniteDifference
from jaxmellin.engines.mellin.engine import MellinContour

__all__ = [
    "Binomial",
    "BoundaryODE",
    "BunchJohnson",
    "Collocation",
    "FiniteDifference",
    "FlatBoundary",
    "GaussLaguerre",
    "MellinContour",
    "Recursion",
    "ZhangLi",
]
