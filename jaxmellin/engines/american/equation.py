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

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmellin.engines.american.unit_put import UnitPut
from jaxmellin.numerics import elementary, linear, normal
from jaxmellin.numerics.fusion import reciprocal, stored
from jaxmellin.numerics.interpolation import lagrange_basis, local_basis
from jaxmellin.numerics.quadrature import Constants, gauss_jacobi
from jaxmellin.numerics.shapes import NodeRows, Rows

# The nodes are Radau points for the weight z^8 in z = τ^¼. A price feels an error in w in
# proportion to about τ^1.5 dτ, so nodes close to expiry would be wasted.
_NODE_WEIGHT = 8

# The price of that weight is a polynomial that swings widely near z = 0. So it is held constant
# below the mesh's `floor`, and the equations at times below this one interpolate locally instead.
_EARLY = 0.002

_Lags = Float[Array, "point node rows"]
_Jacobian = Float[Array, "node node rows"]


class CollocationMesh(NamedTuple):
    """Nodes τ (index i or k), and a quadrature rule in u/τ (index j)."""

    nodes: Constants  # τ^¼ [i]
    floor: float  # the least τ^¼ at which the polynomial is trusted
    time: Constants  # τ [i, 1]
    share: Constants  # u/τ [j]
    weight: Constants  # [j]
    basis: Constants  # takes w [k] to w√τ at τ - u [j, i, k]


@cache
def collocation_mesh(nodes: int, points: int) -> CollocationMesh:
    """The mesh with `nodes` unknowns and `points` quadrature points for each."""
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
    basis = (basis * np.sqrt(earlier)[..., None]).swapaxes(0, 1)
    return CollocationMesh(z, floor, time, 1 - xi**2, 2 * weight * np.sqrt(1 - xi), basis)


class FixedTerms(NamedTuple):
    """The parts of the equation that do not depend on the boundary."""

    put: UnitPut
    per_vol: Rows
    european_d1: NodeRows  # d₁(B(0), 1, τ)
    discount: NodeRows  # exp(-qτ)
    lag_discount: _Lags  # exp(-qu)
    half_annuity: NodeRows  # ½ q ∫ exp(-qu) du


def fixed_terms(mesh: CollocationMesh, put: UnitPut) -> FixedTerms:
    """The parts of the equation that every Newton step shares, for puts on this mesh."""
    tables = (mesh.time, mesh.share[:, None, None] * mesh.time, mesh.time**0.5, mesh.time**-0.5)
    time, lag, root_time, per_root_time = (jnp.asarray(x, put.vol.dtype) for x in tables)
    per_vol = reciprocal(put.vol)
    return FixedTerms(
        put=put,
        per_vol=per_vol,
        european_d1=put.log_limit * per_vol * per_root_time + (put.drift + put.vol) * root_time,
        discount=jnp.exp(-put.dividend_yield * time),
        lag_discount=jnp.exp(-put.dividend_yield * lag),
        half_annuity=-0.5 * jnp.expm1(-put.dividend_yield * time),
    )


def smooth_pasting(
    mesh: CollocationMesh, w: NodeRows, t: FixedTerms, rough: bool = False
) -> tuple[NodeRows, _Jacobian]:
    """The residual ln(held / earned) at each node, which is nearly linear in w, and its Jacobian.

    A `rough` Jacobian is in float32, which is enough for Newton's method and twice as quick.
    """
    lag = mesh.share[:, None, None] * mesh.time
    root_weight = mesh.weight / np.sqrt(mesh.share)  # of ∫ du/√u, over √τ
    tables = (mesh.time, mesh.time**0.5, lag**0.5, lag**-0.5)
    time, root_time, root_lag, per_root_lag = (jnp.asarray(x, w.dtype) for x in tables)
    _, dividend_yield, vol = put = t.put

    earlier = stored(jnp.maximum(linear.transform(mesh.basis, w), 0))
    d1 = (earlier - w * root_time) * per_root_lag + (put.drift + vol) * root_lag
    pdf, gain = normal.pdf(d1), stored(put.gain(vol * earlier) * t.per_vol)
    density = t.lag_discount * pdf
    centred = linear.weighted_sum(mesh.weight, t.lag_discount * (normal.quick_cdf(d1, pdf) - 0.5))
    integral = t.half_annuity + dividend_yield * time * centred

    # A negative yield's integral changes sides, so that both sides are positive.
    european, positive = t.european_d1 - w, dividend_yield >= 0
    european_pdf = normal.pdf(european)
    held = t.discount * normal.quick_cdf(european, european_pdf) + jnp.where(positive, integral, 0)
    earned = root_time * linear.weighted_sum(root_weight, gain * density)
    earned -= jnp.where(positive, 0, integral)

    by_held, by_earned = reciprocal(held), reciprocal(earned)
    by_integral = dividend_yield * jnp.where(positive, by_held, by_earned)
    by_gap = density * (by_integral + by_earned * gain * d1 * per_root_lag)
    by_earlier = by_gap - by_earned * density * (gain * vol + dividend_yield)
    dtype = jnp.float32 if rough else w.dtype
    weighted = mesh.basis * (mesh.weight[:, None, None] * mesh.time * lag**-0.5)
    jacobian = linear.product(weighted, by_earlier.astype(dtype))
    diagonal = t.discount * european_pdf * by_held + time * linear.weighted_sum(root_weight, by_gap)
    identity = jnp.asarray(np.eye(len(w))[..., None], dtype)
    residual = elementary.log(held * by_earned)
    return residual, jacobian - identity * stored(diagonal.astype(dtype))[:, None]
