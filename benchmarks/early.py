"""American options under other models, beside QuantLib's `FdHestonVanillaEngine`."""

from typing import Any

import jax
import numpy as np

import jaxmellin as jm
from benchmarks import quantlib
from benchmarks.measure import print_table, race, timed
from benchmarks.workloads import Book, american_heston, american_jumps, chain, fitted_heston

DRAWS, STRIKES, PEER_GRID = 16, 9, (400, 400, 100)
_JUMPS = jm.Bates, jm.Merton, jm.Kou, jm.VarianceGamma, jm.NIG, jm.CGMY


def speed() -> None:
    """One option, which is one solve, and a chain of 4,000 under the same model."""
    book = american_heston(1, seed=1)
    put = Book(jm.American(100.0, 1.0, False), jm.Market(100.0, 0.05, 0.02), book.model)
    listed = put._replace(contract=chain().contract)
    jitted = jax.jit(lambda *nouns: jm.price(*nouns))
    contestants = {
        "`fast`": timed(jm.price, *put, accuracy="fast"),
        "`standard`": timed(jm.price, *put),
        "`standard`, under `jit`": timed(jitted, *put),
        "`high`": timed(jm.price, *put, accuracy="high"),
        "All Greeks": timed(jm.greeks, *put),
        "Chain of 4,000": timed(jm.price, *listed),
    }
    *timings, peer = race(
        *contestants.values(),
        lambda: quantlib.value(quantlib.heston_grid_options(put, *PEER_GRID))[1],
    )
    body = [
        [name, f"{1e3 * t.run:.0f}", f"{peer.run / t.run:.1f}×", f"{t.compile:.0f}"]
        for name, t in zip(contestants, timings, strict=True)
    ]
    title = f"A one-year put under Heston (QuantLib: {1e3 * peer.run:.0f} ms)"
    print_table(title, ["Call", "ms", "Against one of QuantLib's", "Compile, s"], body)


def errors() -> None:
    """Against `high`, up to a year and beyond."""
    books = {"Heston": american_heston(DRAWS, 7, STRIKES)}
    books["Fitted Heston"] = fitted_heston(DRAWS, 7, 81)
    books |= {kind.__name__: american_jumps(kind, DRAWS, 7, STRIKES) for kind in _JUMPS}
    body = []
    for name, book in books.items():
        error = np.abs(jm.price(*book) - jm.price(*book, accuracy="high")).max(axis=1)
        long, each = book.contract.expiry[:, 0] > 1, timed(jm.price, *book)() / DRAWS
        body.append([name, *(f"{error[x].max():.0e}" for x in (~long, long)), f"{1e3 * each:.0f}"])
    print_table("`standard`", ["Model", "Error to a year", "Beyond", "ms a solve"], body)


def peer_error() -> None:
    """QuantLib's, at the size that is timed, against `high`."""
    book = american_heston(DRAWS, seed=7)
    values = quantlib.value(quantlib.heston_grid_options(book, *PEER_GRID))[0]
    error = np.abs(np.ravel(values) - np.ravel(jm.price(*book, accuracy="high")))
    body = [[f"{np.median(error):.0e}", f"{error.max():.0e}"]]
    print_table("`FdHestonVanillaEngine`", ["Median error", "Largest"], body)


def recovery() -> None:
    """Fit American prices of a known model, and the European ones at their vols."""
    truth, market = jm.Heston(0.05, 2.0, 0.07, 0.7, -0.65), jm.Market(100.0, 0.06, 0.01)
    expiry = np.array([[0.1], [0.25], [0.5], [1.0], [2.0]])
    strike = 100 * np.exp(0.25 * np.sqrt(expiry) * np.linspace(-2, 1.5, 15))
    quoted = jm.American(strike, expiry, strike > 100)
    vols = jm.implied_vol(quoted, market, jm.price(quoted, market, truth, accuracy="high")).vol
    models: dict[str, Any] = {"True": truth}
    for contract in (quoted, jm.European(**vars(quoted))):
        models[f"As {type(contract).__name__}"] = jm.calibrate(
            jm.Heston, contract, market, vols
        ).model
    exact = jm.price(quoted, market, truth)
    body = []
    for name, model in models.items():
        miss = np.abs(jm.price(quoted, market, model) - exact).max()
        body.append([name, *(f"{x:.4f}" for x in vars(model).values()), f"{miss:.0e}"])
    print_table("Fits to American prices", ["", *vars(truth), "Largest error in price"], body)
