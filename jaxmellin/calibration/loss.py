"""What a fit minimises: squared errors or a robust loss, and any pull towards known parameters.

The loss is Σ w ρ(r) + p² Σ d², over the residuals r, their weights w, the pull p and each
parameter's distance d from its anchor. ρ(r) is r², or Cauchy's c² ln(1 + r²/c²) at a scale c.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxmellin.calibration.constraints import Scalar, Vector
from jaxmellin.models.base import Model
from jaxmellin.numerics.shapes import Rows
from jaxmellin.record import Numbers, domains
from jaxmellin.runtime.kernel import is_traced, namespace
from jaxmellin.spelling import setting_name

ROBUST_SCALE = 0.01  # in vol


class Loss(NamedTuple):
    """The settings of the loss. They are arrays, so that one compiled fit serves them all."""

    inverse_scale: Scalar  # 1/c, which is 0 for plain squares
    pull: Scalar
    anchor: Vector

    def of_errors(self, residuals: Rows) -> Rows:
        """Each residual's ρ."""
        is_robust = self.inverse_scale > 0
        inverse = jnp.where(is_robust, self.inverse_scale, 1)
        return jnp.where(
            is_robust, jnp.log1p((inverse * residuals) ** 2) / inverse**2, residuals**2
        )

    def influence(self, residuals: Rows) -> Rows:
        """The factor on each weight with which squares have the gradient of ρ."""
        return 1 / (1 + (self.inverse_scale * residuals) ** 2)

    def pulls(self, model: type[Model], parameters: Vector) -> Vector:
        """Each parameter's p d.

        One that has only a lower bound moves by factors, so d is a difference of logs. For any
        other it is the change over the parameter's usual size.
        """
        known = domains(model).values()
        low, high, typical = np.array(
            [(x.low, x.high, x.typical) for x in known], self.pull.dtype
        ).T
        by_factors, size = np.isfinite(low) & np.isinf(high), np.maximum(2 * abs(typical), 0.2)
        # The margin lets a parameter leave an anchor that lies on its bound.
        origin = np.where(by_factors, low - 0.1 * np.maximum(typical - low, 0.01), 0)
        new, old = (jnp.where(by_factors, x - origin, 1) for x in (parameters, self.anchor))
        change = (parameters - self.anchor) / jnp.maximum(abs(self.anchor), size)
        return self.pull * jnp.where(by_factors, jnp.log(new / old), change)


def make_loss(start: Vector, robust: bool, scale: Numbers, pull: Numbers) -> Loss:
    """The loss that pulls towards a valid `start`, or an error that names the wrong setting."""
    if not isinstance(robust, bool | np.bool_):
        raise TypeError(f"robust must be True or False, not {robust!r}; see robust_scale")
    for name, x, least in (("robust_scale", scale, 1e-6), ("pull", pull, 0)):
        if namespace(x).ndim(x):
            raise ValueError(f"{name} must be a single number; see jax.vmap")
        if not is_traced([x]) and not least <= np.asarray(x, float) < math.inf:
            raise ValueError(f"{setting_name(name)} must be a vol from {least:g} up, not {x}")
    xp = namespace(start, scale, pull)
    inverse = 1 / xp.asarray(scale, start.dtype) if robust else 0
    return Loss(xp.asarray(inverse, start.dtype), xp.asarray(pull, start.dtype), start)
