"""Compile a function once: for this process, and through `store` for later ones."""

import gc
import secrets
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Lowered
from jax.typing import ArrayLike

from jaxmellin.runtime import blocks, contexts, store
from jaxmellin.runtime.devices import ROWS, Where


class Signature(NamedTuple):
    """What a program is compiled for."""

    arguments: tuple[tuple[tuple[int, ...], object], ...]  # each one's shape and dtype
    brief: bool = False  # whether it works on a few numbers only


Program = Callable[..., Sequence[Any]]  # gives JAX's arrays, or NumPy's when not compiled
_Options = dict[str, Any]  # JAX's annotation leaves out the integers that XLA takes

_CPU_OPTIONS: _Options = {
    "xla_cpu_prefer_vector_width": 512,  # XLA would leave half of AVX-512 unused
    "xla_backend_optimization_level": 1,  # higher levels compile slower, and run no faster
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",  # stays in the cache
    # These make XLA repeat all its simplifications up to 25 times, for no faster a program.
    "xla_disable_hlo_passes": "reshape-mover,simplify-while-loops,while-loop-invariant-code-motion",
}
# A brief program then compiles in half the time, and runs as quickly.
_BRIEF = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}
_MOST_PROGRAMS = 64  # in memory, where each takes hundreds of the process's limited mappings
_programs: dict[tuple[object, Signature], Program] = {}
_one_at_a_time = threading.RLock()


@contextmanager
def tracing(*, wide: bool, double: bool) -> Iterator[None]:
    """For tracing a kernel, which may happen after the user's `enable_x64` block has ended."""
    collects = gc.isenabled()
    gc.disable()  # a trace makes objects by the million, and it is slow to walk them all
    try:
        with blocks.wide(wide), jax.enable_x64(double or contexts.has_x64()):
            yield
    finally:
        if collects:
            gc.enable()


def get(function: Program, where: Where, *signatures: Signature) -> Program:
    """`function` for the first signature. If that has to be compiled, the others are too.

    It comes from `bind`, takes arrays and gives a flat list of them.
    Several devices share out each first axis.
    """
    if contexts.is_eager():
        return partial(_eagerly, function, len(where))
    key = function, where, contexts.for_tracing(jax.config)
    if (program := _programs.get((key, signatures[0]))) is not None:
        return program
    with _one_at_a_time:
        if (key, signatures[0]) not in _programs:
            lacking = [each for each in signatures if (key, each) not in _programs]
            built = contexts.outside_any_mesh(partial(_build, function, where, lacking))
            _programs.update({(key, signature): each for signature, each in built.items()})
            while len(_programs) > _MOST_PROGRAMS:
                del _programs[next(iter(_programs))]
        return _programs[key, signatures[0]]


def _eagerly(function: Program, lanes: int, *arrays: np.ndarray) -> Sequence[ArrayLike]:
    """Run a program without compiling it, on one device's share after another."""
    with jax.ensure_compile_time_eval():
        if lanes == 1:
            return function(*jax.device_put(arrays))
        shares = zip(*(np.split(x, lanes) for x in arrays), strict=True)
        parts = [function(*jax.device_put(share)) for share in shares]
    return list(map(np.concatenate, zip(*parts, strict=True)))


def _build(
    function: Program, where: Where, signatures: list[Signature]
) -> dict[Signature, Program]:
    """Load the first signature's program from the store, or else compile and save them all."""
    folder, spelling = store.folder(), store.stable_name(function)
    # A program that came out of JAX's own cache would be kept without its machine code.
    salt = secrets.token_hex(8) if folder and jax.config.values["jax_compilation_cache_dir"] else ""
    lowered = cache(partial(_lower, function, where, f"jaxmellin{salt}"))

    def name(signature: Signature) -> str:
        """Only its trace can vouch for code that is not ours, such as a user's model."""
        code = spelling or lowered(signature).as_text().replace(f"jaxmellin{salt}", "")
        return store.name(code, signature, where)

    if folder and (kept := store.load(folder / name(signatures[0]), where)):
        return {signatures[0]: kept}
    built: dict[Signature, Program] = {}

    def compile_one(task: tuple[Signature, Lowered]) -> None:
        signature, traced = task
        built[signature] = compiled = traced.compile(_known_options(where[0], signature.brief))
        if folder and (spelling or "callback" not in traced.as_text()):
            store.save(folder / name(signature), compiled)

    tasks = [(signature, lowered(signature)) for signature in signatures]
    contexts.side_by_side(compile_one, tasks, len(tasks))
    return built


def _lower(function: Program, where: Where, name: str, signature: Signature) -> Lowered:
    """Trace `function` for a signature, as a program called `name`."""

    def named(*arrays: jax.Array) -> tuple[jax.Array, ...]:
        return tuple(function(*arrays))

    named.__name__ = name
    whole: Program = named
    sharding = None  # which leaves results free to move, as those of `jit` are
    if len(where) > 1:
        mesh, rows = Mesh(np.array(where), (ROWS,)), PartitionSpec(ROWS)
        whole = jax.shard_map(named, mesh=mesh, in_specs=rows, out_specs=rows, check_vma=False)
        sharding = NamedSharding(mesh, rows)
    like = [jax.ShapeDtypeStruct(*argument, sharding=sharding) for argument in signature.arguments]
    with jax.default_device(where[0]), tracing(wide=where[0].platform != "cpu", double=False):
        return jax.jit(whole).lower(*like)


def _known_options(device: jax.Device, brief: bool) -> _Options:
    """Those of our compiler options that this version of JAX knows."""
    options = _CPU_OPTIONS | (_BRIEF if brief else {})
    if jax.config.values["jax_disable_most_optimizations"]:
        options |= _BRIEF | {"xla_backend_optimization_level": 0}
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
