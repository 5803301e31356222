"""What the grid values, beside QuantLib's `FdBlackScholesVanillaEngine`."""

from functools import partial
from typing import Any

import jax
import numpy as np

import jaxmellin as jm
from benchmarks import quantlib
from benchmarks.measure import print_table, race, timed
from benchmarks.workloads import Book, bermudan_book, curve_book, dividend_book, negative_book

ROWS, PEER_ROWS, PEER_GRID = 128, 16, 400
CONVERGED = jm.methods.FiniteDifference(nodes=1301)


def compare() -> None:
    """Largest error, against a far finer grid of ours, and milliseconds an option."""
    paying, negative = dividend_book(ROWS), negative_book(ROWS)
    # The longest schedule, for many strikes.
    assert paying.market.dividends
    row = int((paying.market.dividends.amounts > 0).sum(axis=1).argmax())
    one = jax.tree.map(lambda x: x[row], paying)
    strikes = jm.American(np.linspace(70, 130, ROWS), one.contract.expiry, np.False_)
    body = [
        *_lines("Dividends", paying, ("standard", "high")),
        *_lines("Dividends, one market", one._replace(contract=strikes), ("standard",)),
        *_lines("Two boundaries", negative, ("standard",)),
        *_lines("Curves", curve_book(ROWS), ("standard", "high")),
        *_lines("Bermudan", bermudan_book(ROWS), ("standard",)),
    ]
    header = ["Workload", "accuracy", "Error", "ms", "QuantLib error", "QuantLib ms", "Ratio"]
    print_table(f"The grid (QuantLib at {PEER_GRID} by {PEER_GRID})", header, body)


def _lines(name: str, book: Book, accuracies: tuple[Any, ...]) -> list[list[str]]:
    truth = np.asarray(jm.price(*book, method=CONVERGED))
    options = partial(quantlib.grid_options, book, PEER_GRID, PEER_GRID)
    theirs = np.abs(quantlib.value(options())[0] - truth).max()
    *timings, peer = race(
        *(timed(jm.price, *book, accuracy=accuracy) for accuracy in accuracies),
        lambda: quantlib.value(options()[:PEER_ROWS])[1],
    )
    lines = []
    for accuracy, timing in zip(accuracies, timings, strict=True):
        error, each = np.abs(jm.price(*book, accuracy=accuracy) - truth).max(), timing.run / ROWS
        figures = f"{error:.0e}", f"{1e3 * each:.2f}", f"{theirs:.0e}", f"{1e3 * peer.run:.1f}"
        lines.append([name, accuracy, *figures, f"{peer.run / each:.1f}×"])
    return lines
