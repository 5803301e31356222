"""Compile for a GPU or TPU that is not here, and print each program's figures as a line of JSON.

`benchmarks.accelerators` starts this, with the platform's compiler on the path.
"""

import json
import re
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import jax
import numpy as np
from jax.experimental import topologies

import jaxmellin as jm
from benchmarks.accelerators import BUDGETS, ONLY_BY_NAME, ROWS

# An H100 SXM, in XLA's text format.
_H100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472 core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 3352000000000 l2_cache_size: 52428800 device_memory_size: 80000000000
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  cuda_compute_capability { major: 9 }
}
platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info { major: 9 minor: 7 } runtime_version { major: 12 minor: 8 }
"""

_QUICKLY: Any = {"exec_time_optimization_effort": -1.0}  # which halves the time for a TPU

Program = tuple[str, str, Callable[..., Any], tuple[Any, ...]]


def programs(column: Callable[..., Any]) -> Iterator[Program]:
    """Each engine's name and verb, a function, and its arguments. `column` makes flat rows."""
    x, flags = column(), column(dtype=bool)
    european, american = jm.European(x, x, flags), jm.American(x, x, flags)
    plain, flat, heston = jm.Market(x, x, x), jm.BlackScholes(x), jm.Heston(x, x, x, x, x)
    paying = jm.Market(x, x, x, jm.Dividends(column(4), column(4)))

    def each(name: str, verbs: str, *nouns: Any, signed: bool = False, **how: Any) -> Iterator[Any]:
        """Unless `signed`, the yield is a constant, which leaves out two boundaries."""

        def call(verb: str, contract: Any, market: jm.Market, model: Any) -> Any:
            if not signed:
                market = jm.Market(market.spot, market.rate, 0.01, market.dividends)
            if verb == "calibrate":
                return jm.calibrate(type(model), contract, market, jax.tree.leaves(model)[0])
            third = model.vol if verb == "implied_vol" else model
            return getattr(jm, verb)(contract, market, third, **how)

        return ((name, verb, partial(call, verb), nouns) for verb in verbs.split())

    usual = "price greeks portfolio"
    yield from each("European", f"{usual} implied_vol calibrate", european, plain, flat)
    yield from each("Digital", f"{usual} implied_vol", jm.Digital(x, x, flags), plain, flat)
    yield from each("Power", usual, jm.Power(x, x, flags, x), plain, flat)
    yield from each("Perpetual", usual, jm.Perpetual(x, flags), plain, flat)
    yield from each("American", f"{usual} implied_vol", american, plain, flat)
    yield from each("American, fast", "price", american, plain, flat, accuracy="fast")
    # The program of `portfolio` holds all that of `greeks`, which is slow to compile on a grid.
    on_grid = "price portfolio implied_vol"
    yield from each("Two boundaries", on_grid, american, plain, flat, signed=True)
    yield from each("Cash dividends", on_grid, american, paying, flat)
    curve = jm.Curve(column(4), column(4))
    curved = american, jm.Market(x, curve), jm.BlackScholes(curve)
    yield from each("Curves", "price portfolio", *curved)
    yield from each("Curves", "implied_vol", *curved[:2], flat)
    yield from each("Bermudan", on_grid, jm.Bermudan(x, x, flags, column(4)), plain, flat)
    yield from each("Heston", f"{usual} calibrate", european, plain, heston)
    yield from each("American Heston", "price portfolio calibrate", american, plain, heston)
    times, table = (
        jax.ShapeDtypeStruct(shape, x.dtype, sharding=x.sharding) for shape in [(40,), (40, 64)]
    )
    surface = jm.Surface(*cast(Any, (times, table, table, table, x)))
    yield from each("Surface", "price portfolio", european, plain, surface)
    yield from each("American surface", "price", american, plain, surface)
    barrier = partial(jm.Barrier, x, x, flags, x, x, flags, x, knocked=flags)
    yield from each("Barrier", "price", barrier(), plain, flat)
    yield from each("Barrier on dates", "price", barrier(times=column(4)), plain, flat)
    yield from each("Barrier under Heston", "price", barrier(), plain, heston)
    yield from each("Asian", "price", jm.Asian(x, x, flags, column(4), x, x), plain, flat)
    yield from each("Forward start", "price", jm.ForwardStart(x, x, flags, x, x), plain, heston)
    spans = jm.PiecewiseHeston(x, *[column(4)] * 5)
    yield from each("Piecewise Heston", "price", european, plain, spans)
    yield from each("Rough Heston", "price", european, plain, jm.RoughHeston(x, x, x, x, x, x))
    yield from each("American", "pnl", american, plain, flat, scenario=jm.Scenario([-0.1, 0.1]))
    for name in jm.methods.__all__:
        if name != "Collocation":
            method = getattr(jm.methods, name)()
            yield from each(name, "price", american, plain, flat, method=method)
    contour = jm.methods.MellinContour()
    perpetual = jm.Perpetual(x, flags), plain, flat
    yield from each("Perpetual, by contour", "price", *perpetual, method=contour)


def figures(compiled: Any) -> dict[str, float]:
    """What the compiler reports. Like it, they count a loop's body once."""
    cost = compiled.cost_analysis() or {}
    # What is inside a fusion is no kernel of its own.
    bodies = set(re.findall(r" fusion\(.*calls=%([\w.-]+)", text := compiled.as_text()))
    blocks = re.findall(r"(?ms)^(?:ENTRY )?%([\w.-]+) .*?\{$(.*?)^\}", text)
    outer = "".join(body for name, body in blocks if name not in bodies)
    return {
        "kernels": outer.count(" fusion("),
        "scratch": compiled.memory_analysis().temp_size_in_bytes / ROWS,
        "flops": cost.get("flops", 0) / ROWS,
        "moved": cost.get("bytes accessed", 0) / ROWS,
    }


def device_of(platform: str) -> Any:
    """A device to compile for, in the precision that suits it."""
    jax.config.update("jax_enable_x64", platform == "cuda")
    if platform == "tpu":
        return topologies.get_topology_desc("v5e:2x2", "tpu").devices[0]
    found = topologies.get_topology_desc("h100", "cuda", topology="1x1x1", target_config=_H100)
    return found.devices[0]


def main(platform: str, *words: str) -> None:
    """Compile the programs whose names hold one of the `words`, or else the usual ones."""
    sharding = jax.sharding.SingleDeviceSharding(device_of(platform))

    def column(*more: int, dtype: Any = np.float64 if platform == "cuda" else np.float32) -> Any:
        return jax.ShapeDtypeStruct((ROWS, *more), dtype, sharding=sharding)

    for engine, verb, function, nouns in programs(column):
        name = f"{engine} {verb}"
        wanted = any(word in name for word in words) if words else name not in ONLY_BY_NAME
        if not wanted:
            continue
        began, found = time.perf_counter(), dict[str, Any](engine=engine, verb=verb)
        measured = (platform, engine, verb) in BUDGETS or words
        try:
            found |= figures(jax.jit(function).lower(*nouns).compile({} if measured else _QUICKLY))
        except Exception as error:  # the other programs still tell something
            found["error"] = f"{type(error).__name__}: {error}"
        print(json.dumps(found | {"seconds": time.perf_counter() - began}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
