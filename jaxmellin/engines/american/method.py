"""The base classes of the methods that find an exercise boundary, and the boundaries they give."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jaxmellin.engines.american.premium import premium
from jaxmellin.engines.american.unit_put import Boundary, UnitPut
from jaxmellin.engines.settings import Method
from jaxmellin.numerics.shapes import Mask, NodeRows, Reals, RowMask, Rows
from jaxmellin.runtime.rowwise import rowwise


class BoundaryMethod(Method, internal=True):
    """A method that finds a unit put's boundary, and the premium that follows from it.

    `is_call` marks the puts that stand for calls, since some approximations are not symmetric.
    """

    _may_fail: ClassVar[bool] = True  # whether a row can come out NaN
    _range: ClassVar[str] = ""  # in words, what `_outside` refuses

    @property
    def _batches(self) -> tuple[int, int]:
        """How many boundaries, and how many premiums, to work on at once in a CPU's cache."""
        return 64, 64

    def _boundary(self, put: UnitPut, is_call: Rows) -> Boundary:
        """The exercise boundary of each put."""
        raise NotImplementedError

    def _premium(self, put: UnitPut, is_call: Rows, boundary: Boundary, log_spot: Rows) -> Rows:
        """The early-exercise premium of each put, at a spot above its boundary."""
        return premium(put, boundary, log_spot, points=48)

    def _outside(self, put: UnitPut, is_call: RowMask) -> Mask:
        """The rows to which the method does not apply."""
        return jnp.zeros((), bool)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _PointwiseBoundary:
    """A boundary that a formula gives at each time on its own."""

    # (the put with that time as its expiry, is_call as 0 or 1) -> depth
    formula: Callable[[UnitPut, Rows], Reals] = field(metadata={"static": True})
    put: UnitPut
    is_call: Rows

    @property
    def log_limit(self) -> Rows:
        return self.put.log_limit

    @property
    def depth(self) -> Rows:
        return self.formula(self.put, self.is_call)

    def depth_at(self, time_left: NodeRows) -> NodeRows:
        return self.formula(self.put.rescaled(time_left), self.is_call)


class PointwiseMethod(BoundaryMethod, internal=True):
    """A method whose formula gives the boundary at each time on its own."""

    def _depth(self, put: UnitPut, is_call: Rows) -> Reals:
        """ln(B(0) / B(1)), the boundary's depth with the whole of the put's life left."""
        raise NotImplementedError

    def _boundary(self, put: UnitPut, is_call: Rows) -> Boundary:
        return _PointwiseBoundary(self._depth, put, is_call)


class SteppedBoundary(NamedTuple):
    """A boundary known at equal steps from τ = 0 to 1, and linear in √τ between them."""

    log_limit: Rows
    depths: NodeRows

    @property
    def depth(self) -> Rows:
        return self.depths[-1]

    def depth_at(self, time_left: NodeRows) -> NodeRows:
        steps = len(self.depths) - 1
        before = jnp.minimum(jnp.floor(time_left * steps), steps - 1)
        index = before.astype(jnp.int32)
        low, high = (jnp.take_along_axis(self.depths, index + k, axis=0) for k in (0, 1))
        start, end = jnp.sqrt(before), jnp.sqrt(before + 1)
        return low + (high - low) * (jnp.sqrt(time_left * steps) - start) * (end + start)


class SteppedMethod(BoundaryMethod, internal=True):
    """A method that steps the boundary back from expiry."""

    steps: int = 300

    _counts = {"steps": (1, 10_000)}

    def _depths(self, is_call: Rows, *parameters: Rows) -> NodeRows:
        """ln(B(0) / B(τ)) at τ = 0 and after each step. `parameters` are a `UnitPut`'s fields."""
        raise NotImplementedError

    def _boundary(self, put: UnitPut, is_call: Rows) -> SteppedBoundary:
        depths = rowwise(self._depths, jax.lax.stop_gradient(is_call), *put)
        return SteppedBoundary(put.log_limit, depths)
