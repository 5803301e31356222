"""Models whose parameters are lists, and their flat forms.

The verbs, the engines, fits and books know only parameters that are one number a row. So a model
with lists enters as its flat form, which has a field for each entry, such as `kappa_2`, and
passes each formula on to the model itself. Results go back through `unflattened`.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import count, takewhile
from typing import Any, ClassVar, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxmellin.kinds import Kind, Listed
from jaxmellin.models.base import Model, ModelType, contour_hints, dynamics_of, faults_of
from jaxmellin.models.dynamics import VarianceFields
from jaxmellin.models.hints import ContourHints, FitHints, Interval
from jaxmellin.models.sum import Sum, parts_of, split
from jaxmellin.numerics.shapes import Complexes, Reals
from jaxmellin.record import Numbers, declare, fields, kinds_of
from jaxmellin.runtime.kernel import cached, namespace
from jaxmellin.status import Fault

MOST_ENTRIES = 64
_T = TypeVar("_T")
_Lengths = Mapping[str, int]  # of each list; 0 for one that was given as a plain number


class Flat(Model):
    """The base of the flat forms. There is one class for each model and lengths of its lists."""

    _whole: ClassVar[type[Model]]
    _lengths: ClassVar[_Lengths]

    def whole(self) -> Model:
        """The model itself, for its formulas. A plain number for a list is a list of one."""
        values = {name: getattr(self, name, None) for name in kinds_of(self._whole)}
        for name, length in self._lengths.items():
            values[name] = _stacked([getattr(self, x) for x in _names(name, length)])
        return self._whole(**values)

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        """The model's own."""
        return self.whole().log_moment(z, expiry)

    def strip(self, expiry: Reals | float) -> Interval:
        """The model's own."""
        return self.whole().strip(expiry)

    def shift_vol(self, shift: Reals) -> Self:
        """The model's own, row by row, so that a shift broadcasts with its lists."""
        if jnp.ndim(shift):
            return jax.vmap(type(self).shift_vol)(self, shift)
        values = fields(self.whole().shift_vol(shift))
        for name, length in self._lengths.items():
            entries = jnp.unstack(values.pop(name), axis=-1)
            values |= zip(_names(name, length), entries, strict=True)
        return type(self)(**values)

    def _faults(self, expiry: Reals) -> list[Fault]:
        found = faults_of(self.whole(), expiry)
        return [replace(x, fields=tuple(_spread(self._lengths, x.fields))) for x in found]


@cached
def lists_of(model: type[Model]) -> dict[str, Listed]:
    """The fields of a class of model that are lists."""
    return {name: kind for name, kind in kinds_of(model).items() if isinstance(kind, Listed)}


def flat(model: Model) -> Model:
    """A model's flat form, which is the model itself if it has no lists."""
    if not (lists := lists_of(type(model))):
        return model
    if parts_of(type(model))[0].prefix:
        return Sum(map(flat, split(model)))
    values, lengths = fields(model), {}
    given = {name: entries_of(name, values.pop(name)) for name in lists}
    for name, kind in lists.items():
        entries = given[name]
        if kind.along and len(entries) not in (1, spans := len(given[kind.along])):
            raise ValueError(f"{name} has {len(entries)} entries, but {kind.along} has {spans}")
        lengths[name] = 0 if kind.along and entries[0] is getattr(model, name) else len(entries)
        values |= zip(_names(name, lengths[name]), entries, strict=True)
    return _flat_class(type(model), tuple(lengths.items()))(**values)


def unflattened(model: Model) -> Model:
    """The model whose flat form this is, with each list on a last axis."""
    if isinstance(model, Flat):
        plain = {name: getattr(model, name) for name, n in model._lengths.items() if not n}
        return replace(model.whole(), **plain)
    has_flat_parts = any(issubclass(part.model, Flat) for part in parts_of(type(model)))
    return Sum(map(unflattened, split(model))) if has_flat_parts else model


def whole_class(part: type[Model]) -> type[Model]:
    """The class whose flat form a part of a sum is; or that part's own."""
    return part._whole if issubclass(part, Flat) else part


def entries_of(name: str, value: Numbers) -> list[Any]:
    """A list's entries, from its last axis. A plain number is the one entry."""
    try:
        array = namespace(value).asarray(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} is not a rectangular array of numbers") from None
    if not array.ndim:
        return [value]
    if not 0 < array.shape[-1] <= MOST_ENTRIES:
        raise ValueError(f"{name} must have 1 to {MOST_ENTRIES} entries, not {array.shape[-1]}")
    entries = [array[..., k] for k in range(array.shape[-1])]
    # Python's numbers have no precision of their own, and must not set the call's.
    is_plain = isinstance(value, list | tuple) and isinstance(array, np.ndarray)
    return [x.tolist() for x in entries] if is_plain else entries


def entry_names(model: type[Model], name: str) -> list[str]:
    """The fields of a flat class that hold the list or the number `name`."""
    if name in kinds_of(model):
        return [name]
    return list(takewhile(kinds_of(model).__contains__, (f"{name}_{k}" for k in count(1))))


def spans_of(model: type[Model], variance: VarianceFields) -> list[VarianceFields]:
    """For a flat class, the fields of a variance in each of its spans. A constant one has one."""
    each = [entry_names(model, name) or [""] for name in variance]
    spans = range(max(map(len, each)))
    return [VarianceFields(*(x[min(k, len(x) - 1)] for x in each)) for k in spans]


def has_spans(model: type[Model]) -> bool:
    """Whether a class of model has a variance whose parameters change by span."""
    return any(variance.times for variance in dynamics_of(model).variances)


def every_span(model: type[Model]) -> list[VarianceFields]:
    """For a flat class, the fields of each span of each of its variances."""
    return [span for each in dynamics_of(model).variances for span in spans_of(model, each)]


def _names(name: str, length: int) -> list[str]:
    return [f"{name}_{k + 1}" for k in range(length)] or [name]


def _spread(lengths: _Lengths, names: Mapping[str, object] | tuple[str, ...]) -> dict[str, str]:
    """The flat form's fields for some of the model's, with the one that each is of."""
    return {own: name for name in names for own in _names(name, lengths.get(name, 0))}


def _for_each_entry(lengths: _Lengths, values: Mapping[str, _T]) -> dict[str, _T]:
    return {own: values[name] for own, name in _spread(lengths, values).items()}


def _stacked(entries: list[Any]) -> Any:
    xp = namespace(entries)
    return xp.stack(xp.broadcast_arrays(*entries), axis=-1)


def _of_whole(hint: Callable[..., _T], model: Flat, *arguments: object) -> _T:
    return hint(model.whole(), *arguments)


def _entry_kinds(model: type[Model], lengths: _Lengths) -> dict[str, Kind]:
    found: dict[str, Kind] = {}
    for name, kind in kinds_of(model).items():
        if not isinstance(kind, Listed):
            found[name] = kind
            continue
        for k, own in enumerate(_names(name, lengths[name])):
            if own != name and own in kinds_of(model):
                raise TypeError(
                    f"{model.__name__} cannot have both a list {name} and a field {own}"
                )
            found[own] = replace(kind.entry, typical=kind.typical[min(k, len(kind.typical) - 1)])
    return found


@cache
def _flat_class(model: type[Model], pairs: tuple[tuple[str, int], ...]) -> type[Model]:
    lengths, fit, (single_scale, *hints) = dict(pairs), model._fit, contour_hints(model)
    declared = {name: declare(kind) for name, kind in _entry_kinds(model, lengths).items()}
    wrapped: list[Any] = [partial(_of_whole, hint) if callable(hint) else None for hint in hints]
    members = {
        "__annotations__": dict.fromkeys(declared, Numbers),
        "__module__": model.__module__,
        "__qualname__": f"{model.__qualname__}{list(lengths.values())}",
        "_whole": model,
        "_lengths": lengths,
        "vertical_contour": model.vertical_contour,
        "_dynamics": dynamics_of(model),
        "_contour": ContourHints(single_scale, *wrapped),
        "_fit": FitHints(
            lambda vols: [_for_each_entry(lengths, start) for start in fit.starts(vols)],
            variance_powers=_for_each_entry(lengths, fit.variance_powers),
        ),
    }
    return cast(type[Model], ModelType(model.__name__, (Flat,), members | declared))
