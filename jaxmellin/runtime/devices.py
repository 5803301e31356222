"""Where rows are computed: on which devices, and on how many of a CPU's cores."""

import os
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmellin.runtime import contexts

Devices = Literal["all"] | Sequence[jax.Device] | None
Where = tuple[jax.Device, ...]
ROWS = "rows"  # the mesh's axis
_HOST = "cpu"  # the platform whose arrays NumPy reads in place


def mesh_of(devices: Devices) -> Mesh | None:
    """The mesh of some devices, or of `"all"` of this process. None leaves the choice to JAX."""
    if isinstance(devices, str) and devices == "all":
        devices = jax.local_devices() if jax.local_device_count() > 1 else None
    if devices is None:
        return None
    listed = list(devices) if isinstance(devices, Sequence | np.ndarray) else []
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise TypeError(f"devices must be 'all' or a list of JAX devices, not {devices!r}")
    return Mesh(np.array(listed), (ROWS,))


def is_global(x: object) -> bool:
    """Whether an array lies partly on other hosts."""
    return isinstance(x, jax.Array) and not x.is_fully_addressable


def is_resident(leaves: Iterable[object]) -> bool:
    """Whether some of these values are known, and lie in an accelerator's memory."""
    known = (x for x in leaves if isinstance(x, jax.Array) and not isinstance(x, jax.core.Tracer))
    return any(next(iter(x.devices())).platform != _HOST for x in known)


def holder(columns: Sequence[object]) -> jax.Array | None:
    """The largest of the arrays that the user has put on certain devices."""
    held = [x for x in columns if isinstance(x, jax.Array) and x.committed]
    return max(held, key=lambda x: (len(x.devices()), x.size)) if held else None


def chosen(columns: Sequence[object], mesh: Mesh | None) -> Where:
    """The devices of `mesh`, or those that hold the columns, or else JAX's default."""
    if mesh is not None:
        return tuple(mesh.devices.flat)
    if (held := holder(columns)) is not None:
        return tuple(sorted(held.devices(), key=lambda device: device.id))
    default = contexts.current("default_device")
    return (default if isinstance(default, jax.Device) else jax.local_devices(backend=default)[0],)


def cores() -> int:
    """How many of the CPU's cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def placed(results: list[Any], columns: Sequence[object], mesh: Mesh | None) -> list[jax.Array]:
    """Results as JAX arrays, unless they are already."""
    return results if isinstance(results[0], jax.Array) else moved(results, columns, mesh)


def moved(results: list[Any], columns: Sequence[object], mesh: Mesh | None) -> list[jax.Array]:
    """Results on the `mesh`, or else where the columns are."""
    shape, held = results[0].shape, holder(columns)
    if mesh is not None:
        return jax.device_put(results, spread_over(mesh, shape))
    if held is not None and (held.shape == shape or len(held.devices()) == 1):
        return jax.device_put(results, held.sharding)
    return jax.device_put(results)


def spread_over(mesh: Mesh, shape: tuple[int, ...]) -> NamedSharding:
    """A sharding along the first axis if the mesh divides that evenly, and else a copy on each."""
    return NamedSharding(mesh, PartitionSpec(*[ROWS] * (bool(shape) and not shape[0] % mesh.size)))
