"""The settings of `risk` that need the book to be understood: its fits, and its earlier day."""

import datetime
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import polars as pl

from jaxmellin.batch.in_python import as_origin
from jaxmellin.batch.job import Job
from jaxmellin.files.errors import FileError, about_setting, bad_setting, listed, quoted
from jaxmellin.files.formats.source import Origin
from jaxmellin.files.markets.fits import Fit, load_fit
from jaxmellin.files.notes import Notes
from jaxmellin.positions.reading import read_positions, underlying_key
from jaxmellin.positions.valuing import IS_OPTION, value_positions
from jaxmellin.spelling import setting, setting_name

AnyFit = Fit | str | os.PathLike[str]
NamedFits = Sequence[tuple[str | None, Fit]]  # each with the underlying that the user gave it


def loaded(fit: AnyFit) -> Fit:
    """A fit, or that in a file."""
    if not isinstance(fit, Fit | str | os.PathLike):
        raise TypeError(f"fit must be a Fit, its path, or a mapping of those, not {fit!r}")
    with about_setting("fit"):
        return fit if isinstance(fit, Fit) else load_fit(fit)


def fits_by_underlying(fits: NamedFits, rows: pl.DataFrame) -> dict[str, Fit]:
    """Each fit under the underlying that it was given for, or else its own, or the only one."""
    held = rows["underlying"].drop_nulls().unique(maintain_order=True).to_list()
    with_options = rows.filter(IS_OPTION)["underlying"].drop_nulls().unique().to_list()
    found: dict[str, Fit] = {}
    for given, fit in fits:
        name = underlying_key(given or fit.underlying or "")
        if not given and name not in held and len(with_options) == 1:
            name = with_options[0]
        if name not in held:
            whose = f"is for {quoted(name)}" if name else "names no underlying"
            advice = "say whose it is, as in NAME=PATH or a mapping"
            raise bad_setting("fit", f"{whose}, and the book holds {listed(held)}; {advice}")
        if found.setdefault(name, fit) is not fit:
            raise bad_setting("fit", f"is given twice for {quoted(name)}")
    return found


def date_of(rows: pl.DataFrame) -> datetime.date | None:
    """The day on which a book is valued, if it has one."""
    days = rows["quote_date"].drop_nulls().sort()
    return days[-1] if len(days) else None


def earlier_book(
    job: Job, origin: Origin, date: str | None, today: datetime.date | None
) -> tuple[pl.DataFrame, int]:
    """An earlier day's valued positions, and how many days ago that was.

    It has the job's rates and dividends, but its own spots and marks.
    """
    flags = {name: text for name, text in job.flags.items() if name != "quote_date"}
    flags |= {"quote_date": date} if date else {}
    own = replace(job, source=as_origin(origin), out=None, flags=flags, notes=Notes())
    weekday = today and cast(datetime.date, np.busday_offset(today, -1, roll="forward").item())
    with about_setting("against"):
        rows = read_positions(own, None, weekday)
        day = date_of(rows)
        if today and day and day > today:
            raise FileError(f"it is of {day}, which is after the book's {today}")
        if date and not today:
            raise FileError(f"the book has no date to count from; pass {setting('date')}")
        positions = value_positions(own, rows, {}, second_order=True).positions
    _take_notes(job.notes, own.notes)
    if not today:
        job.notes.append("the book has no date, so the earlier one was taken to be a day older")
    elif not rows["has_date"].any():
        advice = f"see {setting('against_date')}"
        job.notes.append(f"took the earlier book to be of {day}, the weekday before; {advice}")
    elif day == today:
        job.notes.warn(f"both books are of {today}, so no day has passed")
    return positions, (today - day).days if today and day else 1


def _take_notes(notes: Notes, earlier: Notes) -> None:
    """Add what was noted of the earlier book, and not of today's as well."""
    name = setting_name("against")
    notes.extend(f"{name}: {text}" for text in earlier if text not in notes)
    for text in [text for text in earlier.warnings if text not in notes.warnings]:
        notes.warn(f"{name}: {text}")
    for entry in earlier.columns.values():
        if entry.file not in ("curve", "dividends"):
            notes.account(entry._replace(file=f"earlier {entry.file}"))
