"""Flags whose text has parts: --method and --set."""

import dataclasses
import re
from collections.abc import Mapping
from contextlib import suppress

import jaxmellin as jm
from jaxmellin._exports import homes, hyphenated
from jaxmellin.engines.settings import Method
from jaxmellin.files.dialect import Dialect, flag
from jaxmellin.files.errors import FileError, quoted
from jaxmellin.models.names import model_named

METHODS = {hyphenated(name): name for name in sorted(homes("methods.py"))}


def assignment(text: str) -> tuple[str, str]:
    """The two sides of NAME=VALUE. Hyphens in the name count as underscores."""
    name, _, value = text.partition("=")
    return name.strip().replace("-", "_"), value


def parse_parameters(
    model: str, settings: list[str], flags: Mapping[str, str], dialect: Dialect
) -> dict[str, str]:
    """The text of each parameter that --set gives, or one of the parameters' own `flags`."""
    from jaxmellin.files.cells.units import flag_number
    from jaxmellin.models.sum import field_named

    kind = model_named(model)
    known = [field.name for field in dataclasses.fields(kind)]

    def field(name: str) -> str:
        try:
            return field_named(kind, name)
        except ValueError as error:
            raise FileError(f"{error} in --set") from None

    if unknown := [name for name in flags if field(name) not in known]:
        raise FileError(f"--model {model} has {', '.join(known)}, so takes no {flag(unknown[0])}")
    flagged = {field(name): flag(name) for name in flags}
    found = {field(name): text for name, text in flags.items()}
    for text in settings:
        name, value = assignment(text)
        if not name or not value.strip():
            raise FileError(f"--set must be NAME=VALUE, not {quoted(text)}")
        if (name := field(name)) not in known:
            raise FileError(f"--set: {model} has {', '.join(known)}, but no {quoted(name)}")
        if name in found:
            how = f"by both {flagged[name]} and --set" if name in flagged else "twice by --set"
            raise FileError(f"{name} is given {how}")
        flag_number(name, value, dialect, f"--set {name}")  # so that an error names this flag
        found[name] = value
    return found


def parse_method(text: str) -> Method:
    """The method for NAME or NAME:SETTING=VALUE,..."""
    name, _, rest = text.partition(":")
    key = re.sub("[-_]", "", name.lower())
    kind = next((getattr(jm.methods, n) for n in METHODS.values() if n.lower() == key), None)
    if kind is None:
        raise FileError(f"--method must be one of {', '.join(METHODS)}, not {quoted(name)}")
    settings = {key: _value(value) for key, value in map(assignment, filter(None, rest.split(",")))}
    known = [field.name for field in dataclasses.fields(kind)]
    if unknown := sorted(settings.keys() - known):
        raise FileError(f"--method {name} takes {', '.join(known) or 'nothing'}, not {unknown[0]}")
    try:
        return kind(**settings)
    except (TypeError, ValueError) as error:
        raise FileError(f"--method: {error}") from None


def _value(text: str) -> int | float | str:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text.strip()
