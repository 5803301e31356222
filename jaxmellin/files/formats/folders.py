"""The Parquet files that make up a folder's table.

Delta Lake, Iceberg and Hudi keep the files of deleted rows beside the others, so only their
records tell which files count. We read Delta's, and refuse the others.
"""

import json
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from jaxmellin.files.errors import FileError, quoted

_LOG = "_delta_log"
_REMEDY = "export its current rows to plain Parquet or CSV"
# Those that leave a file's rows and names as they are, or whose use we see and refuse.
_FEATURES = {"timestampNtz", "vacuumProtocolCheck", "deletionVectors", "columnMapping"}
_Action = dict[str, Any]


def files_in(folder: Path) -> list[Path]:
    """A folder's Parquet files. Names that begin with a dot or an underscore are not data."""
    found: list[Path] = []
    live_files = cache(_live_files)
    for at, inner, names in os.walk(folder, followlinks=True):
        inner[:] = [name for name in inner if name[0] not in "._"]
        place = Path(at).resolve()
        if table := _delta_table(place):
            inner.clear()
            live = (file for file in live_files(table) if file.is_relative_to(place))
            found += (Path(at, file.relative_to(place)) for file in live)
        else:
            found += (Path(at, name) for name in names if name[0] not in "._")
    if not found:
        raise FileError("the folder has no Parquet files")
    for file in (found := sorted(found)):
        with file.open("rb") as stream:
            if stream.read(4) != b"PAR1":
                raise FileError(f"the folder must hold only Parquet files, and {file.name} is none")
    return found


def _delta_table(folder: Path) -> Path | None:
    """The Delta Lake table that a folder is or lies in. A table of another kind is an error."""
    for place in (folder, *folder.parents):
        if os.path.isdir(place / _LOG):  # noqa: PTH112, as Path.is_dir can raise
            return place
        is_hudi = os.path.isdir(place / ".hoodie")  # noqa: PTH112
        is_its_data = place == folder or folder.is_relative_to(place / "data")
        if is_hudi or (is_its_data and any(place.glob("metadata/*.metadata.json*"))):
            kind = "a Hudi" if is_hudi else "an Iceberg"
            raise FileError(f"{place} is {kind} table, whose files hold deleted rows; {_REMEDY}")
    return None


def _live_files(table: Path) -> list[Path]:
    """The files of a Delta Lake table's latest version."""
    live: dict[tuple[str, bool], _Action] = {}
    latest: dict[str, _Action] = {"metaData": {}, "protocol": {}}
    try:
        for action in _actions(table / _LOG):
            latest |= {key: action[key] for key in latest if action.get(key)}
            if gone := action.get("remove"):
                live.pop(_identity(gone), None)
            if new := action.get("add"):
                live[_identity(new)] = new
        _check_features(latest["protocol"], latest["metaData"], list(live.values()))
    except FileError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, pa.ArrowException) as error:
        raise _refusal(f"a damaged log ({quoted(error)})") from None
    if any(masked for _, masked in live):
        raise _refusal("deletion vectors")
    files = [Path(os.path.normpath(table / name)) for name, _ in live]
    for file in files:
        if not file.is_relative_to(table) or not file.is_file():
            raise _refusal(f"a file that is not in its folder, {quoted(file.name)}")
    if not files:
        raise FileError("the Delta Lake table has no rows")
    return files


def _identity(file: _Action) -> tuple[str, bool]:
    """A logged file's path, and whether a deletion vector hides some of its rows."""
    return unquote(file["path"]), bool(file.get("deletionVector"))


def _actions(log: Path) -> Iterator[_Action]:
    """The actions of the last checkpoint, and then those of each later commit."""
    digits, first = "[0-9]" * 20, 0
    if checkpoint := max(log.glob(f"{digits}.checkpoint.parquet"), default=None):
        first = int(checkpoint.name[:20]) + 1
        with pq.ParquetFile(checkpoint) as opened:
            yield from opened.read(["add", "metaData", "protocol"]).to_pylist()
    commits = sorted(x for x in log.glob(f"{digits}.json") if int(x.stem) >= first)
    for version, commit in enumerate(commits, first):
        if int(commit.stem) != version:
            raise _refusal(f"no version {version} in its log")
        yield from map(json.loads, filter(bytes.strip, commit.read_bytes().splitlines()))


def _check_features(protocol: _Action, metadata: _Action, files: list[_Action]) -> None:
    """Refuse a table whose files do not mean what they would alone."""
    if unknown := set(protocol.get("readerFeatures") or ()) - _FEATURES:
        raise _refusal(f"the feature {quoted(min(unknown))}")
    if dict(metadata.get("configuration") or {}).get("delta.columnMapping.mode", "none") != "none":
        raise _refusal("column mapping")
    for name in metadata.get("partitionColumns") or ():
        if not all(f"/{name}=" in "/" + unquote(file["path"]) for file in files):
            raise _refusal(f"the column {quoted(name)} only in its log")


def _refusal(what: str) -> FileError:
    return FileError(f"we can't read this Delta Lake table, which has {what}; {_REMEDY}")
