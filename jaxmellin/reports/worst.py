"""A fit's worst quotes, and the reasons to doubt it, in the terms of its chain."""

import numpy as np

from jaxmellin.calibration import doubts as words
from jaxmellin.calibration.result import Calibration
from jaxmellin.chains.clean.cleaning import KEPT
from jaxmellin.chains.reading import Chain
from jaxmellin.files.markets.fits import residuals_of

HEADINGS = ("Worst quotes", "Line", "Quoted vol", "Model", "Share of squared error")
_EXACT = 5e-5  # an error in vol that the table would show as none


def table(chain: Chain, calibration: Calibration) -> list[tuple[str, ...]]:
    """A row of texts under `HEADINGS` for each of the few quotes that add most to the error."""
    residuals = residuals_of(chain, calibration)
    shares = np.asarray(calibration.weights) * residuals**2
    rows = [k for k in np.asarray(calibration.worst()).tolist() if abs(residuals[k]) > _EXACT]
    return [
        (
            *_named(chain, k),
            f"{chain.vols[k]:.2%}",
            f"{chain.vols[k] + residuals[k]:.2%}",
            f"{shares[k] / np.nansum(shares):.1%}",
        )
        for k in rows
    ]


def doubts(chain: Chain, calibration: Calibration, *, robust: bool) -> list[str]:
    """What `calibrate` warns of, with the quotes named by their lines."""
    kept = chain.quotes.filter(KEPT).sort("expiry", "strike")
    log_strikes = np.log(kept["strike"] / kept["forward"])
    is_far = np.asarray(calibration.weights) == 0
    found = [
        words.of_far_quotes(np.asarray(log_strikes)[is_far], len(is_far)),
        words.of_determination(calibration),
    ]

    def describe(row: int) -> str:
        return "the {} at line {}".format(*_named(chain, row))

    found += [] if robust else [words.of_outliers(calibration, chain.vols, describe)]
    return [text for text in found if text]


def _named(chain: Chain, row: int) -> tuple[str, str]:
    """A fitted quote's contract in words, and its line in the file."""
    quote = chain.quotes.filter(KEPT).sort("expiry", "strike").row(row, named=True)
    when = quote["expiry_date"] or f"{round(365 * quote['expiry'], 1):g}-day"
    return f"{when} {quote['strike']:g} {'call' if quote['is_call'] else 'put'}", str(quote["line"])
