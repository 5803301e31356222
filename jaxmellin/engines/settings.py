"""Accuracy presets, and the base of the method objects."""

import dataclasses
import numbers
from typing import ClassVar, Literal, Self, dataclass_transform, get_args

Accuracy = Literal["fast", "standard", "high"]
Precision = Literal["float32", "float64"]
ACCURACIES: tuple[Accuracy, ...] = get_args(Accuracy)


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Method:
    """A numerical method and its settings. Subclasses are frozen dataclasses, static under `jit`.

    A setting left at `None` is taken from the `accuracy` of the call.
    """

    _presets: ClassVar[dict[Accuracy, dict[str, object]]] = {}
    _counts: ClassVar[dict[str, tuple[int, int]]] = {}  # the range of each integer setting
    _choices: ClassVar[dict[str, tuple[str, ...]]] = {}
    _named: ClassVar[dict[str, type["Method"]]] = {}  # the library's own, for errors to suggest

    def __init_subclass__(cls, internal: bool = False) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)
        if not internal and cls.__module__.startswith(f"{__package__}."):
            Method._named[cls.__name__] = cls
        import jax  # not above, since the command's help needs `Accuracy` and is quick without JAX

        jax.tree_util.register_static(cls)

    def __post_init__(self) -> None:
        for name, allowed in self._choices.items():
            if (value := getattr(self, name)) not in allowed:
                words = " or ".join(map(repr, allowed))
                raise ValueError(f"{type(self).__name__}: {name} must be {words}, not {value!r}")
        for name, (low, high) in self._counts.items():
            value = getattr(self, name)
            if value is None and getattr(type(self), name) is None:
                continue
            where = f"{type(self).__name__}: {name}"
            if isinstance(value, bool) or not isinstance(value, numbers.Integral):
                raise TypeError(f"{where} must be an integer, not {value!r}")
            if not low <= int(value) <= high:
                raise ValueError(f"{where} must be from {low} to {high}, not {value}")

    def _at(self, accuracy: Accuracy) -> Self:
        """This method with every open setting filled in."""
        own = {name: value for name, value in vars(self).items() if value is not None}
        return type(self)(**(self._presets.get(accuracy, {}) | own))
