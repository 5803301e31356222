"""A fit's table by expiry, with each smile in the three figures that traders quote.

At the money is at the forward. A delta is N(d₁) at the strike's own vol: in the forward, not
discounted, and with no adjustment for the premium.
"""

from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np

from jaxmellin.calibration.result import Calibration
from jaxmellin.chains.reading import Chain, has_spreads
from jaxmellin.contracts import European
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.reports.fit_plots import Slice, slices
from jaxmellin.verbs.model_vol import model_vol
from jaxmellin.verbs.warning import quietly

Smile = Callable[[np.ndarray], np.ndarray]  # the vols at ln(K / F), with a row for each expiry
_D1 = NormalDist().inv_cdf(0.75) * np.array([1, -1])  # of the 25-delta put, and of the call
_HALVINGS = 24


def table(chain: Chain, calibration: Calibration) -> list[tuple[str, ...]]:
    """For each expiry, as texts: its market, how well it fits, and its smile's three figures.

    Those are given for the model, and then for the mids, where the quotes reach that far.
    """
    expiries = slices(chain, calibration)
    times = np.array([s.expiry for s in expiries])
    smiles = model_smile(calibration.model, times), _quoted_smile(expiries)
    figures = 100 * np.hstack([smile_figures(smile, times) for smile in smiles])
    rows: list[tuple[str, ...]] = []
    for smile, vols in zip(expiries, figures, strict=True):
        discount = chain.curves.discounts[np.searchsorted(chain.curves.expiries, smile.expiry)]
        used = ~np.isnan(smile.model)
        errors = (smile.model - smile.mid)[used]
        rmse = np.sqrt(np.mean(errors**2)) if used.any() else np.nan
        has_share = used.any() and has_spreads(chain)
        inside = f"{smile.is_inside[used].mean():.1%}" if has_share else "–"
        market = f"{smile.forward:#.6g}".rstrip("."), f"{discount:.5f}"
        rows.append((smile.label, *market, str(used.sum()), inside, *map(_points, [rmse, *vols])))
    return rows


def smile_figures(smile: Smile, expiries: np.ndarray) -> np.ndarray:
    """Each expiry's at-the-money vol, and its 25-delta risk reversal and butterfly.

    The risk reversal is the call's vol less the put's, and the butterfly is their mean less the
    vol at the money. Without arbitrage d₁ falls with the strike, so bisection finds each one.
    """
    root = np.sqrt(expiries)[:, None]
    middle = smile(np.zeros((len(expiries), 2)))
    width = 4 * middle * root
    k = (middle * root) ** 2 / 2
    for _ in range(_HALVINGS):
        total = smile(k) * root
        with np.errstate(divide="ignore", invalid="ignore"):
            d1 = total / 2 - k / total
        width = width / 2
        k = k + np.where(np.where(np.isnan(d1), k < 0, d1 > _D1), width, -width)
    vols = smile(k)
    with np.errstate(divide="ignore", invalid="ignore"):
        is_found = abs(vols * root / 2 - k / (vols * root) - _D1) < 1e-3
    put, call = np.where(is_found, vols, np.nan).T
    return np.c_[middle[:, 0], call - put, (call + put) / 2 - middle[:, 0]]


def model_smile(model: Model, expiries: np.ndarray) -> Smile:
    """A model's European vols, which depend on the strike only through its ratio to the forward."""

    @quietly()
    def smile(k: np.ndarray) -> np.ndarray:
        options = European(np.exp(k), expiries[:, None], True)
        return np.asarray(model_vol(options, Market(1.0, 0.0), model), float)

    return smile


def _quoted_smile(expiries: Sequence[Slice]) -> Smile:
    """Straight lines between the mids, and NaN beyond them."""

    def smile(k: np.ndarray) -> np.ndarray:
        pairs = zip(k, expiries, strict=True)
        lines = [np.interp(x, np.log(s.moneyness), s.mid, np.nan, np.nan) for x, s in pairs]
        return np.array(lines) / 100

    return smile


def _points(value: float) -> str:
    return "–" if np.isnan(value) else f"{round(value, 2) + 0:.2f}"
