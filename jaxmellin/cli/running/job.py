"""What the commands share: how a table's results are delivered."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from jaxmellin.batch.valuation import Request, value_book
from jaxmellin.cli.remarks import tell
from jaxmellin.cli.running.display import deliver, progress
from jaxmellin.files import output
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError
from jaxmellin.files.table import Table
from jaxmellin.settings import Accuracy

_MOST_REASONS = 8


@dataclass(frozen=True)
class Job:
    """A file whose rows come back with results added."""

    source: Path
    out: Path | None
    flags: dict[str, str]  # those that stand in for columns
    dialect: Dialect
    accuracy: Accuracy
    escape_formulas: bool

    def __post_init__(self) -> None:
        if self.out:
            output.check_destination(self.out)


@contextmanager
def reading(source: Path) -> Iterator[None]:
    """Put the file's name before its errors."""
    try:
        yield
    except FileError as error:
        raise FileError(f"{source}: {error}") from None


def value(request: Request, rows: pl.DataFrame) -> pl.DataFrame:
    """The results for a book's rows, with a `status`."""
    rows = rows.with_columns(is_call=(pl.col("type") == "call").fill_null(False))
    with progress("Valuing", len(rows)) as advance:
        results = value_book(request, {c.name: c.to_numpy() for c in rows}, advance)
    status = pl.Series(results.pop("problem").tolist(), dtype=pl.String).fill_null("ok")
    return pl.DataFrame(results, nan_to_null=True).with_columns(status=status)


def finish(job: Job, table: Table, results: pl.DataFrame, notes: list[str], done: str) -> None:
    """Deliver the table with its results, and say what was assumed and which rows failed."""
    sheet = output.extend(table, results, notes)
    if job.escape_formulas:
        sheet = output.escape_formulas(sheet)
    elif not (job.out and output.is_parquet(job.out)) and output.has_formulas(sheet):
        notes.append("a spreadsheet would run some cells as formulas; see --escape-formulas")
    deliver(sheet, job.out)
    for note in notes:
        tell(f"note: {note}")
    status = results["status"]
    reasons = Counter(status.filter(status != "ok"))
    bad = reasons.total()
    tell(f"{done} {len(status) - bad:,} of {len(status):,} rows" + f"; {bad:,} bad:" * bool(bad))
    listed = reasons.most_common(_MOST_REASONS)
    for reason, count in listed:
        tell(f"  {count:,} (first at {table.place((status == reason).arg_true()[0])}): {reason}")
    if rest := bad - sum(count for _, count in listed):
        tell(f"  {rest:,} for other reasons; see the status column")
