"""One step in time of the masses on a grid of spots S by variances v.

A value follows the generator

    ½(v + σ²) S² ∂²/∂S² + (r - q) S ∂/∂S + ρξvS ∂²/∂S∂v + ½ξ²v ∂²/∂v² + κ(θ - v) ∂/∂v + jumps,

in central differences, and the masses follow its transpose. The step is the modified Craig-Sneyd
scheme (in 't Hout and Welfert 2009), which is implicit in one direction at a time. Mass that
reaches either end of the spots stays there. Without a stochastic variance, v has the one node 0.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxmellin.engines.barrier.jumps import Jumps
from jaxmellin.engines.barrier.mesh import Nodes, differences
from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.riccati import Span
from jaxmellin.numerics.shapes import Reals
from jaxmellin.numerics.tridiagonal import Bands

Masses = Float[Array, "spot variance"]
_IMPLICIT = 1 / 3  # the scheme's θ


class Generator(NamedTuple):
    """The parts of the generator that don't change with time."""

    variances: Nodes
    by_spot: tuple[Bands, Bands]  # S ∂/∂S and S² ∂²/∂S²
    by_variance: tuple[Bands, Bands] | None  # ∂/∂v and ∂²/∂v²
    jumps: Jumps | None

    @classmethod
    def on(cls, spots: Nodes, variances: Nodes, jumps: Jumps | None) -> "Generator":
        """The generator on these nodes."""
        first, second = differences(spots)
        by_spot = _sum((spots[:, None], first)), _sum((spots[:, None] ** 2, second))
        return cls(
            variances, by_spot, differences(variances) if len(variances) > 1 else None, jumps
        )

    def _in_spot(self, carry: Reals, variance: Reals) -> Bands:
        variance = self.variances[None] + variance
        near: list[tuple[Reals | float, Bands]] = []
        if self.jumps:
            carry, near = carry + self.jumps.drift, [(1.0, self.jumps.near)]
            variance = jnp.maximum(variance + self.jumps.variance[:, None], 0)
        return _sum((carry, self.by_spot[0]), (0.5 * variance, self.by_spot[1]), *near).transposed()

    def _in_variance(self, span: Span) -> Bands:
        """At either end the variance only drifts inward."""
        assert self.by_variance
        v = self.variances
        drift = span.kappa * (span.theta - v)
        inner = _sum(
            (drift[:, None], self.by_variance[0]),
            (0.5 * span.xi**2 * v[:, None], self.by_variance[1]),
        )
        below = inner.below.at[-1].set(-drift[-1] / (v[-1] - v[-2]))
        above = inner.above.at[0].set(drift[0] / (v[1] - v[0]))
        return Bands(below, -below - above, above).transposed()

    def _explicit(self, span: Span | None, masses: Masses) -> Masses:
        """The mixed derivative and the far jumps."""
        change = jnp.zeros_like(masses)
        if span and self.by_variance:
            scale = (span.rho * span.xi * self.variances)[:, None]
            across = stored(_sum((scale, self.by_variance[0])).transposed().times(masses.T).T)
            change += self.by_spot[0].transposed().times(across)
        if self.jumps:
            change += jnp.matmul(self.jumps.far.T, masses, precision="highest")
        return stored(change)

    def step(
        self, masses: Masses, time: Reals, carry: Reals, variance: Reals, span: Span | None
    ) -> Masses:
        """The masses after `time`. The other arguments are r - q, σ² and v's parameters."""
        in_spot = Bands(*map(stored, self._in_spot(carry, variance)))
        in_variance = span and self._in_variance(span)
        spot_factors = in_spot.factored(_IMPLICIT * time)
        variance_factors = in_variance and in_variance.factored(_IMPLICIT * time)

        def whole(masses: Masses, weight: float, explicit_weight: float) -> Masses:
            implicit = in_spot.times(masses) + (in_variance.times(masses.T).T if in_variance else 0)
            return time * (weight * implicit + explicit_weight * self._explicit(span, masses))

        def corrected(change: Masses) -> Masses:
            if variance_factors:
                change = variance_factors.solve(change.T).T
            return spot_factors.solve(change)

        # The exact transpose of the scheme for values: masses are stable only in this order.
        first = corrected(masses)
        return masses + whole(first + corrected(whole(first, 0.5 - _IMPLICIT, 0.5)), 1, 1)


def _sum(*terms: tuple[Reals | float, Bands]) -> Bands:
    """The sum of some matrices, with their rows scaled."""
    scaled = [jax.tree.map(lambda band, size=size: size * band, bands) for size, bands in terms]
    return Bands(*(sum(bands[1:], bands[0]) for bands in zip(*scaled, strict=True)))
