"""A fit's worst quotes, and the reasons to doubt it, in the terms of its chain."""

import math

import numpy as np

from jaxmellin.calibration import doubts as words
from jaxmellin.calibration.band import Band
from jaxmellin.calibration.result import Calibration
from jaxmellin.calibration.surface import arbitrage
from jaxmellin.chains.clean.cleaning import KEPT
from jaxmellin.chains.reading import Chain, has_spreads
from jaxmellin.files.markets.fits import residuals_of
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.record import has_shared_fields
from jaxmellin.verbs.price import price
from jaxmellin.verbs.warning import quietly

_SHOWN = 5
_EXACT = 5e-5  # an error in vol that the table would show as none


def table(chain: Chain, calibration: Calibration) -> list[tuple[str, ...]]:
    """The headings and a row of texts for each of the few worst quotes; nothing for an exact fit.

    They are those that add most to the error, with any that are outside their spread first.
    """
    residuals = residuals_of(chain, calibration)
    vols, shares = chain.vols + residuals, np.asarray(calibration.weights) * residuals**2
    halves = half_spreads(chain.bid_vols, chain.vols, chain.ask_vols, vols)
    order = np.lexsort((-shares, abs(halves) <= 1))
    if not len(rows := order[abs(residuals[order]) > _EXACT][:_SHOWN]):
        return []
    with quietly():  # a quote that was not used has no vol
        positive = np.maximum(vols, 0)  # where the model's price vanishes, its vol rounds about 0
        errors = (
            np.asarray(price(chain.contract, chain.market, BlackScholes(positive))) - chain.prices
        )
    kept = chain.quotes.filter(KEPT).sort("expiry", "strike")
    mids = ((kept["bid"] + kept["ask"]) / 2).to_numpy() if chain.american else chain.prices
    mids = np.where(np.isnan(mids), chain.prices, mids)  # a table of vols has no prices
    usual = max(np.median(abs(errors[rows])), 1e-9 * chain.curves.spot)
    decimals = max(2, 1 - math.floor(math.log10(usual)))  # which shows two of its digits
    names, lines = zip(*(_named(chain, int(k)) for k in rows), strict=True)
    columns = {
        "Worst quotes": names,
        "Line": lines,
        "Quoted vol": [f"{x:.2%}" for x in chain.vols[rows]],
        "Model": [f"{x:.2%}" for x in vols[rows]],
        "Share of squared error": [f"{x:.1%}" for x in shares[rows] / np.nansum(shares)],
        "Mid price": [f"{x:.{decimals}f}" for x in mids[rows]],
        "Error in money": [f"{x:+.{decimals}f}" for x in errors[rows]],
    }
    if has_spreads(chain):
        columns["Half-spreads"] = ["none" if np.isnan(x) else f"{x:+.1f}" for x in halves[rows]]
    return [tuple(columns), *zip(*columns.values(), strict=True)]


def half_spreads(
    bid: np.ndarray, mid: np.ndarray, ask: np.ndarray, model: np.ndarray
) -> np.ndarray:
    """The model's vols on a scale where the bid's is -1 and the ask's 1; NaN without a spread."""
    half = np.where(model > mid, ask - mid, mid - bid)
    return (model - mid) / np.where(half > 0, half, np.nan)


def doubts(chain: Chain, calibration: Calibration, *, robust: bool) -> list[str]:
    """What `calibrate` warns of, with the quotes named by their lines."""
    is_far = np.asarray(calibration.weights) == 0
    found = [
        words.of_far_quotes(_log_strikes(chain)[is_far], len(is_far)),
        words.of_determination(calibration),
    ]

    def describe(row: int) -> str:
        return "the {} at line {}".format(*_named(chain, row))

    if has_shared_fields(type(calibration.model)):  # a surface, which no wild quote bends
        found.append(arbitrage.summary(arbitrages(chain, calibration)))
    elif not robust:
        found.append(words.of_outliers(calibration, chain.vols, describe))
    return [text for text in found if text]


def arbitrages(chain: Chain, calibration: Calibration) -> list[str]:
    """Each case of arbitrage in the quotes that a surface's fit shows; none for another model."""
    if not has_shared_fields(type(calibration.model)):
        return []
    expiry, strike = np.asarray(chain.contract.expiry), np.asarray(chain.contract.strike)
    band = Band._make([chain.bid_vols, chain.vols, chain.ask_vols])
    errors = residuals_of(chain, calibration)
    return arbitrage.findings(expiry, strike, _log_strikes(chain), band, errors)


def _log_strikes(chain: Chain) -> np.ndarray:
    """Each fitted quote's ln(K / F)."""
    kept = chain.quotes.filter(KEPT).sort("expiry", "strike")
    return np.log((kept["strike"] / kept["forward"]).to_numpy())


def _named(chain: Chain, row: int) -> tuple[str, str]:
    """A fitted quote's contract in words, and its line in the file."""
    quote = chain.quotes.filter(KEPT).sort("expiry", "strike").row(row, named=True)
    when = quote["expiry_date"] or f"{round(365 * quote['expiry'], 1):g}-day"
    return f"{when} {quote['strike']:g} {'call' if quote['is_call'] else 'put'}", str(quote["line"])
