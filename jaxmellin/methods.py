"""Numerical methods, to pass as `method=`. A setting left at `None` follows `accuracy`."""

from jaxmellin.american.binomial import Binomial
from jaxmellin.american.boundary_ode import BoundaryODE
from jaxmellin.american.bunch_johnson import BunchJohnson
from jaxmellin.american.collocation import Collocation
from jaxmellin.american.flat_boundary import FlatBoundary
from jaxmellin.american.gauss_laguerre import GaussLaguerre
from jaxmellin.american.recursion import Recursion
from jaxmellin.american.zhang_li import ZhangLi
from jaxmellin.grid.method import FiniteDifference
from jaxmellin.mellin.method import MellinContour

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
