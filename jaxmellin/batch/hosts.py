"""Join the other processes of a job, through `jax.distributed`."""

import ipaddress
import os
import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import jax

from jaxmellin.batch import gpus
from jaxmellin.files.errors import FileError, bad_setting, quoted
from jaxmellin.spelling import setting

_PATIENCE = 7 * 24 * 3600  # seconds that a process which has finished waits for the slowest


@contextmanager
def joined(
    detect: bool, address: str | None, processes: int | None, number: int | None, bind: str | None
) -> Iterator[tuple[int, int]]:
    """This process's number, and how many there are. It must come before any other use of JAX.

    With `detect`, JAX finds the others from Slurm, Open MPI, Kubernetes or a TPU pod. Leaving
    waits for all of them. If one dies, JAX ends the others.
    """
    if (address, processes, number).count(None) != (3 if detect else 0):
        by_name = f"{setting('coordinator')}, {setting('processes')} and {setting('process_id')}"
        raise FileError(f"pass either {setting('cluster')}, or all of {by_name}")
    if processes is not None and number is not None and not 0 <= number < processes:
        span = f"from 0 to one less than {setting('processes')}"
        raise bad_setting("process_id", f"must be {span}, not {number}")
    for name, text in (("coordinator", address), ("bind", bind)):
        if text is not None and not re.fullmatch(r"\S+:\d{1,5}", text):
            raise bad_setting(name, f"must be HOST:PORT, not {quoted(text)}")
    # Processes exchange no arrays, so they need no sockets but the one to the coordinator.
    jax.config.update("jax_cpu_collectives_implementation", None)
    # It would catch SIGTERM, to tell a training run to save itself.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        with _interruptible():
            jax.distributed.initialize(
                address,
                processes,
                number,
                cluster_detection_method="deactivate" if address else None,
                coordinator_bind_address=bind or (address if _is_loopback(address) else None),
                shutdown_timeout_seconds=_PATIENCE,
            )
            if visible := gpus.share(os.environ):
                jax.config.update("jax_cuda_visible_devices", visible)
                jax.config.update("jax_rocm_visible_devices", visible)
            place = jax.process_index(), jax.process_count()
    except (ValueError, RuntimeError) as error:
        raise FileError(f"cannot join the other processes: {error}") from None
    yield place
    with _interruptible():
        jax.distributed.shutdown()


@contextmanager
def _interruptible() -> Iterator[None]:
    """Let signals end the process at once. Python's handlers can't run while JAX waits."""
    ours = threading.current_thread() is threading.main_thread()
    caught = [n for n in signal.valid_signals() if ours and callable(signal.getsignal(n))]
    handlers = {number: signal.signal(number, signal.SIG_DFL) for number in caught}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _is_loopback(address: str | None) -> bool:
    """Whether HOST:PORT is on this machine, for which JAX need not listen on every interface."""
    host = (address or "").rpartition(":")[0].strip("[]")
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
