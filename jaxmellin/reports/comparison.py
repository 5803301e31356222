"""Several models' fits to one chain, side by side."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmellin.calibration.result import Calibration
from jaxmellin.chains.reading import Chain
from jaxmellin.files.markets.fits import residuals_of, summary
from jaxmellin.record import fields
from jaxmellin.status import Status

HEADINGS = ("Model", "RMSE, vol points", "Inside the spread", "Free parameters", "Seconds")


class TimedFit(NamedTuple):
    """A fit, and how long it took."""

    calibration: Calibration
    seconds: float


def ranked(entries: Sequence[TimedFit]) -> list[TimedFit]:
    """The closest fit first. Of two that tie to the digits shown, the simpler.

    One that the quotes do not determine comes last, since it can be exact and mean nothing.
    """

    def rank(entry: TimedFit) -> tuple[bool, float, int]:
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
        figures = f"{100 * fit['rmse']:.3f}", _inside(chain, entry.calibration)
        rows.append((name, *figures, str(_free(entry)), f"{entry.seconds:.1f}"))
    return rows


def _free(entry: TimedFit) -> int:
    """How many of a fit's parameters were not fixed."""
    errors = fields(entry.calibration.standard_errors)
    return sum(float(error) != 0 for error in errors.values())


def _inside(chain: Chain, calibration: Calibration) -> str:
    """The share of the model's vols that lie between bid and ask, as text."""
    if not (chain.ask_vols > chain.bid_vols).any():
        return "no spreads"
    vols = chain.vols + residuals_of(chain, calibration)
    outside = np.isnan(vols) | (vols < chain.bid_vols) | (vols > chain.ask_vols)
    return f"{1 - outside.mean():.1%}"
