"""The risk-neutral densities of a fit."""

import numpy as np

from jaxmellin.calibration.result import Calibration
from jaxmellin.chains.reading import Chain
from jaxmellin.reports.fit_plots import Figure, draw_by_expiry, slices
from jaxmellin.verbs.density import density
from jaxmellin.verbs.warning import quietly

_DEVIATIONS = np.linspace(-5, 4, 181)
_NAMED = 5  # expiries that are drawn in money


def densities(chain: Chain, calibration: Calibration) -> Figure:
    """Plot a few expiries' densities in money, and all of them in standard deviations."""
    expiries = slices(chain, calibration)
    times, forwards, totals = np.array([(s.expiry, s.forward, s.total_vol) for s in expiries]).T
    levels = forwards[:, None] * np.exp(totals[:, None] * _DEVIATIONS)
    market = chain.curves.market(times[:, None])
    with quietly():  # a level without a density leaves a gap in its line
        values = np.asarray(density(levels, times[:, None], market, calibration.model))

    figure = Figure(figsize=(11, 3.6))
    money, scaled = (figure.add_axes((left, 0.14, 0.38, 0.82)) for left in (0.08, 0.515))
    # Expiries at even steps in the log of time, so that their widths differ alike.
    aims = np.geomspace(times[0], times[-1], _NAMED)
    chosen = np.unique(abs(np.log(times[:, None] / aims)).argmin(axis=0))
    standard = values * levels * totals[:, None]
    drawn = draw_by_expiry(scaled, expiries, [np.c_[_DEVIATIONS, row] for row in standard])
    for k in chosen:
        colour = drawn.to_rgba(np.sqrt(365 * times[[k]]))[0]
        money.plot(levels[k], values[k], color=colour, linewidth=1.2, label=expiries[k].label)
    last = chosen[-1]
    ends = forwards[last] * np.exp(totals[last] * np.array([-2, 1]))
    money.set(xlim=(min(ends[0], levels[0, 0]), max(ends[1], levels[0, -1])), ylim=(0, None))
    money.set(xlabel="Spot at expiry", ylabel="Density per unit of money")
    money.locator_params(axis="x", nbins=6)
    money.legend(frameon=False, fontsize=8)
    scaled.set(xlabel="Standard deviations from the forward", ylim=(0, None))
    return figure
