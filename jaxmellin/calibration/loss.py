"""What a fit minimises: squared errors or a robust loss, and any pull towards known parameters.

The loss is Σ w ρ(r) + p² Σ d², over the residuals r, their weights w, the pull p and each
parameter's distance d from its anchor. ρ(r) is r², or Cauchy's c² ln(1 + r²/c²) at a scale c.

For a model with spans, that is multiplied by 1 + s Σ d², with d now the distance between the values
of neighbouring spans. A kappa or a xi that is beyond the usual counts too. Left alone, both grow
until the variance is all jumps, which serves the quoted options a little better and no others at
all. As a factor, none of this has a say where the model fits exactly.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxmellin.calibration.constraints import Scalar, Vector
from jaxmellin.models.base import Model, dynamics_of
from jaxmellin.models.lists import spans_of
from jaxmellin.numerics.riccati import Span
from jaxmellin.numerics.shapes import Rows
from jaxmellin.record import Numbers, domains
from jaxmellin.runtime.kernel import is_traced, namespace
from jaxmellin.spelling import setting_name

ROBUST_SCALE = 0.01  # in vol
_SMOOTHNESS = 0.05  # the s at a smoothness of 1
_MOST_USUAL, _EXCESS_WEIGHT = {"kappa": 15.0, "xi": 2.5}, 4


class Loss(NamedTuple):
    """The settings of the loss. They are arrays, so that one compiled fit serves them all."""

    inverse_scale: Scalar  # 1/c, which is 0 for plain squares
    pull: Scalar
    anchor: Vector
    smoothness: Scalar  # s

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
        """Each parameter's p d."""
        return self.pull * _distances(model, parameters, self.anchor)

    def swings(self, model: type[Model], parameters: Vector) -> Vector:
        """Each parameter's √s d from its value in the span before, and then beyond the usual."""
        places = {name: k for k, name in enumerate(domains(model))}
        before, most = dict(places), np.full(len(places), np.inf, parameters.dtype)
        for spans in (spans_of(model, x) for x in dynamics_of(model).variances if x.times):
            for earlier, later in pairwise(spans):
                before |= {getattr(later, x): places[getattr(earlier, x)] for x in Span._fields}
            for name, limit in _MOST_USUAL.items():
                most[[places[getattr(span, name)] for span in spans]] = limit
        steps = _distances(model, parameters, parameters[np.array(list(before.values()))])
        excess = _EXCESS_WEIGHT * _distances(model, parameters, jnp.minimum(parameters, most))
        return jnp.sqrt(self.smoothness) * jnp.concatenate([steps, excess])


def _distances(model: type[Model], parameters: Vector, others: Vector) -> Vector:
    """Each parameter's d from another value.

    One that has only a lower bound moves by factors, so d is a difference of logs. For any other
    it is the change over the parameter's usual size.
    """
    known = [(x.low, x.high, x.typical) for x in domains(model).values()]
    low, high, typical = np.array(known, parameters.dtype).T
    by_factors, size = np.isfinite(low) & np.isinf(high), np.maximum(2 * abs(typical), 0.2)
    # The margin lets a parameter leave a value that lies on its bound.
    origin = np.where(by_factors, low - 0.1 * np.maximum(typical - low, 0.01), 0)
    new, old = (jnp.where(by_factors, x - origin, 1) for x in (parameters, others))
    change = (parameters - others) / jnp.maximum(abs(others), size)
    return jnp.where(by_factors, jnp.log(new / old), change)


def make_loss(
    start: Vector, robust: bool, scale: Numbers, pull: Numbers, smoothness: Numbers | None
) -> Loss:
    """The loss that pulls towards a valid `start`, or an error that names the wrong setting."""
    if not isinstance(robust, bool | np.bool_):
        raise TypeError(f"robust must be True or False, not {robust!r}; see robust_scale")
    smoothness = 1.0 if smoothness is None else smoothness
    settings = ("robust_scale", scale, 1e-6), ("pull", pull, 0), ("smoothness", smoothness, 0)
    for name, x, least in settings:
        if namespace(x).ndim(x):
            raise ValueError(f"{name} must be a single number; see jax.vmap")
        if not is_traced([x]) and not least <= np.asarray(x, float) < math.inf:
            what = "a number" if name == "smoothness" else "a vol"
            raise ValueError(f"{setting_name(name)} must be {what} from {least:g} up, not {x}")
    xp = namespace(start, scale, pull, smoothness)
    inverse = 1 / xp.asarray(scale, start.dtype) if robust else 0
    inverse, strength, factor = (xp.asarray(x, start.dtype) for x in (inverse, pull, smoothness))
    return Loss(xp.asarray(inverse), strength, start, xp.asarray(_SMOOTHNESS * factor))
