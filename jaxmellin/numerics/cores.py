"""Use all the CPU's cores.

XLA walks a batch's chunks in turn, and a chunk is too small to be worth splitting. But a compiled
program runs without the interpreter's lock, so several threads can each run one.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax


def count() -> int:
    """The cores that this process may use, or 1 if it computes elsewhere."""
    if jax.default_backend() != "cpu" or jax.local_device_count() > 1:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def each(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`function` of each item, side by side. It must wait for its own result."""
    if len(items) == 1 or count() == 1:
        return [function(item) for item in items]
    x64 = jax.config.read("jax_enable_x64")

    def with_settings(item: Any) -> Any:
        with jax.enable_x64(x64):  # which a thread does not inherit
            return function(item)

    pool = ThreadPoolExecutor(count())
    try:
        return list(pool.map(with_settings, items))
    finally:
        pool.shutdown(cancel_futures=True)
