"""Curves, dividends and dates of exercise, as the engines take them.

Lists are `[entry, row]`. Each has a `delay`, which is 0. It adds to every time, so that theta needs
one derivative and not one for each entry; a curve's `shift` does the same for rho and vega.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, PyTree

from jaxmellin.kinds import Averaging
from jaxmellin.market import Market
from jaxmellin.numerics.guards import clip_value, ratio
from jaxmellin.numerics.shapes import Entries, Reals, Rows
from jaxmellin.record import Record

_NEVER = 1e9  # years
_Tree = TypeVar("_Tree")


class StepFunction(NamedTuple):
    """A function of time that is constant on each span. The first starts at 0."""

    starts: Entries
    levels: Entries

    def before(self, time: Rows) -> Rows:
        """The level just before `time`, or the first."""
        return jnp.where(self._begun(time) & (self._ends >= time[None]), self.levels, 0).sum(axis=0)

    def integral(self, time: Rows) -> Rows:
        """The integral of the function from 0 to `time`."""
        if len(self.levels) == 1:
            return self.levels[0] * time
        reached = jnp.where(time[None] <= self._ends, time[None], self._ends)
        return jnp.where(self._begun(time), self.levels * (reached - self.starts), 0).sum(axis=0)

    def between(self, start: Rows, end: Rows) -> Rows:
        """The level on a part of one span, with the derivatives of its mean there."""
        if len(self.levels) == 1:
            return self.levels[0]
        mean = ratio(self.integral(end) - self.integral(start), end - start, end > start, 0)
        return jax.lax.stop_gradient(self.before(end)) + (mean - jax.lax.stop_gradient(mean))

    @property
    def _ends(self) -> Entries:
        return jnp.concatenate([self.starts[1:], jnp.full_like(self.starts[:1], jnp.inf)])

    def _begun(self, time: Rows) -> Bool[Array, "entries rows"]:
        """Which spans start before `time`. The first always counts."""
        return (time[None] > self.starts) | (_places(self.starts) == 0)


class Pillars(Record):
    """A `Curve`, of which `count` entries are in use."""

    times: Entries
    values: Entries
    count: Rows
    shift: Rows
    delay: Any

    def __add__(self, shift: Rows) -> "Pillars":
        return replace(self, shift=self.shift + shift)

    @property
    def used(self) -> Bool[Array, "entries rows"]:
        """Which entries are pillars, and not padding."""
        return _places(self.times) < self.count[None]

    def rises(self, power: Averaging) -> tuple[Entries, Entries]:
        """How far the time, and the integral of values to a power, rise up to each pillar."""
        totals = _raised(self.values + self.shift[None], power) * self.times
        return self.times - _previous(self.times), totals - _previous(totals)


class DividendList(Record):
    """`Dividends`, as the engines take them."""

    times: Entries
    amounts: Entries
    fractions: Entries | None
    delay: Any


class DateList(Record):
    """A contract's list of times."""

    times: Entries
    delay: Any

    def within(self, expiry: Rows) -> Entries:
        """The times in (0, expiry], and 0 for the others. Rounding can't part one from expiry."""
        left = time_left(expiry[None], self.times)
        times = jnp.where(left == 0, expiry[None], self.times + self.delay[None])
        return jnp.where((self.times > 0) & (left >= 0), times, 0)


def in_order(times: Entries, end: Rows) -> Float[Array, " time"]:
    """For one row: 0, the positive `times` as they rise, and then `end`, which also pads them."""
    order = jnp.argsort(jnp.where(times[:, 0] > 0, times[:, 0], jnp.inf), dtype=jnp.int32)
    return jnp.concatenate([0 * end, jnp.where(times[:, 0] > 0, times[:, 0], end)[order], end])


def distinct(times: Entries) -> Entries:
    """For one row, the times in some order, with 0 in place of each that repeats another."""
    times = times[jnp.argsort(times[:, 0], dtype=jnp.int32)]
    return jnp.where(time_left(times, _previous(times)) > 0, times, 0)


def schedule_of(market: Market) -> DividendList | None:
    """The dividends of a market that has reached an engine."""
    return cast(DividendList | None, market.dividends)


def steps(field: Rows | Pillars, power: Averaging = Averaging.RATE) -> StepFunction:
    """The instantaneous rate of a rate or its curve; for a vol, the instantaneous variance."""
    if not isinstance(field, Pillars):
        return StepFunction(jnp.zeros_like(field)[None], field[None] ** power)
    width, rise = field.rises(power)
    levels = ratio(rise, width, field.used & (width > 0), 0)
    first = _raised(field.values[0] + field.shift, power)
    if len(levels) > 1:  # a pillar at time 0 has no span of its own
        first = jnp.where((field.times[0] == 0) & (field.count > 1), levels[1], first)
    levels = jnp.concatenate([first[None], levels[1:]])
    ends = jnp.where(field.times > 0, field.times + field.delay[None], 0)
    starts = jnp.where(field.used, _previous(ends), _NEVER)
    floored = clip_value(levels, 0.0, jnp.inf) if power == Averaging.VARIANCE else levels
    return StepFunction(starts, floored)


def average(
    field: Rows | Pillars,
    expiry: Rows,
    power: Averaging = Averaging.RATE,
    start: Rows | None = None,
) -> Rows:
    """A curve's average from today or `start` to `expiry`, which serves a European option."""
    if not isinstance(field, Pillars):
        return field
    curve = steps(field, power)
    total, time = curve.integral(expiry), expiry
    if start is not None:
        total, time = total - curve.integral(start), time - start
    mean = jnp.where(time > 0, ratio(total, time, time > 0, 0), curve.levels[0])
    if power == Averaging.RATE:
        return mean
    return jnp.where(mean > 0, jnp.sqrt(jnp.where(mean > 0, mean, 1)), 0)


def time_left(times: Reals, passed: Reals) -> Reals:
    """`times` less what has `passed`, and exactly 0 where only rounding keeps the two apart."""
    left = times - passed
    return jnp.where(abs(left) < 8 * float(np.finfo(left.dtype).eps) * passed, 0, left)


def seen_from(field: Rows | Pillars, time: Rows, power: Averaging) -> Rows | Pillars:
    """The curve of the same instantaneous levels, with its times counted from `time`."""
    if not isinstance(field, Pillars):
        return field
    curve, passed = steps(field, power), (field.used & (field.times <= time[None])).sum(axis=0)
    kept = jnp.minimum(
        _places(field.times) + passed[None].astype(time.dtype), field.count[None] - 1
    )
    times = jnp.take_along_axis(field.times, kept.astype(jnp.int32), axis=0) - time[None]
    times = jnp.where(times > 0, times, 1)  # past the last pillar, its level goes on
    means = (jax.vmap(curve.integral)(times + time[None]) - curve.integral(time)[None]) / times
    if power == Averaging.VARIANCE:
        means = jnp.where(means > 0, jnp.sqrt(jnp.where(means > 0, means, 1)), 0)
    count = jnp.maximum(field.count - passed.astype(time.dtype), 1)
    return Pillars(times, means, count, jnp.zeros_like(time), field.delay)


def delays(tree: PyTree) -> list[Rows]:
    """The `delay` of each curve, dividend list and date list in a tree. They are all equal."""
    return [x.delay for x in jax.tree.leaves(tree, is_leaf=_is_list) if _is_list(x)]


def delayed(tree: _Tree, delay: Rows | None) -> _Tree:
    """The tree with this delay in each of its lists."""
    return jax.tree.map(
        lambda x: replace(x, delay=delay) if _is_list(x) else x, tree, is_leaf=_is_list
    )


def as_leaves(
    tree: _Tree,
) -> tuple[list[Rows | Entries], Callable[[Sequence[Rows | Entries]], _Tree]]:
    """A tree's arrays, with one delay for all its lists, and the way back."""
    leaves, structure = jax.tree.flatten((delayed(tree, None), delays(tree)[:1]))

    def rebuilt(leaves: Sequence[Rows | Entries]) -> _Tree:
        bare, delay = jax.tree.unflatten(structure, leaves)
        return delayed(bare, *delay or [None])

    return leaves, rebuilt


def _raised(values: Reals, power: Averaging) -> Reals:
    """Rates as they are, or the squares of vols. A vol that a shift has taken below 0 is 0."""
    return values if power == Averaging.RATE else jnp.where(values < 0, 0, values) ** 2


def _is_list(node: object) -> bool:
    return isinstance(node, Pillars | DividendList | DateList)


def _places(entries: Entries) -> Float[Array, "entries 1"]:
    """Each entry's index, as a column."""
    return jnp.arange(len(entries), dtype=entries.dtype)[:, None]


def _previous(entries: Entries) -> Entries:
    """Each entry's predecessor, and 0 for the first."""
    return jnp.concatenate([jnp.zeros_like(entries[:1]), entries[:-1]])
