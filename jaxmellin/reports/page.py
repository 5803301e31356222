"""The report of a fit, as one HTML file that needs nothing else."""

from collections.abc import Sequence

from jaxmellin.chains.clean.cleaning import window_settings
from jaxmellin.chains.reading import Chain, has_spreads
from jaxmellin.files.markets.fits import LEFT_OUT, summary
from jaxmellin.reports import by_expiry, comparison, worst
from jaxmellin.reports.densities import densities
from jaxmellin.reports.fit_plots import residuals, spread_residuals, term_structure
from jaxmellin.reports.html import filled, image
from jaxmellin.reports.smiles import smiles

_MEANINGS = {
    "unreadable": "A cell could not be read.",
    "other date": "Quoted on another day.",
    "other time": "Quoted at another time of the day.",
    "not an option": "A future.",
    "non-standard": "An adjusted or mini contract.",
    "other underlying": "Not the underlying that was asked for.",
    "expired": "Settled at or before the time of the quotes.",
    "no quote": "Neither a bid nor an ask.",
    "one-sided": "A bid without an ask, or an ask without a bid.",
    "crossed": "The bid is above the ask.",
    "duplicate": "The same contract has another quote that is at least as tight.",
    "in the money": "Used for put-call parity only.",
    "arbitrage": "No vol gives the price, or a spread or butterfly could be had for a credit.",
    LEFT_OUT: "So far from the money that its price has no effect.",
}


def render(source: str, chain: Chain, entries: Sequence[comparison.TimedFit]) -> str:
    """The page for the fits, the best first, to the file named `source`. All text is escaped."""
    calibration, *others = (entry.calibration for entry in entries)
    windows = {"outside the expiry window": "days", "outside the moneyness window": "moneyness"}
    meanings = _MEANINGS | {why: f"See {window_settings(x)}." for why, x in windows.items()}
    plots = [residuals, term_structure, densities] + [spread_residuals] * has_spreads(chain)
    figures = {plot.__name__: plot(chain, calibration) for plot in plots}
    fits = [summary(chain, entry.calibration) | {"doubts": entry.doubts} for entry in entries]
    for fit, entry in zip(fits, entries, strict=True):
        fit["parameters"] = comparison.parameters(entry.calibration)
    figures["smiles"] = smiles(chain, calibration, others=others)
    return filled(
        "page.html",
        source=source,
        fit=fits[0],
        others=fits[1:],
        inside=comparison.share_inside(calibration),
        comparison=[comparison.HEADINGS, *comparison.table(chain, entries)],
        worst=worst.table(chain, calibration),
        arbitrages=[text for x in entries for text in worst.arbitrages(chain, x.calibration)],
        chain=chain,
        meanings=meanings,
        expiries=by_expiry.table(chain, calibration),
        plots={name: image(figure) for name, figure in figures.items()},
    )
