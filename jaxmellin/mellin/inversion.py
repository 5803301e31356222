"""Invert the transform for a flat list of rows, sharing it between rows that have one law.

Rows are sorted, and neighbouring strikes of one law form a tile with one contour. So sharing
depends on the values and not on the shapes, and a ragged list gains as much as a grid. A row
that has no such neighbours, or whose shared result fails its checks, gets its own contour.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxmellin.mellin import contour as contours
from jaxmellin.mellin.contour import Contour
from jaxmellin.mellin.integrand import Law, Payoff
from jaxmellin.mellin.trapezoid import Tiles, integrate, integrate_with
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.tiling import cut, fill

_TILE = 32  # strikes that share a contour, at most
_FEWEST = 4  # and at least
_TILES_AT_ONCE, _ROWS_AT_ONCE = 16, 48
_MOST_REFINEMENT = 729


class Rule(NamedTuple):
    """The quadrature's settings."""

    step: float  # in y
    tolerance: float  # for the change on doubling the step; the error is about its square
    nodes: int | None


class Rows(NamedTuple):
    """Options, as flat arrays."""

    law: Law
    k: Array
    is_call: Array
    forward: Array  # M(1) exp(-k)
    abscissa: Array | None


def invert(payoff: Payoff, rule: Rule, rows: Rows, wanted: Array) -> Array:
    """The expected payoff of each `wanted` row; NaN where the integral does not converge."""
    right = contours.leans_right(*stop_gradient((rows.law, rows.k)))
    values = jnp.where(wanted, jnp.nan, jnp.zeros_like(rows.k))
    if len(values) >= 2 * _FEWEST and rows.abscissa is None and rule.nodes is None:
        values = _shared(payoff, rule, rows, right, wanted, values)

    def alone(index: Array, valid: Array) -> tuple[Array, Array]:
        return index, _alone(payoff, rule, _take(rows, index), right[index], valid)

    return fill(values, jnp.isnan(values), _ROWS_AT_ONCE, alone)


def _shared(
    payoff: Payoff, rule: Rule, rows: Rows, right: Array, wanted: Array, values: Array
) -> Array:
    law, k = stop_gradient((rows.law, rows.k))
    keys = [*jax.tree.leaves(law), right.astype(k.dtype), wanted.astype(k.dtype)]
    order, heads, lasts = cut(jnp.stack(keys), k, _FEWEST, _TILE)
    heads &= wanted[order]

    def anchor(head: Array) -> Array:
        """The row from which the tile's strikes run the way that its contour leans."""
        return order[jnp.where(right[order[head]], head, lasts[head])]

    # Choosing a contour is many small steps, so it is done for more tiles at once.
    def choose(head: Array, _: Array) -> tuple[Array, Array]:
        return head, jnp.stack(_choose(_take(rows, anchor(head)), right[anchor(head)]), axis=-1)

    chosen = jnp.zeros((len(k), len(Contour._fields)), k.dtype)
    chosen = fill(chosen, heads, _ROWS_AT_ONCE, choose)

    def together(head: Array, valid: Array) -> tuple[Array, Array]:
        slots = head[:, None] + jnp.arange(min(_TILE, len(k)), dtype=head.dtype)
        index, first = order[jnp.minimum(slots, lasts[head][:, None])], anchor(head)
        tiles = Tiles(_take(rows, first).law, Contour(*chosen[head].T), k[first], rows.k[index])
        result = integrate(payoff, tiles, jnp.asarray(rule.step, k.dtype), rule.tolerance, valid)
        forward = rows.forward[index]
        call, put = payoff.parity(result.value, tiles.contour.abscissa[:, None], forward)
        # Off its own saddle a row's terms cancel more. Allow that while the cheaper option keeps
        # its relative accuracy, and the dearer one its absolute accuracy.
        unit = jnp.minimum(forward, 1)
        allowed = by_precision(k, 1e3, 30) * jnp.minimum(call, put)
        good = result.sound & (result.mass <= jnp.clip(allowed, 1e-10 * unit, 3 * unit))
        return index, jnp.where(good, jnp.where(rows.is_call[index], call, put), jnp.nan)

    return fill(values, heads, _TILES_AT_ONCE, together)


def _alone(payoff: Payoff, rule: Rule, rows: Rows, right: Array, wanted: Array) -> Array:
    """One contour a row. Where the checks fail, as under jumps of one size, the rule is refined."""
    tiles = Tiles(rows.law, _choose(rows, right), stop_gradient(rows.k), rows.k[:, None])

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        factor, values, pending = state
        refined = tiles._replace(contour=tiles.contour.straightened(factor))
        result = integrate(payoff, refined, rule.step / factor, rule.tolerance, pending)
        value = result.value
        if rule.nodes:
            value = integrate_with(payoff, refined, rule.nodes, result.reach)
        done = pending & result.sound[:, 0]
        # Through an abscissa that the user chose, the terms can cancel beyond repair.
        lost = result.mass[:, 0] > by_precision(value, 1e9, 1e3) * jnp.maximum(rows.forward, 1)
        return 3 * factor, jnp.where(done & ~lost, value[:, 0], values), pending & ~done

    start: tuple[Array, ...] = (jnp.ones((), rows.k.dtype), jnp.full_like(rows.k, jnp.nan), wanted)
    _, values, _ = jax.lax.while_loop(
        lambda state: state[2].any() & (state[0] <= _MOST_REFINEMENT),
        attempt,
        start,
    )
    return jnp.where(rows.is_call, *payoff.parity(values, tiles.contour.abscissa, rows.forward))


def _choose(rows: Rows, right: Array) -> Contour:
    """The integral does not depend on the contour, so no derivative needs to see its choice."""
    law, k, abscissa = stop_gradient((rows.law, rows.k, rows.abscissa))
    return contours.choose(law, k, right, abscissa)


def _take(rows: Rows, index: Array) -> Any:
    return jax.tree.map(lambda x: x[index], rows)
