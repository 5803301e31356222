"""Read a book and its other files, and answer each question of `risk`."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import polars as pl

from jaxmellin.batch.job import Job
from jaxmellin.files.dialect import Unit
from jaxmellin.files.errors import bad_setting, listed
from jaxmellin.files.explaining import conclude, is_explaining
from jaxmellin.files.formats.source import Origin
from jaxmellin.files.notes import Notes
from jaxmellin.positions import attribution, exercise, ladder, settings, totals
from jaxmellin.positions.reading import read_positions, underlying_key
from jaxmellin.positions.scenarios import read_scenarios
from jaxmellin.positions.valuing import IS_OK, Valued, value_positions
from jaxmellin.scenario import Scenario
from jaxmellin.spelling import setting

_CONFIDENCES = (0.95, 0.99)


@dataclass(frozen=True)
class Risk:
    """What `risk` finds. Each table is a polars DataFrame, and amounts are in money.

    Attributes:
        positions: Each line that holds something: its terms, its amounts and its `status`.
        totals: Each underlying's amounts, and how many `unvalued` positions they lack.
        ladder: Each underlying's `pnl` in each `scenario`, beside its moves.
        vega_by_expiry: Each underlying's `vega_point` at each expiry.
        exercise: The American options that are worth exercising, and `when`.
        scenarios: The whole book's `pnl` in each `scenario`.
        tail_risk: The `value_at_risk` and `expected_shortfall` at each `confidence`, as losses.
            It is None without `scenarios`.
        attribution: Each underlying's `change` in value, and its parts. None without `against`.
        date: The day of the valuation, if the book has one.
    """

    positions: pl.DataFrame
    totals: pl.DataFrame
    ladder: pl.DataFrame
    vega_by_expiry: pl.DataFrame
    exercise: pl.DataFrame
    scenarios: pl.DataFrame
    tail_risk: pl.DataFrame | None
    attribution: pl.DataFrame | None
    date: datetime.date | None


def tables_of(risk: Risk) -> dict[str, pl.DataFrame]:
    """The tables that a result has, by name."""
    found = {each.name: getattr(risk, each.name) for each in fields(risk)}
    return {name: table for name, table in found.items() if isinstance(table, pl.DataFrame)}


class Questions(NamedTuple):
    """The settings of `risk` that a `Job` does not hold."""

    spots: Mapping[str, float | str] | float | str | None
    fits: settings.NamedFits
    scenarios: Scenario | Origin | None
    move_unit: Unit | None
    confidences: Sequence[float]
    against: Origin | None
    against_date: str | None


def assess(job: Job, asked: Questions) -> tuple[Risk, Valued]:
    """A book's risk, and its valued positions. The job takes the notes and the bad rows."""
    _check(asked)
    fitted = [underlying_key(name or fit.underlying or "") for name, fit in asked.fits]
    fit_date = max(filter(None, (fit.date for _, fit in asked.fits)), default=None)
    rows = read_positions(job, asked.spots, fit_date, fitted)
    valued = value_positions(job, rows, settings.fits_by_underlying(asked.fits, rows))
    today, explained = settings.date_of(rows), None
    if asked.against is not None:
        before, days = settings.earlier_book(job, asked.against, asked.against_date, today)
    moves = _moves(job, asked, valued)
    if is_explaining.get():
        conclude(job.notes, fail_on_warning=False)

    _count(job, valued.positions)
    if asked.against is not None:
        explained = attribution.explained(before, valued.positions, days)
        if len(bad := before.filter(~IS_OK)):
            job.notes.warn(
                f"{len(bad):,} of the earlier book's positions have no value. The first is "
                f"{bad['place'][0]}: {bad['status'][0]}"
            )
    positions, by_move = (
        totals.by_position(valued.positions),
        ladder.revalued(valued, moves, job.notes),
    )
    by_scenario = ladder.by_scenario(by_move)
    risk = Risk(
        positions,
        totals.by_underlying(positions),
        by_move,
        totals.vega_by_expiry(positions),
        exercise.worth_exercising(valued),
        by_scenario,
        None if asked.scenarios is None else _tail(by_scenario, asked.confidences, job.notes),
        explained,
        today,
    )
    conclude(job.notes, fail_on_warning=job.fail_on_warning)
    return risk, valued


def valued_underlyings(valued: Valued) -> list[str]:
    """The underlyings of which some position has a value, in order."""
    return valued.positions.filter(IS_OK)["underlying"].unique().sort().to_list()


def _check(asked: Questions) -> None:
    """Refuse the settings that are out of range, or that need another."""
    if asked.against_date and asked.against is None:
        raise bad_setting("against_date", f"needs {setting('against')}")
    if asked.confidences and asked.scenarios is None:
        raise bad_setting("confidence", f"needs {setting('scenarios')}")
    if asked.move_unit not in (None, "decimal", "percent"):
        raise bad_setting("move_unit", f"must be decimal or percent, not {asked.move_unit!r}")
    if bad := [level for level in asked.confidences if not 0.5 <= level < 1]:
        raise bad_setting("confidence", f"must be from 0.5 to below 1, as 0.975, not {bad[0]:g}")


def _moves(job: Job, asked: Questions, valued: Valued) -> pl.DataFrame:
    """Each underlying's moves in each scenario."""
    held = valued_underlyings(valued)
    if asked.scenarios is None or isinstance(asked.scenarios, Scenario):
        return ladder.listed_for(asked.scenarios or ladder.USUAL, held)
    if not held:
        first = valued.positions["status"][0] if len(valued.positions) else "the book is empty"
        raise bad_setting("scenarios", f"has no position with a value to move: {first}")
    return read_scenarios(asked.scenarios, held, job.dialect, asked.move_unit, job.notes)


def _count(job: Job, positions: pl.DataFrame) -> None:
    """Tally the positions that have no value, and say which totals lack them."""
    bad = positions.filter(~IS_OK)
    job.tally.rows, job.tally.bad = len(positions), len(bad)
    for reason, place in bad.select("status", "place").iter_rows():
        job.tally.reasons[reason] += 1
        job.tally.places.setdefault(reason, place)
    if len(bad):
        names = bad["underlying"].drop_nulls().unique(maintain_order=True)
        whose = f", of {listed(names)}" * bool(len(names))
        job.notes.warn(f"the totals and scenarios lack {len(bad):,} of the positions{whose}")


def _tail(by_scenario: pl.DataFrame, confidences: Sequence[float], notes: Notes) -> pl.DataFrame:
    """The tail risk at each level. The notes say where the scenarios are too few."""
    count, tell = len(by_scenario), notes.warn if confidences else notes.append
    for level in confidences or _CONFIDENCES:
        size = round((1 - level) * count, 9)
        if size < 1 and (count > 1 or confidences):
            tell(f"{count:,} scenarios are too few for a value at risk at {100 * level:g}%")
        elif 1 <= size < 5:
            notes.append(f"the tail at {100 * level:g}% is only {size:g} scenarios, so it is rough")
    return ladder.tail_risk(by_scenario, confidences or _CONFIDENCES)
