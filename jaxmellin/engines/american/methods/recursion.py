"""The boundary stepped back from expiry.

On the boundary, the European put plus the premium equals the payoff (Frontczak 2010, 4.16 and
4.17). With the premium by the trapezoid rule over equal steps, each step leaves one unknown, which
Newton's method finds.
"""

from functools import partial

import jax
import jax.numpy as jnp

from jaxmellin.engines.american.method import SteppedBoundary, SteppedMethod
from jaxmellin.engines.american.methods.flat_boundary import flat_depth
from jaxmellin.engines.american.premium import Tails, integrand, normal_tails
from jaxmellin.engines.american.unit_put import Boundary, UnitPut
from jaxmellin.engines.closed_form.european import unit_put_price
from jaxmellin.numerics.roots import positive_root, with_slope
from jaxmellin.numerics.shapes import NodeRows, Rows, Scalar

_NEWTON_STEPS = 7
# The put, `is_call`, the depths found so far from the latest back, and this step's number.
StepInputs = tuple[UnitPut, Rows, NodeRows, Scalar]


class Recursion(SteppedMethod):
    """Step the value-matching equation back from expiry (Frontczak 2010, 4.16 and 4.17).

    Each step is a Newton solve, with the premium by the trapezoid rule over the steps before
    it. The cost grows as the square of `steps`, and the error falls as about its power 1.5.

    Args:
        steps: Equal steps in time.

    >>> import jaxmellin as jm
    >>> jm.methods.Recursion(steps=100)
    Recursion(steps=100)

    Pass it as `method=` to `price` or `greeks`.
    """

    @property
    def _batches(self) -> tuple[int, int]:
        return 8, 16  # a batch is paid for in full, and a boundary takes milliseconds

    def _tails(self, is_call: Rows) -> Tails:
        """The function that gives N(-d₂) and N(-d₁) in the premium's integrand."""
        return normal_tails

    def _premium(self, put: UnitPut, is_call: Rows, boundary: Boundary, log_spot: Rows) -> Rows:
        assert isinstance(boundary, SteppedBoundary)
        return self._trapezoid(put, is_call, log_spot, boundary.depths[-2::-1], self.steps)

    def _trapezoid(
        self, put: UnitPut, is_call: Rows, log_spot: Rows, past: NodeRows, count: Scalar | int
    ) -> Rows:
        """The premium over the `count` latest depths in `past`, without the term at u = 0."""
        lag = jnp.arange(1, self.steps + 1, dtype=log_spot.dtype)
        weight = jnp.clip(count + 0.5 - lag, 0, 1) / self.steps
        root = jnp.sqrt(lag / self.steps)[:, None]
        gap = log_spot - put.log_limit + past
        values = integrand(put, log_spot, gap, root, self._tails(is_call))
        return jnp.matmul(weight, values, precision="highest")

    def _mismatch(self, depth: Rows, inputs: StepInputs) -> Rows:
        """The price less the payoff, at a spot on the boundary."""
        put, is_call, past, count = inputs
        log_spot = put.log_limit - depth
        now = 0.25 / self.steps * (put.rate - put.dividend_yield * jnp.exp(log_spot))
        premium = now + self._trapezoid(put, is_call, log_spot, past, count)
        european = unit_put_price(log_spot, *put.rescaled(count / self.steps))
        return european + premium + jnp.expm1(log_spot)

    def _root(self, start: Rows, inputs: StepInputs) -> Rows:
        """The depth at which one step's price meets the payoff, sought from `start`."""
        return positive_root(partial(with_slope, self._mismatch), _NEWTON_STEPS, start, inputs)

    def _depths(self, is_call: Rows, *parameters: Rows) -> NodeRows:
        put = UnitPut(*parameters)

        def step(state: tuple[Rows, NodeRows], count: Scalar) -> tuple[tuple[Rows, NodeRows], None]:
            start, past = state
            depth = self._root(start, (put, is_call, past, count))
            return (depth, jnp.concatenate([depth[None], past[:-1]])), None

        # The mismatch is convex, so Newton's method is safe from a start that is too shallow.
        first = jax.lax.stop_gradient(put).rescaled(jnp.asarray(1 / self.steps, put.vol.dtype))
        start = 0.5 * first.vol * flat_depth(first, jnp.ones_like(put.vol), steps=2)
        past = jnp.zeros((self.steps, len(start)), start.dtype)
        counts = jnp.arange(1, self.steps + 1, dtype=start.dtype)
        past = jax.lax.scan(step, (start, past), counts)[0][1]
        return jnp.concatenate([jnp.zeros_like(past[:1]), past[::-1]])
