"""Numerical methods, to pass as `method=`. A setting left at `None` follows `accuracy`."""

from jaxmellin.american.collocation import Collocation
from jaxmellin.mellin.method import MellinContour

__all__ = ["Collocation", "MellinContour"]
