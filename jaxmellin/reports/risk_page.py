"""The report of a book's risk. It is made to be passed on, so it names no file and no account."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from jaxmellin.files.notes import Notes
from jaxmellin.positions import ladder
from jaxmellin.positions.assessing import Risk, valued_underlyings
from jaxmellin.positions.valuing import IS_OK, IS_OPTION, Valued
from jaxmellin.reports import risk_tables
from jaxmellin.reports.html import filled, image
from jaxmellin.scenario import Scenario

_MOST_DRAWN, _MOST_ROWS = 20, 500
_SPOTS = np.arange(-80, 81) / 400
# Text that a message quotes from a file, unless it is an option's symbol.
_QUOTED = r"""(?<!\w)(['"])(?![^'"]*\d{6}[CP]\d).*?\1(?!\w)"""


class _Drawn(NamedTuple):
    """One underlying's heat map and plot."""

    name: str
    spots: list[str]
    rows: list[tuple[str, list[tuple[str, str]]]]  # each vol, and each cell's text and colour
    plot: str
    lacking: int


def render(risk: Risk, valued: Valued, notes: Notes) -> str:
    """The page. It draws the default ladder, whatever the scenarios were."""
    held = valued_underlyings(valued)
    with_options = risk.positions.filter(IS_OK, IS_OPTION)["underlying"].implode()
    size = pl.col("underlying").is_in(with_options), pl.col("delta_money").abs()
    largest = risk.totals.filter(pl.col("underlying").is_in(held)).sort(size, descending=True)
    chosen = largest.head(_MOST_DRAWN).sort("underlying").select("underlying", "unvalued")
    sections = [risk_tables.totals(risk), *risk_tables.answers(risk), risk_tables.positions(risk)]
    # A line that was not understood may be an account's heading.
    unknown = [x for x in risk.totals["underlying"] if x and x not in held]
    hidden = {name + mark: _no_digits(name) + mark for name in unknown for mark in ("", " *")}
    return filled(
        "risk.html",
        date=risk.date,
        count=len(risk.positions),
        sections=[_fit_to_pass_on(section, hidden) for section in sections],
        drawn=[_drawn(risk, valued, *row) for row in chosen.iter_rows()],
        undrawn=len(held) - len(chosen),
        warnings=[_masked(text) for text in notes.warnings],
        notes=[_masked(text) for text in dict.fromkeys(notes)],
    )


def _no_digits(text: str) -> str:
    return re.sub(r"\d{3,}", "•••", text)


def _masked(message: str) -> str:
    """A message without the longer numbers in what it quotes, which may be an account's."""
    return re.sub(_QUOTED, lambda quote: _no_digits(quote[0]), message)


def _fit_to_pass_on(section: risk_tables.Section, hidden: dict[str, str]) -> risk_tables.Section:
    """A table's first rows, with no account numbers."""
    rows = [[hidden.get(x) or _masked(x) for x in row] for row in section.rows[: _MOST_ROWS + 1]]
    rest = len(section.rows) - len(rows)
    remark = section.remark + f" {rest:,} more rows are not shown." * bool(rest)
    return section._replace(rows=rows, remark=remark)


def _drawn(risk: Risk, valued: Valued, name: str, lacking: int) -> _Drawn:
    def moved(scenario: Scenario) -> pl.DataFrame:
        return ladder.revalued(valued, ladder.listed_for(scenario, [name]), Notes())

    is_usual = risk.tail_risk is None
    usual = risk.ladder.filter(underlying=name) if is_usual else moved(ladder.USUAL)
    spots, by_vol = risk_tables.grid(usual)
    largest = np.nanmax(abs(usual["pnl"].to_numpy()), initial=1e-9)
    decimals, colours = risk_tables.decimals_for(usual["pnl"]), colormaps["RdBu"]

    def cell(pnl: float | None) -> tuple[str, str]:  # pale enough for black text
        return risk_tables.amount(pnl, decimals), to_hex(colours(0.5 + 0.3 * (pnl or 0) / largest))

    own = risk.positions.filter(IS_OK, underlying=name)
    days = 365 * own.filter(IS_OPTION)["expiry"].drop_nulls().sort().head(1).to_numpy()
    curves = moved(Scenario(spot=_SPOTS, days=np.r_[0, days][:, None]))["pnl"].to_numpy()
    plot = against_spot(own["spot"][0], curves.reshape(-1, len(_SPOTS)), days)
    rows = [(vol, [*map(cell, changes)]) for vol, changes in by_vol]
    return _Drawn(name, spots, rows, image(plot), lacking)


def against_spot(spot: float, curves: np.ndarray, days: np.ndarray) -> Figure:
    """Plot the P&L against the spot: today, and after the `days` to any first expiry."""
    figure = Figure(figsize=(11, 2.9))
    axes = figure.add_axes((0.09, 0.17, 0.885, 0.8))
    labels = ["Today", *(f"At the first expiry, in {x:.0f} days" for x in days)]
    axes.axhline(0, color="0.6", linewidth=0.7)
    axes.axvline(spot, color="0.6", linewidth=0.7)
    for curve, label, style in zip(curves, labels, ("-", "--"), strict=False):
        axes.plot(spot * (1 + _SPOTS), curve, style, linewidth=1.6, label=label)
    axes.set(xlabel="Spot", ylabel="P&L", xmargin=0)
    axes.autoscale(axis="x", tight=True)
    axes.yaxis.set_major_formatter("{x:z,.10g}")
    axes.legend(frameon=False)
    return figure
