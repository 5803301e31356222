"""The base of contracts, markets and models: a frozen pytree of array fields."""

import dataclasses
import math
from typing import Any, NamedTuple, TypeAlias, dataclass_transform

import jax
import numpy as np
from jax import Array

from jaxmellin.runtime.kernel import cached
from jaxmellin.status import Status

# A number, a sequence of numbers or an array. The verbs turn each into a JAX array.
Values: TypeAlias = Any


class Domain(NamedTuple):
    """The closed interval in which a field must lie. It must be finite as well."""

    low: float
    high: float
    typical: float  # stands in for a bad value, so that its row spoils no gradient
    status: Status

    def holds(self, values: Array) -> Array:
        """Which of `values` are valid."""
        most = float(np.finfo(values.dtype).max)
        return (values >= max(self.low, -most)) & (values <= min(self.high, most))

    def rule(self, name: str) -> str:
        """The domain in words."""
        if self.status != Status.INVALID_MODEL:
            return self.status.message
        ends = (("at least", self.low), ("at most", self.high))
        limits = [f"{words} {end:g}" for words, end in ends if math.isfinite(end)]
        return f"{name} must be {' and '.join(['finite', *limits])}"


_ANY_NUMBER = Domain(-math.inf, math.inf, 0.1, Status.INVALID_MODEL)


def bounded(
    status: Status, low: float = -math.inf, typical: float = 1.0, default: Any = dataclasses.MISSING
) -> Any:
    """Declare a numeric field, and the status of a row where it is not valid."""
    domain = Domain(low, math.inf, typical, status)
    return dataclasses.field(default=default, metadata={"domain": domain})


def listed(default: Any = dataclasses.MISSING) -> Any:
    """Declare a field that has a list for each row."""
    return dataclasses.field(default=default, metadata={"listed": True})


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(bounded,))
class Record:
    """Subclasses become frozen dataclasses and JAX pytrees."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        jax.tree_util.register_dataclass(cls)


def fields(record: Any) -> dict[str, Any]:
    """A record's fields by name."""
    return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}


@cached
def column_names(kind: Any) -> tuple[str, ...]:
    """Those fields of a class of record that have one number a row."""
    return tuple(f.name for f in dataclasses.fields(kind) if "listed" not in f.metadata)


def domains(record: Any) -> dict[str, Domain]:
    """The domain of each numeric field, for a record or its class."""
    single = (f for f in dataclasses.fields(record) if "listed" not in f.metadata)
    numeric = (field for field in single if field.name != "is_call")
    return {field.name: field.metadata.get("domain", _ANY_NUMBER) for field in numeric}
