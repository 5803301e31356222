"""Read today's layer: the premium at each row's spot, and the edges of the exercise region."""

from functools import partial
from operator import itemgetter
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Shaped

from jaxmellin.engines.fourier_stepping.frame import ForwardFrame
from jaxmellin.engines.fourier_stepping.grid import Grid, Nest
from jaxmellin.engines.fourier_stepping.induction import Layer
from jaxmellin.engines.fourier_stepping.nesting import others, refined
from jaxmellin.numerics import fourier, stencils
from jaxmellin.numerics.guards import clip_value, ratio
from jaxmellin.numerics.shapes import RowMask, Rows

_Found = TypeVar("_Found")


class Premium(NamedTuple):
    """The premium over the European price at X, the spot in the frame, and two derivatives in X."""

    value: Rows
    slope: Rows
    curvature: Rows
    exercised: Rows  # 1 or 0


def _today(grid: Grid, values: Shaped[Array, "variance n"]) -> Shaped[Array, " n"]:
    """The row of `values` at today's variance."""
    return values[grid.variance.today if grid.variance else 0]


def _ends(grid: Grid, inside: Bool[Array, " node"]) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The first and the last trusted node that is `inside`; for none, the last is -1."""
    places = jnp.arange(len(inside), dtype=grid.step.dtype)
    inside &= (places >= grid.trusted[0]) & (places < grid.trusted[1])
    return jnp.where(inside, places, len(inside)).min(), jnp.where(inside, places, -1).max()


def _finest(nest: Nest, found: _Found, serves: Bool[Array, "circle rows"]) -> _Found:
    """What the finest circle that is in use and `serves` a row has found; else the widest."""
    best = jax.tree.map(lambda x: x[0], found)
    for k in range(1, len(nest.starts)):
        finer = jax.tree.map(itemgetter(k), found)
        best = jax.tree.map(partial(jnp.where, serves[k] & (k < nest.used)), finer, best)
    return best


def premium(nest: Nest, frame: ForwardFrame, layers: Layer, x: Rows) -> Premium:
    """The premium at `x`."""
    sums = fourier.irfft(jax.vmap(_today)(nest.grids, layers.spectrum))[:, None]
    own = [sums[0]]
    for k in range(1, len(sums)):
        own.append(sums[k] - refined(others(sums[k - 1], own[-1], nest.starts[k - 1])))
    return _finest(nest, *jax.vmap(partial(_premium, x))(nest.grids, layers, jnp.vstack(own)))


def _premium(
    x: Rows, grid: Grid, layer: Layer, stepped: Float[Array, " node"]
) -> tuple[Premium, RowMask]:
    """The premium on one circle, and whether `x` is among its trusted nodes.

    Beyond them it is a line in the money, and 0 out of it.
    """
    circle, start = grid.circle.moved(layer.shift), jnp.stack([grid.circle.sign, -grid.circle.sign])
    values = stepped - circle.images_of(layer.imaged - start)
    values = (values + _today(grid, layer.pending)) * circle.basis[1]
    place, (first, last) = circle.place(jnp.log(x)), _ends(grid, _today(grid, layer.exercised) > 0)
    near, unit = jnp.clip(place, *grid.trusted), circle.sign * circle.spacing * x

    def in_spot(rise: Rows, bend: Rows) -> tuple[Rows, Rows]:
        return rise / unit, bend / unit**2 - rise / (unit * x)

    # Gamma jumps at the boundary, so no polynomial reaches across it.
    lowest = jnp.where(place > last, jnp.maximum(last, 0), 0)
    is_near = (last >= 0) & (place < last + 8)
    value, rise, bend = stencils.interpolate_with_slopes(values, near, lowest)
    slope, curvature = in_spot(rise, bend)
    # Where the boundary is all but a kink, a polynomial can overshoot delta's or gamma's sign.
    whole = _today(grid, layer.value) * circle.basis[1]
    delta, gamma = in_spot(*stencils.interpolate_with_slopes(whole, near, lowest)[1:])
    slope -= circle.sign * jnp.maximum(circle.sign * delta, 0) * is_near
    curvature -= jnp.minimum(gamma, 0) * is_near
    on_grid = value, slope, curvature, (first <= near) & (near <= last)
    line = jnp.where(place < near, layer.line - start, 0)
    beyond = line[0] + line[1] * x, line[1], 0 * x, 0 * x
    return Premium(*jax.tree.map(partial(jnp.where, place == near), on_grid, beyond)), place == near


def edges(
    early: bool, nest: Nest, frame: ForwardFrame, layers: Layer, x: Rows
) -> tuple[Rows, Rows]:
    """The deep and the shallow edge of the region, as a put's share of the strike; 0 for none.

    A Bermudan option is taken as if today were one of its dates.
    """
    deep, shallow, is_within = jax.vmap(partial(_edges, early, frame, x))(nest.grids, layers)
    return deep[0], _finest(nest, shallow, is_within)


def _edges(
    early: bool, frame: ForwardFrame, x: Rows, grid: Grid, layer: Layer
) -> tuple[Rows, Rows, Bool[Array, ""]]:
    """The edges on one circle, and whether the shallow one is well among its trusted nodes."""
    circle, level = grid.circle.moved(layer.shift), frame.level(0 * grid.step)
    payoff = frame.payoff(0 * grid.step, level)
    excess = _today(grid, layer.value) - circle.line(payoff)
    inside = _today(grid, layer.exercised) > 0 if early else excess < 0
    first, last = _ends(grid, inside & (circle.line(payoff) > 0))

    def root(end: Float[Array, ""], way: int) -> Rows:
        """The edge that lies just past the node `end`, in the direction `way`.

        The excess over the payoff is a power of the distance, up to 2, so excess over slope is
        linear.
        """
        at = end + way * jnp.array([2.5, 4.5] if early else [0.5], x.dtype)
        value, slope, _ = stencils.interpolate_with_slopes(excess, at)
        back = ratio(value, slope, way * slope > 0, 0)
        power = 2 / jnp.clip(way * (back[1] - back[0]), 1, 2) if early else 1
        place = clip_value(at[0] - power * back[0], end - 2, end + 2)
        return jnp.exp(circle.first + circle.spacing * place + circle.sign * jnp.log(level)) + 0 * x

    # Only a later date that is better at the deepest node can end the region.
    has_floor = ((layer.line - payoff) * circle.deepest).sum() > 0
    deep = jnp.where(has_floor & (last >= 0), root(first, -1), 0)
    is_within = (last >= 0) & (last < grid.trusted[1] - 8)
    return deep, jnp.where(last >= 0, root(last, 1), 0), is_within
