"""Several models' fits to one chain, side by side."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jaxmellin.calibration.result import Calibration
from jaxmellin.chains.reading import Chain
from jaxmellin.files.markets.fits import summary
from jaxmellin.models.lists import flat
from jaxmellin.record import fields, has_shared_fields
from jaxmellin.status import Status

HEADINGS = ("Model", "RMSE, vol points", "Inside the spread", "Free parameters", "Seconds")


class TimedFit(NamedTuple):
    """A fit, how long it took, and the reasons to doubt it."""

    calibration: Calibration
    seconds: float
    doubts: Sequence[str] = ()


def ranked(entries: Sequence[TimedFit]) -> list[TimedFit]:
    """The closest fit first. Of two that tie to the digits shown, the simpler.

    One that the quotes do not determine comes last, since it can be exact and mean nothing.
    """

    def rank(entry: TimedFit) -> tuple[bool, float, float]:
        fit = entry.calibration
        return int(fit.status) == Status.UNDETERMINED, round(float(fit.rmse), 5), _free(entry)

    return sorted(entries, key=rank)


def table(chain: Chain, entries: Sequence[TimedFit]) -> list[tuple[str, ...]]:
    """A row of texts for each fit, under `HEADINGS`."""
    rows: list[tuple[str, ...]] = []
    for entry in entries:
        fit = summary(chain, entry.calibration)
        flaw = " (did not converge)" if fit["determined"] else " (not determined)"
        name = fit["model"] + ("" if fit["converged"] else flaw)
        figures = f"{100 * fit['rmse']:.3f}", share_inside(entry.calibration) or "no spreads"
        free = "free form" if math.isinf(count := _free(entry)) else str(count)
        rows.append((name, *figures, free, f"{entry.seconds:.1f}"))
    return rows


def _free(entry: TimedFit) -> float:
    """How many of a fit's parameters were not fixed. A surface's are beyond counting."""
    errors = entry.calibration.standard_errors
    if has_shared_fields(type(errors)):
        return math.inf
    return sum(float(error) != 0 for error in fields(flat(errors)).values())


def parameters(calibration: Calibration) -> list[tuple[str, float, float]]:
    """The name, value and standard error of each number that was fitted. A surface has none."""
    if has_shared_fields(type(calibration.model)):
        return []
    values, errors = (fields(flat(x)) for x in (calibration.model, calibration.standard_errors))
    doubts = {name: math.inf if math.isnan(x) else float(x) for name, x in errors.items()}
    return [(name, float(x), doubts[name]) for name, x in values.items()]


def share_inside(calibration: Calibration) -> str | None:
    """The share of a fit that is inside the spread, if there is one. Only all of it is 100%."""
    if calibration.inside is None:
        return None
    share = float(calibration.inside)
    return f"{share if share == 1 else min(share, 0.999):.1%}"
