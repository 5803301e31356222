"""Where results and progress go. What only a terminal needs is imported only for one."""

import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path
from tempfile import SpooledTemporaryFile

from jaxmellin.batch.job import Job, ValuedBatch
from jaxmellin.cli.remarks import tell, tell_notes
from jaxmellin.files.writing import output
from jaxmellin.files.writing.sheet import Sheet

_HELD_BYTES = 2**24  # beyond which a pipe's output waits on disk
_SHOWN_REASONS = 8


def progress(
    batches: Iterable[ValuedBatch], rows: int
) -> AbstractContextManager[Iterable[ValuedBatch]]:
    """The `batches`, counted by a bar if standard error is a terminal."""
    if not sys.stderr.isatty():
        return nullcontext(batches)
    from jaxmellin.cli.terminal import with_bar

    return closing(with_bar(batches, rows))


def deliver(destination: Path | None, sheets: Iterator[Sheet]) -> None:
    """Write sheets to a file if one is named; else as a table to a terminal, or CSV to a pipe.

    Nothing appears until the last sheet has been made.
    """
    if destination:
        output.save(destination, sheets)
    elif sys.stdout.isatty():
        from jaxmellin.cli.terminal import print_table

        first = next(sheets)
        print_table(first, len(first.cells) + sum(len(sheet.cells) for sheet in sheets))
    else:
        with SpooledTemporaryFile(_HELD_BYTES) as held:
            with output.writer(held, "csv") as write:
                for sheet in sheets:
                    write(sheet)
            held.seek(0)
            shutil.copyfileobj(held, sys.stdout.buffer)
        sys.stdout.buffer.flush()


def report(job: Job, done: str, last_note: str) -> None:
    """Print the notes, how many rows failed and why, and last the warnings."""
    tell_notes([*job.notes, last_note])
    tally = job.tally
    failures = f"; {tally.bad:,} bad:" * bool(tally.bad)
    tell(f"{done} {tally.rows - tally.bad:,} of {tally.rows:,} rows{failures}")
    listed = tally.reasons.most_common(_SHOWN_REASONS)
    for reason, count in listed:
        tell(f"  {count:,} (first at {tally.places[reason]}): {reason}")
    if rest := tally.bad - sum(count for _, count in listed):
        tell(f"  {rest:,} for other reasons; see the status column")
    tell_notes((), job.notes.warnings)
