"""The base of contracts, markets and models: a frozen pytree whose fields declare their kinds."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Generic,
    Protocol,
    TypeVar,
    cast,
    dataclass_transform,
)

import jax
import numpy as np
from jax import Array

from jaxmellin.kinds import Flag, Kind, Number, Shared
from jaxmellin.runtime.kernel import cached

_Given = TypeVar("_Given")


class AnyArray(Protocol):
    """An array of NumPy's or JAX's, or a column of a DataFrame."""

    def __array__(self) -> np.ndarray: ...


# A number, a list or an array; and the same of booleans.
Numbers = float | AnyArray | Sequence[float | AnyArray | Sequence[float]]
Flags = bool | AnyArray | Sequence[bool | AnyArray | Sequence[bool]]

if TYPE_CHECKING:

    class Field(Generic[_Given]):
        """A field that is given as `_Given`. The verbs hand it to a formula as an array."""

        def __get__(self, record: object, owner: object) -> Array: ...
        def __set__(self, record: object, value: _Given) -> None: ...

else:
    Field = Annotated[_Given, "field"]


def declare(kind: Kind, *, default: object = dataclasses.MISSING) -> Any:
    """Declare a field of a record, as in `strike: Field[Numbers] = declare(Number(…))`."""
    return dataclasses.field(default=default, metadata={"kind": kind})


# Told that it is frozen, mypy would forget what an inherited `Field` is read as.
@dataclass_transform(eq_default=False, field_specifiers=(declare,))
class Record:
    """Subclasses become frozen dataclasses and JAX pytrees."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        _register(cls)

    @classmethod
    def _kinds(cls) -> dict[str, Kind]:
        """Each field's kind. It is inherited, and one that is never declared is any number."""
        found: dict[str, Kind] = {}
        for base in reversed(cls.__mro__):
            for field in dataclasses.fields(base) if dataclasses.is_dataclass(base) else ():
                inherited = found.get(field.name, Number(typical=0.1))
                found[field.name] = field.metadata.get("kind", inherited)
        return {field.name: found[field.name] for field in dataclasses.fields(cast(Any, cls))}


def _register(cls: Any) -> None:
    """Make a dataclass a pytree whose structure differs from that of every other class.

    With `jax.tree_util.register_dataclass`, two classes with as many fields have structures that
    compare equal. Now and then `jit` would then run one model's program for another.
    """
    every = dataclasses.fields(cls)
    static = [field.name for field in every if field.metadata.get("static")]
    names = [field.name for field in every if field.name not in static]
    keys, order = list(map(jax.tree_util.GetAttrKey, names)), [*static, *names]

    def flatten(record: Record) -> tuple[list[object], tuple[object, ...]]:
        return [getattr(record, x) for x in names], (cls, *[getattr(record, x) for x in static])

    def flatten_with_keys(record: Record) -> tuple[list[tuple[object, object]], tuple[object, ...]]:
        children, fixed = flatten(record)
        return list(zip(keys, children, strict=True)), fixed

    def unflatten(fixed: tuple[object, ...], children: Iterable[object]) -> Record:
        return cls(**dict(zip(order, (*fixed[1:], *children), strict=True)))

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)


@cached
def kinds_of(noun: type[Record]) -> dict[str, Kind]:
    """The kind of each field of a class of record, in order."""
    return noun._kinds()


def fields(record: Record) -> dict[str, Any]:
    """A record's fields by name."""
    return {name: getattr(record, name) for name in kinds_of(type(record))}


def column_names(noun: type[Record]) -> list[str]:
    """The fields of a class of record that have one number, or one flag, a row."""
    return [name for name, kind in kinds_of(noun).items() if isinstance(kind, Number | Flag)]


def domains(noun: type[Record]) -> dict[str, Number]:
    """The fields of a class of record that have one number a row, with their domains."""
    return {name: kind for name, kind in kinds_of(noun).items() if isinstance(kind, Number)}


def shared_fields(record: Record) -> dict[str, Any]:
    """A record's arrays that serve all rows, by name."""
    kinds = kinds_of(type(record)).items()
    return {name: getattr(record, name) for name, kind in kinds if isinstance(kind, Shared)}


def has_shared_fields(noun: type[Record]) -> bool:
    """Whether a class of record holds an array for all rows, as a surface does."""
    return any(isinstance(kind, Shared) for kind in kinds_of(noun).values())
