"""A fit of a model that has lists, as one of its flat form, whose times are held."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxmellin.calibration.constraints import Bounds, by_field
from jaxmellin.kinds import Listed, Number, Time
from jaxmellin.models.base import Model
from jaxmellin.models.lists import entries_of, entry_names, flat, lists_of
from jaxmellin.record import Numbers, domains, fields, kinds_of
from jaxmellin.runtime.kernel import is_traced

_SPANS = 4


class FlatTask(NamedTuple):
    """What `calibrate` was given, with a field for each entry of a list."""

    start: Model | type[Model]
    fixed: dict[str, Numbers]
    bounds: Bounds


def flat_task(
    start: Model | type[Model], fixed: Mapping[str, Numbers], bounds: Bounds, expiries: Numbers
) -> FlatTask:
    """The task for the flat form. A list's name stands for each of its entries."""
    whole = start if isinstance(start, type) else type(start)
    fixed, bounds = by_field(whole, fixed), by_field(whole, bounds)
    example = flat(typical_model(whole, fixed, expiries) if isinstance(start, type) else start)
    model = type(example)
    times = {n: getattr(example, n) for n, kind in domains(model).items() if isinstance(kind, Time)}
    held = times | by_entry(model, fixed)
    limits = {own: x for name, x in bounds.items() for own in entry_names(model, name) or [name]}
    return FlatTask(model if isinstance(start, type) else example, held, limits)


def by_entry(model: type[Model], values: Mapping[str, Numbers]) -> dict[str, Any]:
    """For a flat class, the values of its fields, from some that may be of whole lists."""
    found: dict[str, Any] = {}
    for name, value in values.items():
        if (names := entry_names(model, name)) in ([], [name]):
            found[name] = value
            continue
        if len(entries := entries_of(name, value)) not in (1, len(names)):
            raise ValueError(f"{name} has {len(names)} entries, not {len(entries)}")
        found = dict(zip(names, entries * len(names), strict=False)) | found
    return by_field(model, found)


def typical_model(model: type[Model], given: Mapping[str, Any], expiries: Numbers) -> Model:
    """A model of typical values, and of the `given` lists. Spans are chosen from the expiries."""
    kinds, lists = kinds_of(model), lists_of(model)
    values: dict[str, Any] = {
        n: x.typical for n, x in kinds.items() if isinstance(x, Number | Listed)
    }
    values |= {name: x for name, x in given.items() if name in lists and np.ndim(x)}
    for times in {kind.along for kind in lists.values() if kind.along}:
        values[times] = given[times] if times in given else spans(expiries)
    for name, kind in lists.items():
        if kind.along and not np.ndim(given.get(name, 0)):
            count = len(entries_of(kind.along, values[kind.along]))
            values[name] = kind.entry.typical if name in given else [kind.entry.typical] * count
    return model(**values)


def spans(expiries: Numbers) -> list[float]:
    """A few of the expiries, the last among them, that are about evenly spaced in their logs."""
    if is_traced([expiries]):
        raise ValueError('with traced expiries, give the spans, as in fixed={"times": [0.5, 1]}')
    known = np.unique(np.asarray(expiries, float))
    if len(known := known[(known > 0) & np.isfinite(known)]) <= _SPANS:
        return known.tolist() or [1.0]
    wanted = np.geomspace(known[0], known[-1], _SPANS + 1)[1:]
    return np.unique(known[abs(np.log(known / wanted[:, None])).argmin(axis=1)]).tolist()


def start_values(start: Model | type[Model]) -> dict[str, Any]:
    """A start's values, by the names of its fields and of its lists' entries; none for a class."""
    return {} if isinstance(start, type) else fields(start) | fields(flat(start))
