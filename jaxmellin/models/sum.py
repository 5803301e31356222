"""Models that add."""

import dataclasses
import operator
import re
from collections.abc import Iterable, Mapping
from functools import cache, reduce
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar, cast

import jax.numpy as jnp

from jaxmellin._exports import hyphenated
from jaxmellin.kinds import Kind, Listed
from jaxmellin.models.base import Model, ModelType, dynamics_of, faults_of
from jaxmellin.models.dynamics import Dynamics, Increments, VarianceFields
from jaxmellin.models.hints import Interval
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, Reals
from jaxmellin.record import Numbers, declare, fields, has_shared_fields, kinds_of
from jaxmellin.runtime import store
from jaxmellin.status import Fault

_T = TypeVar("_T")


class Part(NamedTuple):
    """A class of model within a sum, whose fields have the part's own names after a prefix."""

    model: type[Model]
    prefix: str

    def own(self, values: Mapping[str, _T]) -> dict[str, _T]:
        """The part's share of values for the sum's fields, under the part's own names."""
        return {name: values[self.prefix + name] for name in kinds_of(self.model)}


class _SumType(ModelType):
    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        return _joined(*args, **kwargs) if cls is Sum else super().__call__(*args, **kwargs)


class Sum(Model, metaclass=_SumType):
    """Models that are independent factors of the log return: `a + b`, or `Sum([a, b])`.

    The log moment is the sum of the parts'. Each sum of classes is a subclass, whose fields are
    those of its parts after a prefix, so it is flat like any other model. Vega raises the vol of
    every part. `Heston + Heston` is the model of Christoffersen, Heston and Jacobs (2009).

    Args:
        parts: Any models. One that is itself a sum gives its own parts.

    >>> import jaxmellin as jm
    >>> model = jm.BlackScholes(0.1) + jm.NIG(alpha=15.0, beta=-5.0, delta=0.5)
    >>> print(model.parts[1].beta, model.nig_beta)
    -5.0 -5.0
    """

    _parts: ClassVar[tuple[Part, ...]]

    if TYPE_CHECKING:

        def __init__(self, parts: Iterable[Model]) -> None: ...

    @property
    def parts(self) -> tuple[Model, ...]:
        """The models that were added, in order. None is itself a sum."""
        values = fields(self)
        return tuple(part.model(**part.own(values)) for part in self._parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sum, (self.parts,)

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        """The sum of the parts'."""
        return reduce(operator.add, (Pair.of(x.log_moment(z, expiry)) for x in self.parts)).join()

    def strip(self, expiry: Reals | float) -> Interval:
        """What the parts' strips have in common."""
        return common_strip(part.strip(expiry) for part in self.parts)

    def shift_vol(self, shift: Reals) -> Self:
        """Raise each part's vol."""
        return cast(Self, _joined(part.shift_vol(shift) for part in self.parts))

    def _faults(self, expiry: Reals) -> list[Fault]:
        return [
            dataclasses.replace(fault, fields=tuple(part.prefix + name for name in fault.fields))
            for part, model in zip(self._parts, self.parts, strict=True)
            for fault in faults_of(model, expiry)
        ]


def parts_of(model: type[Model]) -> tuple[Part, ...]:
    """The parts of a class of sum. A model with formulas of its own is its own one part."""
    if issubclass(model, Sum) and (model.log_moment, model.strip) == (Sum.log_moment, Sum.strip):
        return model._parts
    return (Part(model, ""),)


def split(model: Model) -> list[Model]:
    """The models that `parts_of` names."""
    return [part.model(**part.own(fields(model))) for part in parts_of(type(model))]


def added(*models: type[Model]) -> type[Model]:
    """The class of the sums of such models."""
    for model in models:
        if has_shared_fields(model):
            name = model.__name__
            raise TypeError(f"{name} is the whole law at each expiry, so no model adds to it")
    return _subclass(tuple(part.model for model in models for part in parts_of(model)))


def field_named(model: type[Model], name: str) -> str:
    """The field for `heston.kappa`, or for `kappa` if one part has it. Else the name as it is."""
    if (plain := re.sub("[-.]", "_", name)) in kinds_of(model):
        return plain
    if not issubclass(model, Sum):
        return own if (own := plain.removeprefix(f"{_label(model)}_")) in kinds_of(model) else name
    found = [part.prefix + plain for part in parts_of(model) if plain in kinds_of(part.model)]
    if len(found) > 1:
        raise ValueError(f"several parts have {name}; name one, as {' or '.join(found)}")
    return found[0] if found else name


def _label(model: type[Model]) -> str:
    return hyphenated(model.__name__).replace("-", "_")


def _within(part: Part, kind: Kind) -> Kind:
    """The kind of a part's field in a sum, where any field that it names has the prefix."""
    if isinstance(kind, Listed) and kind.along:
        return dataclasses.replace(kind, along=part.prefix + kind.along)
    return kind


@cache
def _subclass(models: tuple[type[Model], ...]) -> type[Model]:
    labels = [*map(_label, models)]
    numbers = [
        labels[: k + 1].count(x) if labels.count(x) > 1 else "" for k, x in enumerate(labels)
    ]
    parts = tuple(map(Part, models, map("{}{}_".format, labels, numbers)))
    kinds = {p.prefix + n: _within(p, k) for p in parts for n, k in kinds_of(p.model).items()}
    declared = {name: declare(kind) for name, kind in kinds.items()}
    each = [dynamics_of(part.model) for part in parts]
    variances = tuple(
        VarianceFields(*(name and part.prefix + name for name in names))
        for part, dynamics in zip(parts, each, strict=True)
        for names in dynamics.variances
    )
    increments = max(Increments.STATIONARY, *(dynamics.increments for dynamics in each))
    # A kept program is known by its model's name only if all the code behind that name is ours.
    foreign = (model.__module__ for model in models if not store.stable_name(model))
    namespace = {
        "__annotations__": dict.fromkeys(declared, Numbers),
        "__module__": next(foreign, __name__),
        "__qualname__": " + ".join(model.__qualname__ for model in models),
        "_parts": parts,
        "vertical_contour": any(model.vertical_contour for model in models),
        "_dynamics": Dynamics(increments, variances),
    }
    name = " + ".join(model.__name__ for model in models)
    return cast(type[Model], _SumType(name, (Sum,), namespace | declared))


def _joined(parts: Iterable[Model]) -> Model:
    models = list(parts)
    if not models or not all(isinstance(model, Model) for model in models):
        raise TypeError(f"the parts of a Sum must be models such as Heston(…), not {models!r}")
    return added(*map(type, models))(*(x for model in models for x in fields(model).values()))


def common_strip(strips: Iterable[Interval]) -> Interval:
    """The interval that lies within each of some strips."""
    lows, highs = zip(*strips, strict=True)
    return reduce(jnp.maximum, lows), reduce(jnp.minimum, highs)
