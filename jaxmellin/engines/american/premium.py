"""The early-exercise premium of a put, given its boundary.

It is the integral, over the time u from now, of the interest less the dividends that exercise
earns, weighted by the chance of being in the exercise region then (Frontczak 2010, 5.47). A Gauss
rule takes the times at which the spot can be near the boundary, and the rest is in closed form.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxmellin.engines.american.unit_put import Boundary, UnitPut
from jaxmellin.engines.closed_form.european import unit_put_price
from jaxmellin.numerics import linear, normal
from jaxmellin.numerics.elementary import exp
from jaxmellin.numerics.fusion import joined, reciprocal, stored
from jaxmellin.numerics.quadrature import gauss_jacobi
from jaxmellin.numerics.shapes import NodeRows, Reals, Rows

# (d₂, σ√u) -> N(-d₂) and N(-d₁): the two contour integrals of (5.33), one way or another.
Tails = Callable[[Reals, Reals], tuple[Reals, Reals]]


def normal_tails(d2: Reals, spread: Reals) -> tuple[Reals, Reals]:
    """N(-d₂) and N(-d₁), with d₁ = d₂ + `spread`: the contour integrals in closed form (5.53)."""
    d2 = stored(d2)
    cash, asset = jnp.unstack(normal.quick_cdf(joined(-d2, -d2 - spread)))
    return cash, asset


def integrand(put: UnitPut, log_spot: Rows, log_gap: Reals, root: Reals, tails: Tails) -> Reals:
    """The premium's integrand at u = root², for a boundary `log_gap` below the spot in logs:

    r exp(-ru) N(-d₂(S, B, u)) - qS exp(-qu) N(-d₁(S, B, u))
    """
    rate, dividend_yield, vol = put
    cash, asset = tails(log_gap * reciprocal(vol) * reciprocal(root) + put.drift * root, vol * root)
    # As one loop it would all be too long for the processor to overlap its steps.
    exponents = joined(-rate * root**2, log_spot - dividend_yield * root**2)
    discount, forward = jnp.unstack(exp(exponents))
    return rate * discount * cash - dividend_yield * forward * asset


def premium(
    put: UnitPut, boundary: Boundary, log_spot: Rows, points: int, tails: Tails = normal_tails
) -> Rows:
    """∫ `integrand` du from 0 to 1, at a spot above the boundary (Frontczak 2010, 5.33 and 5.47).

    The `points` nodes are spent only on the times when the spot can be within a few standard
    deviations of the boundary. Earlier the integrand is zero. Later each N is 0 or 1, and the
    integral is elementary. So a spot next to the boundary, or a tiny vol, costs no accuracy.
    """
    rate, dividend_yield, vol = put
    height, depth = log_spot - boundary.log_limit, boundary.depth
    distance = (height + depth) * reciprocal(vol)
    first, last = _window(put, distance, depth, points)
    root, time_left, integrate = _graded_rule(first, last, points)
    values = integrand(put, log_spot, height + stored(boundary.depth_at(time_left)), root, tails)

    # Next to the boundary, half of gamma comes from a layer at u = 0 too thin for any rule.
    # Its leading term, (r - qB) N(-distance/√u), is taken out and integrated exactly.
    gain = rate - dividend_yield * jnp.exp(boundary.log_limit - depth)
    end = jnp.clip(distance * reciprocal(last), -40, 40)
    layer = gain * last**2 * ((1 + end**2) * normal.quick_cdf(-end) - end * normal.pdf(end))
    inside = layer + integrate(values - gain * normal.quick_cdf(-distance * reciprocal(root)))

    d2 = distance * reciprocal(last) + put.drift * last
    interest = jnp.exp(-rate * last**2) - jnp.exp(-rate)
    dividends = jnp.exp(log_spot - dividend_yield * last**2) - jnp.exp(log_spot - dividend_yield)
    after = jnp.where(d2 < 0, interest, 0) - jnp.where(d2 + vol * last < 0, dividends, 0)
    return inside + jnp.where(last < 1, after, 0)


def carr_jarrow_myneni(put: UnitPut, boundary: Boundary, log_spot: Rows, points: int) -> Rows:
    """The early-exercise premium, from the price written as payoff plus time value (5.48).

    That price is `premium`'s integral, less the same one along the strike, plus the payoff and
    the value of the spot's local time at the strike.
    """
    _, dividend_yield, vol = put
    # The local time has a layer at u = 0 for a spot near the strike, so no node is spared.
    one = jnp.ones_like(vol)
    root, _, integrate = _graded_rule(0 * one, one, 8 * points)
    d1 = log_spot / (vol * root) + (put.drift + vol) * root
    local_time = 0.5 * vol * jnp.exp(log_spot - dividend_yield * root**2) * normal.pdf(d1) / root
    time_value = integrate(local_time - integrand(put, log_spot, log_spot, root, normal_tails))
    payoff = jnp.maximum(-jnp.expm1(log_spot), 0)
    price = payoff + time_value + premium(put, boundary, log_spot, points)
    return price - unit_put_price(log_spot, *put)


def _window(put: UnitPut, distance: Rows, depth: Rows, points: int) -> tuple[Rows, Rows]:
    """√u at the two ends of the times that need quadrature."""
    # The integrand is flat at the ends, so moving them adds nothing to a derivative.
    put, distance, depth = jax.lax.stop_gradient((put, jnp.maximum(distance, 0), depth))
    deviations = min(1.1 + 0.9 * points**0.5, 8.0)  # keeps the two sources of error in step
    # The gap closes by the spot's downward drift and by the boundary's rise towards expiry.
    closing = jnp.maximum(-put.drift, 0) + abs(depth) / put.vol
    first = 2 * distance / (deviations + jnp.sqrt(deviations**2 + 4 * distance * closing))
    speed = jnp.sqrt(put.decay)
    last = (deviations + jnp.sqrt(deviations**2 + 4 * distance * speed)) / (2 * speed)
    return jnp.minimum(first, 0.7), jnp.minimum(last, 1)


def _graded_rule(
    first: Rows, last: Rows, points: int
) -> tuple[NodeRows, NodeRows, Callable[[NodeRows], Rows]]:
    """A rule for √u in [first, last]: √u and 1 - u at its nodes, and the function that integrates.

    Nodes are spaced in u^⅛, since the integrand's features scale with u, and they crowd
    quadratically at the far end, where the boundary has a root singularity.
    """
    node, weight = gauss_jacobi(points)
    low, high = jnp.sqrt(jnp.sqrt(first)), jnp.sqrt(jnp.sqrt(last))
    eighth = high - (high - low) * jnp.asarray(node[:, None] ** 2, first.dtype)
    root = eighth**4

    def integrate(values: NodeRows) -> Rows:
        return (high - low) * linear.weighted_sum(16 * weight * node, eighth**7 * values)

    return root, jnp.maximum(1 - root**2, float(np.finfo(first.dtype).eps)), integrate
