"""Run the benchmarks, pinned to one core unless told otherwise."""

import argparse
import importlib
import os

SUITES = [
    "answer.processes",
    "answer.new_shapes",
    "answer.own_jit",
    "limit.headline",
    "european.compare",
    "american.presets",
    "american.calls",
    "greeks.sweep",
    "grid.compare",
    "memory.million_rows",
    "scenarios.ladder",
    "scenarios.shared_grid",
    "scenarios.large_book",
    "heston.compare",
    "models.cosine",
    "models.jumps",
    "models.fits",
    "stochastic_vol.compare",
    "paths.barriers",
    "paths.asians",
    "paths.forward_starts",
    "early.speed",
    "early.errors",
    "early.peer_error",
    "early.recovery",
    "implied.compare",
    "surface.compare",
    "calibration.dax",
    "calibration.command",
    "command.streaming",
    "command.start_up",
    "methods.compare",
    "precision.engines",
    "precision.others",
]


def main() -> None:
    """Parse the arguments and run the chosen suites."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("only", nargs="*", help=f"words that select from: {', '.join(SUITES)}")
    parser.add_argument("--all-cores", action="store_true", help="let JAX use every core")
    parser.add_argument("--chain", help="a real one, for the suites that fit a chain")
    parser.add_argument("--baseline", help="a script to time in surface.compare")
    parser.add_argument("--plot", help="save the plot of american.presets in this file")
    arguments = parser.parse_args()
    chosen = [s for s in SUITES if not arguments.only or any(w in s for w in arguments.only)]
    if not chosen:
        parser.error(f"no suite matches; there are {', '.join(SUITES)}")

    if arguments.plot:
        os.environ["BENCHMARK_PLOT"] = arguments.plot
    if arguments.chain:
        os.environ["BENCHMARK_CHAIN"] = arguments.chain
    if arguments.baseline:
        os.environ["BENCHMARK_BASELINE"] = arguments.baseline
    os.environ["JAXMELLIN_CACHE"] = "off"  # so that a first call shows its compilation
    # Pin before JAX starts, since it sizes its thread pool then.
    pinned = not arguments.all_cores and hasattr(os, "sched_setaffinity")
    if pinned:
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    import jax
    import QuantLib

    from jaxmellin.runtime import programs

    jax.config.update("jax_enable_x64", True)
    print(
        f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, "
        f"{'one core' if pinned else 'all cores'}, float64; QuantLib {QuantLib.__version__}"
    )
    for suite in chosen:
        module, function = suite.split(".")
        with programs.optimising():
            getattr(importlib.import_module(f"benchmarks.{module}"), function)()


if __name__ == "__main__":
    main()
