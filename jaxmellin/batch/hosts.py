"""Join the other processes of a job, through `jax.distributed`."""

import ipaddress
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import jax

_PATIENCE = 7 * 24 * 3600  # seconds that a process which has finished waits for the slowest


class Cluster(NamedTuple):
    """Without a coordinator, JAX finds these from Slurm, Open MPI, Kubernetes or a TPU pod."""

    coordinator: str | None = None
    processes: int | None = None
    process_id: int | None = None
    bind: str | None = None


@contextmanager
def joined(cluster: Cluster) -> Iterator[tuple[int, int]]:
    """This process's number, and how many there are. It must come before any other use of JAX.

    Leaving waits for all of them. If one dies, JAX ends the others.
    """
    # Processes exchange no arrays, so they need no sockets but the one to the coordinator.
    jax.config.update("jax_cpu_collectives_implementation", None)
    address = cluster.coordinator
    jax.distributed.initialize(
        address,
        cluster.processes,
        cluster.process_id,
        cluster_detection_method="deactivate" if address else None,
        coordinator_bind_address=cluster.bind or (address if _is_loopback(address) else None),
        shutdown_timeout_seconds=_PATIENCE,
    )
    yield jax.process_index(), jax.process_count()
    jax.distributed.shutdown()


def _is_loopback(address: str | None) -> bool:
    """JAX would listen on every interface, even for a job on one machine."""
    host = (address or "").rpartition(":")[0].strip("[]")
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
