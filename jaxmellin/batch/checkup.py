"""Run each engine against published or closed-form values, on whatever device JAX has."""

import math
import time
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxmellin.contracts import American, Digital, European, Perpetual
from jaxmellin.engines.american.methods.binomial import Binomial
from jaxmellin.engines.settings import Method, Precision
from jaxmellin.market import Curve, Dividends, Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.models.heston import Heston
from jaxmellin.runtime import programs
from jaxmellin.runtime.blocks import WIDE_BLOCK
from jaxmellin.verbs.greeks import greeks
from jaxmellin.verbs.implied_vol import implied_vol
from jaxmellin.verbs.price import price
from jaxmellin.verbs.warning import quietly

_FlatMarket = tuple[float, float, float, float]  # the spot, rate, yield and vol


class Case(NamedTuple):
    """One option, and what its value must be."""

    name: str
    source: str
    value: Callable[[np.ndarray], ArrayLike]  # of rows whose unit of time is stretched by these
    expected: float
    bounds: tuple[float, float]  # in float64 and in float32
    rows: int  # that a CPU values in a moment
    in_turn: bool = False  # whether an accelerator too solves one row after another

    def rows_on(self, backend: str) -> int:
        """How many rows to value: enough to fill an accelerator, where more rows can."""
        if backend == "cpu" or self.in_turn:
            return self.rows
        return min(max(64 * self.rows, WIDE_BLOCK // 8), 2**21)


class Finding(NamedTuple):
    """How a case went. A figure that could not be had is None."""

    engine: str
    precision: Precision
    reference: str
    error: float | None
    bound: float
    compile_seconds: float | None
    rows_per_second: float | None
    ok: bool
    failure: str | None


def _flat(
    t: np.ndarray, spot: float, rate: float, q: float, vol: float, cash: Dividends | None = None
) -> tuple[Market, BlackScholes]:
    """A flat market and its model, with time in units of `t`, so that no two rows are alike."""
    return Market(spot, rate / t, q / t, cash), BlackScholes(vol / np.sqrt(t))


def _heston(t: np.ndarray) -> ArrayLike:
    model = Heston(0.04 / t, 4 / t, 0.25 / t, 1 / t, -0.5)
    return price(European(100.0, t, True), Market(100.0, 0.01 / t, 0.02 / t), model)


def _american_heston(t: np.ndarray) -> ArrayLike:
    model = Heston(0.0625 / t, 5 / t, 0.16 / t, 0.9 / t, 0.1)
    return price(American(10.0, t / 4, False), Market(10.0, 0.1 / t), model)


def _with_dividend(t: np.ndarray) -> ArrayLike:
    cash = Dividends(0.5 * t[:, None], 7.0)
    return price(European(100.0, t, True), *_flat(t, 100, 0.06, 0, 0.3, cash))


def _on_curve(t: np.ndarray) -> ArrayLike:
    """Rates and variance that both double half way are a flat market on another clock."""
    times, speeds = t[:, None] * [0.5, 1], np.array([2 / 3, 1]) / t[:, None]
    spot, rate, q, vol = _EVEN
    market = Market(spot, Curve(times, rate * speeds), Curve(times, q * speeds))
    return price(American(100.0, t, False), market, BlackScholes(Curve(times, vol * speeds**0.5)))


def _put(
    style: type[European | American | Digital], market: _FlatMarket, method: Method | None = None
) -> Callable[[np.ndarray], ArrayLike]:
    """The price of a put at a strike of 100, as a function of the rows' unit of time."""
    return lambda t: price(style(100.0, t, False), *_flat(t, *market), method=method)


def _gamma(t: np.ndarray) -> ArrayLike:
    return greeks(European(100.0, t, False), *_flat(t, *_PLAIN)).gamma


def _vol(t: np.ndarray) -> ArrayLike:
    found = implied_vol(European(100.0, t, False), _flat(t, *_PLAIN)[0], _PUT)
    return np.asarray(found.vol) * np.sqrt(t)


def _perpetual(t: np.ndarray) -> ArrayLike:
    return price(Perpetual(100.0, False), *_flat(t, *_PLAIN))


_NORMAL, _PLAIN, _EVEN = NormalDist(), (100, 0.05, 0, 0.2), (100, 0.05, 0.05, 0.25)
_DIGITAL = math.exp(-0.05) * _NORMAL.cdf(-0.15)
_PUT = 100 * (_DIGITAL - _NORMAL.cdf(-0.35))
_AMERICAN = 100 * math.exp(-0.05) * (2 * _NORMAL.cdf(0.125) - 1) + 0.1069527028
_FORMULA, _ALO, _HEALY = "closed form", "Andersen, Lake and Offengenden (2016)", "Healy's AQFED.jl"
_IKONEN = "Ikonen and Toivanen"
_DOUBLE, _TREE = _put(American, (80, -0.005, -0.01, 0.2)), _put(American, _EVEN, Binomial())

CASES = (
    Case("European", _FORMULA, _put(European, _PLAIN), _PUT, (1e-11, 2e-4), 2**18),
    Case("European gamma", _FORMULA, _gamma, _NORMAL.pdf(0.35) / 20, (1e-13, 1e-6), 2**17),
    Case("Implied vol", _FORMULA, _vol, 0.2, (1e-12, 1e-5), 2**17),
    Case("Digital", _FORMULA, _put(Digital, _PLAIN), _DIGITAL, (1e-13, 1e-5), 2**18),
    Case("Perpetual", _FORMULA, _perpetual, 200 / 7 * (5 / 7) ** 2.5, (1e-11, 2e-4), 2**18),
    Case("American", _ALO, _put(American, _EVEN), _AMERICAN, (2e-5, 2e-3), 2**14),
    Case("Binomial", _ALO, _TREE, _AMERICAN, (5e-3, 1e-2), 128),
    Case("Two boundaries", _HEALY, _DOUBLE, 21.00207403, (2e-4, 2e-3), 64),
    Case("Cash dividends", _HEALY, _with_dividend, 11.10624246, (1e-3, 2e-3), 256),
    Case("Curves", _ALO, _on_curve, _AMERICAN, (5e-4, 2e-3), 256),
    Case("Heston", "Lewis", _heston, 16.070154917028834, (1e-9, 2e-3), 2**12),
    Case("American Heston", _IKONEN, _american_heston, 0.520038, (2e-4, 3e-4), 4, in_turn=True),
)


def examine(case: Case, precision: Precision) -> Finding:
    """Value many rows twice. The first call's excess is the time to compile, or to load."""
    stretch = np.linspace(0.5, 2, case.rows_on(jax.default_backend()))
    bound = case.bounds[precision == "float32"]
    known, times = (case.name, precision, case.source), []
    try:
        with jax.enable_x64(precision == "float64"), quietly(), programs.optimising():
            for _ in range(2):
                began = time.perf_counter()
                values = np.asarray(case.value(stretch), float)
                times.append(time.perf_counter() - began)
    except Exception as error:  # an unknown device can fail in any way, and the rest still tell
        return Finding(*known, None, bound, None, None, False, f"{type(error).__name__}: {error}")
    speeds = max(times[0] - times[1], 0), len(stretch) / times[1]
    if not math.isfinite(miss := float(abs(values - case.expected).max())):
        return Finding(*known, None, bound, *speeds, False, "some results are not numbers")
    return Finding(*known, miss, bound, *speeds, miss <= bound, None)
