"""The options with which XLA compiles a program for a CPU."""

from functools import cache
from typing import Any

import jax

_Options = dict[str, Any]  # JAX's annotation leaves out the integers that XLA takes

_CPU_OPTIONS: _Options = {
    "xla_cpu_prefer_vector_width": 512,  # XLA would leave half of AVX-512 unused
    "xla_backend_optimization_level": 1,  # higher levels compile slower, and run no faster
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",  # stays in the cache
    # These make XLA repeat all its simplifications up to 25 times, for no faster a program.
    "xla_disable_hlo_passes": "reshape-mover,simplify-while-loops,while-loop-invariant-code-motion",
}
# Half the time to compile. A program for one row, or of FFTs and short loops, runs as quickly.
_LIGHTLY: _Options = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_llvm_disable_expensive_passes": True,
}
# A third of the time to compile, for several times as long to run.
_QUICKLY = _LIGHTLY | {"xla_backend_optimization_level": 0}


def never_optimises() -> bool:
    """Whether the user has asked JAX to compile everything quickly."""
    return bool(jax.config.values["jax_disable_most_optimizations"])


def known_options(device: jax.Device, *, lightly: bool, quickly: bool) -> _Options:
    """Those of our compiler options that this version of JAX knows."""
    options = _CPU_OPTIONS | (_LIGHTLY if lightly else {})
    options |= _QUICKLY if quickly or never_optimises() else {}
    options = options if device.platform == "cpu" else {}
    if _accepts(device, tuple(options.items())):
        return options
    return dict(option for option in options.items() if _accepts(device, (option,)))


@cache
def _accepts(device: jax.Device, options: tuple[tuple[str, Any], ...]) -> bool:
    try:
        with jax.default_device(device):
            jax.jit(lambda: ()).lower().compile(dict(options))
    except (jax.errors.JaxRuntimeError, ValueError, TypeError):
        return False
    return True
