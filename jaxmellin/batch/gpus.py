"""Share out a host's GPUs among the processes that a scheduler has started on it.

Left alone, JAX gives each process the one GPU whose number is its rank on the host.
"""

import re
from collections.abc import Mapping
from pathlib import Path

_VISIBLE = "CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES"


def share(environment: Mapping[str, str]) -> str | None:
    """This process's GPUs, as JAX's `visible_devices` lists them; None leaves it to JAX."""
    if environment.get("JAX_LOCAL_DEVICE_IDS") or not (place := _place_on_host(environment)):
        return None
    (rank, processes), count = place, _count(environment)
    # Slurm may show each task only its own GPUs, which are then fewer than the tasks.
    if processes == 1 or "SLURM_GPUS_PER_TASK" in environment or 0 < count < processes:
        return "all"
    return ",".join(map(str, range(rank, count, processes))) or None


def _place_on_host(environment: Mapping[str, str]) -> tuple[int, int] | None:
    """This process's rank among those of its host, and how many they are."""
    try:
        if size := environment.get("OMPI_COMM_WORLD_LOCAL_SIZE"):
            return int(environment["OMPI_COMM_WORLD_LOCAL_RANK"]), int(size)
        # "2(x3),1" is two tasks on each of three hosts, and one on the fourth.
        runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", environment["SLURM_STEP_TASKS_PER_NODE"])
        by_host = [int(tasks) for tasks, hosts in runs for _ in range(int(hosts or 1))]
        return int(environment["SLURM_LOCALID"]), by_host[int(environment["SLURM_NODEID"])]
    except (LookupError, ValueError):
        return None


def _count(environment: Mapping[str, str]) -> int:
    """How many GPUs this process can see. Asking JAX would start it on all of them."""
    for name in _VISIBLE:
        if listed := environment.get(name):
            return len(listed.split(","))
    return len(list(Path("/dev").glob("nvidia[0-9]*")))
