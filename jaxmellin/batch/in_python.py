"""What the functions that take a table share: their job, their precision and their warnings."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import polars as pl

from jaxmellin.batch.job import Job
from jaxmellin.chains.reading import as_table
from jaxmellin.engines.settings import ACCURACIES, Precision
from jaxmellin.files.dialect import Dialect, given
from jaxmellin.files.errors import FileError
from jaxmellin.files.formats.source import Origin, as_origins
from jaxmellin.files.writing.sheet import Sheet
from jaxmellin.runtime.machine import usual_precision
from jaxmellin.verbs.warning import warn


def as_origin(table: Origin) -> Origin:
    """A table as a `Job` takes it: a `Path`, or a DataFrame."""
    return Path(table) if isinstance(table, str | os.PathLike) else table


def job_for(table: Origin, keywords: Mapping[str, Any], stand_ins: Mapping[str, object]) -> Job:
    """The job for a table, from a function's keywords, which have the flags' names."""
    if (accuracy := keywords["accuracy"]) not in ACCURACIES:
        raise ValueError(f"accuracy must be 'fast', 'standard' or 'high', not {accuracy!r}")
    return Job(
        source=as_origin(table),
        out=None,
        flags=given(**stand_ins, quote_date=keywords["date"]),
        dialect=Dialect.of(keywords),
        accuracy=accuracy,
        escape_formulas=False,
        dividends=as_table(keywords["dividends"]),
        underlying=keywords.get("underlying"),
        curve_files=as_origins(keywords["curve"]),
        fail_on_warning=keywords["fail_on_warning"],
    )


@contextmanager
def in_precision(precision: Precision | None) -> Iterator[None]:
    """Compute in a precision, or in the device's usual one, whatever JAX's setting is."""
    if precision not in (None, "float32", "float64"):
        raise ValueError(f"precision must be 'float32' or 'float64', not {precision!r}")
    with jax.enable_x64((precision or usual_precision()) == "float64"):
        yield


def tell(job: Job, result: str, *, strict: bool) -> None:
    """Give the caller a finished job's notes, its warnings, and its rows that have no `result`."""
    if job.notes:
        warnings.warn("; ".join(dict.fromkeys(job.notes)), UserWarning, stacklevel=3)
    for text in job.notes.warnings:
        warn(text)
    if (tally := job.tally).bad:
        reason, place = next(iter(tally.places.items()))
        count = f"{tally.bad:,} of {tally.rows:,} rows"
        text = f"{count} have no {result}. The first is {place}: {reason}"
        if strict:
            raise FileError(text)
        warn(f"{text}. The column of statuses has each row's reason.")


def like(origin: Any, sheets: list[Sheet], added: int) -> Any:
    """The user's own table with the last `added` columns of the sheets."""
    if isinstance(origin, Path):
        return Sheet.joined(sheets).typed()
    ours = sheets[0].cells[:, -added:]
    if isinstance(origin, pl.DataFrame | pl.LazyFrame):
        return origin.with_columns(ours.get_columns())
    arrays = {column.name: column.to_numpy() for column in ours}
    return origin.assign(**arrays) if hasattr(origin, "assign") else dict(origin.items()) | arrays
