"""The tangent approximation of the boundary, by Bunch and Johnson (2000).

Frontczak (2010) gives two expressions, (5.193) and (5.194), for a function g that places the
boundary. At each time, bisection finds the depth at which they agree.
"""

import jax.numpy as jnp

from jaxmellin.engines.american.method import PointwiseMethod
from jaxmellin.engines.american.unit_put import UnitPut
from jaxmellin.numerics.roots import bracketed_root
from jaxmellin.numerics.shapes import Reals, RowMask, Rows


class BunchJohnson(PointwiseMethod):
    """The approximation of Bunch and Johnson (2000), as in Frontczak (2010), (5.193)-(5.195).

    It covers puts without a dividend yield, and calls without a rate by symmetry. Once
    (r + ½σ²)²T/σ² passes 1, it falls well below even the perpetual boundary. Those rows, and
    others that have a boundary, get the status `OUTSIDE_METHOD`. It has no settings.

    >>> import jaxmellin as jm
    >>> jm.methods.BunchJohnson()
    BunchJohnson()

    Pass it as `method=` to `price` or `greeks`.
    """

    _range = (
        "BunchJohnson needs a put without a dividend_yield or a call without a rate, and an "
        "expiry of at most (vol / (rate + vol**2 / 2))**2"
    )

    def _outside(self, put: UnitPut, is_call: RowMask) -> RowMask:
        return (put.dividend_yield != 0) | (put.decay > 1)

    def _depth(self, put: UnitPut, _: Rows) -> Reals:
        return bracketed_root(_excess, put.vol, put)


def _excess(depth: Reals, put: UnitPut) -> Reals:
    """½g² by (5.193) less ½g² by (5.194). Squaring covers both signs of g."""
    kappa = 2 * put.rate / put.vol**2
    alpha = 1 - 0.5 * (kappa / (1 + kappa)) ** 2 / (1 + (1 + kappa) ** 2 * put.vol**2 / 4)
    drift, scaled = put.drift + put.vol, depth / put.vol
    # (scaled - drift)² - α drift², expanded since its two parts can be huge and nearly equal.
    squares = scaled * (scaled - 2 * drift) + (1 - alpha) * drift**2
    return 0.5 * squares + depth + jnp.log(kappa * depth / jnp.sqrt(alpha))
