"""Barriers, Asians and forward starts: each one's error, and its time beside a peer's."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxmellin as jm
from benchmarks import path_references, quantlib
from benchmarks.measure import print_table, race, timed
from benchmarks.path_workloads import asian_book, barrier_book, forward_start_book

_HEADER = ["Workload", "Error", "µs", "Under jit", "Compiling, s", "Peer's µs", "Ratio"]


def _first(book: Any, count: int) -> Any:
    return jax.tree.map(lambda x: x[:count] if np.ndim(x) else x, book)


def _by_row(reference: Callable[..., float], book: Any, count: int = 16) -> np.ndarray:
    return np.array([reference(*row) for row in quantlib.rows(_first(book, count))])


def _line(name: str, book: Any, exact: Any, peer: float | None = None) -> list[str]:
    """One row of a table. `exact` has the first rows' prices, and `peer` is seconds an option."""
    direct, jitted = race(timed(jm.price, *book), timed(jax.jit(jm.price), *book))
    prices = np.asarray(jm.price(*book))
    times = [1e6 * each.run / len(prices) for each in (direct, jitted)]
    error = abs(prices[: len(exact)] - exact).max()
    beside = [f"{1e6 * peer:,.1f}", f"{1e6 * peer / times[0]:.1f}"] if peer else ["", ""]
    return [name, f"{error:.0e}", *(f"{x:,.2f}" for x in times), f"{jitted.compile:.0f}", *beside]


def barriers() -> None:
    """The peers are QuantLib's analytic engines, and its Heston grid of 400 by 800 by 200."""
    body = []
    for levels in ("one", "two"):
        book = barrier_book(4096, levels=levels)
        theirs, seconds = quantlib.value(quantlib.barrier_options(book))
        exact = theirs if levels == "one" else _by_row(path_references.double_barrier, book, 64)
        body.append(_line(f"Black-Scholes, {levels} level(s)", book, exact, seconds))
    for model, dates in ((jm.BlackScholes, 12), (jm.Merton, 12), (jm.BlackScholes, 252)):
        book = barrier_book(16, model=model, dates=dates)
        exact = _by_row(path_references.barrier_on_dates, book)
        body.append(_line(f"{model.__name__}, {dates} dates", book, exact))
    book = barrier_book(8, model=jm.Heston, levels="one")
    theirs, seconds = quantlib.value(quantlib.barrier_options(_first(book, 2), (400, 800, 200)))
    exact = np.asarray(jm.price(*book, accuracy="high"))
    body.append(_line("Heston, against high", book, exact, seconds))
    print_table("Barriers", _HEADER, body)
    print(f"QuantLib's grid is {abs(theirs - exact[:2]).max():.0e} from high")


def asians() -> None:
    """The peer is `ChoiAsianEngine`."""
    body = []
    for model, fixings in ((jm.BlackScholes, 12), (jm.BlackScholes, 252), (jm.Merton, 12)):
        book, seconds = asian_book(16, model=model, fixings=fixings), None
        if (model, fixings) == (jm.BlackScholes, 12):
            seconds = quantlib.value(quantlib.asian_options(book))[1]
        exact = _by_row(path_references.asian, book)
        body.append(_line(f"{model.__name__}, {fixings} fixings", book, exact, seconds))
    print_table("Asians", _HEADER, body)


def forward_starts() -> None:
    """The peer is our own European option, of the same life."""
    contract, market, model = book = forward_start_book(1024)
    spot_start = jm.European(100 * contract.moneyness, contract.expiry - contract.start, True)
    seconds = race(timed(jm.price, spot_start, market, model))[0].run / 1024
    exact = _by_row(path_references.heston_forward_start, book)
    print_table("Forward starts", _HEADER, [_line("Heston", book, exact, seconds)])
