"""The headline workloads on this machine's device, for `make device`. Each line prints as it comes.

It needs only what the verbs need. The inputs are on the device, and each call is under `jit`. The
error is against `high` in float64. A row's bytes are those of its inputs and its result, which
must cross the memory once, so the share of the bandwidth says how far a method is from that bound.
"""

import dataclasses
import os
import time
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxmellin as jm
from benchmarks import workloads
from benchmarks.measure import Timing, race, timed
from jaxmellin.engines.settings import Accuracy
from jaxmellin.runtime import blocks

_LINE = "{:<34}{:<10}{:>7}{:>16}{:>11}{:>12}"
_SAMPLE = 128  # rows, whose error is measured
_SECONDS = 400  # after which nothing more is begun


def _repeated(book: Any, rows: int) -> Any:
    """A grid of options as flat columns, again and again up to `rows`, each time a little later."""
    leaves, structure = jax.tree.flatten(book)
    alike = np.broadcast_arrays(*leaves)
    contract, market, model = jax.tree.unflatten(structure, [np.resize(x, rows) for x in alike])
    later = contract.expiry * (1 + 1e-5 * (np.arange(rows) // alike[0].size))
    return dataclasses.replace(contract, expiry=later), market, model


def _bandwidth(size: int) -> float:
    """Bytes a second that a simple loop reads and writes."""
    values = jax.device_put(np.ones(size, np.float32))
    return 2 * values.nbytes / race(timed(jax.jit(lambda x: 2 * x), values))[0].run


def _priced(book: Any, dtype: type, accuracy: Accuracy) -> tuple[np.ndarray, Timing, int]:
    """The prices, their timing, and the bytes of the inputs and the result."""
    typed = jax.tree.map(lambda x: x if x.dtype == bool else x.astype(dtype), book)
    with jax.enable_x64(dtype is np.float64):
        nouns, jitted = jax.device_put(typed), jax.jit(partial(jm.price, accuracy=accuracy))
        (timing,), prices = race(timed(jitted, *nouns)), jitted(*nouns)
    return np.asarray(prices), timing, sum(x.nbytes for x in jax.tree.leaves((nouns, prices)))


def main() -> None:
    """Measure each workload in both precisions, and then the first with other block sizes."""
    os.environ["JAXMELLIN_CACHE"], began = "off", time.monotonic()
    device, on_cpu = jax.devices()[0], jax.default_backend() == "cpu"
    rows, bandwidth = 2**15 if on_cpu else 2**21, _bandwidth(2**25 if on_cpu else 2**28)
    standard = workloads.standard_book(rows)
    # A TPU only emulates float64, and compiles it for hours.
    dtypes = [np.float32] + [np.float64] * (device.platform != "tpu")
    cases: list[tuple[str, Any, Accuracy, float]] = [
        ("Standard book", standard, "standard", 1),
        ("Standard book, fast", standard, "fast", 1),
        ("Chain", _repeated(workloads.chain(), rows), "standard", 1),
        ("Heston surface", _repeated(workloads.heston_surface(), rows // 2), "standard", 1),
        ("Dividends", workloads.dividend_book(rows // 64), "standard", 1),
        *((f"Standard book, blocks times {x:g}", standard, "standard", x) for x in (0.25, 4, 16)),
    ]
    print(
        f"JAX {jax.__version__} on {device.device_kind}, which moves {bandwidth / 1e9:,.0f} GB/s\n"
    )
    print(
        _LINE.format("Workload", "Precision", "Error", "Rows a second", "Bandwidth", "Compile, s")
    )
    for name, book, accuracy, stretch in cases:
        with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
            first = jax.tree.map(lambda x: x[:_SAMPLE], book)
            exact = np.asarray(jm.price(*first, accuracy="high"))
        for dtype in dtypes if stretch == 1 else dtypes[:1]:
            line = partial(_LINE.format, name, dtype.__name__)
            if time.monotonic() - began > _SECONDS:
                print(line("", "out of time", "", ""))
                continue
            with blocks.stretch(stretch):
                prices, (run, compiling), moved = _priced(book, dtype, accuracy)
            error, share = abs(prices[:_SAMPLE] - exact).max(), moved / run / bandwidth
            figures = (
                f"{error:.0e}",
                f"{len(prices) / run:,.0f}",
                f"{share:.2%}",
                f"{compiling:.0f}",
            )
            print(line(*figures), flush=True)
            if not error < 5e-3:
                raise SystemExit(f"{name} is wrong on this device; see jaxmellin doctor")


if __name__ == "__main__":
    main()
