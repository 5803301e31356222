"""Operations on values `[batch, node]` at evenly spaced nodes."""

import math
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxmellin.numerics.guards import ratio
from jaxmellin.numerics.shapes import Reals

REACH = 3  # of a step, in nodes
_NEIGHBOURS = [k for k in range(-REACH, REACH + 1) if k]
_POINTS = 6  # of an interpolation
_Nodes = Float[Array, "... _node"]
_Places = Float[Array, "... point"]


def heat_weights(mean: Reals, variance: Reals) -> Reals:
    """The weights `[..., 2 * REACH]` of a node's neighbours in one step of the heat equation.

    They match the first six moments of a normal move with this mean and variance, measured in
    nodes, and are stable up to a variance of 1.
    """
    moments = [jnp.ones_like(mean), mean]
    for n in range(1, 2 * REACH):
        moments.append(mean * moments[n] + n * variance * moments[n - 1])
    inverse = np.linalg.inv(np.vander(_NEIGHBOURS, 2 * REACH + 1, increasing=True)[:, 1:])
    rows = np.asarray(inverse, mean.dtype).reshape(-1, *[1] * mean.ndim, 2 * REACH)
    return reduce(jnp.add, (m[..., None] * row for m, row in zip(moments[1:], rows, strict=True)))


def heat_step(values: _Nodes, weights: Reals) -> _Nodes:
    """The inner nodes after one step with these `heat_weights`.

    In float32 it adds differences, or rounding would drift.
    """
    middle, end = values[..., REACH:-REACH], values.shape[-1] - REACH
    terms = [values[..., REACH + k : end + k] for k in _NEIGHBOURS]
    each = jnp.split(weights, len(terms), axis=1)
    if values.dtype == np.float64:
        middle = (1 - reduce(jnp.add, each)) * middle
    else:
        terms = [term - middle for term in terms]
    return middle + reduce(jnp.add, map(jnp.multiply, each, terms))


def interpolate(values: _Nodes, places: _Places, lowest: ArrayLike = 0) -> _Places:
    """Lagrange's polynomial through the nearest nodes from `lowest`, at `places[batch, point]`."""
    first = jnp.clip(jnp.floor(places) - (_POINTS // 2 - 1), lowest, values.shape[-1] - _POINTS)
    index, offset = first.astype(jnp.int32), places - jax.lax.stop_gradient(first)
    total = jnp.zeros((), values.dtype)
    for k in range(_POINTS):
        others = [j for j in range(_POINTS) if j != k]
        weight = math.prod(offset - j for j in others) * (1 / math.prod(k - j for j in others))
        total += weight * jnp.take_along_axis(values, index + k, axis=-1, mode="promise_in_bounds")
    return total


def interpolate_with_slopes(
    values: _Nodes, places: _Places, lowest: ArrayLike = 0
) -> tuple[_Places, _Places, _Places]:
    """One row of values interpolated at `places`, and its first two derivatives in the place."""

    def sloped(places: Reals) -> tuple[Reals, Reals]:
        return jax.jvp(lambda x: interpolate(values[None], x[None], lowest)[0], (places,), (one,))

    one = jnp.ones_like(places)
    (value, slope), (_, bend) = jax.jvp(sloped, (places,), (one,))
    return value, slope, bend


def zoom(values: _Nodes) -> _Nodes:
    """The middle half of the values, interpolated to half the spacing.

    The count of nodes must be one more than a multiple of 4.
    """
    quarter = values.shape[-1] // 4
    near = [values[:, quarter + k : 3 * quarter + 1 + k] for k in range(-2, 4)]
    halfway = (150 * (near[2] + near[3]) - 25 * (near[1] + near[4]) + 3 * (near[0] + near[5])) / 256
    return jnp.stack([near[2], halfway], axis=-1).reshape(len(values), -1)[:, :-1]


def smooth_maximum(a: _Nodes, b: _Nodes, share: ArrayLike = 1) -> _Nodes:
    """max(a, b), mended at the four nodes around each crossing.

    The kink is averaged with the kernel of cubic interpolation. Sums against smooth functions are
    then right to fourth order wherever it falls, and vary smoothly as it moves. Mending one
    kink again and again would dig a hole, so one that is partly old gets only a `share` of it.
    """
    gap = b - a
    low, middle, high = gap[..., :-2], gap[..., 1:-1], gap[..., 2:]
    slope = jnp.pad(0.5 * abs(high - low), ((0, 0), (1, 1)))
    bend = jnp.pad(high + low - 2 * middle, ((0, 0), (1, 1)))
    size, bend = jnp.where(gap > 0, gap, -gap), jnp.where(gap > 0, bend, -bend)
    close = size + 1e-12 * abs(a) + 1e-15 < 3 * slope
    # On wide spacings an exponential looks close to a crossing everywhere.
    ends = jnp.pad(gap > 0, ((0, 0), (3, 3)), mode="edge")
    close &= (ends[..., :-6] != ends[..., 6:]) | (size < abs(a))
    straight, bend = ratio(size, slope, close, 3), jnp.clip(bend, -slope / 3, slope / 3)
    # The crossing of a parabola, which matters where dates are so close that the kink is slight.
    turn = straight * ratio(bend, slope, close, 0)
    nodes_away = straight * (1 + turn / 2 * (1 + turn))
    far, near = jnp.maximum(2 - nodes_away, 0), jnp.maximum(1 - nodes_away, 0)
    of_kink = (far**5 - 4 * near**5) / 120 - (far**3 - 4 * near**3) / 36
    of_bend = (far**6 - 4 * near**6) / 720 - (far**4 - 4 * near**4) / 144
    mend = slope * (1 - turn * (1 + turn / 2)) * of_kink - bend * of_bend
    return jnp.where(gap > 0, b, a) + share * mend


def at_middle(values: _Nodes, spacing: Reals) -> tuple[Reals, Reals, Reals]:
    """The value at the middle node, and its first two derivatives."""
    half = values.shape[-1] // 2
    far_low, low, middle, high, far_high = (values[..., half + k] for k in range(-2, 3))
    slope = (8 * (high - low) - (far_high - far_low)) / (12 * spacing)
    bend = 16 * (high + low - 2 * middle) - (far_high + far_low - 2 * middle)
    return middle, slope, bend / (12 * spacing**2)
