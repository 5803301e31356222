"""Curves, dividends and dates of exercise: from arrays to columns, and on to the engines."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxmellin.engines.terms import DateList, DividendList, Pillars
from jaxmellin.kinds import MOST_DATES, MOST_DIVIDENDS, MOST_PILLARS, Averaging, Dates, Kind, Number
from jaxmellin.numerics.shapes import RowMask, Rows
from jaxmellin.runtime.kernel import Column, is_traced, namespace
from jaxmellin.status import Status

_CAPACITIES = (
    32,
    64,
    256,
    MOST_DATES,
)  # a list is padded to one of these, so that few programs serve

EntryList = Pillars | DividendList | DateList
RowsByStatus = list[tuple[RowMask, Status]]


class ListShape(NamedTuple):
    """The columns of a field that has a list a row: `capacity` of them for each of its `sides`.

    A curve's sides are its times and values, and its field's own column has its count of pillars.
    """

    noun: int  # 0 for the contract, 1 for the market and 2 for the model
    name: str
    sides: int
    capacity: int


def to_columns(name: str, kind: Kind, given: Mapping[str, Column]) -> tuple[int, int, list[Column]]:
    """A list's count of entries, its capacity, and its columns. A number serves for every entry."""
    numpy = namespace(given)
    sides = [numpy.atleast_1d(numpy.asarray(x)) for x in given.values()]
    lengths = [x.shape[-1] for x in sides]
    if len(set(lengths) - {1}) > 1:
        counts = (f"{n} {side}" for side, n in zip(given, lengths, strict=True) if n != 1)
        raise ValueError(f"{name} has {', but '.join(counts)}")
    count, most, what = min(lengths) and max(lengths), MOST_DIVIDENDS, "dividends"
    if isinstance(kind, Dates | Number):
        most, what = (
            (MOST_DATES, kind.what) if isinstance(kind, Dates) else (MOST_PILLARS, "pillars")
        )
    if count > most:
        raise ValueError(f"a row can have {most} {what}, not {count}")
    if not count and isinstance(kind, Number):
        raise ValueError(f"the curve for {name} has no pillars")
    capacity = (
        max(count, 1)
        if is_traced(sides)
        else next(capacity for capacity in _CAPACITIES if capacity >= count)
    )
    full = (numpy.broadcast_to(x, (*x.shape[:-1], count)) for x in sides)
    padding = [0.0] * (capacity - count)
    return (
        count,
        capacity,
        [column for x in full for column in (*numpy.moveaxis(x, -1, 0), *padding)],
    )


def gather(kind: Kind, columns: Sequence[Rows], sides: int, count: Rows | None) -> EntryList:
    """The list that `to_columns` made these columns of, as the engines take it."""
    (times, *others), zero = jnp.split(jnp.stack(columns), sides), jnp.zeros_like(columns[0])
    if count is not None:
        return Pillars(times, others[0], count, zero, zero)
    if isinstance(kind, Dates):
        return DateList(times, zero)
    return DividendList(times, others[0], others[1] if others[1:] else None, zero)


def screen(entries: EntryList, kind: Kind) -> tuple[EntryList, RowsByStatus]:
    """The list with harmless values in place of bad ones, and the rows that break each rule."""
    if isinstance(entries, DividendList):
        return _screen_dividends(entries)
    assert isinstance(kind, Number | Dates)
    if isinstance(entries, Pillars) and isinstance(kind, Number):
        return _screen_curve(entries, kind)
    safe = replace(entries, times=jnp.where(jnp.isfinite(entries.times), entries.times, 0))
    return safe, [(jnp.isnan(entries.times).any(axis=0), kind.status)]


def _screen_curve(curve: Pillars, domain: Number) -> tuple[Pillars, RowsByStatus]:
    width, rise = curve.rises(Averaging.VARIANCE)
    first = jnp.arange(len(width), dtype=np.int32)[:, None] == 0
    rules = {
        Status.INVALID_PILLARS: jnp.isfinite(curve.times) & ((width > 0) | (first & (width == 0))),
        domain.status: domain.holds(curve.values),
    }
    if domain.curve == Averaging.VARIANCE:
        slack = 8 * float(np.finfo(rise.dtype).eps) * curve.values**2 * curve.times
        rules[Status.NEGATIVE_FORWARD_VARIANCE] = rise >= -slack
    broken = [((curve.used & ~holds).any(axis=0), status) for status, holds in rules.items()]
    good = ~jnp.stack([rows for rows, _ in broken]).any(axis=0) & (curve.count > 0)
    kept = curve.used & good[None]
    times, values = jnp.where(kept, curve.times, 1), jnp.where(kept, curve.values, domain.typical)
    return replace(curve, times=times, values=values, count=jnp.where(good, curve.count, 1)), broken


def _screen_dividends(schedule: DividendList) -> tuple[DividendList, RowsByStatus]:
    times, amounts, fractions = schedule.times, schedule.amounts, schedule.fractions
    valid, pays = jnp.isfinite(times) & jnp.isfinite(amounts) & (amounts >= 0), amounts != 0
    broken: RowsByStatus = []
    if fractions is not None:
        proper = (fractions >= 0) & (fractions < 1)
        broken.append((~proper.all(axis=0), Status.INVALID_FRACTION))
        pays, fractions = pays | (fractions != 0), jnp.where(valid & proper, fractions, 0)
    broken.append(((~valid & pays).any(axis=0), Status.INVALID_DIVIDENDS))  # padding has any time
    times, amounts = jnp.where(valid, times, 0), jnp.where(valid, amounts, 0)
    return DividendList(times, amounts, fractions, schedule.delay), broken
