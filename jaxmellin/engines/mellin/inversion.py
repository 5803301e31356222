"""Expected payoffs by inverting the transform, which is shared between rows that have one law.

Rows are sorted, and neighbouring strikes of one law form a tile with one contour. So sharing
depends on the values and not on the shapes, and a ragged list gains as much as a grid. A row
that has no such neighbours, or whose shared result fails its checks, gets its own contour.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jaxtyping import Int

from jaxmellin.engines.mellin.contour import Contour, choose_contour
from jaxmellin.engines.mellin.integrand import Law, Payoff
from jaxmellin.engines.mellin.trapezoid import PerStrike, Tiles, integrate, integrate_fixed
from jaxmellin.engines.settings import Accuracy
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.shapes import Mask, Reals, RowIndices, RowMask, Rows, Scalar
from jaxmellin.runtime import blocks
from jaxmellin.runtime.blocks import fill, gatherer, take
from jaxmellin.runtime.rowwise import rowwise
from jaxmellin.runtime.sharing import tiles

_FEWEST_STRIKES = 4  # that share a contour
# Tiles at once, and the most strikes in one. A batch is always paid for in full.
_SHORT_LIST, _LONG_LIST = (20, 16), (24, 32)
_SHARED_PASSES, _OWN_PASSES = 3, 7

# The step, and the tolerance for the change on doubling it.
_SMOOTH_RULES = {"fast": (0.18, 3e-3), "standard": (0.1, 3e-5), "high": (0.05, 1e-8)}
_STRICT_RULES = {"fast": (0.12, 1e-5), "standard": (0.055, 2e-9), "high": (0.04, 1e-11)}
_SINGLE_RULE = (0.12, 1e-4)


class _Rule(NamedTuple):
    """The trapezoid rule's settings."""

    step: float  # in y, at first
    tolerance: float  # for the change on doubling the step; the error is about its square
    nodes: int | None


class CallsAndPuts(NamedTuple):
    """Options on Y - k, where Y has the `law` and k is the log strike. The arrays broadcast."""

    law: Law
    k: Reals
    is_call: Mask
    wanted: Mask
    abscissa: Reals | None  # in z; None leaves it to the engine


class _Integrands(NamedTuple):
    """What each row integrates, as flat arrays."""

    law: Law
    k: Rows
    is_call: Rows  # 1 or 0
    forward: Rows  # M(1) exp(-k)
    abscissa: Rows | None
    side: Rows  # 1 if the contour is to lean right, and else -1


_StrikeRows = Int[Array, "tile strike"]
_Pass = Callable[[Rows, Mask, Scalar], Rows]  # (values so far, `Tiles.alone`, the step's divisor)


def expectation(
    payoff: Payoff, options: CallsAndPuts, accuracy: Accuracy, nodes: int | None
) -> tuple[Reals, Reals, Mask]:
    """The expected payoff, ln E[exp(Y)], and whether the row was wanted and has any variance.

    The first is 0 where the last is false, and NaN where the integral does not converge.
    """
    dtype = options.k.dtype
    law, _, *choices = options
    leaves, structure = jax.tree.flatten((law, *stop_gradient(choices)))
    k, *columns = jnp.broadcast_arrays(options.k, *(leaf.astype(dtype) for leaf in leaves))
    # Off the saddle the terms cancel, which takes the finest step to survive.
    accuracy = accuracy if options.abscissa is None else "high"
    rules = _SMOOTH_RULES if options.law.has_single_scale else _STRICT_RULES
    rule = _Rule(*(rules[accuracy] if dtype == np.float64 else _SINGLE_RULE), nodes)

    def flat(k: Rows, *columns: Rows) -> tuple[Rows, Rows, Rows]:
        law, is_call, wanted, abscissa = jax.tree.unflatten(structure, columns)
        growth = law.log_growth()
        variance, pivot = stop_gradient(law).asymptote()
        random = (wanted > 0) & ~(abs(variance) <= by_precision(k, 1e-22, 1e-10))
        side = jnp.where(k >= pivot, 1, -jnp.ones_like(k))
        rows = _Integrands(law, k, is_call, jnp.exp(growth - k), abscissa, side)
        return _invert(payoff, rule, rows, random), growth, random.astype(dtype)

    results = rowwise(flat, k.ravel(), *(c.ravel() for c in columns))
    value, growth, random = (result.reshape(k.shape) for result in results)
    return value, growth, random > 0


def _invert(payoff: Payoff, rule: _Rule, rows: _Integrands, wanted: RowMask) -> Rows:
    """The expected payoff of each `wanted` row; NaN where the integral does not converge.

    The first passes take the tiles, and the others the rows that are left. Each kind refines the
    rule where its checks fail, as under jumps. They are one loop, so that they compile once.
    """
    at_once = blocks.wide.value or len(rows.k) < 2 * _FEWEST_STRIKES
    share = not at_once and rows.abscissa is None and rule.nodes is None
    work = _at_once(payoff, rule, rows) if at_once else _batched(payoff, rule, rows, wanted, share)

    def one_pass(state: tuple[Scalar, Rows]) -> tuple[Scalar, Rows]:
        number, values = state
        fineness = 3 ** jnp.where(number < 0, number + _SHARED_PASSES, number)
        return number + 1, work(values, number >= 0, fineness)

    first = jnp.asarray(-_SHARED_PASSES * share, rows.k.dtype)
    _, values = jax.lax.while_loop(
        lambda state: jnp.isnan(state[1]).any() & (state[0] < _OWN_PASSES),
        one_pass,
        (first, jnp.where(wanted, jnp.nan, jnp.zeros_like(rows.k))),
    )
    return jnp.where(jnp.isinf(values), jnp.nan, values)


def _at_once(payoff: Payoff, rule: _Rule, rows: _Integrands) -> _Pass:
    """A pass that takes all rows together, each as a tile of its own.

    It suits an accelerator, where sorts and gathers would cost more than sharing saves.
    """
    law, k, side, abscissa = stop_gradient((rows.law, rows.k, rows.side, rows.abscissa))
    contour = choose_contour(payoff, law, k, side, abscissa)

    def one_pass(values: Rows, alone: Mask, fineness: Scalar) -> Rows:
        tasks = jnp.isnan(stop_gradient(values))
        tile = Tiles(rows.law, contour, contour.axes(fineness), k, rows.k[:, None], alone)
        terms = rows.is_call[:, None] > 0, rows.forward[:, None]
        return jnp.where(tasks, _values(payoff, rule, fineness, tile, *terms, tasks)[:, 0], values)

    return one_pass


def _batched(payoff: Payoff, rule: _Rule, rows: _Integrands, wanted: RowMask, share: bool) -> _Pass:
    """A pass that takes a few tiles at a time, and only those that are still to do."""
    law, k, abscissa = stop_gradient((rows.law, rows.k, rows.abscissa))
    (batch, most), width = _SHORT_LIST if len(k) <= 256 else _LONG_LIST, 1
    # A tile is known by its place in this order. Its strikes run from there the way that it leans.
    order = lengths = jnp.arange(len(k), dtype=jnp.int32)
    if share:
        keys = [*jax.tree.leaves(law), jnp.where(wanted, rows.side, 0)]
        (order, lengths), width = tiles(keys, rows.side * k, _FEWEST_STRIKES, most), most
    anchors, laws = gatherer((law, k, rows.side, abscissa)), gatherer(rows.law)
    strikes = gatherer((rows.k, rows.is_call, rows.forward))

    def choose(places: RowIndices, _: RowMask) -> tuple[RowIndices, Reals]:
        """These tiles' contours, with no derivative, since the integral does not depend on them."""
        return places, jnp.stack(choose_contour(payoff, *anchors(take(order, places))), axis=-1)

    def one_pass(values: Rows, alone: Mask, fineness: Scalar) -> Rows:
        tasks = jnp.isnan(take(stop_gradient(values), order)) & (alone | (lengths > 0))
        chosen = fill(jnp.zeros((len(k), len(Contour._fields)), k.dtype), tasks, 2 * batch, choose)

        def work(places: RowIndices, valid: RowMask) -> tuple[_StrikeRows, PerStrike]:
            slots = jnp.arange(width, dtype=places.dtype)[None]
            own = (slots == 0) | (~alone & (slots < take(lengths, places)[:, None]))
            index = take(order, places[:, None] + jnp.where(own, slots, 0))
            log_strike, is_call, forward = strikes(index)
            contour, anchor = Contour(*take(chosen, places).T), stop_gradient(log_strike[:, 0])
            shape = contour, contour.axes(fineness)
            tile = Tiles(laws(index[:, 0]), *shape, anchor, log_strike, alone)
            priced = _values(payoff, rule, fineness, tile, is_call > 0, forward, valid)
            return jnp.where(own, index, -1), priced

        return fill(values, tasks, batch, work)

    return one_pass


def _values(
    payoff: Payoff,
    rule: _Rule,
    fineness: Scalar,
    tiles: Tiles,
    is_call: Mask,
    forward: PerStrike,
    wanted: RowMask,
) -> PerStrike:
    """The tiles' values: NaN where another pass may succeed, and infinity where none can."""
    found = integrate(payoff, tiles, rule.step / fineness, rule.tolerance, wanted)
    value = integrate_fixed(payoff, tiles, rule.nodes, found.cutoff) if rule.nodes else found.value
    call, put = payoff.parity(value, tiles.contour.abscissa[:, None], forward)
    # Off its own saddle a row's terms cancel more. Allow that while the cheaper option keeps
    # its relative accuracy, and the dearer one its absolute accuracy.
    unit = jnp.minimum(forward, 1)
    allowed = by_precision(value, 1e3, 30) * jnp.minimum(call, put)
    tame = found.mass <= jnp.clip(allowed, float(np.finfo(value.dtype).tiny), 3 * unit)
    # Through an abscissa that the user chose, they can cancel beyond repair.
    lost = found.mass > by_precision(value, 1e9, 1e3) * jnp.maximum(forward, 1)
    value = jnp.where(lost, jnp.inf, jnp.where(is_call, call, put))
    return jnp.where(found.converged & (tame | tiles.alone), value, jnp.nan)
