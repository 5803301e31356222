"""Test set-up, here so that it covers the docstring examples too."""

import gc
import os
import tempfile

import jax
import pytest

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")
# JAX keeps millions of objects, which the collector would walk again and again.
gc.set_threshold(200_000)


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="run every test, on optimised programs")


def pytest_collection_modifyitems(config, items):
    for item in () if config.getoption("--all") else items:
        if item.get_closest_marker("sweep"):
            item.add_marker(pytest.mark.skip(reason="a sweep, which `make test-all` runs"))
        elif item.get_closest_marker("slow") and config.getoption("markexpr") != "slow":
            item.add_marker(pytest.mark.skip(reason="slow to compile; `make test-slow` runs it"))


def pytest_configure(config):
    config.addinivalue_line("markers", "sweep: widens the range of another test, or runs for long")
    config.addinivalue_line("markers", "slow: compiles for long, so only CI runs it by default")
    if not config.getoption("--all"):
        # A test runs a program for milliseconds, and optimising it would take seconds.
        os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
        jax.config.update("jax_disable_most_optimizations", True)
    # The tests' processes share their programs, and leave the user's folder alone.
    kept = config.cache.mkdir("programs") if hasattr(config, "cache") else tempfile.mkdtemp()
    os.environ["JAXMELLIN_CACHE"] = str(kept)
