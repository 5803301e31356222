"""The `with` blocks that a user has entered, and threads in which they still hold."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from operator import attrgetter
from typing import TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike

_T = TypeVar("_T")
_Item = TypeVar("_Item")
_TRACING = ["enable_x64", "default_matmul_precision"]
_TRACING += ["numpy_dtype_promotion", "numpy_rank_promotion"]
_CHECKS = ["debug_nans", "debug_infs", "transfer_guard_host_to_device"]
_ALL = [*_TRACING, *_CHECKS, "default_device", "disable_jit", "log_compiles"]
_ALL += ["transfer_guard_device_to_device", "transfer_guard_device_to_host"]

for_tracing, _checks = (attrgetter(*(f"jax_{n}" for n in names)) for names in (_TRACING, _CHECKS))


def current(name: str) -> object:
    """A setting, as it stands in this thread."""
    return getattr(jax.config, f"jax_{name}")


def has_x64() -> bool:
    """Whether JAX has float64."""
    return bool(current("enable_x64"))


def is_eager() -> bool:
    """Whether the user wants no compilation."""
    return bool(current("disable_jit"))


def call(program: Callable[..., _T], *arrays: np.ndarray | jax.Array) -> _T:
    """Run a program on known arrays. Padding may be NaN, so `check` comes afterwards."""
    if not any(_checks(jax.config)):
        return program(*arrays)
    with jax.debug_nans(False), jax.debug_infs(False):
        return program(*jax.device_put(arrays))


def check(results: ArrayLike) -> None:
    """Do what `jax.debug_nans` and `jax.debug_infs` ask for."""
    nans, infs, _ = _checks(jax.config)
    if (nans and np.isnan(results).any()) or (infs and np.isinf(results).any()):
        raise FloatingPointError("invalid value (nan or inf) in a result of jaxmellin")


def side_by_side(function: Callable[[_T], None], items: Sequence[_T], threads: int) -> None:
    """Call `function` on each item. A compiled program runs without the interpreter's lock."""
    if min(threads, len(items)) > 1:
        _in_threads(function, items, threads)
    else:
        for item in items:
            function(item)


def outside_any_mesh(function: Callable[[], _T]) -> _T:
    """Call `function` outside any mesh: a trace cannot leave its own, but a new thread has none."""
    if jax.sharding.get_abstract_mesh().empty:
        return function()
    return _in_threads(lambda _: function(), [None], 1)[0]


def _in_threads(function: Callable[[_Item], _T], items: Sequence[_Item], threads: int) -> list[_T]:
    """`function` of each item, in threads that have the caller's settings of JAX."""
    entered = {name: current(name) for name in _ALL}

    def as_the_caller(item: _Item) -> _T:
        with ExitStack() as stack:
            for name, value in entered.items():
                if value != current(name):
                    stack.enter_context(getattr(jax, name)(value))
            return function(item)

    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(as_the_caller, items))
    finally:
        pool.shutdown(cancel_futures=True)
