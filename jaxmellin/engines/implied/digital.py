"""The implied vol of a digital option, which is the root of a quadratic."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from jaxmellin.contracts import Digital
from jaxmellin.engines.closed_form import reduction
from jaxmellin.market import Market
from jaxmellin.numerics.guards import ratio
from jaxmellin.numerics.shapes import Rows
from jaxmellin.status import Fault, Status


def vol(contract: Digital, market: Market, price: Rows) -> tuple[Rows, list[Fault]]:
    """The lowest vol that gives the price, and the rows in which none does.

    With k = ln(K/F) and s = σ√T, the price gives d₂ = -k/s - s/2. Above the forward that rises
    and then falls, so that two vols give one price, and some prices have none.
    """
    reduced = reduction.reduce(contract, market)
    k, share = reduced.k, price / reduced.discount
    certain = reduced.price(0 * k, 1 + 0 * k, jnp.zeros_like(k, bool)) / reduced.discount
    eps = float(np.finfo(k.dtype).eps)
    inside = (share > 0) & (share < 1)
    d2 = jnp.where(contract.is_call, 1, -jnp.ones_like(k)) * ndtri(jnp.where(inside, share, 0.25))
    square = d2 * d2 - 2 * k
    # At the turning point, rounding must not lose the root.
    exists = (k < 0) | ((d2 < 0) & (square >= -64 * eps * (1 + k)))
    exists &= inside & reduced.exists
    root = jnp.sqrt(jnp.maximum(square, 0))
    spread = jnp.where((k > 0) | (d2 > 0), ratio(2 * abs(k), root + abs(d2), exists, 1), root - d2)
    too_high = jnp.where(inside & reduced.exists, contract.is_call, share > 0)
    too_high = jnp.where(reduced.exists, too_high, share > certain)
    faults = [
        Fault(contract.expiry == 0, Status.EXPIRED),
        Fault(~exists & (abs(share - certain) <= 4 * eps * certain), Status.NO_UNIQUE_VOL),
        Fault(~exists & too_high, Status.ABOVE_MAXIMUM),
        Fault(~exists, Status.BELOW_MINIMUM),
    ]
    return ratio(spread, jnp.sqrt(contract.expiry), exists, 0.2), faults
