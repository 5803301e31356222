"""The models that flags and saved fits can name: ours, and those that installed packages offer.

The names alone load no JAX. A name is only ever looked up, so a file that holds one can cause no
import but that of the entry point which was installed under it.
"""

import sys
from functools import reduce
from operator import add
from typing import TYPE_CHECKING

import jaxmellin as jm
from jaxmellin._exports import PUBLIC, hyphenated

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

MODELS = {
    hyphenated(name): name
    for name, home in PUBLIC.items()
    if home.startswith("jaxmellin.models.") and not home.endswith((".base", ".sum"))
}
ENTRY_POINTS = "jaxmellin.models"
_MOST_PARTS = 8


def _tidy(name: str) -> str:
    return name.lower().replace("_", "-").strip()


def _offered() -> "dict[str, list[EntryPoint]]":
    """The installed packages' entry points, by name. None takes the place of a model of ours."""
    from importlib.metadata import entry_points

    found: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group=ENTRY_POINTS):
        if _tidy(entry.name) not in MODELS and "+" not in entry.name:
            found.setdefault(_tidy(entry.name), []).append(entry)
    return found


def tidy_name(text: str) -> str:
    """A model's name, or several joined by +, from any letter case. Else a `ValueError`."""
    names = [*map(_tidy, text.split("+"))]
    known = [*MODELS] if set(names) <= MODELS.keys() else [*MODELS, *sorted(_offered())]
    if len(names) > _MOST_PARTS or not set(names) <= set(known):
        sums = f"a sum of up to {_MOST_PARTS} such as heston+kou"
        advice = "; another package's model needs that package to be installed"
        raise ValueError(
            f"model must be one of {', '.join(known)}, or {sums}; not {text[:80]!r}{advice}"
        )
    if len(names) > 1 and "surface" in names:
        raise ValueError("a surface is the whole law at each expiry, so no model adds to it")
    return "+".join(names)


def model_named(name: str) -> "type[jm.Model]":
    """The class for such a name."""
    parts = tidy_name(name).split("+")
    return reduce(add, (getattr(jm, MODELS[x]) if x in MODELS else _loaded(x) for x in parts))


def _loaded(name: str) -> "type[jm.Model]":
    """The class that an installed package offers under a name."""
    entry, *others = _offered()[name]
    if rivals := {x.value for x in others} - {entry.value}:
        raise ValueError(f"the model {name} is offered as both {entry.value} and {min(rivals)}")
    try:
        found = entry.load()
    except Exception as error:  # whatever its package raises
        raise ValueError(
            f"the model {name} could not be loaded from {entry.value}: {error}"
        ) from error
    if not (isinstance(found, type) and issubclass(found, jm.Model)):
        raise ValueError(f"the model {name} is {entry.value}, which is no subclass of Model")
    return found


def name_of(model: "type[jm.Model]") -> str | None:
    """A class's name; None if it is or has a user's own that no installed package offers."""
    from jaxmellin.models.lists import whole_class
    from jaxmellin.models.sum import parts_of

    known = {model_named(name): name for name in MODELS}
    parts = [whole_class(part.model) for part in parts_of(model)]
    offered = {} if set(parts) <= known.keys() else _offered()
    for name, (entry, *_) in offered.items():
        # A class in hand is in a module that is loaded, so nothing need be imported.
        found = getattr(sys.modules.get(entry.module), entry.attr or "", None)
        known = {part: name for part in parts if part is found} | known
    names = [known.get(part, "") for part in parts]
    return "+".join(names) if all(names) else None
