"""Flags whose text has parts: --method and --set."""

import dataclasses
import re
from contextlib import suppress

import jaxmellin as jm
from jaxmellin._exports import homes, hyphenated
from jaxmellin.engines.settings import Method
from jaxmellin.files.errors import SettingError, bad_setting, quoted
from jaxmellin.spelling import setting, setting_name

METHODS = {hyphenated(name): name for name in sorted(homes("methods.py"))}


def assignment(text: str) -> tuple[str, str]:
    """The two sides of NAME=VALUE. Hyphens in the name count as underscores."""
    name, _, value = text.partition("=")
    return name.strip().replace("-", "_"), value


def parse_method(text: str) -> Method:
    """The method for NAME or NAME:SETTING=VALUE,..."""
    name, _, rest = text.partition(":")
    key = re.sub("[-_]", "", name.lower())
    kind = next((getattr(jm.methods, n) for n in METHODS.values() if n.lower() == key), None)
    if kind is None:
        raise bad_setting("method", f"must be one of {', '.join(METHODS)}, not {quoted(name)}")
    settings = {key: _value(value) for key, value in map(assignment, filter(None, rest.split(",")))}
    known = [field.name for field in dataclasses.fields(kind)]
    if unknown := sorted(settings.keys() - known):
        takes = ", ".join(known) or "nothing"
        raise SettingError(f"{setting('method', name)} takes {takes}, not {unknown[0]}")
    try:
        return kind(**settings)
    except (TypeError, ValueError) as error:
        raise SettingError(f"{setting_name('method')}: {error}") from None


def _value(text: str) -> int | float | str:
    """The number that a text is, or else the text."""
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text.strip()
