"""`--set`, `--fix`, `--bound` and `--feller`, shared out among the models of a calibration."""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

from jaxmellin.batch.parsing import assignment, parse_parameters
from jaxmellin.calibration.constraints import by_field, make_box
from jaxmellin.files.cells.units import flag_number
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError, quoted
from jaxmellin.models.base import Model
from jaxmellin.models.heston import variances
from jaxmellin.models.names import model_named
from jaxmellin.models.sum import field_named
from jaxmellin.record import domains


def requests(
    models: Sequence[str], texts: Sequence[list[str]], feller: bool, dialect: Dialect
) -> list[tuple[Model | type[Model], dict[str, Any]]]:
    """Each model's start and keywords, from the `texts` of --set, --fix and --bound.

    A flag goes to the models that it has a meaning for. If there are none, it is an error.
    """
    kinds, found = [*map(model_named, models)], []

    def share(kind: type[Model], flags: list[str]) -> list[str]:
        return [t for t in flags if _has(kind, t) or not any(_has(k, t) for k in kinds)]

    for model, kind in zip(models, kinds, strict=True):
        imposed = feller and bool(variances(kind) or not any(map(variances, kinds)))
        try:
            settings, fix, bound = (share(kind, flags) for flags in texts)
            fixed, bounds = by_field(kind, dict(map(_fixed, fix))), dict(map(_bounded, bound))
            make_box(kind, fixed, bounds, imposed, float)
        except ValueError as error:
            raise FileError(str(error)) from None
        start = _start(model, settings, fixed, dialect) if settings else kind
        found.append((start, {"fixed": fixed, "bounds": bounds, "feller": imposed}))
    return found


def _has(kind: type[Model], text: str) -> bool:
    return field_named(kind, assignment(text)[0]) in domains(kind)


def _fixed(text: str) -> tuple[str, float]:
    name, number = assignment(text)
    return name, _number(number, "--fix", "kappa=2", text)


def _bounded(text: str) -> tuple[str, tuple[float | None, float | None]]:
    name, interval = assignment(text)
    ends = interval.split(":") if interval.count(":") == 1 else ["?", "?"]
    low, high = (_number(end, "--bound", "xi=0.1:2", text) if end else None for end in ends)
    return name, (low, high)


def _number(part: str, flag: str, example: str, text: str) -> float:
    with suppress(ValueError):
        if not math.isnan(value := float(part)):
            return value
    raise FileError(f"{flag} must be like {example}, not {quoted(text)}")


def _start(model: str, settings: list[str], fixed: Collection[str], dialect: Dialect) -> Model:
    """The model with the values of --set, and typical ones for its other parameters."""
    known = domains(model_named(model))
    values = {name: domain.typical for name, domain in known.items()}
    for name, text in parse_parameters(model, settings, {}, dialect).items():
        if name in fixed:
            raise FileError(f"{name} is given by both --fix and --set")
        values[name] = flag_number(name, text, dialect)
        if not known[name].low <= values[name] <= known[name].high:
            raise FileError(f"--set: {known[name].rule(name)}, not {quoted(text)}")
    return model_named(model)(**values)
