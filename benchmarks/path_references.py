"""Barriers, Asians and forward starts by methods that share nothing with the engines.

Each function takes one row of Python numbers, as `quantlib.rows` gives them, in a flat market.
"""

import math
from typing import Any

import mpmath as mp
import numpy as np
from scipy import special, stats  # type: ignore[import-untyped]

import jaxmellin as jm


def _mixture(market: Any, model: Any, time: float) -> list[tuple[float, float, float]]:
    """The weight, mean and deviation of each normal part of a log return, under Merton's model."""
    rate, mean, vol = (vars(model).get(f"jump_{name}", 0.0) for name in ("rate", "mean", "vol"))
    drift = market.rate - market.dividend_yield - model.vol**2 / 2
    drift -= rate * math.expm1(mean + vol**2 / 2)
    return [
        (weight, drift * time + n * mean, math.sqrt(model.vol**2 * time + n * vol**2))
        for n, weight in enumerate(stats.poisson.pmf(range(40), rate * time))
        if weight > 1e-13
    ]


def _density(parts: list[tuple[float, float, float]], x: Any) -> Any:
    return sum(
        w / (s * math.sqrt(math.tau)) * np.exp(-0.5 * ((x - m) / s) ** 2) for w, m, s in parts
    )


def _below(parts: list[tuple[float, float, float]], x: Any, power: int = 0) -> Any:
    """The mean of exp(power · return), counting 0 for returns above x."""
    return sum(
        w * math.exp(power * (m + s * s / 2)) * special.ndtr((x - m) / s - power * s)
        for w, m, s in parts
    )


def _reach(market: Any, model: Any, time: float) -> tuple[float, float]:
    parts = [
        (m, s * math.sqrt(2 * math.log(w * 1e14))) for w, m, s in _mixture(market, model, time)
    ]
    return min(min(m - s for m, s in parts), 0), max(max(m + s for m, s in parts), 0)


@mp.workdps(30)  # type: ignore[untyped-decorator]
def double_barrier(contract: Any, market: Any, model: Any) -> float:
    """The heat equation's series between two levels, with the rebate by the flux through them."""
    low, high, k = (
        mp.log(x / market.spot) for x in (contract.lower, contract.upper, contract.strike)
    )
    variance, time, rate = mp.mpf(model.vol) ** 2, contract.expiry, market.rate
    tilt, width = (rate - market.dividend_yield) / variance - 0.5, high - low
    k, out, alive, late = min(max(k, low), high), 0, 0, 0
    for n in range(1, 200):
        wave = n * mp.pi / width
        speed = variance * (wave**2 + tilt**2) / 2
        size = 2 / width * mp.sin(-wave * low) * mp.exp(-(speed + rate) * time)

        def integral(a: Any, x: Any, wave: Any = wave) -> Any:
            turn = wave * (x - low)
            return mp.exp(a * x) * (a * mp.sin(turn) - wave * mp.cos(turn)) / (a**2 + wave**2)

        end = high if contract.is_call else low
        asset, cash = (integral(a, end) - integral(a, k) for a in (tilt + 1, tilt))
        mass = size * (integral(tilt, high) - integral(tilt, low))
        out += size * (market.spot * asset - contract.strike * cash)
        alive, late = alive + mass, late + mass * speed / (speed + rate)
    root = mp.sqrt(tilt**2 + 2 * rate / variance)
    ever = mp.exp(tilt * low) * mp.sinh(root * high) + mp.exp(tilt * high) * mp.sinh(-root * low)
    hit = mp.re(ever / mp.sinh(root * width)) - late
    if not contract.knocks_in:
        return float(out + contract.rebate * hit)
    european = jm.price(jm.European(contract.strike, time, contract.is_call), market, model)
    return float(european) + float(contract.rebate * alive - out)


def barrier_on_dates(contract: Any, market: Any, model: Any) -> float:
    """By Gauss-Legendre quadrature of each step's density, under Black-Scholes or Merton."""
    expiry, strike = contract.expiry, contract.strike / market.spot
    dates = sorted({time for time in contract.times if 0 < time <= expiry})
    gaps = np.diff([0, *(time for time in dates if time < expiry), expiry]).round(12)
    with np.errstate(divide="ignore"):
        levels = np.log(np.array([contract.lower, contract.upper]) / market.spot)
    low, high = np.clip(levels, *_reach(market, model, expiry))
    panels = math.ceil((high - low) / (model.vol * math.sqrt(gaps.min())) / 8)
    places, weights = special.roots_legendre(20)
    nodes = low + (high - low) / panels * (np.arange(panels)[:, None] + (places + 1) / 2).ravel()
    weights = np.tile(weights, panels) * (high - low) / panels / 2

    x, masses, hit, now, moves = np.zeros(1), np.ones(1), 0.0, 0.0, dict[Any, Any]()
    for gap in gaps[:-1]:
        if (key := (gap, len(x))) not in moves:
            moves[key] = weights[:, None] * _density(
                _mixture(market, model, gap), nodes[:, None] - x
            )
        x, before, masses, now = nodes, masses.sum(), moves[key] @ masses, now + gap
        hit += math.exp(-market.rate * now) * (before - masses.sum())

    def payoff(x: Any, time: float, ends: Any) -> tuple[Any, Any]:
        """From each x, the mean payoff within the ends, and the chance of ending there."""
        parts, k = _mixture(market, model, time), np.clip(math.log(strike), *ends)
        a, b = (k, ends[1]) if contract.is_call else (ends[0], k)
        cash, asset = (_below(parts, b - x, n) - _below(parts, a - x, n) for n in (0, 1))
        inside = _below(parts, ends[1] - x) - _below(parts, ends[0] - x)
        return market.spot * abs(np.exp(x) * asset - strike * cash), inside

    no_ends, discount = (-np.inf, np.inf), math.exp(-market.rate * expiry)
    out, survival = (
        masses @ y for y in payoff(x, gaps[-1], levels if expiry in dates else no_ends)
    )
    if contract.knocks_in:
        whole = payoff(0.0, expiry, no_ends)[0]
        return float(discount * (whole - out + contract.rebate * survival))
    return float(discount * out + contract.rebate * (hit + discount * (masses.sum() - survival)))


def asian(contract: Any, market: Any, model: Any) -> float:
    """By the trapezoid rule on the log of the sum from each fixing on, under the same models."""
    times = np.sort([time for time in contract.times if 0 < time <= contract.expiry])
    gaps, count = np.diff(times, prepend=0).round(12), len(times) + contract.past_count
    strike = (count * contract.strike - contract.past_count * contract.past_mean) / market.spot
    low, high = _reach(market, model, times[-1])
    spacing = 0.7 * model.vol * math.sqrt(gaps.min())
    nodes = np.arange(low, high + math.log(len(times)), spacing)

    x, masses, moves = np.zeros(1), np.ones(1), dict[Any, Any]()
    for gap in gaps[:0:-1]:
        if (key := (gap, len(x))) not in moves:
            moves[key] = spacing * _density(_mixture(market, model, gap), nodes[:, None] - x)
        x, masses = np.logaddexp(0, nodes), moves[key] @ masses
    cash, asset = (
        _below(_mixture(market, model, gaps[0]), math.log(strike) - x, n) for n in (0, 1)
    )
    value = masses @ (strike * cash - np.exp(x) * asset)
    if contract.is_call:
        value += np.exp((market.rate - market.dividend_yield) * times).sum() - strike
    return float(math.exp(-market.rate * contract.expiry) * market.spot * value / count)


def uncorrelated_knock_out(contract: Any, market: Any, model: Any) -> float:
    """Under Heston with rho 0 and a rate equal to the yield, between two levels (Lipton 2001).

    The log spot is then a Brownian motion on an independent clock, so it has a sine series.
    """
    low, high, k = np.log(np.array([contract.lower, contract.upper, contract.strike]) / market.spot)
    waves = np.arange(1, 40_000) * math.pi / (high - low)
    kappa, xi, time, square = model.kappa, model.xi, contract.expiry, waves**2 + 0.25
    root = np.sqrt(kappa**2 + xi**2 * square)
    decay = np.exp(-root * time)
    bottom = root + kappa + (root - kappa) * decay
    power = (
        (np.log(2 * root / bottom) + (kappa - root) * time / 2) * 2 * kappa * model.theta / xi**2
    )
    clock = np.exp(power - model.v0 * square * (1 - decay) / bottom)

    def integral(x: float) -> Any:
        sin, cos = np.sin(waves * (x - low)), np.cos(waves * (x - low))
        asset, cash = (math.exp(a * x) * (a * sin - waves * cos) / square for a in (0.5, -0.5))
        return market.spot * asset - contract.strike * cash

    payoffs = integral(high if contract.is_call else low) - integral(np.clip(k, low, high))
    total = 2 / (high - low) * (np.sin(-waves * low) * clock * payoffs).sum()
    return float(math.exp(-market.rate * time) * total)


def heston_forward_start(contract: Any, market: Any, model: Any) -> float:
    """European prices, averaged over the variance at the start (Kruse and Nögel 2005).

    With the spot as the unit, that variance is a noncentral chi-square.
    """
    start, speed = contract.start, model.kappa - model.rho * model.xi
    scale = model.xi**2 * -math.expm1(-speed * start) / (4 * speed)
    freedom = 4 * model.kappa * model.theta / model.xi**2
    centre = model.v0 * math.exp(-speed * start) / scale
    most = stats.ncx2.isf(1e-15, freedom, centre)
    # Jacobi's weight takes the density's power of the variance.
    places, weights = special.roots_jacobi(200, 0, freedom / 2 - 1)
    x = most * (places + 1) / 2
    weights *= most / 2 * stats.ncx2.pdf(x, freedom, centre) / (places + 1) ** (freedom / 2 - 1)
    option = jm.European(
        contract.moneyness * market.spot, contract.expiry - start, contract.is_call
    )
    later = jm.Heston(scale * x, model.kappa, model.theta, model.xi, model.rho)
    prices = np.asarray(jm.price(option, market, later, accuracy="high"))
    return float(math.exp(-market.dividend_yield * start) * (weights @ prices))
