"""The usual programs, each as a small call that compiles it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxmellin as jm
from jaxmellin.engines.settings import Precision
from jaxmellin.runtime import programs
from jaxmellin.verbs.warning import quietly

_STRIKES, _EXPIRIES = np.array([90.0, 100, 110]), np.array([[0.5], [1.0]])
_EUROPEAN, _AMERICAN = (kind(_STRIKES, _EXPIRIES, False) for kind in (jm.European, jm.American))
_FLAT, _CASH = jm.Market(100.0, 0.05), jm.Market(100.0, 0.05, 0.0, jm.Dividends([0.25], [1.0]))
_CURVES = jm.Market(100.0, jm.Curve([1.0], [0.05]), jm.Curve([1.0], [0.01]))
_VOL, _HESTON = jm.BlackScholes(0.2), jm.Heston(0.04, 1.5, 0.05, 0.7, -0.7)
_QUOTE, _MOVES = 12.0, jm.Scenario([-0.1, 0.1])

# The slowest come first, so that the cores finish together.
CALLS: dict[str, Callable[[], Any]] = {
    "american heston greeks, on curves": partial(jm.greeks, _AMERICAN, _CURVES, _HESTON),
    "american heston price, on curves": partial(jm.price, _AMERICAN, _CURVES, _HESTON),
    "american heston price": partial(jm.price, _AMERICAN, _FLAT, _HESTON),
    "american heston price, fast": partial(jm.price, _AMERICAN, _FLAT, _HESTON, accuracy="fast"),
    "dividends greeks": partial(jm.greeks, _AMERICAN, _CASH, _VOL),
    "dividends implied-vol": partial(jm.implied_vol, _AMERICAN, _CASH, _QUOTE),
    "dividends pnl": partial(jm.pnl, _AMERICAN, _CASH, _VOL, _MOVES),
    "dividends price": partial(jm.price, _AMERICAN, _CASH, _VOL),
    "heston calibrate": partial(jm.calibrate, jm.Heston, _EUROPEAN, _FLAT, [0.22, 0.2, 0.19]),
    "heston greeks": partial(jm.greeks, _EUROPEAN, _FLAT, _HESTON),
    "heston price": partial(jm.price, _EUROPEAN, _FLAT, _HESTON),
    "american greeks": partial(jm.greeks, _AMERICAN, _FLAT, _VOL),
    "american implied-vol": partial(jm.implied_vol, _AMERICAN, _FLAT, _QUOTE),
    "american implied-vol, fast": partial(
        jm.implied_vol, _AMERICAN, _FLAT, _QUOTE, accuracy="fast"
    ),
    "american pnl": partial(jm.pnl, _AMERICAN, _FLAT, _VOL, _MOVES),
    "american price": partial(jm.price, _AMERICAN, _FLAT, _VOL),
    "european greeks": partial(jm.greeks, _EUROPEAN, _FLAT, _VOL),
    "european implied-vol": partial(jm.implied_vol, _EUROPEAN, _FLAT, _QUOTE),
    "european pnl": partial(jm.pnl, _EUROPEAN, _FLAT, _VOL, _MOVES),
    "european price": partial(jm.price, _EUROPEAN, _FLAT, _VOL),
}


def compile_one(precision: Precision, name: str) -> None:
    """Compile and keep the optimised program of one of the `CALLS`."""
    with jax.enable_x64(precision == "float64"), programs.optimising(), quietly():
        CALLS[name]()
