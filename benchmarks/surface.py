"""The fit of a surface beside QuantLib's SVI and SABR, which are fitted an expiry at a time."""

import os
import runpy
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import jax
import numpy as np
import QuantLib as ql

import jaxmellin as jm
from benchmarks import quantlib
from benchmarks.chains import cboe_text, quotes
from benchmarks.measure import print_table, race, timed
from jaxmellin.verbs.warning import quietly

_Smile = Callable[[float], float]


@quietly()
def compare() -> None:
    """Each fit's share inside the spread and its time, on the chain of `--chain` or a made-up one.

    `--baseline` names a script to time beside them, whose `fit(slices, nodes, share, smoothing)`
    takes what its `slices(chain)` gives, and returns nodes, weights and variances.
    """
    chain = _chain()
    ours = partial(chain.calibrate, jm.Surface)
    jitted = jax.jit(partial(_shifted, chain))
    shares: dict[str, float] = {}
    contestants = {
        "Surface": timed(ours),
        "Surface, under jit": timed(jitted, 0.0),
        "QuantLib's SVI": _by_expiry(chain, _svi, "QuantLib's SVI", shares),
        "QuantLib's SABR": _by_expiry(chain, _sabr, "QuantLib's SABR", shares),
    }
    if "BENCHMARK_BASELINE" in os.environ:
        contestants["Baseline"] = _baseline(chain, os.environ["BENCHMARK_BASELINE"], shares)
    timings = race(*contestants.values())
    shares |= {"Surface": float(ours().inside or 0), "Surface, under jit": float(jitted(0.0))}
    body = [
        [
            name,
            f"{shares[name]:.1%}",
            f"{t.run:.3f}",
            f"{t.run / timings[0].run:.1f}",
            f"{t.compile:.0f}",
        ]
        for name, t in zip(contestants, timings, strict=True)
    ]
    title = f"{len(chain.vols):,} quotes at {len(np.unique(chain.contract.expiry))} expiries"
    print_table(title, ["Fit", "Inside", "Seconds", "Ratio", "Compiling, s"], body)


def _chain() -> jm.Chain:
    if "BENCHMARK_CHAIN" in os.environ:
        return jm.read_chain(os.environ["BENCHMARK_CHAIN"], min_days=1)
    with tempfile.TemporaryDirectory() as folder:
        path, days = Path(folder) / "chain.csv", np.unique(np.geomspace(1, 830, 70).round())
        path.write_text(cboe_text(quotes(days, np.linspace(65, 125, 170))))
        return jm.read_chain(path, min_days=1)


def _shifted(chain: jm.Chain, shift: float) -> jax.Array | None:
    bid, mid, ask = (x + shift for x in (chain.bid_vols, chain.vols, chain.ask_vols))
    arguments = jm.Surface, chain.contract, chain.market, mid
    return jm.calibrate(*arguments, weights=chain.weights, bid_vols=bid, ask_vols=ask).inside


def _expiries(chain: jm.Chain) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """Each expiry with its strikes over the forward, and its rows."""
    expiry, strike = np.asarray(chain.contract.expiry), np.asarray(chain.contract.strike)
    for each in np.unique(expiry):
        forward = np.interp(each, chain.curves.expiries, chain.curves.forwards)
        yield float(each), strike[expiry == each] / forward, np.flatnonzero(expiry == each)


def _by_expiry(
    chain: jm.Chain,
    fit: Callable[[float, list[float], list[float]], _Smile],
    name: str,
    shares: dict[str, float],
) -> Callable[[], float]:
    def contestant() -> float:
        seconds, vols = 0.0, np.zeros(len(chain.vols))
        for expiry, strikes, rows in _expiries(chain):
            began = time.perf_counter()
            smile = fit(expiry, strikes.tolist(), chain.vols[rows].tolist())
            seconds += time.perf_counter() - began
            vols[rows] = [*map(smile, strikes)]
        shares[name] = _inside(chain, vols)
        return seconds

    return contestant


def _svi(expiry: float, strikes: list[float], vols: list[float]) -> _Smile:
    """The section counts whole days, so the vols are scaled to keep their total variance."""
    days, at_the_money = max(round(365 * expiry), 1), float(np.interp(1, strikes, vols))
    scale, spread = np.sqrt(365 * expiry / days), at_the_money * np.sqrt(expiry)
    start = spread**2 / 2, spread / 2, spread, -0.5, 0.0
    terms = quantlib.TODAY + days, 1.0, strikes, False, scale * at_the_money
    ql.Settings.instance().evaluationDate = quantlib.TODAY
    section = ql.SviInterpolatedSmileSection(
        *terms, [scale * x for x in vols], *start, *[False] * 5
    )
    section.volatility(1.0)  # which fits it
    return lambda strike: section.volatility(strike) / scale


def _sabr(expiry: float, strikes: list[float], vols: list[float]) -> _Smile:
    start = float(np.interp(1, strikes, vols)), 1.0, 1 / np.sqrt(expiry), -0.6
    smile = ql.SABRInterpolation(strikes, vols, expiry, 1.0, *start, False, True)
    return lambda strike: smile(strike, True)


def _baseline(chain: jm.Chain, path: str, shares: dict[str, float]) -> Callable[[], float]:
    script = runpy.run_path(path)
    slices = list(script["slices"](chain))

    def contestant() -> float:
        began = time.perf_counter()
        nodes, weights, variances, *_ = script["fit"](slices, 64, 0.1, 1e4)
        seconds = time.perf_counter() - began
        tables = nodes, weights.clip(0), np.broadcast_to(variances[:, None], nodes.shape)
        surface = jm.Surface(np.unique(chain.contract.expiry), *tables)
        vols = np.asarray(jm.model_vol(chain.contract, chain.market, surface))
        shares["Baseline"] = _inside(chain, vols)
        return seconds

    return contestant


def _inside(chain: jm.Chain, vols: np.ndarray) -> float:
    return float(np.mean((chain.bid_vols <= vols) & (vols <= chain.ask_vols)))
