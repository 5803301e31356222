"""End the program on a signal without leaving a half-written output."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# Those that a terminal or a scheduler sends, and that would otherwise end a process on the spot.
_NAMES = "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGALRM"


class _Signalled(BaseException):
    """Unwinds the stack, so that each output can remove its draft."""


@contextmanager
def ending_cleanly() -> Iterator[None]:
    """Make a signal end the process with the code 128 plus its number, after cleaning up.

    A signal that the caller ignores, as `nohup` does SIGHUP, stays ignored.
    """

    def unwind(number: int, _: object) -> None:
        raise _Signalled(number)

    for name in _NAMES:
        if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, unwind)
    try:
        yield
    except _Signalled as stop:
        sys.stderr.flush()
        os._exit(128 + stop.args[0])  # an orderly exit would wait for the other hosts of a job
