"""Keep compiled programs on disk, whole. Whatever goes wrong here costs only time.

JAX's own cache spares a second process the compiler, but not the tracing, which takes seconds.
"""

import hashlib
import os
import pickle
import platform
import re
import secrets
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType

import jax
import jaxlib.version
import numpy as np
from jax.stages import Compiled

from jaxmellin.numerics.jax_extensions import deserialize_and_load, serialize
from jaxmellin.runtime.devices import Where

MOST_BYTES = 2**28
_OURS = re.compile(r"[0-9a-f]{64}(\.[0-9a-f]{12})?")  # a program, or a draft of one
_PACKAGE = Path(__file__).parents[1]
# The layers above the verbs. No program holds their code, so an edit there discards none.
_NOT_COMPILED = {
    "cli",
    "plots",
    "methods",
    "reports",
    "positions",
    "batch",
    "chains",
    "files",
    "__main__",
}
# Settings that cannot change a program.
_IDLE = re.compile(r"cache|_log|traceback|debug_|dump|transfer_guard|pprint|collectives")


def folder() -> Path | None:
    """The folder of kept programs, if any. Whoever can write to it can run code as the user."""
    named = os.environ.get("JAXMELLIN_CACHE")
    theirs = jax.config.values["jax_compilation_cache_dir"]
    if named is not None and named.lower() in ("", "0", "off"):
        return None
    if named is None and not jax.config.values["jax_enable_compilation_cache"]:
        return None
    with suppress(OSError, RuntimeError):
        if named:
            path = Path(named).expanduser()
        elif theirs and "://" not in str(theirs):
            path = Path(theirs) / "jaxmellin"
        else:
            import platformdirs

            path = platformdirs.user_cache_path("jaxmellin")
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Code that was edited after its import is not the code that runs.
        if _is_private(path.stat()) and _AT_IMPORT and _stamps() == _AT_IMPORT:
            return path
    return None


def _is_private(status: os.stat_result) -> bool:
    return os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o002)


def load(path: Path, where: Where) -> Compiled | None:
    """The program that is kept at `path`, or None if it is missing, damaged or not private."""
    try:
        with path.open("rb") as stream:
            digest, content = stream.read(32), stream.read()
            if not _is_private(os.fstat(stream.fileno())) or digest != _digest(path, content):
                return None
        code, inputs, outputs = pickle.loads(content)
        if b"lapack_" in code:
            _link_lapack()
        flat = jax.tree.structure(((0,) * inputs, {})), jax.tree.structure((0,) * outputs)
        program = deserialize_and_load(code, *flat, where[0].client, where)
    except Exception:  # whatever is wrong with the file, compiling again mends it
        return None
    with suppress(OSError):
        path.touch()  # marks it as used
    return program


@cache
def _link_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers one. Until then, calling one would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


def save(path: Path, program: Compiled) -> None:
    """Write the program whole or not at all, and drop those that have been idle longest."""
    draft = path.with_suffix(f".{secrets.token_hex(6)}")
    with suppress(OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        code, inputs, outputs = serialize(program)
        content = pickle.dumps((code, inputs.num_leaves, outputs.num_leaves))
        _make_room(path.parent, len(content) + 32)
        try:
            draft.touch(mode=0o600, exist_ok=False)
            draft.write_bytes(_digest(path, content) + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _make_room(folder: Path, needed: int) -> None:
    """Delete the programs that have been idle longest, until `needed` more bytes fit."""
    files = {}
    for path in folder.iterdir():
        with suppress(OSError):  # another process may have just removed it
            if _OURS.fullmatch(path.name):
                files[path] = path.stat()
    for path in sorted(files, key=lambda path: -files[path].st_mtime_ns):
        needed += files[path].st_size
        if needed > MOST_BYTES:
            with suppress(OSError):
                path.unlink()


def _digest(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def stable_name(value: object) -> str | None:
    """A text that stands for `value` in any process, or None if some of its code is not ours."""
    if isinstance(value, type | FunctionType):
        package, layer, *_ = f"{value.__module__}.".split(".")
        is_compiled = package == "jaxmellin" and layer not in _NOT_COMPILED
        ours = is_compiled and "<" not in value.__qualname__
        return f"{value.__module__}.{value.__qualname__}" if ours else None
    if value is None or isinstance(value, int | float | str | np.number):
        return repr(value)
    if isinstance(value, tuple):
        parts = [stable_name(part) for part in value]
    else:
        parts = [
            stable_name(type(value)),
            stable_name(tuple(getattr(value, "__dict__", {}).items())),
        ]
    return None if None in parts else f"({', '.join(map(str, parts))})"


def name(code: str, signature: object, where: Where) -> str:
    """A file name that changes with all that a program depends on."""
    settings = {k: v for k, v in jax.config.values.items() if v and not _IDLE.search(k)}
    devices = [(d.client.platform_version, d.device_kind, d.id) for d in where]
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    key = code, signature, sorted(settings.items()), devices, flags, _installation()
    return hashlib.sha256(repr(key).encode()).hexdigest()


@cache
def _installation() -> tuple[object, ...]:
    """The package's source, the libraries' versions and the processor, for a program's name."""
    source = hashlib.sha256()
    for path, *_ in _AT_IMPORT:
        with suppress(OSError):
            source.update(path.read_bytes())
    processor = [platform.machine(), platform.node()]
    with suppress(OSError):  # a home folder can be shared between machines
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
        processor[1:] = re.findall(r"(?m)^(?:model|cpu family|flags|Features|CPU part).*", first)
    versions = jax.__version__, jaxlib.version.__version__, np.__version__
    return source.hexdigest(), versions, platform.python_version(), processor


def _stamps() -> list[tuple[Path, int, int]]:
    """The path, size and time of change of each source file that a program can hold."""
    with suppress(OSError):
        layers = (path for path in _PACKAGE.iterdir() if path.stem not in _NOT_COMPILED)
        paths = (path for top in layers for path in (top, *top.rglob("*")) if path.suffix == ".py")
        found = ((path, path.stat()) for path in sorted(paths))
        return [(path, status.st_size, status.st_mtime_ns) for path, status in found]
    return []


_AT_IMPORT = _stamps()
