"""Each expiry's smile: the quotes, their bid-ask band, and the model."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.textpath import TextPath
from matplotlib.ticker import MaxNLocator

from jaxmellin.calibration.result import Calibration
from jaxmellin.chains.reading import Chain
from jaxmellin.models.names import name_of
from jaxmellin.reports.fit_plots import BAND_COLOUR, MODEL_COLOUR, QUOTE_COLOUR, Figure, slices

_COLUMNS = 4
_CELL, _PANEL, _MARGIN = np.array([[2.75, 1.95], [2.25, 1.4], [0.42, 0.28]])  # in inches
_HEAD, _LINE, _DIGIT = 0.45, 0.2, 0.06
_COLOURS = (MODEL_COLOUR, "#1b8a4b", "#8a4bb8", "#c98a00", "#444444", "#0f9bab")


def smiles(chain: Chain, calibration: Calibration, *, others: Sequence[Calibration] = ()) -> Figure:
    """Plot implied vol against strike, one panel an expiry.

    Each panel has the mid quotes, the band from bid to ask, the model, and a line at the forward.
    All are drawn on one set of axes, since matplotlib takes seconds over fifty.

    Args:
        chain: What `read_chain` gave.
        calibration: What `calibrate` gave for that chain's quotes.
        others: Other fits to the same quotes, which each add a line.

    Returns:
        A matplotlib `Figure`, to show in a notebook or to save with `savefig`.

    >>> import jaxmellin as jm
    >>> table = {"strike": [90, 100, 110], "expiry": [0.5] * 3, "vol": [0.22, 0.2, 0.18]}
    >>> chain = jm.read_chain(table, spot=100, rate=0.03)
    >>> calibration = jm.calibrate(jm.BlackScholes, chain.contract, chain.market, chain.vols)
    >>> legend = jm.plots.smiles(chain, calibration).axes[0].get_legend()
    >>> [text.get_text() for text in legend.get_texts()]
    ['bid to ask', 'mid', 'model']
    """
    fits = [calibration, *others]
    expiries, *rivals = (slices(chain, fit) for fit in fits)
    rows = -(-len(expiries) // _COLUMNS)
    width, height = _COLUMNS * _CELL[0], rows * _CELL[1] + _HEAD + _LINE * ((len(fits) + 1) // 3)
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()
    bands, mids, models, grid, forwards = [], [], [], [], []
    numbers: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for k, smile in enumerate(expiries):
        corner = _CELL * (k % _COLUMNS, rows - 1 - k // _COLUMNS) + _MARGIN
        (left, bottom), (right, top) = corner, corner + _PANEL
        x, x_ticks = _scale(smile.strike, left, right, least=0.01 * smile.forward)
        vols = np.array(
            [smile.bid, smile.mid, smile.ask, smile.model, *(rival[k].model for rival in rivals)]
        )
        (bid, mid, ask, *fitted), y_ticks = _scale(vols, bottom, top, least=1)
        bands.append(np.c_[np.r_[x, x[::-1]], np.r_[bid, ask[::-1]]])
        mids.append(np.c_[x, mid])
        models.append([np.c_[x, model] for model in fitted])
        if smile.strike[0] <= smile.forward <= smile.strike[-1]:
            place = np.interp(smile.forward, smile.strike, x)
            forwards.append([(place, bottom), (place, top)])
        axes.text(left, top + 0.06, smile.label, size=9)
        for label, place in x_ticks.items():
            grid.append([(place, bottom), (place, top)])
            numbers[label].append((place - _DIGIT * len(label) / 2, bottom - 0.14))
        for label, place in y_ticks.items():
            grid.append([(left, place), (right, place)])
            numbers[label].append((left - 0.05 - _DIGIT * len(label), place - 0.035))

    for label, places in numbers.items():  # as shapes, which are far quicker than texts
        shapes = PathCollection(
            [TextPath((0, 0), label, size=0.1)],
            offsets=places,
            offset_transform=axes.transData,
            transform=figure.dpi_scale_trans,
            color="0.35",
            linewidth=0,
        )
        axes.add_collection(shapes, autolim=False)
    axes.add_collection(LineCollection(grid, color="0.88", linewidth=0.6, zorder=0))
    axes.add_collection(LineCollection(forwards, color="0.5", linewidth=0.7, linestyle=":"))
    axes.add_collection(PolyCollection(bands, color=BAND_COLOUR, linewidth=1, label="bid to ask"))
    # Dots as one broken line, since an SVG file spends a line of text on each marker.
    dots = np.concatenate(mids)[:, None] + [[0, 0], [0.002, 0], [np.nan, np.nan]]
    x, y = dots.reshape(-1, 2).T
    axes.plot(x, y, color=QUOTE_COLOUR, lw=1.6, solid_capstyle="round", snap=False)
    axes.plot([], [], ".", color=QUOTE_COLOUR, label="mid")
    for k, (fit, lines) in enumerate(zip(fits, zip(*models, strict=True), strict=True)):
        label = name_of(type(fit.model)) or type(fit.model).__name__ if others else "model"
        colour, layer = _COLOURS[k % len(_COLOURS)], 4 - k / len(fits)
        axes.add_collection(LineCollection(lines, color=colour, lw=1, zorder=layer, label=label))
    title = "Implied vol in %, against strike. The dotted line is the forward."
    axes.text(_MARGIN[0], height - 0.24, title, size=10)
    axes.legend(loc="upper right", ncols=3, frameon=False, borderaxespad=0.2)
    return figure


def _scale(
    values: np.ndarray, start: float, end: float, least: float
) -> tuple[np.ndarray, dict[str, np.float64]]:
    """The places of `values` between `start` and `end`, and those of some round numbers."""
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 0.04 * max(high - low, least)
    ends = (low - margin, high + margin)
    every = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(*ends)
    ticks = [t for t in every if ends[0] <= t <= ends[1]]
    inside = {f"{t:.9g}": np.interp(t, ends, (start, end)) for t in ticks}
    return np.interp(values, ends, (start, end)), inside
