"""Piecewise and rough Heston: seeded books, and QuantLib's engines for them."""

from typing import Any

import jax
import numpy as np
import QuantLib as ql

import jaxmellin as jm
from benchmarks import quantlib
from benchmarks.measure import print_table, race, timed
from benchmarks.workloads import Book

_ROUGH = [(0.02, 0.1), (0.7, 4.0), (0.03, 0.1), (0.15, 0.5), (-0.8, -0.2), (0.05, 0.4)]


def _options(random: np.random.Generator, days: Any, strikes: Any) -> tuple[Any, Any]:
    rows = len(days)
    market = jm.Market(np.full(rows, 100.0), *random.uniform(0, [0.08, 0.05], (rows, 2)).T)
    return jm.European(strikes, days / 365, random.random(rows) < 0.5), market


def rough_book(rows: int, seed: int = 0) -> Book:
    """Strikes 80-120, 2 months to a year, xi 0.15-0.5 and hurst 0.05-0.4."""
    random = np.random.default_rng(seed)
    options = _options(random, random.integers(60, 366, rows), random.uniform(80, 120, rows))
    return Book(
        *options, jm.RoughHeston(*(random.uniform(low, high, rows) for low, high in _ROUGH))
    )


def rough_surface() -> Book:
    """One such model, at 10 expiries by 50 strikes."""
    options = jm.European(np.linspace(80, 120, 50), np.arange(68, 366, 33)[:, None] / 365, True)
    return Book(
        options, jm.Market(100.0, 0.03, 0.01), jm.RoughHeston(0.04, 2.0, 0.05, 0.35, -0.6, 0.1)
    )


def piecewise_book(rows: int, seed: int = 0, spans: int = 3) -> Book:
    """The wide Heston ranges, drawn afresh for each span."""
    random = np.random.default_rng(seed)

    def between(low: float, high: float, *axes: int) -> Any:
        return low * (high / low) ** random.random((rows, *axes))

    days, v0, theta = np.round(between(1, 10_950)), between(0.001, 1), between(0.001, 1, spans)
    deviation = np.sqrt((v0 + theta.mean(axis=1)) / 2 * days / 365).clip(max=0.5)
    options = _options(random, days, 100 * np.exp(deviation * random.uniform(-5, 5, rows)))
    times = np.cumsum(random.uniform(0.05, 0.7, (rows, spans)), axis=1) * days[:, None] / 365
    kappa, xi = between(0.02, 20, spans), between(0.02, 4, spans)
    rho = random.uniform(-0.99, 0.99, (rows, spans))
    return Book(*options, jm.PiecewiseHeston(v0, kappa, theta, xi, rho, times))


def rough_options(book: Any, *settings: int) -> list[Any]:
    """Every row under `AnalyticRoughHestonEngine`. Rows of one model share it, and its solves."""
    engines, options = dict[Any, Any](), []
    for contract, market, model in quantlib.rows(book):
        if (key := (*vars(market).values(), *vars(model).values())) not in engines:
            spot, yields, rates = quantlib.market_handles(market)
            *heston, hurst = vars(model).values()
            rough = ql.RoughHestonModel(ql.HestonProcess(rates, yields, spot, *heston), hurst)
            engines[key] = ql.AnalyticRoughHestonEngine(rough, *settings)
        options.append(quantlib.vanilla(contract, engines[key], american=False))
    return options


def piecewise_options(book: Any) -> list[Any]:
    """Every row under `AnalyticPTDHestonEngine`, which is asked for 1e-13."""
    contract, market, model = book
    options = []
    for row, (own, flat, _) in enumerate(quantlib.rows((contract, market, jm.BlackScholes(0.2)))):
        changes = model.times[row, :-1].tolist()
        lists = []
        for values in (model.theta, model.kappa, model.xi, model.rho):
            lists.append(ql.PiecewiseConstantParameter(changes, ql.NoConstraint()))
            for span, value in enumerate(values[row]):
                lists[-1].setParam(span, value)
        spot, yields, rates = quantlib.market_handles(flat)
        grid = ql.TimeGrid([*changes, changes[-1] + own.expiry + 1])
        law = ql.PiecewiseTimeDependentHestonModel(rates, yields, spot, model.v0[row], *lists, grid)
        engine = ql.AnalyticPTDHestonEngine(law, 1e-13, 1_000_000)
        options.append(quantlib.vanilla(own, engine, american=False))
    return options


def compare() -> None:
    """Each model's time beside QuantLib's, and how far apart their prices are."""
    body = []
    cases: dict[str, Any] = {
        "Rough surface": (rough_surface(), rough_options),
        "Piecewise, wide": (piecewise_book(600), piecewise_options),
    }
    for name, (book, options) in cases.items():

        def peer(book: Any = book, options: Any = options) -> float:
            prices, seconds = quantlib.value(options(book))
            return seconds * len(prices)

        *ours, theirs = race(timed(jm.price, *book), timed(jax.jit(jm.price), *book), peer)
        gaps = abs(np.ravel(jm.price(*book)) - quantlib.value(options(book))[0])
        ratios = (f"{theirs.run / each.run:.0f}" for each in ours)
        apart = (f"{x:.0e}" for x in np.quantile(gaps, [0.5, 0.95, 1]))
        body.append([name, f"{1e3 * ours[0].run:.1f}", *ratios, f"{ours[0].compile:.0f}", *apart])
    header = ["Workload", "ms", "Ratio", "Under jit", "Compiling, s", "Median gap", "95%", "Most"]
    print_table("Piecewise and rough Heston", header, body)
