"""Compile every engine with XLA's real compilers for an H100 and a TPU v5e, and hold the budgets.

It needs no device. Programs without a budget are optimised less, to save time. Arguments such as
"Heston greeks" select some programs, and compile them in full.
"""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import Any

from benchmarks.measure import print_table

ROWS = 32_768
ROOT = Path(__file__).parents[1]
TITLES = {"cuda": "H100, float64", "tpu": "TPU v5e, float32"}
BUDGETS = {
    ("cuda", "American", "price"): ("scratch", 3_500),
    ("cuda", "American", "greeks"): ("scratch", 7_000),
    ("cuda", "Heston", "price"): ("kernels", 60),
    ("tpu", "American", "price"): ("moved", 10_000),
    ("tpu", "Heston", "price"): ("moved", 40_000),
}
# Together they add over three minutes, which would take a whole run past ten.
ONLY_BY_NAME = (
    "Curves portfolio",
    "Curves implied_vol",
    "Bermudan portfolio",
    "Bermudan implied_vol",
    "American Heston portfolio",
    "American Heston calibrate",
)
_COLUMNS = {"kernels": "Kernels", "scratch": "Scratch, B", "flops": "Flops", "moved": "Moved, B"}
_SETTINGS = {
    "JAX_PLATFORMS": "cpu",
    "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1",
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "TPU_WORKER_ID": "0",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "TPU_LOG_DIR": "disabled",
}


def without_network() -> list[str] | None:
    """A prefix that runs a command with no network, if this machine allows one."""
    for prefix in (["unshare", "-n"], ["unshare", "-r", "-n"]):
        probe = [*prefix, "true"]
        if shutil.which("unshare") and not subprocess.run(probe, capture_output=True).returncode:
            return prefix
    return None


def installed(platform: str) -> Path:
    """A folder with the compiler for this JAX. No ordinary process has it on its path."""
    version = metadata.version("jax")
    folder = ROOT / ".compilers" / f"{platform}-{version}"
    if not (done := folder / ".installed").exists():
        names = [f"jax-cuda12-{part}=={version}" for part in ("plugin", "pjrt")]
        names.append("nvidia-cuda-nvcc-cu12")
        if platform == "tpu":
            needs = (line.partition(";")[0] for line in metadata.requires("jax") or [])
            names = [next(name for name in needs if name.startswith("libtpu"))]
        shutil.rmtree(folder, ignore_errors=True)
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run([*pip, "--target", str(folder), *names], check=True)
        done.touch()
    return folder


def compiled(platform: str, prefix: list[str], words: list[str]) -> list[dict[str, Any]]:
    """The figures of each program, from a process that alone sees the compiler."""
    command = [*prefix, sys.executable, "-m", "benchmarks.compilers", platform, *words]
    environment = os.environ | _SETTINGS | {"PYTHONPATH": str(installed(platform))}
    done = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    found = [json.loads(line) for line in done.stdout.splitlines() if line.startswith("{")]
    if done.returncode:
        found.append({"engine": "The compiler", "verb": "ended", "error": done.stderr[-2000:]})
    return found


def report(platform: str, found: list[dict[str, Any]]) -> list[str]:
    """Print a platform's table, and give what is wrong in it."""
    body, failures = [], []
    columns = list(_COLUMNS)[: 4 if platform == "tpu" else 2]  # CUDA's compiler has no costs
    for each in found:
        names, verdict = (each["engine"], each["verb"]), ""
        if "error" in each:
            failures.append(f"{TITLES[platform]}, {' '.join(names)}: {each['error']}")
            body.append([*names, *[""] * (len(columns) + 1), "FAILED"])
            continue
        if budget := BUDGETS.get((platform, *names)):
            measure, most = budget
            verdict = f"{measure} at most {most:,}"
            if each[measure] > most:
                failures.append(f"{TITLES[platform]}, {' '.join(names)}: not {verdict}")
                verdict += ": OVER"
        shown = (f"{each[column]:,.0f}" for column in (*columns, "seconds"))
        body.append([*names, *shown, verdict])
    header = ["Engine", "Verb", *map(_COLUMNS.__getitem__, columns), "Compile, s", "Budget"]
    print_table(f"{TITLES[platform]}: for each of {ROWS:,} rows", header, body)
    return failures


def platforms() -> dict[str, list[str]]:
    """The command prefix of each platform to compile for. Says why if it omits the TPU."""
    prefixes = {"cuda": list[str]()}
    if not (isolated := without_network()):
        print(
            "Skipping the TPU: libtpu calls a cloud's metadata server when it loads, "
            "and `unshare -n` cannot cut a process off from the network here."
        )
        return prefixes
    try:
        installed("tpu")
    except subprocess.CalledProcessError:  # Some package indexes do not serve libtpu.
        print("Skipping the TPU: pip could not install libtpu, so its budgets are not checked.")
        return prefixes
    return prefixes | {"tpu": isolated}


def main(words: list[str]) -> int:
    """Compile for both side by side. Gives the exit code."""
    prefixes = platforms()
    with ThreadPoolExecutor() as pool:
        results = pool.map(lambda platform: compiled(platform, prefixes[platform], words), prefixes)
        failures = [x for pair in zip(prefixes, results, strict=True) for x in report(*pair)]
    if not words:
        print(f"\nCompiled only when named: {', '.join(ONLY_BY_NAME)}.")
    for failure in failures:
        print(failure, file=sys.stderr)
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
