"""Timing and printing that the benchmarks share."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax

ROUNDS = 4


class Timing(NamedTuple):
    """Seconds for one run, and what the first run took beyond that."""

    run: float
    compile: float


def race(*contestants: Callable[[], float]) -> list[Timing]:
    """The best time of each. They take turns, so a noisy moment hits all alike.

    A turn is two runs, since the first finds the processor's caches filled by the others.
    """
    first = [contestant() for contestant in contestants]
    rounds = [[min(each(), each()) for each in contestants] for _ in range(ROUNDS)]
    best = [min(times) for times in zip(*rounds, strict=True)]
    return [Timing(run, max(cold - run, 0)) for run, cold in zip(best, first, strict=True)]


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Callable[[], float]:
    """A contestant that waits for a JAX call to finish."""

    def contestant() -> float:
        began = time.perf_counter()
        jax.block_until_ready(function(*args, **kwargs))
        return time.perf_counter() - began

    return contestant


def print_table(title: str, header: Sequence[str], body: Sequence[Sequence[str]]) -> None:
    """Print a Markdown table."""
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    print(f"\n{title}\n")
    for line in (header, ["-" * width for width in widths], *body):
        cells = (cell.ljust(width) for cell, width in zip(line, widths, strict=True))
        print(f"| {' | '.join(cells)} |", flush=True)
