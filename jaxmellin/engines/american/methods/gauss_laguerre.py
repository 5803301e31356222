"""The recursion, with the contour integrals by Gauss-Laguerre quadrature.

It steps the value-matching equation back from expiry as `recursion.py` does. The premium's two
Mellin integrals are summed numerically (Frontczak 2010, 5.126-5.131) instead of in closed form.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from jaxmellin.engines.american.method import SteppedBoundary
from jaxmellin.engines.american.methods.recursion import Recursion, StepInputs
from jaxmellin.engines.american.premium import Tails
from jaxmellin.engines.american.unit_put import UnitPut
from jaxmellin.numerics import linear, normal
from jaxmellin.numerics.roots import bisect
from jaxmellin.numerics.shapes import NodeRows, Rows


class GaussLaguerre(Recursion):
    """`Recursion` with the kernel of Frontczak (2010), (5.126)-(5.131); for puts, (5.60), (5.61).

    With x and w the rule's nodes and weights, v = σ√u, and the constant factors cancelled,
    those equations replace N(-d) by Σ w exp(x) N'(d + x/(cv)) / (cv), where c is the decay
    rate of each integral. The rule misses a Gaussian narrower than its spacing, so it needs
    more points as σ√T falls. With few points the boundary is jagged.

    Args:
        steps: Equal steps in time.
        points: Gauss-Laguerre points.
        abscissa: The contour's c, above 1.

    >>> import jaxmellin as jm
    >>> jm.methods.GaussLaguerre(points=32)
    GaussLaguerre(steps=300, points=32, abscissa=4.0)

    Pass it as `method=` to `price` or `greeks`.
    """

    points: int = 16
    abscissa: float = 4.0

    _counts = Recursion._counts | {"points": (1, 160)}

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.abscissa, int | float) or not 1 < self.abscissa < math.inf:
            raise ValueError(f"GaussLaguerre: abscissa must be above 1, not {self.abscissa!r}")

    def _boundary(self, put: UnitPut, is_call: Rows) -> SteppedBoundary:
        # A jagged recursion's own derivatives explode. Those of the exact kernel's boundary,
        # which this one approximates, take their place.
        exact = Recursion(steps=self.steps)._boundary(put, is_call)
        own = self._depths(*stop_gradient((is_call, *put)))
        return SteppedBoundary(put.log_limit, own + (exact.depths - stop_gradient(exact.depths)))

    def _root(self, start: Rows, inputs: StepInputs) -> Rows:
        # The kernel's error gives the equation many roots, which throw Newton's method off.
        # Bisection finds one, no more than four deviations of a step below the last.
        put, _, past, _ = inputs
        deepest = past[0] + 4 * put.vol / math.sqrt(self.steps)
        return deepest * bisect(lambda x: -self._mismatch(x * deepest, inputs), 0 * deepest, 1, 14)

    def _tails(self, is_call: Rows) -> Tails:
        x, w = np.polynomial.laguerre.laggauss(self.points)
        nodes, weights = jnp.asarray(x, is_call.dtype), np.exp(np.log(w) + x)
        # A call's rates c - 1 and c are those of its put at the abscissa c - 1.
        c = self.abscissa - is_call

        def tail(d: NodeRows, scale: NodeRows) -> NodeRows:
            density = normal.pdf(d + nodes[:, None, None] * (1 / scale))
            return linear.weighted_sum(weights, density) / scale

        return lambda d2, v: (tail(d2, c * v), tail(d2 + v, (c + 1) * v))
