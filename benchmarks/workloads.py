"""Seeded books of options. Expiries are whole days, so QuantLib prices the same contracts."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import jaxmellin as jm

if TYPE_CHECKING:
    import polars as pl


class Book(NamedTuple):
    """The three arguments of `jm.price`."""

    contract: Any
    market: jm.Market
    model: Any


def standard_book(rows: int, seed: int = 0) -> Book:
    """Spots within ±0.4 in logs, 2 days to 3 years, vol 8-80%, rate and yield to 10%."""
    random = np.random.default_rng(seed)
    return _book(random, 0.4, (2, 3 * 365), random.uniform(0.08, 0.8, rows), 0.1)


def wide_book(rows: int, seed: int = 0) -> Book:
    """Spots within ±1 in logs, 1 day to 30 years, vol 2-200%, rate and yield to 30%."""
    random = np.random.default_rng(seed)
    return _book(random, 1.0, (1, 30 * 365), log_uniform(random, 0.02, 2, rows), 0.3)


def chain(seed: int = 0) -> Book:
    """Puts at 20 expiries by 200 strikes, with one vol, rate and yield an expiry."""
    random = np.random.default_rng(seed)
    expiry = np.geomspace(7, 3 * 365, 20).round()[:, None] / 365
    vol, rate, dividend_yield = random.uniform([0.1, 0.01, 0], [0.5, 0.08, 0.04], (20, 3)).T
    return Book(
        jm.American(100 * np.exp(np.linspace(-0.4, 0.4, 200)), expiry, np.False_),
        jm.Market(np.float64(100), rate[:, None], dividend_yield[:, None]),
        jm.BlackScholes(vol[:, None]),
    )


def listed_book(seed: int = 0) -> Book:
    """An index fund's listed options as flat columns: 35 expiries of unequal length, on a smile."""
    random = np.random.default_rng(seed)
    counts = random.choice(np.arange(60, 360), 35, replace=False)
    expiry = np.repeat((np.geomspace(1, 830, 35).round() + np.arange(35)) / 365, counts)
    depth, one = random.uniform(-3, 2, len(expiry)), np.ones_like(expiry)
    strike, is_call = 450 * np.exp(0.2 * np.sqrt(expiry) * depth), random.random(len(one)) < 0.5
    return Book(
        jm.American(strike, expiry, is_call),
        jm.Market(450 * one, 0.05 * one, 0.015 * one),
        jm.BlackScholes(0.16 - 0.03 * depth + 0.01 * depth**2),
    )


def log_uniform(random: np.random.Generator, low: float, high: float, rows: int) -> np.ndarray:
    """Draws whose logarithm is uniform."""
    return np.exp(random.uniform(np.log(low), np.log(high), rows))


def _book(
    random: np.random.Generator, width: float, days: tuple[int, int], vol: np.ndarray, top: float
) -> Book:
    rows = len(vol)
    expiry = log_uniform(random, *days, rows).round() / 365
    spot = 100 * np.exp(random.uniform(-width, width, rows))
    dividend_yield = random.uniform(0, top, rows) * (random.random(rows) >= 0.25)
    return Book(
        jm.American(np.full(rows, 100.0), expiry, random.random(rows) < 0.5),
        jm.Market(spot, random.uniform(0.001, top, rows), dividend_yield),
        jm.BlackScholes(vol),
    )


def heston_surface() -> Book:
    """Out-of-the-money options at 10 expiries by 100 strikes, from -4 to +3 deviations."""
    expiry = np.geomspace(7, 730, 10).round()[:, None] / 365
    model = jm.Heston(*np.array([0.04, 1.5, 0.05, 0.7, -0.7]))
    return _heston_book(model, expiry, np.linspace(-4, 3, 100))


def wide_heston(rows: int, seed: int = 0, strikes: int = 1) -> Book:
    """Variances 0.001-1, kappa 0.02-20, xi 0.02-4, 1 day to 30 years, strikes to 5 deviations."""
    random = np.random.default_rng(seed)
    ends = [(0.001, 1), (0.02, 20), (0.001, 1), (0.02, 4), (1, 30 * 365)]
    v0, kappa, theta, xi, days = (log_uniform(random, *pair, rows)[:, None] for pair in ends)
    model = jm.Heston(v0, kappa, theta, xi, random.uniform(-0.99, 0.99, (rows, 1)))
    return _heston_book(model, days.round() / 365, random.uniform(-5, 5, (rows, strikes)))


def _heston_book(model: jm.Heston, expiry: np.ndarray, deviations: np.ndarray) -> Book:
    memory = -np.expm1(-model.kappa * expiry) / model.kappa
    variance = model.theta * expiry + (model.v0 - model.theta) * memory
    strike = 100 * np.exp(0.02 * expiry + deviations * np.sqrt(variance))
    market = jm.Market(*np.array([100, 0.03, 0.01]))
    return Book(jm.European(strike, expiry, deviations > 0), market, model)


def wide_jumps(kind: type[jm.Model], rows: int, seed: int = 0, strikes: int = 1) -> Book:
    """Kou, NIG or CGMY at vols of 5-100%, 1 day to 10 years, and strikes to 6 deviations.

    A quarter of the strikes are up to a factor of two from the spot, however short the expiry.
    """
    random = np.random.default_rng(seed)

    def draw(low: float, high: float) -> np.ndarray:
        return log_uniform(random, low, high, rows)[:, None]

    expiry, vol, down, up = draw(1, 3650).round() / 365, draw(0.05, 1), draw(1, 100), draw(2, 100)
    share = random.uniform(0, 1, (rows, 1))
    if kind is jm.Kou:
        values = [vol * (draw(1, 10) > 1.3), draw(0.05, 30), share, up, down]
    elif kind is jm.NIG:
        alpha = (up + down) / 2
        values = [alpha, (down - up) / 2, vol**2 * (up * down) ** 1.5 / alpha**2]
    else:
        near = random.choice([0, 1], (rows, 1)) + random.choice([0, 1e-6, -1e-6, 1e-3], (rows, 1))
        y = np.where(share < 0.3, near, random.uniform(-1, 1.98, (rows, 1)))
        values = [
            vol**2 / np.vectorize(math.gamma)(2 - y) / (up ** (y - 2) + down ** (y - 2)),
            down,
            up,
            y,
        ]
    shape = rows, strikes
    spread = np.where(random.random(shape) < 0.25, 0.7, 6 * vol * np.sqrt(expiry))
    strike = 100 * np.exp(np.minimum(spread, 5) * random.uniform(-1, 1, shape))
    return Book(
        jm.European(strike, expiry, strike > 100), jm.Market(100.0, 0.03, 0.01), kind(*values)
    )


def dividend_book(rows: int, seed: int = 0) -> Book:
    """1 to 8 dividends of up to 2.5% of the spot, vol 15-60%, and 2 weeks to 2 years.

    In a quarter of the rows the first is the day before expiry, and in an eighth it is tomorrow.
    """
    random = np.random.default_rng(seed)
    days = random.integers(14, 731, rows)
    spot = 100 * np.exp(random.uniform(-0.3, 0.3, rows))
    ex_days = random.integers(1, days[:, None], (rows, 8))
    edge = random.random(rows)
    ex_days[:, 0] = np.select([edge < 1 / 4, edge < 3 / 8], [days - 1, 1], ex_days[:, 0])
    paid = np.arange(8) < random.integers(1, 9, (rows, 1))
    amounts = paid * spot[:, None] * random.uniform(0.001, 0.025, (rows, 8))
    dividend_yield = random.uniform(0, 0.05, rows) * (random.random(rows) < 0.3)
    dividends = jm.Dividends(ex_days / 365, amounts)
    return Book(
        jm.American(np.full(rows, 100.0), days / 365, random.random(rows) < 0.5),
        jm.Market(spot, random.uniform(0.001, 0.1, rows), dividend_yield, dividends),
        jm.BlackScholes(random.uniform(0.15, 0.6, rows)),
    )


def negative_book(rows: int, seed: int = 0) -> Book:
    """Options with two boundaries: rates to -3%, yields to 8% below that, vol 8-50%, to 5 years."""
    random = np.random.default_rng(seed)
    higher = -log_uniform(random, 0.0005, 0.03, rows)
    lower = higher - log_uniform(random, 0.001, 0.08, rows)
    is_call, spot = random.random(rows) < 0.5, 100 * np.exp(random.uniform(-0.5, 0.5, rows))
    return Book(
        jm.American(np.full(rows, 100.0), random.integers(7, 5 * 365, rows) / 365, is_call),
        jm.Market(spot, np.where(is_call, lower, higher), np.where(is_call, higher, lower)),
        jm.BlackScholes(log_uniform(random, 0.08, 0.5, rows)),
    )


def as_table(book: Sequence[Any]) -> "pl.DataFrame":
    """A flat Black-Scholes book, as `jaxmellin price` reads it."""
    import polars as pl  # which `benchmarks.device` does without

    contract, market, model = book
    numbers = vars(contract) | vars(market) | vars(model)
    del numbers["dividends"]
    kind = pl.when("is_call").then(pl.lit("call")).otherwise(pl.lit("put"))
    style = pl.lit(type(contract).__name__.lower())
    return pl.DataFrame(numbers).with_columns(type=kind, style=style).drop("is_call")


def curve_book(rows: int, seed: int = 0) -> Book:
    """American options whose forward rate, yield and vol step at six pillars."""
    random = np.random.default_rng(seed)
    times = np.array([30, 91, 182, 365, 730, 1095]) / 365

    def averages(low: float, high: float, most: float, *, is_vol: bool = False) -> jm.Curve:
        levels = [random.uniform(low, high, rows)]
        for step in random.uniform(-most, most, (len(times) - 1, rows)):
            levels.append(
                np.clip(levels[-1] * np.exp(step) if is_vol else levels[-1] + step, low, high)
            )
        power = 1 + is_vol
        totals = (np.transpose(levels) ** power * np.diff(times, prepend=0)).cumsum(axis=1)
        return jm.Curve(times, (totals / times) ** (1 / power))

    days = np.exp(random.uniform(np.log(20), np.log(1095), rows)).round()
    contract = jm.American(np.full(rows, 100.0), days / 365, random.random(rows) < 0.5)
    spot = 100 * np.exp(random.uniform(-0.2, 0.2, rows))
    market = jm.Market(spot, averages(0, 0.1, 0.04), averages(0, 0.1, 0.04))
    return Book(contract, market, jm.BlackScholes(averages(0.1, 0.8, np.log(2), is_vol=True)))


def bermudan_book(rows: int, seed: int = 0) -> Book:
    """The same markets, with exercise every week, month, quarter or half year."""
    (american, market, model), random = curve_book(rows, seed), np.random.default_rng(seed + 1)
    days = random.choice([7, 30, 91, 182], (rows, 1)) * np.arange(1, 157)
    return Book(jm.Bermudan(**vars(american), times=days / 365), market, model)


def american_heston(rows: int, seed: int = 0, strikes: int = 1) -> Book:
    """3 weeks to 2 years, and strikes to 2 deviations. Most draws break the Feller condition."""
    random = np.random.default_rng(seed)
    ends = [(0.015, 0.15), (0.7, 5), (0.03, 0.12), (0.3, 1.2), (-0.85, -0.1)]
    model = jm.Heston(*(random.uniform(*pair, (rows, 1)) for pair in ends))
    return _american_book(random, model, np.sqrt((model.v0 + model.theta) / 2), strikes)


def fitted_heston(rows: int, seed: int = 0, strikes: int = 1) -> Book:
    """What real chains give, from a day to 3 years, with spots through the exercise boundary."""
    random = np.random.default_rng(seed)
    ends = [(0.004, 0.2), (1, 30), (0.01, 0.15), (0.8, 4)]
    v0, kappa, theta, xi = (log_uniform(random, *pair, rows)[:, None] for pair in ends)
    rho = np.maximum(random.uniform(-1.05, -0.5, (rows, 1)), -1)  # fits often end on the bound
    expiry, is_call = random.integers(1, 1096, (rows, 1)) / 365, random.random((rows, 1)) < 0.25
    depth = np.sqrt((v0 + theta) / 2 * expiry) * np.linspace(-1, 2, strikes)
    earned, lost = random.uniform(0.02, 0.08, (rows, 1)), random.uniform(0, 0.04, (rows, 1))
    rates = np.where(is_call, lost, earned), np.where(is_call, earned, lost)
    market = jm.Market(100 * np.exp(np.where(is_call, depth, -depth)), *rates)
    return Book(jm.American(100.0, expiry, is_call), market, jm.Heston(v0, kappa, theta, xi, rho))


def american_jumps(kind: type[jm.Model], rows: int, seed: int = 0, strikes: int = 1) -> Book:
    """The same options under a jump model with a vol of 12-45%, or under Bates."""
    random = np.random.default_rng(seed)

    def draw(low: float, high: float) -> np.ndarray:
        return log_uniform(random, low, high, rows)[:, None]

    vol, down, up, y = draw(0.12, 0.45), draw(3, 15), draw(8, 40), draw(1, 2.7) - 1
    jumps = [draw(0.05, 2), -draw(0.02, 0.4), draw(0.05, 0.3)]
    values = {
        "Merton": [vol, *jumps],
        "Bates": [*vars(american_heston(rows, seed).model).values(), *jumps],
        "Kou": [vol, draw(0.1, 5), draw(0.2, 0.6), up, down],
        "VarianceGamma": [vol, -draw(0.02, 0.3), draw(0.05, 0.6)],
        "NIG": [
            (up + down) / 2,
            (down - up) / 2,
            4 * vol**2 * (up * down) ** 1.5 / (up + down) ** 2,
        ],
        "CGMY": [vol**2 / (up ** (y - 2) + down ** (y - 2)), down, up, y],
    }
    return _american_book(random, kind(*values[kind.__name__]), vol, strikes)


def _american_book(random: np.random.Generator, model: Any, vol: np.ndarray, strikes: int) -> Book:
    shape = vol.shape
    expiry = random.integers(21, 731, shape) / 365
    spot = 100 * np.exp(vol * np.sqrt(expiry) * random.uniform(-2, 2, (len(vol), strikes)))
    market = jm.Market(spot, random.uniform(0.02, 0.08, shape), random.uniform(0, 0.06, shape))
    return Book(jm.American(100.0, expiry, random.random(shape) < 0.35), market, model)
