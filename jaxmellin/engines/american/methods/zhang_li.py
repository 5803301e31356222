"""Expansions of the boundary for short expiries, by Zhang and Li (2010).

The depth is σ√(2τ) times a factor. For r ≥ q its square is a series in a logarithm of τ, and for
r < q it is a series in √τ. They are evaluated as in Frontczak (2010), section 5.3.2.
"""

import math

import jax.numpy as jnp

from jaxmellin.engines.american.method import PointwiseMethod
from jaxmellin.engines.american.unit_put import UnitPut
from jaxmellin.numerics.shapes import Mask, Reals, RowMask, Rows


class ZhangLi(PointwiseMethod):
    """The expansions of Zhang and Li (2010), as Frontczak (2010) gives them in section 5.3.2.

    There is one each for a put with r > q, r = q and r < q. A row outside their range has the
    status `OUTSIDE_METHOD`. They need σ√T ≤ ½ and max(r, q) T ≤ 0.03, and:

    - for r > q, that (r - q)√T/σ ≤ 0.09, and that σ√T ≤ ln(r/q);
    - for r < q, that (q - r)√T/σ ≤ ½, and that σ√T ≤ ½ ln(q/r).

    The sources state no range. These bounds hold where the terms still shrink and the boundary
    has not yet moved as far as the distance between K and rK/q, which each series ignores.

    Args:
        order: How many terms to keep, from 1 to 4: their TA1 to TA4.

    >>> import jaxmellin as jm
    >>> jm.methods.ZhangLi(order=2)
    ZhangLi(order=2)

    Pass it as `method=` to `price` or `greeks`.
    """

    order: int = 4

    _counts = {"order": (1, 4)}
    _range = "the expiry is too long for ZhangLi's expansion at this rate, dividend_yield and vol"

    def _depth(self, put: UnitPut, _: Rows) -> Reals:
        r, q, vol = put
        above, level = _regimes(put)

        xi = jnp.log(math.sqrt(8 * math.pi) * jnp.where(above, (r - q) / vol, 0.01))
        u = [-xi, -1 / (2 * xi), 1 / (8 * xi**2), 11 / (24 * xi**3)]

        eta = jnp.log(2 * math.sqrt(math.pi) * jnp.where(level, r + q, 0.01))
        log_eta, last = jnp.log(-eta), 1 - 5 / (4 * math.sqrt(2 * math.pi))
        nu = [-eta, -log_eta / 2, -log_eta / (4 * eta), -last / eta]

        # The series in √τ*, with the powers of τ* = σ²/2 multiplied into r* ± q*.
        root = vol / math.sqrt(2)
        gap, total = (r - q) / root, r + q
        w = [
            jnp.full_like(gap, 0.451723),
            0.144914 * gap,
            -0.009801 * root**2 - 0.041764 * total + 0.014829 * gap**2,
            -0.000618 * root**3 - (0.002087 * root**2 + 0.015670 * total + 0.001052 * gap**2) * gap,
        ]
        u_sum, nu_sum, w_sum = (sum(terms[1 : self.order], terms[0]) for terms in (u, nu, w))
        return 2 * root * jnp.where(above | level, jnp.sqrt(jnp.where(above, u_sum, nu_sum)), w_sum)

    def _outside(self, put: UnitPut, is_call: RowMask) -> RowMask:
        r, q, vol = put
        above, level = _regimes(put)
        fits_above = (r - q <= 0.09 * vol) & (q <= r * jnp.exp(-vol))
        fits_below = (q - r <= 0.5 * vol) & (r <= q * jnp.exp(-2 * vol))
        fits = level | jnp.where(above, fits_above, fits_below)
        return ~(fits & (vol <= 0.5) & (put.larger_rate <= 0.03))


def _regimes(put: UnitPut) -> tuple[Mask, Mask]:
    """Where r > q, and where r = q to within rounding."""
    level = abs(put.rate - put.dividend_yield) <= 1e-6 * put.rate
    return (put.rate > put.dividend_yield) & ~level, level
