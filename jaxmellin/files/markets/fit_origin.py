"""Where a saved fit came from: its source, our version and the settings."""

import hashlib
import math
import os
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from jaxmellin.files.errors import FileError
from jaxmellin.record import Record, fields


def origin(
    source: str | os.PathLike[str] | None, settings: Mapping[str, object] | None
) -> dict[str, Any]:
    """A fit's origin as JSON values."""
    return {
        "source": None if source is None else _stamp(Path(source)),
        "version": version("jaxmellin"),
        "settings": _plain(settings or {}),
    }


def _stamp(path: Path) -> dict[str, str | None]:
    """A file's name without its folders, and its hash. A pipe or a folder has no hash."""
    if str(path) == "-" or (path.exists() and not path.is_file()):
        return {"name": path.name, "sha256": None}
    try:
        with path.open("rb") as stream:
            return {"name": path.name, "sha256": hashlib.file_digest(stream, "sha256").hexdigest()}
    except OSError as error:
        raise FileError(f"{path}: cannot read the file: {error.strerror}") from None


def _plain(value: object) -> Any:
    """A setting as JSON can hold it. What it cannot becomes text."""
    if isinstance(value, os.PathLike):
        return _stamp(Path(value))
    if isinstance(value, Record):
        value = fields(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(x) for key, x in value.items()}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    is_plain = math.isfinite(value) if isinstance(value, float) else isinstance(value, int | None)
    return value if is_plain else str(value)
