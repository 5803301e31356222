"""The other models' prices, a second peer for Heston, and each model's fit to a chain."""

import os
import time

import foureng
import numpy as np

import jaxmellin as jm
from benchmarks.calibration import DAX
from benchmarks.measure import print_table, race, timed
from benchmarks.reference import heston_prices, levy_prices
from benchmarks.workloads import heston_surface, wide_jumps
from jaxmellin.reports.comparison import share_inside


def cosine() -> None:
    """The Heston surface beside the COS method of `fourier-option-pricer`, an expiry at a time."""
    contract, market, model = book = heston_surface()
    parameters = foureng.HestonParams(model.kappa, model.theta, model.xi, model.rho, model.v0)
    rates = market.rate, market.dividend_yield

    def puts() -> np.ndarray:
        specs = (foureng.ForwardSpec(market.spot, *rates, t) for t in contract.expiry.ravel())
        pairs = zip(contract.strike, specs, strict=True)
        return np.array(
            [foureng.price_strip("heston", "cos_improved", *x, parameters, cp=-1) for x in pairs]
        )

    book = book._replace(contract=jm.European(contract.strike, contract.expiry, False))
    timings, truth = race(timed(jm.price, *book), timed(puts)), heston_prices(book)
    body = [
        [name, f"{np.abs(np.ravel(prices) - truth).max():.0e}", f"{1e6 * t.run / len(truth):.1f}"]
        for name, prices, t in zip(
            ("Ours", "COS"), (np.asarray(jm.price(*book)), puts()), timings, strict=True
        )
    ]
    print_table("Puts on the Heston surface", ["Pricer", "Error", "µs"], body)


def jumps() -> None:
    """Kou, NIG and CGMY across their ranges, with 1 or 50 strikes to a set of parameters."""
    body = []
    for kind in (jm.Kou, jm.NIG, jm.CGMY):
        books = wide_jumps(kind, 1000, seed=5), wide_jumps(kind, 20, seed=6, strikes=50)
        error = max(np.abs(jm.price(*x).ravel() - levy_prices(x)).max() for x in books)
        timings = race(*(timed(jm.price, *book) for book in books))
        body.append([kind.__name__, f"{error:.0e}", *(f"{1e3 * t.run:.1f}" for t in timings)])
    print_table("Wide jumps", ["Model", "Error", "µs, alone", "µs, of 50 strikes"], body)


def fits() -> None:
    """Each model from its own starts."""
    chain, body = jm.read_chain(os.environ.get("BENCHMARK_CHAIN", DAX)), []
    plain: list[type[jm.Model]] = [jm.VarianceGamma, jm.NIG, jm.CGMY, jm.Merton, jm.Kou]
    seconds: list[type[jm.Model]] = [jm.Heston, jm.Kou, jm.Bates]
    plain += [jm.Heston, jm.Bates, jm.PiecewiseHeston, jm.RoughHeston]
    for kind in plain + [jm.Heston + other for other in seconds]:
        times = [time.perf_counter()]
        for _ in range(2):
            fit = chain.calibrate(kind)
            times.append(time.perf_counter())
        first, later = np.diff(times)
        figures = f"{100 * fit.rmse:.3f}", share_inside(fit) or "", f"{later:.1f}"
        body.append([kind.__name__, *figures, f"{first - later:.0f}"])
    print_table(
        f"Fits to {len(chain.vols):,} quotes",
        ["Model", "Vol points", "Inside", "s", "Compile, s"],
        body,
    )
