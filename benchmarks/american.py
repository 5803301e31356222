"""American options beside QuantLib's `QdFpAmericanEngine`."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxmellin as jm
from benchmarks import quantlib
from benchmarks.measure import print_table, race, timed
from benchmarks.workloads import Book, chain, standard_book, wide_book
from jaxmellin.settings import ACCURACIES, Accuracy

ROWS = 16_384
# QuantLib's finest scheme takes too long for the whole book.
PEER_ROWS = {"fast": 4096, "standard": 1024, "high": 64}
CONVERGED = jm.methods.Collocation(nodes=56, points=40, steps=4, premium_points=128)


def errors() -> None:
    """Largest errors. The reference is a grid far finer than `high`."""
    books = [standard_book(4096, seed=1), wide_book(4096, seed=2)]
    truths = [np.asarray(jm.price(*book, method=CONVERGED)) for book in books]
    body = []
    for accuracy in ACCURACIES:
        count = 8 * PEER_ROWS[accuracy]
        line: list[str] = [accuracy]
        for book, truth in zip(books, truths, strict=True):
            peer, _ = quantlib.value(_peer_options(book, accuracy, count))
            line.append(f"{np.abs(jm.price(*book, accuracy=accuracy) - truth).max():.1e}")
            line.append(f"{np.nanmax(np.abs(peer - truth[:count])):.1e}")
        body.append(line)
    header = ["accuracy", "Standard book", "QuantLib", "Wide book", "QuantLib"]
    print_table("American: largest absolute error at strike 100", header, body)


def speed() -> None:
    """Microseconds an option, for prices and for all the default Greeks."""
    body = [_line(name, standard_book(ROWS), name, name) for name in ACCURACIES]
    body.append(_line("chain, standard; QuantLib fast", chain(), "standard", "fast"))
    header = ["accuracy", "µs", "QuantLib µs", "Ratio", "Greeks, in prices", "Compile s"]
    print_table("American: time an option (compile: price / greeks)", header, body)


def _peer_options(book: Book, scheme: Accuracy, count: int) -> list[Any]:
    leaves, structure = jax.tree.flatten(book)
    head = jax.tree.unflatten(structure, [x.ravel()[:count] for x in np.broadcast_arrays(*leaves)])
    return quantlib.american_options(head, quantlib.AMERICAN_SCHEMES[scheme])


def _line(name: str, book: Book, accuracy: Accuracy, scheme: Accuracy) -> list[str]:
    def peer() -> float:
        return quantlib.value(_peer_options(book, scheme, PEER_ROWS[scheme]))[1]

    def ours(verb: Callable[..., Any]) -> Callable[[], float]:
        return timed(verb, *jax.device_put(book), accuracy=accuracy)

    price, greeks, other = race(ours(jm.price), ours(jm.greeks), peer)
    each = price.run / np.broadcast(*jax.tree.leaves(book)).size
    return [
        name,
        f"{each * 1e6:.1f}",
        f"{other.run * 1e6:.0f}",
        f"{other.run / each:.0f}×",
        f"{greeks.run / price.run:.1f}",
        f"{price.compile:.0f} / {greeks.compile:.0f}",
    ]
