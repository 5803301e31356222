"""The default American method: collocation of the boundary's integral equation.

The smooth-pasting equation (Frontczak 2010, 5.134; see `equation.py`) is made to hold at a few
times, as in Andersen, Lake and Offengenden (2016). Newton's method solves it from the flat-boundary
approximation, and the boundary is the polynomial in τ^¼ through those times.
"""

from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp

from jaxmellin.engines.american.equation import collocation_mesh, fixed_terms, smooth_pasting
from jaxmellin.engines.american.method import BoundaryMethod
from jaxmellin.engines.american.methods.flat_boundary import corrected_depth
from jaxmellin.engines.american.premium import carr_jarrow_myneni, premium
from jaxmellin.engines.american.unit_put import Boundary, UnitPut
from jaxmellin.numerics.interpolation import divided_differences, interpolate
from jaxmellin.numerics.roots import positive_root
from jaxmellin.numerics.shapes import NodeRows, Rows


class Collocation(BoundaryMethod):
    """Solve the boundary's integral equation at a few nodes by Newton's method.

    The idea of collocating this equation is from Andersen, Lake and Offengenden (2016). The
    start is the flat-boundary approximation of Frontczak (2010), (5.154). This is the default
    for American options under Black-Scholes. A setting left at `None` follows `accuracy`.

    Args:
        nodes: Times at which the equation holds; the boundary is the polynomial through them.
        points: Quadrature points in the equation at each node.
        steps: Newton steps.
        premium_points: Quadrature points in the early-exercise premium.
        form: The premium as in (5.47), `"kim"`, or as in (5.48), `"carr-jarrow-myneni"`. They are
            equal, but the second is slower, and has a kink at the strike that only cancels
            approximately in the Greeks.

    >>> import jaxmellin as jm
    >>> jm.methods.Collocation(nodes=20)
    Collocation(nodes=20, points=None, steps=None, premium_points=None, form='kim')

    Pass it as `method=` to `price` or `greeks`.
    """

    nodes: int | None = None
    points: int | None = None
    steps: int | None = None
    premium_points: int | None = None
    form: Literal["kim", "carr-jarrow-myneni"] = "kim"

    _presets = {
        "fast": {"nodes": 4, "points": 4, "steps": 1, "premium_points": 10},
        "standard": {"nodes": 13, "points": 10, "steps": 2, "premium_points": 24},
        "high": {"nodes": 30, "points": 22, "steps": 2, "premium_points": 48},
    }
    _may_fail = False
    _choices = {"form": ("kim", "carr-jarrow-myneni")}
    _counts = {"nodes": (2, 64), "points": (2, 128), "steps": (1, 32), "premium_points": (4, 512)}

    @property
    def _batches(self) -> tuple[int, int]:
        assert self.nodes and self.points
        return (256, 512) if self.nodes * self.points <= 32 else (64, 128)

    def _boundary(self, put: UnitPut, is_call: Rows) -> Boundary:
        assert self.nodes and self.points and self.steps
        mesh = collocation_mesh(self.nodes, self.points)
        # Where the horizon falls is a choice of grid, which no derivative should see.
        fixed = jax.lax.stop_gradient(put)
        horizon = _horizon(fixed, settled=min(1.75 * self.points, 40.0))
        shared = fixed_terms(mesh, put.rescaled(horizon))
        start = corrected_depth(fixed.rescaled(horizon), jnp.asarray(mesh.time, horizon.dtype))
        equation = partial(smooth_pasting, mesh)
        rough = partial(equation, rough=True)
        w = positive_root(rough, self.steps, start, jax.lax.stop_gradient(shared))
        w = positive_root(equation, 0, w, shared)  # adds the derivatives
        coefficients = divided_differences(mesh.nodes, w * shared.put.vol)
        return _PolynomialBoundary(put.log_limit, horizon, coefficients)

    def _premium(self, put: UnitPut, is_call: Rows, boundary: Boundary, log_spot: Rows) -> Rows:
        assert self.premium_points
        integral = premium if self.form == "kim" else carr_jarrow_myneni
        return integral(put, boundary, log_spot, self.premium_points)


class _PolynomialBoundary(NamedTuple):
    """A boundary that follows its nodes up to `horizon`, and is flat from there."""

    log_limit: Rows
    horizon: Rows
    coefficients: NodeRows  # of w σ √horizon

    @property
    def depth(self) -> Rows:
        return self.coefficients[0]

    def depth_at(self, time_left: NodeRows) -> NodeRows:
        root = jnp.sqrt(jnp.minimum(time_left * jax.lax.stop_gradient(1 / self.horizon), 1))
        mesh = collocation_mesh(len(self.coefficients), 1)
        place = jnp.maximum(jnp.sqrt(root), mesh.floor)
        return root * interpolate(mesh.nodes, self.coefficients, place)


def _horizon(put: UnitPut, settled: float) -> Rows:
    """The time, at most 1, after which the boundary is as good as the perpetual one.

    Solving only that far keeps the grid adequate at any expiry and any vol. The gap closes
    like exp(-δτ/2), once the boundary has had time to fall most of the way.
    """
    needed = settled + 2 * put.perpetual_depth * jnp.sqrt(put.decay) / put.vol
    return jnp.minimum(needed / put.decay, 1)
