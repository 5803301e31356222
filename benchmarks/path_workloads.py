"""Seeded books of barriers, Asians and forward starts, on a spot of 100 and whole days."""

from typing import Any

import numpy as np

import jaxmellin as jm
from benchmarks.workloads import Book

_RANGES: dict[type, list[tuple[float, float]]] = {
    jm.BlackScholes: [(0.12, 0.5)],
    jm.Merton: [(0.12, 0.5), (0.2, 2), (-0.2, 0.05), (0.05, 0.2)],
    jm.Heston: [(0.02, 0.1), (0.7, 4), (0.03, 0.1), (0.2, 1), (-0.8, -0.2)],
}
_RANGES[jm.Bates] = _RANGES[jm.Heston] + _RANGES[jm.Merton][1:]


def _setting(random: np.random.Generator, rows: int, model: type) -> tuple[Any, ...]:
    """Strikes, expiries in days and flags for calls; the market; and the model."""
    shortest, longest = (60, 365) if issubclass(model, jm.Heston) else (30, 730)
    days = random.integers(shortest, longest + 1, rows)
    market = jm.Market(np.full(rows, 100.0), *random.uniform(0, [0.08, 0.05], (rows, 2)).T)
    drawn = model(*(random.uniform(*ends, rows) for ends in _RANGES[model]))
    return random.uniform(85, 115, rows), days, random.random(rows) < 0.5, market, drawn


def _dates(days: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Expiries that have room for `count` days, and so many, spread evenly up to them."""
    days = np.maximum(days, count)
    return days / 365, np.round(days[:, None] * np.arange(1, count + 1) / count) / 365


def barrier_book(
    rows: int, seed: int = 0, model: type = jm.BlackScholes, dates: int = 0, levels: str = "any"
) -> Book:
    """Strikes 85-115, a lower level of 70-97 or an upper of 104-140, in and out, rebates to 3.

    `levels` is "one", "two" or "any". With no `dates` they are watched always.
    """
    random = np.random.default_rng(seed)
    strike, days, is_call, market, drawn = _setting(random, rows, model)
    kind = random.choice({"one": [0, 1], "two": [2], "any": [0, 1, 2]}[levels], rows)
    lower = np.where(kind == 1, 0, random.uniform(70, 97, rows))
    upper = np.where(kind == 0, np.inf, random.uniform(104, 140, rows))
    knocks_in, rebate = random.random(rows) < 0.5, random.uniform(-3, 3, rows).clip(0)
    expiry, times = _dates(days, dates) if dates else (days / 365, None)
    return Book(
        jm.Barrier(strike, expiry, is_call, lower, upper, knocks_in, rebate, times), market, drawn
    )


def asian_book(rows: int, seed: int = 0, model: type = jm.BlackScholes, fixings: int = 12) -> Book:
    """Strikes 85-115, with the last fixing at expiry."""
    strike, days, is_call, market, drawn = _setting(np.random.default_rng(seed), rows, model)
    expiry, times = _dates(days, fixings)
    return Book(jm.Asian(strike, expiry, is_call, times), market, drawn)


def forward_start_book(rows: int, seed: int = 0, model: type = jm.Heston) -> Book:
    """Moneyness 0.85-1.15, with starts within a year."""
    random = np.random.default_rng(seed)
    strike, days, is_call, market, drawn = _setting(random, rows, model)
    start = random.integers(1, 366, rows)
    return Book(
        jm.ForwardStart(strike / 100, (start + days) / 365, is_call, start / 365), market, drawn
    )
