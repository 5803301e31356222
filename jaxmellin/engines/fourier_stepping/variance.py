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

from jaxmellin.engines.factors import Variance
from jaxmellin.engines.fourier_stepping.circle import One
from jaxmellin.numerics.guards import clip_value
from jaxmellin.numerics.shapes import Complexes, Entries, Rows

_IMPLICIT = 1 - 0.5**0.5  # of Alexander's (1977) two stages, which are L-stable and of order 2
Spectrum = Complex[Array, "variance frequency"]
_Frequencies = Complex[Array, " frequency"]


class VarianceGrid(NamedTuple):
    """Nodes in the variance, and the three bands of Heston's generator at each frequency."""

    nodes: Float[Array, "variance 1"]
    today: Int[Array, ""]  # the place of v0
    generator: Complex[Array, "variance 3 frequency"]

    @classmethod
    def of(cls, count: int, variance: Variance, horizon: One, z: _Frequencies) -> "VarianceGrid":
        """`count` nodes that serve up to `horizon`, for one row, with the generator then."""
        nodes, today = _nodes(count, variance, horizon)
        return cls(nodes[:, None], today, z).at(variance, horizon, z)

    def at(self, variance: Variance, time: One, z: _Frequencies) -> "VarianceGrid":
        """The same nodes, with the generator of the span just before `time`."""
        v, (kappa, theta, xi, rho) = self.nodes[:, 0], variance.spans.at(time)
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
        calm = 0.02 + 1.5 * kappa * (variance.v0 - theta) ** 2
        turn = jax.lax.stop_gradient(-rho * xi / (xi**2 + calm)) * (z - 0.5)
        v, spread = v[:, None], 0.5 * xi**2 * v[:, None]
        drift = kappa * (theta - v) + rho * xi * v * z
        bands = spread * bend[..., None] + (drift + 2 * turn * spread) * slope[..., None]
        bands *= jnp.exp(jnp.stack([below, 0 * below, -above])[..., None] * turn)
        bands = bands.at[1].add(0.5 * v * z * (z - 1) + turn * (drift + turn * spread))
        return self._replace(generator=bands.swapaxes(0, 1))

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


def _at_ends(
    variance: Variance, time: Rows, start: Rows, inflow: Entries, damping: float
) -> Entries:
    """A level at the end of each span up to `time`, which is fed a year and reverts with v."""
    kappa, _, xi, rho = variance.spans.values
    pull = jnp.maximum(kappa - 0.5 * rho * xi, 0)  # under the measure that Re z = ½ stands for
    levels = [start]
    for length, fed, speed in zip(
        variance.spans.lengths(0 * time, time), inflow, pull, strict=True
    ):
        levels.append((levels[-1] + fed * length) / (1 + damping * speed * length))
    return jnp.stack(levels[1:])


def least_in_use(variance: Variance, time: Rows, values: Entries) -> Rows:
    """The least of some values by span, among the spans from today to a positive `time`."""
    return jnp.where(variance.spans.lengths(0 * time, time) > 0, values, jnp.inf).min(axis=0)


def root_variance_spread(variance: Variance, time: Rows) -> Rows:
    """About the most variance of 2√v up to a time: ξ²t at first, and less with mean reversion."""
    return _at_ends(variance, time, 0 * time, variance.spans.values.xi**2, 0.8).max(axis=0)


def finest_bend(variance: Variance, time: Rows) -> Rows:
    """About how far the log spot moves before a variance like today's can die out."""
    kappa, theta, xi, _ = variance.spans.values
    bends = (variance.v0[None] + 0.05 * kappa * theta) / jnp.maximum(xi, 1e-6)
    return least_in_use(variance, time, bends)


def _nodes(
    count: int, variance: Variance, horizon: One
) -> tuple[Float[Array, " variance"], Int[Array, ""]]:
    """Variances from 0 to the far tail, closest in √v around v0, and the place of v0 among them."""
    fixed = jax.lax.stop_gradient(variance)
    v0, inflow = fixed.v0, fixed.spans.values.kappa * fixed.spans.values.theta
    later = _at_ends(fixed, horizon, v0, inflow, 1.0)
    level = jnp.maximum(jnp.maximum(v0, later.max(axis=0)), 1e-6)
    noise, least = root_variance_spread(fixed, horizon) / 4, least_in_use(fixed, horizon, inflow)
    v0 = jnp.maximum(v0, 1e-4 * level)
    root, top = jnp.sqrt(v0), 1.15 * (jnp.sqrt(level) + jnp.sqrt(8 * noise))
    scale = 0.4 * jnp.sqrt(jnp.minimum(noise, 4 * v0 + 0.04 * least) + 0.01 * level)
    scale = jnp.maximum(scale, root - jnp.sqrt(later.min(axis=0)))  # one that falls needs nodes
    down, up = jnp.arcsinh(root / scale), jnp.arcsinh((top - root) / scale)
    today = jnp.maximum(jnp.round((count - 1) * down / (down + up)), 1)
    places = jnp.arange(count, dtype=v0.dtype) - today
    angles = places * jnp.where(places < 0, down / today, up / (count - 1 - today))
    nodes = (root + scale * jnp.sinh(angles)) ** 2
    moved = clip_value(variance.v0, v0, v0) - v0  # 0, but not its slope
    return nodes + moved * jnp.minimum(nodes / v0, 1), today[0].astype(jnp.int32)
