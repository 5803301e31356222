"""The flags for a model's parameters: `--set`, `--fix`, `--bound`, `--feller` and `--start`."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from jaxmellin.batch.lists import items
from jaxmellin.batch.parsing import assignment
from jaxmellin.calibration.constraints import by_field, make_box
from jaxmellin.calibration.lists import by_entry, typical_model
from jaxmellin.files.cells.units import flag_number
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError, quoted
from jaxmellin.kinds import Time
from jaxmellin.models.base import Model, dynamics_of
from jaxmellin.models.lists import flat, has_spans, lists_of, unflattened
from jaxmellin.models.names import model_named, name_of
from jaxmellin.models.sum import field_named
from jaxmellin.record import Numbers, domains, has_shared_fields
from jaxmellin.runtime.contexts import has_x64
from jaxmellin.spelling import setting

_LARGE_ERROR = 0.1  # in vol


class FitPlan(NamedTuple):
    """Where one model's calibration starts, and the keywords of `calibrate` that are its own."""

    start: Model | type[Model]
    keywords: Mapping[str, object]


def parse_parameters(
    kind: type[Model], settings: list[str], flags: Mapping[str, str], dialect: Dialect
) -> dict[str, str]:
    """The text of each parameter that --set gives, or one of the parameters' own `flags`."""
    model, known = name_of(kind), [*domains(kind), *lists_of(kind)]

    def field(name: str) -> str:
        try:
            return field_named(kind, name)
        except ValueError as error:
            raise FileError(f"{error} in --set") from None

    if unknown := [name for name in flags if field(name) not in known]:
        raise FileError(
            f"--model {model} has {', '.join(known)}, so takes no {setting(unknown[0])}"
        )
    flagged = {field(name): setting(name) for name in flags}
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
        for part in items(value) if name in lists_of(kind) else [value]:
            flag_number(name, part, dialect, f"--set {name}")  # so that an error names this flag
        found[name] = value
    return found


def plan_fits(
    models: Sequence[str],
    texts: Sequence[list[str]],
    feller: bool,
    dialect: Dialect,
    earlier: Model | None = None,
    pull: float = 0.0,
    smoothness: float | None = None,
) -> list[FitPlan]:
    """Each model's start and constraints, from the `texts` of --set, --fix and --bound.

    A flag goes to the models that it has a meaning for. If there are none, it is an error. So it
    is with the `earlier` fit of --start, the `pull` towards it, and a surface's `smoothness`.
    """
    kinds, found = [*map(model_named, models)], []
    if earlier and type(earlier) not in kinds:
        raise FileError(f"--start is a fit of {name_of(type(earlier))}, and no --model is")
    if pull and not earlier:
        raise FileError("--pull needs --start, the fit to stay near")
    _check_surfaces(kinds, texts, feller, earlier if pull else None, smoothness)

    def share(kind: type[Model], flags: list[str]) -> list[str]:
        return [t for t in flags if _has(kind, t) or not any(_has(k, t) for k in kinds)]

    stochastic = [kind for kind in kinds if dynamics_of(kind).variances]
    smooth = {} if smoothness is None else {"smoothness": smoothness}
    for kind in kinds:
        if has_shared_fields(kind):  # which needs no start
            found.append(FitPlan(kind, smooth))
            continue
        imposed = feller and (kind in stochastic or not stochastic)
        own = earlier if type(earlier) is kind else None
        try:
            settings, fix, bound = (share(kind, flags) for flags in texts)
            fixed, bounds = by_field(kind, dict(map(_fixed, fix))), dict(map(_bounded, bound))
            given = _values(kind, settings, dialect)
            # Times are never fitted, so to set them is to fix them.
            times = [name for name, x in lists_of(kind).items() if isinstance(x.entry, Time)]
            fixed |= {name: given.pop(name) for name in times if name in given}
            start = _start(kind, own, given, fixed) if given or own else kind
            if not lists_of(kind):  # whose entries may depend on the chain, so the fit checks them
                make_box(kind, fixed, bounds, imposed, float)
        except ValueError as error:
            raise FileError(str(error)) from None
        asked = {"fixed": fixed, "bounds": bounds, "feller": imposed, "pull": pull if own else 0.0}
        found.append(FitPlan(start, asked | (smooth if has_spans(kind) else {})))
    return found


def _check_surfaces(
    kinds: Sequence[type[Model]],
    texts: Sequence[list[str]],
    feller: bool,
    anchor: Model | None,
    smoothness: float | None,
) -> None:
    """Refuse the flags that a surface cannot follow, and its own flag if there is no surface."""
    flags = zip(("--set", "--fix", "--bound", "--feller"), (*texts, feller), strict=True)
    refused = [flag for flag, given in flags if given and all(map(has_shared_fields, kinds))]
    refused += ["--pull"] if anchor and has_shared_fields(type(anchor)) else []
    if refused:
        raise FileError(f"a surface has no parameters, so takes no {refused[0]}; see --smoothness")
    if any(map(has_shared_fields, kinds)) and not has_x64():
        raise FileError("float32 is too coarse to fit a surface; pass --precision float64")
    if smoothness is not None and not any(has_shared_fields(x) or has_spans(x) for x in kinds):
        raise FileError("--smoothness is for --model surface and piecewise-heston")
    if smoothness is not None and not 0 < smoothness < math.inf:
        raise FileError(f"--smoothness must be a positive number, not {smoothness:g}")


def vol_error(name: str, text: str, least: float = 0.0) -> float:
    """The error in vol that a flag gives. A bare number that could be vol points is refused."""
    flag = setting(name)
    value = flag_number("vol", text, Dialect(vol_unit="decimal"), flag)
    if not least <= value < math.inf:
        raise FileError(f"{flag} must be from {least:g} up, not {quoted(text)}")
    if value >= _LARGE_ERROR and "%" not in text:
        raise FileError(f"{flag} {value:g} could be vol points; write {value:g}% or {value:.0%}")
    return value


def _has(kind: type[Model], text: str) -> bool:
    """Whether NAME=VALUE names a parameter of this model."""
    name = assignment(text)[0]
    is_entry = field_named(kind, re.sub(r"_\d+$", "", name)) in lists_of(kind)
    return is_entry or (not has_shared_fields(kind) and field_named(kind, name) in domains(kind))


def _fixed(text: str) -> tuple[str, Numbers]:
    """The name and the value in the text of --fix, which may be a list."""
    name, value = assignment(text)
    numbers = [_number(part, "--fix", "kappa=2", text) for part in items(value)]
    return name, numbers if numbers[1:] else numbers[0]


def _bounded(text: str) -> tuple[str, tuple[float | None, float | None]]:
    """The name and the two ends in the text of --bound. An open end is None."""
    name, interval = assignment(text)
    ends = interval.split(":") if interval.count(":") == 1 else ["?", "?"]
    low, high = (_number(end, "--bound", "xi=0.1:2", text) if end else None for end in ends)
    return name, (low, high)


def _number(part: str, flag: str, example: str, text: str) -> float:
    with suppress(ValueError):
        if not math.isnan(value := float(part)):
            return value
    raise FileError(f"{flag} must be like {example}, not {quoted(text)}")


def _start(
    kind: type[Model],
    earlier: Model | None,
    given: Mapping[str, Numbers],
    fixed: Mapping[str, Numbers],
) -> Model:
    """The model with the values that --set has `given`, and `earlier` or typical ones besides."""
    if both := given.keys() & fixed.keys():
        raise FileError(f"{min(both)} is given by both --fix and --set")
    if not earlier and (needed := {x.along for x in lists_of(kind).values()} - {None, *fixed}):
        raise FileError(f"to start {name_of(kind)} from --set, give its {needed.pop()} too")
    start = flat(earlier or typical_model(kind, {**given, **fixed}, ()))
    values = by_entry(type(start), given)
    for name, value in values.items():
        if not (domain := domains(type(start))[name]).low <= value <= domain.high:
            raise FileError(f"--set: {domain.rule(name)}, not {quoted(f'{value:g}')}")
    return unflattened(replace(start, **values))


def _values(kind: type[Model], settings: list[str], dialect: Dialect) -> dict[str, Numbers]:
    """The numbers and lists that --set gives."""
    return {
        name: [flag_number(name, x, dialect) for x in items(text)]
        if name in lists_of(kind)
        else flag_number(name, text, dialect)
        for name, text in parse_parameters(kind, settings, {}, dialect).items()
    }
