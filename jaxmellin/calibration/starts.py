"""Starting points read off the quotes."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmellin.calibration.objective import Surface
from jaxmellin.models.bates import Bates
from jaxmellin.models.heston import Heston
from jaxmellin.models.merton import Merton
from jaxmellin.models.variance_gamma import VarianceGamma
from jaxmellin.record import domains

# Rate, mean and vol of the jumps. Models with jumps have several local optima.
_JUMPS = ((0.3, 0.15, 0.15), (2.0, 0.04, 0.05), (0.05, 0.4, 0.3))


def choose(model: Any, surface: Surface) -> Array:
    """A few starts `[start, parameter]`. What the quotes don't suggest is `typical`."""
    short, long, lean = _sketch(surface)
    level = 0.5 * (short + long)
    starts: list[dict[str, Any]] = [{"vol": level}]
    if issubclass(model, Heston):
        variances = {"v0": short**2, "theta": long**2, "rho": 0.5 * lean}
        starts = [variances | {"kappa": k, "xi": x * level} for k, x in ((2, 3), (6, 8))]
    if issubclass(model, Bates | Merton):
        starts = [
            starts[0] | {"jump_rate": rate, "jump_mean": lean * mean, "jump_vol": vol}
            for rate, mean, vol in _JUMPS
        ]
    if issubclass(model, VarianceGamma):
        starts = [{"sigma": level, "theta": 0.5 * lean * level, "nu": nu} for nu in (0.1, 0.5)]
    rows = [[start.get(name, d.typical) for name, d in domains(model).items()] for start in starts]
    return jnp.asarray(rows, level.dtype)


def _sketch(surface: Surface) -> tuple[Array, Array, Array]:
    """The vols near the money at the shortest and longest expiries, and the sign of the skew."""
    k, expiry, vol, weight = surface
    deviations = jnp.clip(k / (vol * jnp.sqrt(expiry)), -8, 8)
    nearness = jnp.where(weight > 0, -2 * deviations**2, -jnp.inf)
    short, long, middle = (
        (jax.nn.softmax(nearness + power * jnp.log(expiry)) * vol).sum() for power in (-3, 3, 0)
    )
    skew = (weight * (deviations - (weight * deviations).sum()) * (vol - middle)).sum()
    return short, long, jnp.where(skew > 0, 1, -jnp.ones_like(skew))
