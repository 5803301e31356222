"""The exported models, as flags and saved fits name them. The names alone load no JAX."""

from functools import reduce
from operator import add

import jaxmellin as jm
from jaxmellin._exports import PUBLIC, hyphenated

MODELS = {
    hyphenated(name): name
    for name, home in PUBLIC.items()
    if home.startswith("jaxmellin.models.") and not home.endswith((".base", ".sum"))
}
_MOST_PARTS = 8


def tidy_name(text: str) -> str:
    """A key of `MODELS`, or several joined by +, from any letter case. Else a `ValueError`."""
    names = [name.strip() for name in text.lower().replace("_", "-").split("+")]
    if len(names) > _MOST_PARTS or not set(names) <= MODELS.keys():
        sums = f"a sum of up to {_MOST_PARTS} such as heston+kou"
        raise ValueError(f"model must be one of {', '.join(MODELS)}, or {sums}; not {text[:80]!r}")
    if len(names) > 1 and "surface" in names:
        raise ValueError("a surface is the whole law at each expiry, so no model adds to it")
    return "+".join(names)


def model_named(name: str) -> "type[jm.Model]":
    """The class for such a name."""
    return reduce(add, (getattr(jm, MODELS[part]) for part in tidy_name(name).split("+")))


def name_of(model: "type[jm.Model]") -> str | None:
    """A class's name; None if it is or has a user's own."""
    from jaxmellin.models.sum import parts_of

    known = {model_named(name): name for name in MODELS}
    names = [known.get(part.model, "") for part in parts_of(model)]
    return "+".join(names) if all(names) else None
