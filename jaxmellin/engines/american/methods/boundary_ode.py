"""The boundary from an approximate ordinary differential equation.

Rodrigo (2013), (3.11) and (4.10), gives the boundary's slope in time from the European put alone.
Backward Euler steps it from expiry, and is held on the near side of the equation's singular curve.
"""

from functools import partial

import jax
import jax.numpy as jnp

from jaxmellin.engines.american.method import SteppedMethod
from jaxmellin.engines.american.unit_put import UnitPut
from jaxmellin.engines.closed_form.european import unit_put_price
from jaxmellin.numerics.roots import bracketed_root, positive_root, with_slope
from jaxmellin.numerics.shapes import NodeRows, Reals, Rows


class BoundaryODE(SteppedMethod):
    """Backward Euler on the equations (3.11) and (4.10) of Rodrigo (2013), with a safeguard.

    In z = -ln B, with D the European put less the payoff at the boundary, they read

        dz/dτ = -½σ² (∂D/∂z) / D - c

    where c = σ² - r + q for a put, and q - r - ½σ² for the put that stands for a call. The
    curve D = 0 is singular, and draws solutions to it from both sides. A step takes Euler's
    root if there is one in the first half of the way to that curve, and otherwise lands on
    the curve. After the first steps there is none, so the boundary is the curve.

    Args:
        steps: Equal steps in time.

    >>> import jaxmellin as jm
    >>> jm.methods.BoundaryODE(steps=100)
    BoundaryODE(steps=100)

    Pass it as `method=` to `price` or `greeks`.
    """

    def _depths(self, is_call: Rows, *parameters: Rows) -> NodeRows:
        put = UnitPut(*parameters)
        c = put.vol**2 * (1 - 1.5 * is_call) - put.rate + put.dividend_yield
        times = jnp.arange(1, self.steps + 1, dtype=c.dtype)[:, None] / self.steps
        ahead = put.rescaled(times)
        curve = bracketed_root(_shortfall, ahead.vol, ahead)

        def step(z: Rows, at_time: tuple[UnitPut, Rows]) -> tuple[Rows, Rows]:
            now, singular = at_time
            inputs = (now, z, singular - z, c / self.steps, 0.5 * put.vol**2 / self.steps)
            half = jnp.full_like(z, 0.5)
            exists = (singular > z) & (_euler(0 * half, inputs) < 0) & (_euler(half, inputs) > 0)
            share = positive_root(partial(with_slope, _euler), 10, half / 25, inputs)
            z = jnp.where(exists, z + share * (singular - z), singular)
            return z, z

        z = jax.lax.scan(step, -put.log_limit, (ahead, curve))[1]
        return jnp.concatenate([jnp.zeros_like(z[:1]), z + put.log_limit])


def _shortfall(z: Reals, put: UnitPut) -> Reals:
    """-D: the payoff less the European put, at the spot exp(-z). It crosses 0 once, upwards."""
    return -jnp.expm1(-z) - unit_put_price(-z, *put)


def _euler(share: Rows, inputs: tuple[UnitPut, Rows, Rows, Rows, Rows]) -> Rows:
    """The residual of a backward Euler step times D, a `share` of the way to the singular curve.

    `inputs` are the put at the step's end, the last z, its distance to that curve, and c and ½σ²
    times the step.
    """
    put, z, way, drift, diffusion = inputs
    shortfall, slope = with_slope(_shortfall, z + share * way, put)
    return -shortfall * (share * way + drift) - diffusion * slope
