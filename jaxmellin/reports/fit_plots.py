"""A fit cut into expiries, and its plots across them: the residuals and the term structure."""

import io
from typing import NamedTuple

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize

from jaxmellin.calibration.result import Calibration
from jaxmellin.chains.clean.cleaning import KEPT
from jaxmellin.chains.reading import Chain
from jaxmellin.files.markets.fits import residuals_of
from jaxmellin.reports.worst import half_spreads

QUOTE_COLOUR, BAND_COLOUR, MODEL_COLOUR = "#1f5fa8", "#b9d3ee", "#d1401f"
# Without its yellow end, in which a thin line is lost on white.
_BY_EXPIRY = ListedColormap(matplotlib.colormaps["viridis"](np.linspace(0, 0.85, 256)))


class Figure(matplotlib.figure.Figure):
    """A figure that a notebook shows, where matplotlib's is text until pyplot has a backend."""

    def _repr_png_(self) -> bytes:
        self.savefig(stream := io.BytesIO(), format="png", bbox_inches="tight")
        return stream.getvalue()


class Slice(NamedTuple):
    """One expiry's quotes by rising strike. Vols are in percent."""

    expiry: float
    label: str
    forward: float
    strike: np.ndarray
    bid: np.ndarray
    mid: np.ndarray
    ask: np.ndarray
    model: np.ndarray

    @property
    def moneyness(self) -> np.ndarray:
        """Strike over forward."""
        return self.strike / self.forward

    @property
    def total_vol(self) -> float:
        """The standard deviation σ√T of the log spot, at the mids' vol at the money."""
        return float(np.interp(1, self.moneyness, self.mid) / 100 * self.expiry**0.5)

    @property
    def is_inside(self) -> np.ndarray:
        """Whether each of the model's vols is from the bid's to the ask's."""
        return (self.bid <= self.model) & (self.model <= self.ask)


def slices(chain: Chain, calibration: Calibration) -> list[Slice]:
    """The expiries that were fitted, the nearest first."""
    residuals = residuals_of(chain, calibration)
    kept = chain.quotes.filter(KEPT).sort("expiry", "strike")
    vols = 100 * np.array([chain.bid_vols, chain.vols, chain.ask_vols, chain.vols + residuals])
    expiries, starts = np.unique(chain.contract.expiry, return_index=True)
    found = []
    for expiry, start, end in zip(expiries, starts, [*starts[1:], None], strict=True):
        day, days = kept["expiry_date"][int(start)], f"{round(365 * expiry, 1):g} days"
        label = f"{day}, {days}" if day else days
        forward, strikes = kept["forward"][int(start)], kept["strike"].to_numpy()[start:end]
        found.append(Slice(expiry, label, forward, strikes, *vols[:, start:end]))
    return found


def residuals(chain: Chain, calibration: Calibration) -> Figure:
    """Plot the model's vol less the quote's, a line an expiry, coloured by the time to it.

    Strikes are in standard deviations from the forward, ln(K / F) / (σ √T), where σ is the
    expiry's at-the-money vol.

    Args:
        chain: What `read_chain` gave.
        calibration: What `calibrate` gave for that chain's quotes.

    Returns:
        A matplotlib `Figure`, to show in a notebook or to save with `savefig`.

    >>> import jaxmellin as jm
    >>> table = {"strike": [90, 100, 110], "expiry": [0.5] * 3, "vol": [0.22, 0.2, 0.18]}
    >>> chain = jm.read_chain(table, spot=100, rate=0.03)
    >>> calibration = jm.calibrate(jm.BlackScholes, chain.contract, chain.market, chain.vols)
    >>> jm.plots.residuals(chain, calibration).axes[0].get_ylabel()
    'Model less quote, vol points'
    """
    expiries = slices(chain, calibration)
    errors = [s.model - s.mid for s in expiries]
    return _errors_plot(expiries, errors, "Model less quote, vol points")


def spread_residuals(chain: Chain, calibration: Calibration) -> Figure:
    """Plot the residuals in half-spreads, on a scale that is logarithmic beyond the band."""
    expiries = slices(chain, calibration)
    errors = [half_spreads(s.bid, s.mid, s.ask, s.model) for s in expiries]
    figure = _errors_plot(expiries, errors, "Model less mid, half-spreads")
    axes = figure.axes[0]
    axes.axhspan(-1, 1, color=BAND_COLOUR, alpha=0.5, linewidth=0, zorder=0)
    most = 1.3 * np.nanmax(abs(np.concatenate([[1.5], *errors])))
    ticks = [t for n in range(7) for t in (10**n, 3 * 10**n)[: 1 + (most < 100)] if t < most]
    ticks = [*(-t for t in ticks), 0, *ticks]
    axes.set_yscale("symlog", linthresh=1, linscale=0.7)
    axes.set_yticks(ticks, labels=[f"{t:,}".replace("-", "−") for t in ticks])
    axes.set_ylim(-most, most)
    return figure


def _errors_plot(expiries: list[Slice], errors: list[np.ndarray], label: str) -> Figure:
    figure = Figure(figsize=(11, 3.6))
    axes = figure.add_axes((0.065, 0.14, 0.83, 0.82))
    pairs = zip(expiries, errors, strict=True)
    draw_by_expiry(axes, expiries, [np.c_[np.log(s.moneyness) / s.total_vol, y] for s, y in pairs])
    axes.axhline(0, color="0.3", linewidth=0.8)
    axes.set(xlabel="Standard deviations from the forward", ylabel=label)
    return figure


def draw_by_expiry(axes: Axes, expiries: list[Slice], lines: list[np.ndarray]) -> LineCollection:
    """Draw a line for each expiry, with the key to their colours at the figure's right."""
    # Colours follow the root of time, or most of a chain would share one.
    roots = np.sqrt([365 * s.expiry for s in expiries])
    norm = Normalize(0, roots[-1])
    drawn = LineCollection(lines, array=roots, cmap=_BY_EXPIRY, norm=norm, linewidth=0.9)
    axes.add_collection(drawn)
    axes.autoscale()
    bar = axes.figure.colorbar(drawn, cax=axes.figure.add_axes((0.91, 0.14, 0.015, 0.82)))
    days = np.linspace(roots[0], roots[-1], 5) ** 2
    bar.set_ticks(np.sqrt(days).tolist(), labels=[f"{day:.0f}" for day in days])
    bar.set_label("Days to expiry")
    return drawn


def term_structure(chain: Chain, calibration: Calibration) -> Figure:
    """Plot the quoted and the fitted at-the-money vol, the forward and the zero rate, by expiry.

    Args:
        chain: What `read_chain` gave.
        calibration: What `calibrate` gave for that chain's quotes.

    Returns:
        A matplotlib `Figure` of three panels, to show in a notebook or to save with `savefig`.

    >>> import jaxmellin as jm
    >>> table = {"strike": [90, 100, 110], "expiry": [0.5] * 3, "vol": [0.22, 0.2, 0.18]}
    >>> chain = jm.read_chain(table, spot=100, rate=0.03)
    >>> calibration = jm.calibrate(jm.BlackScholes, chain.contract, chain.market, chain.vols)
    >>> [axes.get_title() for axes in jm.plots.term_structure(chain, calibration).axes]
    ['At-the-money vol, %', 'Forward', 'Zero rate, %']
    """
    expiries, curves = slices(chain, calibration), chain.curves
    figure = Figure(figsize=(11, 3.2))
    vol, forward, rate = (figure.add_axes((0.055 + k / 3, 0.16, 0.265, 0.74)) for k in range(3))
    times = [s.expiry for s in expiries]
    quoted = [np.interp(1, s.moneyness, s.mid) for s in expiries]
    fitted = [np.interp(1, s.moneyness, s.model) for s in expiries]
    vol.plot(times, quoted, "o", color=QUOTE_COLOUR, markersize=3.5, label="quotes")
    vol.plot(times, fitted, ".-", color=MODEL_COLOUR, markersize=2, label="model")
    vol.legend(frameon=False)
    forward.plot(curves.expiries, curves.forwards, ".-", color=QUOTE_COLOUR)
    rates = np.round(100 * curves.market(curves.expiries).rate, 6)
    rate.plot(curves.expiries, rates, ".-", color=QUOTE_COLOUR)
    titles = ((vol, "At-the-money vol, %"), (forward, "Forward"), (rate, "Zero rate, %"))
    for axes, title in titles:
        axes.set_title(title, size=10, y=1)
        axes.set_xlabel("Years to expiry")
        axes.locator_params(nbins=4)
    return figure
