"""What a bug report should say of a machine."""

import platform
import re
import subprocess
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

import jax

from jaxmellin.runtime import store
from jaxmellin.runtime.devices import cores

_PACKAGES = ("jaxmellin", "jax", "jaxlib", "numpy", "polars", "libtpu")
_PLUGINS = ("jax-cuda12-plugin", "jax-cuda13-plugin")
_DRIVER = Path("/proc/driver/nvidia/version")
_FIRST_FOR_CUDA_13 = 580  # of NVIDIA's drivers


def usual_precision() -> Literal["float32", "float64"]:
    """The default precision: float64, except on a TPU, which only emulates it."""
    return "float32" if jax.default_backend() == "tpu" else "float64"


def describe() -> dict[str, Any]:
    """The versions, the devices, the folder of kept programs, and any advice."""
    versions = {"python": platform.python_version()}
    for name in (*_PACKAGES, *_PLUGINS):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    devices, failure = [], None
    try:
        devices = [f"{each.platform}:{each.id} ({each.device_kind})" for each in jax.devices()]
    except (RuntimeError, AssertionError) as error:  # as when JAX_PLATFORMS names a missing one
        failure = f"JAX finds no device: {error or 'see JAX_PLATFORMS'}"
    folder, driver = store.folder(), _nvidia_driver()
    unused = driver is not None and (not devices or jax.default_backend() == "cpu")
    advice = [failure, _advice(driver or "", versions) if unused else None]
    return {
        "versions": versions,
        "system": f"{platform.platform()}, {cores()} cores",
        "devices": devices,
        "nvidia_driver": driver,
        "cache": folder and str(folder),
        "advice": list(filter(None, advice)),
    }


def _nvidia_driver() -> str | None:
    """The version of NVIDIA's driver, if there is one."""
    text = None
    with suppress(OSError, subprocess.SubprocessError):  # WSL has the program but not the file
        command = ["nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
        text = subprocess.run(command, capture_output=True, check=True, timeout=20).stdout
    with suppress(OSError):
        text = text or _DRIVER.read_bytes()
    if text is None:
        return None
    return found[0].decode() if (found := re.search(rb"\b\d{3}(?:\.\d+)+", text)) else "unknown"


def _advice(driver: str, versions: dict[str, str]) -> str:
    """What to do about an NVIDIA driver that JAX does not use."""
    newer = driver[:3].isdigit() and int(driver[:3]) >= _FIRST_FOR_CUDA_13
    install = f'pip install "jax[cuda{13 if newer else 12}]=={versions["jax"]}"'
    text = f"there is an NVIDIA driver, but JAX does not use the GPU; run: {install}"
    if versions.keys() & _PLUGINS:
        text += ". A CUDA plugin is there, so see also JAX's warnings and CUDA_VISIBLE_DEVICES"
    if (named := jax.config.values["jax_platforms"]) and not re.search("cuda|gpu", named):
        text += f". Unset JAX_PLATFORMS too, which is {named}"
    return text
