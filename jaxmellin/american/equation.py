"""The exercise boundary's integral equation, discretised.

Differentiating the price (Frontczak 2010, 5.47) in the spot and setting the put's delta to
-1 on the boundary gives (5.134). With B' = B(τ - u), it reads `held = earned`, where

    held   = exp(-qτ) N(d₁(B(τ), 1, τ)) + q ∫ exp(-qu) N(d₁(B(τ), B', u)) du
    earned = ∫ (r/B' - q) exp(-qu) N'(d₁(B(τ), B', u)) / (σ√u) du

and u runs from 0 to τ. Iterating on this form can diverge, but Newton's method does not, and
its Jacobian needs no special function beyond those of the residual.

The unknown is w = ln(B(0)/B(τ)) / (σ√τ), a polynomial in τ^¼. It lies near 1 whatever the
vol, and varies only like √(-ln τ) towards expiry.
"""

from functools import cache, partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.american.unit_put import UnitPut
from jaxmellin.numerics import elementary, linear, normal
from jaxmellin.numerics.interpolation import lagrange_basis, local_basis
from jaxmellin.numerics.quadrature import Table, gauss_jacobi

# The nodes are Radau points for the weight z^8 in z = τ^¼. A price feels an error in w in
# proportion to about τ^1.5 dτ, so nodes close to expiry would be wasted.
_NODE_WEIGHT = 8

# The price of that weight is a polynomial that swings widely near z = 0. So it is held constant
# below `Grid.floor`, and the equations at times below this one interpolate locally instead.
_EARLY = 0.002


class Grid(NamedTuple):
    """Nodes τ (index i or k) and, for each, a quadrature rule in u (index j)."""

    nodes: Table  # τ^¼ [i]
    floor: float  # the least τ^¼ at which the polynomial is trusted
    time: Table  # τ [i, 1]
    lag: Table  # u [i, j, 1]
    weight: Table  # [i, j]
    basis: Table  # takes w [k] to w√τ at τ - u [i, j, k]


@cache
def grid(nodes: int, points: int) -> Grid:
    """The grid with `nodes` unknowns and `points` quadrature points for each."""
    z = np.append(gauss_jacobi(nodes - 1, 1, _NODE_WEIGHT)[0], 1.0)
    time = z[:, None] ** 4
    # Both integrands are 1/√u times a smooth function of ξ = √(1 - u/τ), once N is centred on
    # ½, so a Gauss rule for that weight needs half the points of a substitution.
    xi, weight = gauss_jacobi(points, -0.5, 1)
    earlier = time * xi**2
    floor = min(float(z[0]), 0.15)
    basis = lagrange_basis(z, np.maximum(earlier**0.25, floor))
    early = time[:, 0] < _EARLY
    basis[early] = local_basis(np.log(z), np.log(earlier[early]) / 4, width=6)
    return Grid(
        nodes=z,
        floor=floor,
        time=time,
        lag=(time - earlier)[..., None],
        weight=2 * time * weight * np.sqrt(1 - xi),
        basis=basis * np.sqrt(earlier)[..., None],
    )


class Terms(NamedTuple):
    """The parts of the equation that do not depend on the boundary."""

    put: UnitPut
    european_d1: Array  # d₁(B(0), 1, τ) [i]
    discount: Array  # exp(-qτ) [i]
    lag_discount: Array  # exp(-qu) [i, j]
    half_annuity: Array  # ½ q ∫ exp(-qu) du [i]


def terms(mesh: Grid, put: UnitPut) -> Terms:
    """Evaluate what every Newton step shares."""
    time, lag, root_time = (
        jnp.asarray(table, put.vol.dtype) for table in (mesh.time, mesh.lag, mesh.time**0.5)
    )
    return Terms(
        put=put,
        european_d1=put.log_limit / put.vol / root_time + (put.drift + put.vol) * root_time,
        discount=jnp.exp(-put.dividend_yield * time),
        lag_discount=jnp.exp(-put.dividend_yield * lag),
        half_annuity=-0.5 * jnp.expm1(-put.dividend_yield * time),
    )


def smooth_pasting(mesh: Grid, w: Array, t: Terms, rough: bool = False) -> tuple[Array, Array]:
    """ln(held / earned) `[i, batch]`, which is nearly linear in w, and its Jacobian in w.

    A `rough` Jacobian is in float32, which is enough for Newton's method and twice as quick.
    """
    tables = (mesh.basis, mesh.weight, mesh.time**0.5, mesh.lag**0.5, mesh.lag**-0.5)
    basis, weight, root_time, root_lag, per_root_lag = (jnp.asarray(x, w.dtype) for x in tables)
    integrate = partial(linear.weighted_sum, weight)
    _, dividend_yield, vol = put = t.put

    earlier = jnp.maximum(jnp.einsum("ijk,kb->ijb", basis, w, precision="highest"), 0)
    d1 = (earlier - (w * root_time)[:, None]) * per_root_lag + (put.drift + vol) * root_lag
    # Divisions by full arrays, so that XLA stores these two.
    density = t.lag_discount * normal.pdf(d1) / (root_lag + 0 * earlier)
    flow = put.gain(vol * earlier) / (vol + 0 * earlier)
    tail = normal.quick_mills_ratio(jnp.where(d1 < 0, -d1, d1), density * root_lag)
    centred = integrate(jnp.where(d1 < 0, -1, jnp.ones_like(d1)) * (0.5 * t.lag_discount - tail))
    integral = t.half_annuity + dividend_yield * centred

    # A negative yield's integral changes sides, so that both sides are positive.
    european = t.european_d1 - w
    positive = dividend_yield >= 0
    held = t.discount * normal.quick_cdf(european) + jnp.where(positive, integral, 0)
    earned = integrate(flow * density) - jnp.where(positive, 0, integral)

    by_earned = 1 / earned[:, None]
    by_integral = dividend_yield * jnp.where(positive, 1 / held[:, None], by_earned)
    by_gap = density * (by_integral + by_earned * flow * d1 * per_root_lag)
    by_earlier = by_gap - by_earned * density * (flow * vol + dividend_yield)
    dtype = jnp.float32 if rough else w.dtype
    weighted = jnp.asarray(mesh.basis * mesh.weight[..., None], dtype)
    jacobian = linear.product(weighted.swapaxes(1, 2), by_earlier.astype(dtype))
    diagonal = t.discount * normal.pdf(european) / held + integrate(by_gap) * root_time
    identity = jnp.eye(len(w), dtype=dtype)[..., None]
    return elementary.log(held / earned), jacobian - identity * diagonal[:, None].astype(dtype)
