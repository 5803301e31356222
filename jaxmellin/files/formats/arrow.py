"""Undo what pandas and Spark do to a table when they write Parquet."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from jaxmellin.files.errors import FileError, quoted

_NAME, _DETAILS = b"ARROW:extension:name", b"ARROW:extension:metadata"
_PERIODS = {"Y": "Y", "Y-DEC": "Y", "A-DEC": "Y", "M": "M", "D": "D", "h": "h", "H": "h"}
_PERIODS |= {"min": "m", "T": "m", "s": "s", "S": "s", "ms": "ms", "us": "us", "ns": "ns"}
_ODD_OFFSET = r"([+-])(\d\d):?(?!00)(\d\d)"  # polars has zones only for whole hours


def schema_of(file: pq.ParquetFile) -> pa.Schema:
    """A file's schema. Spark's INT96 timestamps are in UTC, though they don't say so."""
    schema, stored = file.schema_arrow, map(file.schema.column, range(len(file.schema)))
    instants = {column.path for column in stored if column.physical_type == "INT96"}
    for k, field in enumerate(schema):
        if field.name in instants and pa.types.is_timestamp(field.type) and not field.type.tz:
            schema = schema.set(k, field.with_type(pa.timestamp(field.type.unit, "UTC")))
    return schema


def frame_of(table: pa.Table, schema: pa.Schema, before: int) -> pl.DataFrame:
    """Some rows of a file with this `schema`, which has `before` rows ahead of them."""
    pairs = zip(schema, table.columns, strict=True)
    columns = [_for_polars(field, _plain(field, column)) for field, column in pairs]
    frame = pl.DataFrame(pa.Table.from_arrays(columns, table.column_names))
    for name, start, step in _range_indexes(schema):
        if name not in frame.columns:
            rows = pl.int_range(before, before + len(table), eager=True)
            frame = frame.insert_column(0, (start + step * rows).alias(name))
    return frame


def _range_indexes(schema: pa.Schema) -> list[tuple[str, int, int]]:
    """pandas keeps an index of equal steps in the metadata alone. One with a name is a column."""
    with suppress(KeyError, TypeError, ValueError):
        indexes = [x for x in schema.pandas_metadata["index_columns"] if isinstance(x, dict)]
        named = [x for x in indexes if x["kind"] == "range" and x["name"] is not None]
        return [(str(x["name"]), int(x["start"]), int(x["step"])) for x in named]
    return []


def _plain(field: pa.Field, column: pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """An extension type as what it stores, but a period as the date or text that it means."""
    name, details = ((field.metadata or {}).get(key, b"") for key in (_NAME, _DETAILS))
    if isinstance(column.type, pa.BaseExtensionType):  # as it is once pandas has been loaded
        name = column.type.extension_name.encode()
        details = json.dumps({"freq": getattr(column.type, "freq", None)})
        column = pa.chunked_array([c.storage for c in column.chunks], column.type.storage_type)
    if name != b"pandas.period":
        return column
    frequency, blank = json.loads(details)["freq"], column.is_null().to_numpy()
    ordinals = column.fill_null(0).to_numpy()
    if frequency.startswith("Q"):
        texts = [f"{1970 + n // 4}Q{n % 4 + 1}" for n in ordinals]
        return pa.array(texts, pa.string(), mask=blank)
    if (unit := _PERIODS.get(frequency)) is None:
        return pa.array([f"{frequency} {n}" for n in ordinals], pa.string(), mask=blank)
    moments = ordinals.astype(f"datetime64[{unit}]")
    if unit in ("Y", "M"):
        return pa.array(np.datetime_as_string(moments).tolist(), pa.string(), mask=blank)
    return pa.array(moments if unit == "D" else moments.astype("datetime64[us]"), mask=blank)


def _for_polars(field: pa.Field, column: pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """A column in a type that polars has. Where none holds it exactly, it becomes text."""
    kind = field.type
    if pa.types.is_decimal256(kind):
        fits = kind.precision <= 38
        return column.cast(pa.decimal128(kind.precision, kind.scale) if fits else pa.string())
    if pa.types.is_timestamp(kind):
        if not (offset := re.fullmatch(_ODD_OFFSET, kind.tz or "")):
            return column.cast(kind)
        sign, hours, minutes = offset.groups()
        utc = pl.Series(column.cast(pa.timestamp(kind.unit)))
        local = utc.dt.offset_by(f"{sign.strip('+')}{hours}h{minutes}m")
        return local.dt.strftime(f"%F %T%.f{sign}{hours}:{minutes}").to_arrow()
    if re.search(rf"decimal256\(|tz={_ODD_OFFSET}", str(kind)):
        raise FileError(f"we can't read the column {quoted(field.name)}, of the type {kind}")
    return column


def common_schema(schemas: Mapping[Path, pl.Schema]) -> pl.Schema:
    """The first file's columns, in types that hold those of all the files."""
    (first, common), *others = schemas.items()
    for file, schema in others:
        if lone := sorted(common.keys() ^ schema.keys()):
            has, lacks = (first, file) if lone[0] in common else (file, first)
            raise FileError(f"{has} has the column {quoted(lone[0])}, and {lacks} does not")
        common = pl.Schema({n: _wider(n, (first, file), common[n], schema[n]) for n in common})
    return common


def _wider(name: str, files: Sequence[Path], one: pl.DataType, other: pl.DataType) -> pl.DataType:
    """A type that holds a column's two types in two files. If there is none, that is an error."""
    pair = one, other
    if one == other or pl.Null in pair:
        return other if one == pl.Null else one
    if all(kind in (pl.String, pl.Categorical, pl.Enum) for kind in pair):
        return pl.String()
    zones = {getattr(kind, "time_zone", None) is None for kind in pair}
    are_moments = all(kind in (pl.Date, pl.Datetime) for kind in pair) and len(zones) == 1
    if are_moments or all(kind.is_numeric() for kind in pair):
        with suppress(pl.exceptions.PolarsError):
            empty = (pl.DataFrame(schema={name: kind}) for kind in pair)
            return pl.concat(empty, how="vertical_relaxed").dtypes[0]
    raise FileError(f"the column {quoted(name)} is {one} in {files[0]}, and {other} in {files[1]}")
