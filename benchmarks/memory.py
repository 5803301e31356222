"""Peak memory. Apart from the other suites, so that QuantLib is not loaded and counted."""

import subprocess
import sys

import jax

import jaxmellin as jm
from benchmarks.measure import peak_megabytes, print_table
from benchmarks.workloads import standard_book


def million_rows() -> None:
    """Peak memory of a fresh process that values a million rows in one call."""
    body = []
    for verb in ("price", "greeks"):
        code = f"from benchmarks.memory import _peak; _peak({verb!r})"
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
        body.append([verb, done.stdout.decode().strip()])
    print_table("American: a million rows at standard", ["verb", "Peak MB"], body)


def _peak(verb: str) -> None:
    jax.config.update("jax_enable_x64", True)
    jax.block_until_ready(getattr(jm, verb)(*standard_book(1_000_000)))
    print(f"{peak_megabytes():.0f}")
