"""The thesis's implicit approximations of the boundary."""

import math
from typing import Literal

import jax.numpy as jnp
from jax import Array

from jaxmellin.engines.american.flat import flat_depth
from jaxmellin.engines.american.method import BoundaryMethod, Pointwise
from jaxmellin.engines.american.unit_put import Boundary, UnitPut
from jaxmellin.numerics.roots import bracketed_root


class FlatBoundary(BoundaryMethod):
    """Smooth pasting, with the boundary held flat inside the premium (Frontczak 2010).

    Attributes:
        variant: `"full"` is (5.154) for puts, which without a yield is (5.141), and (5.180)
            for calls. `"tail"` is (5.187), with Pólya's approximation of the normal
            distribution, and `"short"` is its form for short expiries, (5.190). Those two
            cover puts without a yield, and calls without a rate by symmetry.
    """

    variant: Literal["full", "tail", "short"] = "full"

    _choices = {"variant": ("full", "tail", "short")}
    _range = (
        "FlatBoundary covers no call at a negative rate; its variants need a put without a "
        "dividend_yield or a call without a rate, and a boundary that is in the money"
    )

    def _boundary(self, put: UnitPut, is_call: Array) -> Boundary:
        return Pointwise(self._depth, put, is_call)

    def _depth(self, put: UnitPut, is_call: Array) -> Array:
        if self.variant == "full":
            return put.vol * flat_depth(put, jnp.ones_like(put.vol), 12, is_call > 0)
        return bracketed_root(self._excess, put.vol, put)

    def _excess(self, depth: Array, put: UnitPut) -> Array:
        """ln θ - ln N(d₁) with Pólya's N: (5.187) and (5.188) with the sign of g resolved."""
        kappa = 2 * put.rate / put.vol**2
        if self.variant == "short":
            theta = kappa * put.vol / math.sqrt(2 * math.pi)
        else:
            theta = kappa / (kappa + 1) * jnp.sqrt(-jnp.expm1(-2 / math.pi * put.decay))
        d1 = put.drift + put.vol - depth / put.vol
        exponent = 2 / math.pi * d1**2
        upper = jnp.log(0.5 + 0.5 * jnp.sqrt(1e-30 - jnp.expm1(-exponent)))
        return jnp.log(theta) + depth - jnp.where(d1 > 0, upper, -exponent - math.log(4) - upper)

    def _outside(self, put: UnitPut, is_call: Array) -> Array:
        if self.variant == "full":
            return is_call & (put.dividend_yield < 0)  # (5.180) then has several roots
        return (put.dividend_yield != 0) | (self._excess(jnp.zeros_like(put.vol), put) > 0)
