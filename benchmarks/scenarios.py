"""`pnl`: a ladder beside QuantLib, spots that share a grid, and a large book's memory."""

import time

import jax
import numpy as np
import QuantLib as ql

import jaxmellin as jm
from benchmarks import quantlib
from benchmarks.measure import peak_megabytes, print_table, race, run_python, timed
from benchmarks.workloads import dividend_book, standard_book

SPOTS, VOLS = np.linspace(-0.2, 0.2, 21), np.linspace(-0.05, 0.05, 11)
LADDER = jm.Scenario(SPOTS[:, None], VOLS)
_ROWS = 1024


def ladder() -> None:
    """21 spots by 11 vols on the standard book. QuantLib prices a sample of those points."""
    contract, market, model = book = standard_book(_ROWS)
    random = np.random.default_rng(0)
    spot = np.asarray(market.spot) * (1 + random.choice(SPOTS, _ROWS))
    vol = np.asarray(model.vol) + random.choice(VOLS, _ROWS)
    sample = contract, jm.Market(spot, market.rate, market.dividend_yield), jm.BlackScholes(vol)

    def peer() -> float:
        options = quantlib.american_options(sample, ql.QdFpAmericanEngine.accurateScheme())
        return quantlib.value(options)[1]

    *ours, theirs = race(timed(jm.pnl, *book, LADDER), timed(jax.jit(jm.pnl), *book, LADDER), peer)
    points, each = _ROWS * SPOTS.size * VOLS.size, theirs.run
    body = [
        [name, f"{1e6 * t.run / points:.2f}", f"{each * points / t.run:.0f}", f"{t.compile:.0f}"]
        for name, t in zip(("Direct", "Under jit"), ours, strict=True)
    ]
    print_table("A ladder", ["Call", "µs a point", "Times QuantLib", "Compiling, s"], body)


def shared_grid() -> None:
    """21 spots with cash dividends, as a multiple of one price, and the largest error."""
    book, spots = dividend_book(256), jm.Scenario(SPOTS)
    whole, one = race(timed(jm.pnl, *book, spots), timed(jm.price, *book))
    errors = []
    for row in range(64):
        contract, market, model = jax.tree.map(lambda x, row=row: x[row], book)
        wide = jm.Market(market.spot * (1 + SPOTS), *list(vars(market).values())[1:])
        true = np.asarray(jm.price(contract, wide, model, accuracy="high"))
        errors.append(abs(np.asarray(jm.pnl(contract, market, model, spots)) - true + true[10]))
    body = [[f"{whole.run / one.run:.1f}", f"{np.max(errors):.0e}", f"{whole.compile:.0f}"]]
    print_table("21 spots with cash dividends", ["Prices", "Error", "Compiling, s"], body)


def large_book() -> None:
    """10,000 positions by 1,000 scenarios that share nothing, in a new process on every core."""
    print(run_python("from benchmarks.scenarios import _large_book; _large_book()"), end="")


def _large_book() -> None:
    jax.config.update("jax_enable_x64", True)
    random = np.random.default_rng(0)
    moves = jm.Scenario(random.normal(0, 0.01, 1000), random.normal(0, 0.01, 1000), days=1)
    jm.pnl(*standard_book(100), moves)
    before, began = peak_megabytes(), time.perf_counter()
    jm.pnl(*standard_book(10_000), moves).block_until_ready()
    body = [[f"{time.perf_counter() - began:.1f}", f"{before:.0f}", f"{peak_megabytes():.0f}"]]
    print_table("10,000 by 1,000", ["Seconds", "Peak MB after 100 rows", "Peak MB"], body)
