"""Compile a function once: for this process, and through `store` for later ones.

On a CPU, a small call takes far longer to optimise than to run. So its program is compiled quickly
at first, and properly once the work repays that.
"""

import ctypes
import gc
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Lowered
from jax.typing import ArrayLike

from jaxmellin.runtime import blocks, contexts, store
from jaxmellin.runtime.devices import ROWS, Where
from jaxmellin.runtime.options import known_options, never_optimises


class Signature(NamedTuple):
    """What a program is compiled for."""

    arguments: tuple[tuple[tuple[int, ...], object], ...]  # each one's shape and dtype
    light: bool = False  # whether lighter optimisation gives as quick a program


Program = Callable[..., Sequence[Any]]  # gives JAX's arrays, or NumPy's when not compiled

_MOST_PROGRAMS = 64  # in memory, where each takes hundreds of the process's limited mappings
_PATIENCE, _LEAST_CALL = 1.0, 1e-3  # seconds. A call counts for its work in Python too.
before_compiling: list[Callable[[], None]] = []  # for a command, to say why it is slow
_is_optimising = ContextVar("is_optimising", default=False)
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


@contextmanager
def optimising() -> Iterator[None]:
    """Within it, even a small call gets the optimised program."""
    token = _is_optimising.set(True)
    try:
        yield
    finally:
        _is_optimising.reset(token)


def get(
    function: Program, where: Where, *signatures: Signature, is_small: Callable[[], bool] = bool
) -> Program:
    """`function` for the first signature. If that has to be compiled, the others are too.

    It comes from `bind`, takes arrays and gives a flat list of them. Several devices share out each
    first axis. `is_small` says whether the call would be brief even without optimisation.
    """
    if contexts.is_eager():
        return partial(_eagerly, function, len(where))
    key = function, where, contexts.for_tracing(jax.config)
    program = _programs.get((key, signatures[0]))
    if program is not None and type(program) is not _Provisional:
        return program
    is_quick = where[0].platform == "cpu" and not (_is_optimising.get() or never_optimises())
    is_quick = is_quick and is_small()
    with _one_at_a_time:
        if (key, signatures[0]) not in _programs:
            lacking = [each for each in signatures if (key, each) not in _programs]
            built = _Builder(function, where).built(lacking, is_quick)
            _programs.update({(key, signature): each for signature, each in built.items()})
            while len(_programs) > _MOST_PROGRAMS:
                del _programs[next(iter(_programs))]
        program = _programs[key, signatures[0]]
        if isinstance(program, _Provisional) and (program.is_spent or not is_quick):
            program = _programs[key, signatures[0]] = program.optimised()
        return program


class _Provisional:
    """A program that was compiled quickly. It gives way once it has run for a second."""

    def __init__(self, quick: Program, optimise: Callable[[], Program]) -> None:
        self._quick, self._optimise, self._seconds = quick, cache(optimise), 0.0

    @property
    def is_spent(self) -> bool:
        """Whether the optimised program is due."""
        return self._seconds > _PATIENCE

    def optimised(self) -> Program:
        """The optimised program, which is compiled once."""
        with _one_at_a_time:
            return self._optimise()

    def __call__(self, *arrays: object) -> Sequence[Any]:
        if self.is_spent:
            return self.optimised()(*arrays)
        began = time.perf_counter()
        results = jax.block_until_ready(self._quick(*arrays))
        self._seconds += max(time.perf_counter() - began, _LEAST_CALL)
        return results


def _eagerly(function: Program, lanes: int, *arrays: np.ndarray) -> Sequence[ArrayLike]:
    """Run a program without compiling it, on one device's share after another."""
    with jax.ensure_compile_time_eval():
        if lanes == 1:
            return function(*jax.device_put(arrays))
        shares = zip(*(np.split(x, lanes) for x in arrays), strict=True)
        parts = [function(*jax.device_put(share)) for share in shares]
    return list(map(np.concatenate, zip(*parts, strict=True)))


class _Builder:
    """Loads a function's programs from the store, or compiles and saves them. It traces once."""

    def __init__(self, function: Program, where: Where) -> None:
        self.where, self.folder, self.spelling = where, store.folder(), store.stable_name(function)
        # A program that came out of JAX's own cache would be kept without its machine code.
        is_salted = self.folder and jax.config.values["jax_compilation_cache_dir"]
        self.title = "jaxmellin" + (secrets.token_hex(8) if is_salted else "")
        self.lowered = cache(partial(_lower, function, where, self.title))

    def built(self, signatures: list[Signature], is_quick: bool) -> dict[Signature, Program]:
        """The best kept program for the first signature, or else a new one for each of them."""
        return contexts.outside_any_mesh(partial(self._built, signatures, is_quick))

    def _built(self, signatures: list[Signature], is_quick: bool) -> dict[Signature, Program]:
        first = signatures[0]
        for quickly in (False, True)[: 1 + is_quick] if self.folder else ():
            if kept := store.load(self._path(first, quickly), self.where):
                return {first: self._ready(first, kept, quickly)}
        for listener in before_compiling:
            listener()
        built: dict[Signature, Program] = {}

        def compile_one(task: tuple[Signature, Lowered]) -> None:
            signature, traced = task
            options = known_options(self.where[0], lightly=signature.light, quickly=is_quick)
            compiled = traced.compile(options)
            built[signature] = self._ready(signature, compiled, is_quick)
            if self.folder and (self.spelling or "callback" not in traced.as_text()):
                store.save(self._path(signature, is_quick), compiled)
            _give_back_memory()

        tasks = [(signature, self.lowered(signature)) for signature in signatures]
        # Optimising takes hundreds of megabytes, so those programs take turns.
        contexts.side_by_side(compile_one, tasks, len(tasks) if is_quick else 1)
        return built

    def _ready(self, signature: Signature, program: Program, is_quick: bool) -> Program:
        if not is_quick:
            return program
        return _Provisional(program, lambda: self.built([signature], False)[signature])

    def _path(self, signature: Signature, is_quick: bool) -> Path:
        """Only its trace can vouch for code that is not ours, such as a user's model."""
        assert self.folder
        code = self.spelling or self.lowered(signature).as_text().replace(self.title, "")
        return self.folder / store.name(code, (signature, is_quick), self.where)


def _give_back_memory() -> None:
    """Return what the compiler has freed to the system. GNU's C library would keep it."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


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
