"""Refuse to work in a process that was forked while JAX was running.

A fork copies none of JAX's threads, so the child would wait for them for ever.
"""

import os
from contextlib import suppress
from pathlib import Path

_started_in: set[int] = set()  # the process in which JAX began to run, once it has


def check() -> None:
    """Note that JAX runs in this process, or raise if it began to in a parent."""
    if not _started_in:
        _started_in.add(os.getpid())
    elif os.getpid() not in _started_in:
        raise RuntimeError(
            "this process was forked after JAX had started, so it would hang; start workers with "
            'multiprocessing.get_context("spawn"), or fork before the first call'
        )


def _note_threads() -> None:
    """The user's own code may have started JAX, which Linux shows in the names of the threads."""
    for name in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):  # the thread has ended
            if not _started_in and name.read_bytes().startswith(b"tf_XLA"):
                _started_in.add(os.getpid())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_note_threads)
