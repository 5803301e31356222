"""The early-exercise premium of a put, given its boundary."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.american.unit_put import Boundary, UnitPut
from jaxmellin.numerics import linear, normal
from jaxmellin.numerics.quadrature import gauss_jacobi


def premium(put: UnitPut, boundary: Boundary, log_spot: Array, points: int) -> Array:
    """The premium at a spot above the boundary (Frontczak 2010, 5.47):

        ∫ r exp(-ru) N(-d₂(S, B(1 - u), u)) - qS exp(-qu) N(-d₁(S, B(1 - u), u)) du

    over u from 0 to 1. This is the Mellin integral (5.33) with the contour done in closed form.

    The `points` nodes are spent only on the times when the spot can be within a few standard
    deviations of the boundary. Earlier the integrand is zero. Later each N is 0 or 1, and the
    integral is elementary. So a spot next to the boundary, or a tiny vol, costs no accuracy.
    """
    rate, dividend_yield, vol = put
    height = log_spot - boundary.log_limit
    reach = min(1.1 + 0.9 * points**0.5, 8.0)  # keeps the two sources of error in step
    # The integrand is flat at the window's ends, so moving them adds nothing to a derivative.
    first, last = _window(*jax.lax.stop_gradient((put, height, boundary.depth)), reach)

    # Nodes are spaced in u^⅛, since the integrand's features scale with u, and they
    # crowd quadratically at the far end, where the boundary has a root singularity.
    node, weight = (jnp.asarray(x, vol.dtype) for x in gauss_jacobi(points))
    low, high = jnp.sqrt(jnp.sqrt(first)), jnp.sqrt(jnp.sqrt(last))
    eighth = high - (high - low) * node[:, None] ** 2
    root = eighth**4
    lag = root**2
    time_left = jnp.maximum(1 - lag, float(np.finfo(vol.dtype).eps))

    d2 = (height + boundary.depth_at(time_left)) / (vol * root) + put.drift * root
    interest = rate * jnp.exp(-rate * lag) * normal.quick_cdf(-d2)
    dividends = dividend_yield * jnp.exp(log_spot - dividend_yield * lag)
    flow = interest - dividends * normal.quick_cdf(-d2 - vol * root)

    # Next to the boundary, half of gamma comes from a layer at u = 0 too thin for any rule.
    # Its leading term, (r - qB) N(-distance/√u), is taken out and integrated exactly.
    distance = (height + boundary.depth) / vol
    gain = rate - dividend_yield * jnp.exp(boundary.log_limit - boundary.depth)
    flow -= gain * normal.quick_cdf(-distance / root)
    end = jnp.clip(distance / last, -40, 40)
    layer = gain * last**2 * ((1 + end**2) * normal.quick_cdf(-end) - end * normal.pdf(end))
    inside = layer + (high - low) * linear.weighted_sum(16 * weight * node, eighth**7 * flow)

    d2 = distance / last + put.drift * last
    interest = jnp.exp(-rate * last**2) - jnp.exp(-rate)
    dividends = jnp.exp(log_spot - dividend_yield * last**2) - jnp.exp(log_spot - dividend_yield)
    after = jnp.where(d2 < 0, interest, 0) - jnp.where(d2 + vol * last < 0, dividends, 0)
    return inside + jnp.where(last < 1, after, 0)


def _window(put: UnitPut, height: Array, depth: Array, reach: float) -> tuple[Array, Array]:
    """√u at the two ends of the times that need quadrature."""
    distance = jnp.maximum(height + depth, 0) / put.vol
    # The gap closes by the spot's downward drift and by the boundary's rise towards expiry.
    closing = jnp.maximum(-put.drift, 0) + depth / put.vol
    first = 2 * distance / (reach + jnp.sqrt(reach**2 + 4 * distance * closing))
    speed = jnp.sqrt(put.decay)
    last = (reach + jnp.sqrt(reach**2 + 4 * distance * speed)) / (2 * speed)
    return jnp.minimum(first, 0.7), jnp.minimum(last, 1)
