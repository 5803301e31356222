"""`jaxmellin warm`."""

import sys
from functools import partial
from typing import Annotated

import typer

from jaxmellin.cli import options
from jaxmellin.cli.remarks import tell
from jaxmellin.files.errors import FileError, quoted

_ONLY = typer.Argument(help='Only the programs whose names hold one of these, such as "american".')
_MOST_WORKERS = 8  # each of which can take a gigabyte


def warm(
    context: typer.Context,
    only: Annotated[list[str] | None, _ONLY] = None,
    precision: options.PrecisionFlag = None,
) -> None:
    """Compile the usual programs ahead of time, for a container image or a new machine.

    They are kept for this user, this version and this kind of processor. It takes a few minutes.
    """
    options.start(context, precision, "standard")
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    import jax
    from rich.console import Console
    from rich.progress import track

    from jaxmellin.batch.warming import CALLS, compile_one
    from jaxmellin.runtime import contexts, devices, store

    words = [word.lower().replace("_", "-") for word in only or [""]]
    if unknown := [word for word in words if not any(word in name for name in CALLS)]:
        raise FileError(f"no program is named {quoted(unknown[0])}; there are {'; '.join(CALLS)}")
    if (folder := store.folder()) is None:
        raise FileError("no program can be kept: set JAXMELLIN_CACHE to a folder of your own")
    names = [name for name in CALLS if any(word in name for word in words)]
    work = partial(compile_one, "float64" if contexts.has_x64() else "float32")
    bar = partial(track, total=len(names), console=Console(stderr=True))
    shown = partial(bar, description="Compiling", disable=not sys.stderr.isatty())
    if jax.default_backend() != "cpu":  # a device serves one process
        list(shown(map(work, names)))
    else:  # tracing holds the interpreter's lock, so threads would not do
        workers = min(devices.cores(), len(names), _MOST_WORKERS)
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            list(shown(pool.map(work, names)))
    tell(f"{len(names)} of {len(CALLS)} programs are ready in {folder}")
