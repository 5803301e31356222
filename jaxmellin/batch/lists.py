"""A model's lists among the values that stand in for a book's columns."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmellin.files.errors import SettingError
from jaxmellin.models.base import Model
from jaxmellin.models.lists import entry_names, flat, lists_of
from jaxmellin.record import kinds_of


def items(value: object) -> list[Any]:
    """The entries of a list, or of a text such as 0.5,1,2. Semicolons allow decimal commas."""
    if isinstance(value, str):
        return re.split(";" if ";" in value else ",", value.strip("[]; "))
    return list(np.atleast_1d(np.asarray(value)).tolist())


def flat_columns(
    model: type[Model], values: Mapping[str, Any]
) -> tuple[type[Model], dict[str, Any]]:
    """A class's flat form for the lists in `values`, and those with a name for each entry.

    A list of times must be given. Another that is not has a column for each entry.
    """
    if not (lists := lists_of(model)):
        return model, dict(values)
    given = {name: items(values[name]) for name in lists if name in values}
    shapes: dict[str, Any] = dict.fromkeys(kinds_of(model), 0.0)
    for name, kind in lists.items():
        if kind.along and kind.along not in given:
            raise SettingError(f"{model.__name__} needs its {kind.along}, such as 0.5,1,2")
        count = len(given.get(name) or given.get(kind.along or "") or kind.typical)
        shapes[name] = 0.0 if kind.along and count == 1 else [0.0] * count
    try:
        found = type(flat(model(**shapes)))
    except ValueError as error:
        raise SettingError(str(error)) from None
    entries = (zip(entry_names(found, name), x, strict=True) for name, x in given.items())
    others = {name: x for name, x in values.items() if name not in given}
    return found, {name: x for each in entries for name, x in each} | others
