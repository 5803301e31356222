"""Heston's variance on a grid. At each frequency, a step is a tridiagonal system.

Differences are taken along the direction in which the spot moves with the variance, which costs a
transform only a phase. At ρ = -0.85 that is thirty times as accurate as holding the spot fixed.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Int

from jaxmellin.engines.fourier_stepping.circle import One
from jaxmellin.models.heston import Heston
from jaxmellin.numerics.guards import clip_value
from jaxmellin.numerics.shapes import Complexes, Rows

_IMPLICIT = 1 - 0.5**0.5  # of Alexander's (1977) two stages, which are L-stable and of order 2
Spectrum = Complex[Array, "variance frequency"]


class VarianceGrid(NamedTuple):
    """Nodes in the variance, and the three bands of Heston's generator at each frequency."""

    nodes: Float[Array, "variance 1"]
    today: Int[Array, ""]  # the place of v0
    generator: Complex[Array, "variance 3 frequency"]

    @classmethod
    def of(
        cls, count: int, model: Heston, horizon: One, z: Complex[Array, " frequency"]
    ) -> "VarianceGrid":
        """`count` nodes that serve up to `horizon`, for one row of parameters."""
        v, today = _nodes(count, model, horizon)
        gaps = jnp.diff(v)
        below, above = jnp.append(gaps[0], gaps), jnp.append(gaps, gaps[-1])
        both = below + above
        middle = (above - below) * both / (below * above)
        slope = jnp.stack([-above / below, middle, below / above]) / both
        bend = 2 * jnp.stack([1 / below, -both / (below * above), 1 / above]) / both
        # At both ends the drift points inwards, and there is no diffusion.
        one = jnp.stack([-1 / above, 1 / above, 0 * above])
        slope = slope.at[:, 0].set(jnp.roll(one[:, 0], 1)).at[:, -1].set(one[:, -1])
        bend = bend.at[:, 0].set(0).at[:, -1].set(0)

        # Where the variance drifts more than it diffuses, that direction is too steep for the grid.
        calm = 0.02 + 1.5 * model.kappa * (model.v0 - model.theta) ** 2
        turn = jax.lax.stop_gradient(-model.rho * model.xi / (model.xi**2 + calm)) * (z - 0.5)
        v, spread = v[:, None], 0.5 * model.xi**2 * v[:, None]
        drift = model.kappa * (model.theta - v) + model.rho * model.xi * v * z
        bands = spread * bend[..., None] + (drift + 2 * turn * spread) * slope[..., None]
        bands *= jnp.exp(jnp.stack([below, 0 * below, -above])[..., None] * turn)
        bands = bands.at[1].add(0.5 * v * z * (z - 1) + turn * (drift + turn * spread))
        return cls(v, today, bands.swapaxes(0, 1))

    def advance(self, spectrum: Spectrum, step: One) -> Spectrum:
        """The spectrum one `step` earlier, by two implicit stages that share one elimination."""
        zero, shift = jnp.zeros_like(spectrum[0]), 1 / (_IMPLICIT * step)

        def eliminate(carried: Complexes, bands: Complexes) -> tuple[Complexes, Complexes]:
            pivot = shift - bands[1] - bands[0] * carried
            inverse = jnp.conj(pivot) * (1 / (pivot.real**2 + pivot.imag**2))
            return bands[2] * inverse, inverse

        def substitute(
            last: Complexes, row: tuple[Complexes, Complexes]
        ) -> tuple[Complexes, Complexes]:
            return (value := row[1] + row[0] * last), value

        inverse = jax.lax.scan(eliminate, zero, self.generator)[1]
        lower, upper = self.generator[:, 0] * inverse, self.generator[:, 2] * inverse

        def solve(given: Spectrum) -> Spectrum:
            half = jax.lax.scan(substitute, zero, (lower, given * inverse * shift))[1]
            return jax.lax.scan(substitute, zero, (upper, half), reverse=True)[1]

        # Where v is 0 or ρ is ±1, nothing else would damp the ringing of the boundary's kink.
        taper = np.exp(-(np.linspace(0, 1, len(zero), dtype=step.dtype) ** 8))
        stage = solve(spectrum)
        return taper * solve(stage + (1 / _IMPLICIT - 2) * (stage - spectrum))


def root_variance_spread(model: Heston, time: Rows) -> Rows:
    """About the variance of 2√v at a time: ξ²t at first, and less with mean reversion."""
    pull = jnp.maximum(model.kappa - 0.5 * model.rho * model.xi, 0)
    return model.xi**2 * time / (1 + 0.8 * pull * time)


def finest_bend(model: Heston) -> Rows:
    """About how far the log spot moves before a variance like today's can die out."""
    return (model.v0 + 0.05 * model.kappa * model.theta) / jnp.maximum(model.xi, 1e-6)


def _nodes(
    count: int, model: Heston, horizon: One
) -> tuple[Float[Array, " variance"], Int[Array, ""]]:
    """Variances from 0 to the far tail, closest in √v around v0, and the place of v0 among them."""
    v0, kappa, theta, xi, rho = jax.lax.stop_gradient(list(vars(model).values()))
    pull = kappa - 0.5 * rho * xi  # under the measure that Re z = ½ stands for
    later = (v0 + kappa * theta * horizon) / (1 + jnp.maximum(pull * horizon, 0))
    level = jnp.maximum(jnp.maximum(v0, later), 1e-6)
    noise = jax.lax.stop_gradient(root_variance_spread(model, horizon)) / 4
    v0 = jnp.maximum(v0, 1e-4 * level)
    root, top = jnp.sqrt(v0), 1.15 * (jnp.sqrt(level) + jnp.sqrt(8 * noise))
    scale = 0.4 * jnp.sqrt(jnp.minimum(noise, 4 * v0 + 0.04 * kappa * theta) + 0.01 * level)
    scale = jnp.maximum(scale, root - jnp.sqrt(later))  # a variance that falls needs nodes below
    down, up = jnp.arcsinh(root / scale), jnp.arcsinh((top - root) / scale)
    today = jnp.maximum(jnp.round((count - 1) * down / (down + up)), 1)
    places = jnp.arange(count, dtype=v0.dtype) - today
    angles = places * jnp.where(places < 0, down / today, up / (count - 1 - today))
    nodes = (root + scale * jnp.sinh(angles)) ** 2
    moved = clip_value(model.v0, v0, v0) - v0  # 0, but not its slope
    return nodes + moved * jnp.minimum(nodes / v0, 1), today[0].astype(jnp.int32)
