"""The trapezoid rule along a contour, for several strikes at once.

Nodes are equally spaced in the hyperbola's parameter y, and are added until the terms have died.
The sum is checked against the one at twice the step.

The terms are evaluated for one strike of a tile, its anchor. A log strike that lies `shift` below
the anchor's has those terms times exp(offset · shift), where the offset is that of a node from the
abscissa. No parameter of the model enters those factors.
"""

import math
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float

from jaxmellin.engines.mellin.contour import Axes, Contour
from jaxmellin.engines.mellin.integrand import Law, Payoff
from jaxmellin.numerics import elementary
from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Mask, Reals, RowMask, Scalar

_BLOCK = 16
_MOST_NODES = 60_000
_PROBES, _PROBE_SPACING = 128, 1.5  # up the vertical line, in widths of the integrand's peak

PerStrike = Float[Array, "tile strike"]
_PerTile = Float[Array, " tile"]
_Sums = Float[Array, "tile 2 strike"]  # the plain sum of the terms, and the alternating one
# The next node's number, the sums, `Integral.mass` and `cutoff`, and the tiles that go on.
_Progress = tuple[Scalar, _Sums, _PerTile, _PerTile, RowMask]
_SumArguments = tuple[Pair, Pair, PerStrike, Pair | None]


class Integral(NamedTuple):
    """Each strike's integral, with the evidence that it can be trusted."""

    value: PerStrike
    mass: PerStrike  # a bound on the sum of the terms' sizes, so on what may have cancelled
    converged: Mask  # the tail died, the integrand stayed tame, and twice the step agrees
    cutoff: _PerTile  # the last y that mattered


class Tiles(NamedTuple):
    """Strikes `[tile, strike]` that share a law and the contour chosen for `anchor`.

    Each strike must lie on the side of its anchor that the contour leans to. Its integrand is
    then the anchor's times a factor that only decays along the contour.
    """

    law: Law
    contour: Contour
    axes: Axes
    anchor: _PerTile
    k: PerStrike
    alone: Mask  # whether every tile is just one strike, repeated

    @property
    def scale(self) -> PerStrike:
        """M(c) exp(-ck) at the abscissa c, a factor that is taken out of the sums."""
        return jnp.exp(self.contour.log_moment[:, None] - self.contour.abscissa[:, None] * self.k)


def integrate(
    payoff: Payoff, tiles: Tiles, step: Scalar, tolerance: float, wanted: RowMask
) -> Integral:
    """Sum blocks of nodes until the integrands of the `wanted` tiles have died away."""
    k, scale = tiles.k, tiles.scale
    eps = float(np.finfo(k.dtype).eps)
    # Along the contour through a saddle, nothing is much larger than the first term.
    peak = tiles.contour.width / abs(payoff.divisor(Pair.of(tiles.contour.abscissa)).real)
    most = by_precision(k, 1e3, 30) * peak
    underflows = (scale == 0).all(axis=1)
    least = _last_revival(jax.lax.stop_gradient(tiles)) if tiles.law.may_revive else None

    def add_block(state: _Progress) -> _Progress:
        first, sums, mass, cutoff, active = state
        index = first + jnp.arange(_BLOCK, dtype=k.dtype)[None]
        more, sizes = _sums(payoff, tiles, index, step)
        sums += jnp.where(active[:, None, None], more, 0)
        mass += jnp.where(active, sizes.sum(axis=1), 0)
        matters = active[:, None] & (sizes > max(eps, 0.01 * tolerance**2) * mass[:, None])
        cutoff = jnp.maximum(cutoff, jnp.where(matters, index * step, 0).max(axis=1))
        is_alive = matters[:, -2:].any(axis=1)
        if least is not None:
            is_alive |= active & (index[:, -1] * step < least)
        return first + _BLOCK, sums, mass, cutoff, is_alive & (mass < most)

    def goes_on(state: _Progress) -> Mask:
        first, *_, active = state
        return active.any() & (first * step < by_precision(k, 40, 20)) & (first < _MOST_NODES)

    zero, empty = jnp.zeros_like(tiles.anchor), jnp.zeros((len(k), 2, k.shape[1]), k.dtype)
    start = (zero[0], empty, zero, zero, wanted & ~underflows)
    _, sums, mass, cutoff, active = jax.lax.while_loop(goes_on, add_block, start)
    agrees = abs(sums[:, 1]) <= tolerance * jnp.minimum(mass, peak)[:, None]
    converged = agrees & (~active & (mass < most))[:, None] | underflows[:, None]
    return Integral(scale * sums[:, 0], scale * mass[:, None], converged, cutoff)


def _last_revival(tiles: Tiles) -> _PerTile:
    """The y up to which to go on, though the terms seem to have died.

    Under jumps of about one size, |M| falls and rises again up the vertical line through the
    abscissa. If it still does so at the last probes, no y will do.
    """
    contour = tiles.contour
    spacing = _PROBE_SPACING * contour.width[:, None]
    heights = spacing * jnp.arange(1, _PROBES + 1, dtype=spacing.dtype)[None]
    z = Pair(contour.abscissa[:, None] + 0 * heights, heights)
    sizes = tiles.law.log_moment(z).real - contour.log_moment[:, None]
    rises = (sizes[:, 1:] > sizes[:, :-1] + 0.01) & (sizes[:, 1:] > by_precision(sizes, -22, -10))
    height = jnp.where(rises, (heights + 4 * spacing)[:, 1:], 0).max(axis=1)
    is_endless = rises[:, -_PROBES // 4 :].any(axis=1)
    return jnp.where(is_endless, jnp.inf, jnp.arcsinh(height / tiles.axes.imag))


def integrate_fixed(payoff: Payoff, tiles: Tiles, nodes: int, cutoff: _PerTile) -> PerStrike:
    """The integral by exactly `nodes` nodes, spread up to `cutoff`."""
    index = jnp.arange(nodes, dtype=cutoff.dtype)[None]
    return tiles.scale * _sums(payoff, tiles, index, cutoff[:, None] / nodes)[0][:, 0]


# A derivative of nested loops traces their bodies many times, but a jitted function once.
@partial(jax.jit, static_argnums=0)
def _sums(payoff: Payoff, tiles: Tiles, index: Reals, step: Reals) -> tuple[_Sums, Reals]:
    """Each strike's plain and alternating sum `[tile, 2, strike]`, and the anchor's terms' sizes.

    The alternating sum is the change on doubling the step. By symmetry the lower half of the
    contour only doubles the real part.
    """
    law, contour, axes, anchor, k, alone = tiles
    offset, tangent = axes.at(index * step)
    z = offset + contour.abscissa[:, None]
    exponent = law.log_moment(z) - contour.log_moment[:, None] - offset * anchor[:, None]
    weight = jnp.where(index == 0, 0.5, 1) * step / math.pi
    divisor = payoff.divisor(z)
    terms = (exponent.exp() * (tangent * weight / divisor)).stored()

    def of_one() -> _Sums:
        sums = _strike_sums(terms, offset, anchor[:, None] - k[:, :1], None)
        return jnp.broadcast_to(sums, (*sums.shape[:2], k.shape[1]))

    def of_many() -> _Sums:
        shift = anchor[:, None] - k
        return _strike_sums(terms, offset, shift, _strike_factors(offset, shift))

    sums = of_one() if k.shape[1] == 1 else jax.lax.cond(alone, of_one, of_many)
    sizes = abs(terms.real) + abs(terms.imag)
    if not law.has_single_scale:
        envelope = jnp.exp(exponent.real + law.ripple(z))
        sizes = envelope * weight * jnp.sqrt(tangent.abs_squared() / divisor.abs_squared())
    return sums, jax.lax.stop_gradient(sizes)


def _strike_factors(offset: Pair, shift: PerStrike) -> Pair:
    """exp(`offset[tile, node]` · `shift[tile, strike]`), as `[tile, node, strike]`."""
    shift = jax.lax.stop_gradient(shift)[:, None]
    size = elementary.exp(offset.real[..., None] * shift)
    return Pair(*elementary.cos_sin(offset.imag[..., None] * shift)) * size


@jax.custom_jvp
def _strike_sums(terms: Pair, offset: Pair, shift: PerStrike, factor: Pair | None) -> _Sums:
    """The real parts of each strike's plain and alternating sum, as `[tile, 2, strike]`.

    Without a `factor`, the one strike is the anchor. With one, the count of nodes must be even.
    Every derivative is another such sum, with the same factors.
    """
    if factor is None:
        signs = np.resize([[1, 1], [1, -1]], (terms.real.shape[1], 2))
        return jnp.matmul(terms.real, signs.astype(shift.dtype), precision="highest")[..., None]

    def in_twos(x: Reals) -> tuple[Reals, ...]:
        return jnp.unstack(x.reshape(len(x), x.shape[1] // 2, 2, -1), axis=1)

    # Written out, because XLA is slow at many small matrix products.
    parts = map(in_twos, (*jax.tree.leaves(terms.stored()), factor.real, factor.imag))
    total = reduce(jnp.add, (a * c - b * d for a, b, c, d in zip(*parts, strict=True)))
    even, odd = jnp.unstack(stored(total), axis=1)
    return jnp.stack([even + odd, even - odd], axis=1)


@partial(_strike_sums.defjvp, symbolic_zeros=True)
def _strike_sums_jvp(primals: _SumArguments, tangents: _SumArguments) -> tuple[_Sums, _Sums]:
    (terms, offset, shift, factor), (changes, _, moves, _) = primals, tangents
    parts = []
    if not isinstance(changes.real, SymbolicZero):
        parts.append(_strike_sums(changes, offset, shift, factor))
    if not isinstance(moves, SymbolicZero):
        parts.append(moves[:, None] * _strike_sums(terms * offset, offset, shift, factor))
    return _strike_sums(*primals), reduce(jnp.add, parts)
