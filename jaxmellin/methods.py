"""Numerical methods, to pass as `method=`. A setting left at `None` follows `accuracy`."""

from jaxmellin.american.collocation import Collocation

__all__ = ["Collocation"]
