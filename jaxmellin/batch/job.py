"""A file whose rows are given back with results added."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import polars as pl

from jaxmellin.batch.on_curves import on_curves
from jaxmellin.batch.valuation import Valuation, value_book
from jaxmellin.engines.settings import Accuracy
from jaxmellin.files.books import carry, futures
from jaxmellin.files.books.book import BookSpec
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import bad_setting, cannot_write, reading
from jaxmellin.files.explaining import conclude, is_explaining
from jaxmellin.files.formats.source import Origin, Source, open_table
from jaxmellin.files.markets.curves import CurveFiles, read_curves
from jaxmellin.files.markets.dividends import Calendar, read_dividends
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import HeaderScore, Table
from jaxmellin.files.writing import output, sheet
from jaxmellin.market import Curve
from jaxmellin.spelling import setting

_KEPT_REASONS = 1000

ValuedBatch = tuple[Table, pl.DataFrame]  # some rows, and their results with a `status`


@dataclass
class Tally:
    """Which rows failed."""

    rows: int = 0
    bad: int = 0
    reasons: Counter[str] = field(default_factory=Counter)
    places: dict[str, str] = field(default_factory=dict)  # of each reason's first row

    def count(self, table: Table, results: pl.DataFrame) -> None:
        """Add a batch's rows to the totals, with the place of each reason's first."""
        bad = results.select("status").with_row_index().filter(pl.col("status") != "ok")
        self.rows, self.bad = self.rows + len(results), self.bad + len(bad)
        by_reason = bad.group_by("status", maintain_order=True).agg(pl.len(), pl.first("index"))
        for reason, count, first in by_reason.iter_rows():
            if reason in self.places or len(self.places) < _KEPT_REASONS:
                self.reasons[reason] += count
                self.places.setdefault(reason, table.place(first))


@dataclass(frozen=True)
class Job:
    """A file, how to read and write it, and what was found on the way."""

    source: Origin
    out: Path | None
    flags: dict[str, str]  # those that stand in for columns
    dialect: Dialect
    accuracy: Accuracy
    escape_formulas: bool
    dividends: Origin | None
    underlying: str | None
    curve_files: Sequence[Origin] = ()
    fail_on_warning: bool = False
    notes: Notes = field(default_factory=Notes)
    tally: Tally = field(default_factory=Tally)

    def __post_init__(self) -> None:
        out = self.out
        if out and self.path.is_dir() and out.resolve().is_relative_to(self.path.resolve()):
            raise cannot_write(out, "it is inside the book's folder")
        output.refuse_overwrite(out, "the file of dividends", self.dividends)
        output.refuse_overwrite(out, "a curve", *self.curve_files)

    @property
    def path(self) -> Path:
        """The path of the file that is read. Only a job that has an `out` is sure to have one."""
        assert isinstance(self.source, Path)
        return self.source

    @cached_property
    def calendar(self) -> Calendar | None:
        """The dividends of the job's file of them, if it has one."""
        return read_dividends(self.dividends, self.dialect, self.notes)

    @cached_property
    def curves(self) -> CurveFiles | None:
        """The curves of the job's files of them, if it has any."""
        return read_curves(self.curve_files, self.flags, self.dialect, self.notes)

    def spec(self, wanted: Sequence[str]) -> BookSpec:
        """What to read from a book: the columns `wanted`, which are parameters or `price`."""
        curved = list(self.curves.pillars if self.curves else ())
        if "vol" in curved and list(wanted) != ["vol"]:
            raise bad_setting("curve", "has vols, which are only for pricing under Black-Scholes")
        is_dated = bool(self.calendar or (self.curves and self.curves.is_dated))
        owners = {name: self.curves.owner(name) for name in curved} if self.curves else {}
        for_one = [("curve", "currency")] * ("rate" in owners and not owners["rate"])
        if self.calendar and (self.underlying or self.calendar.names == [""]):
            for_one.append(("dividends", "underlying"))
        return BookSpec(
            wanted,
            self.flags,
            self.dialect,
            curved,
            with_dividends=is_dated,
            for_one=tuple(for_one),
            curves_by=sorted(filter(None, owners.values())),
        )

    def on_curves(self, rows: pl.DataFrame) -> tuple[pl.DataFrame, dict[str, Curve]]:
        """Fill the blanks with the curves' averages, and mark those rows as `on_rate` and so on."""
        return on_curves(rows, self.curves, self.notes) if self.curves else (rows, {})

    @contextmanager
    def opened(self, score: HeaderScore) -> Iterator[Source]:
        """The file, whose name is put before any error while it is open."""
        named = reading(self.source) if isinstance(self.source, Path) else nullcontext()
        with named, open_table(self.source, score, self.dialect, self.notes) as source:
            self.check_rows(source.rows)
            if self.out and not source.is_whole:
                what = "the input, which holds more than its table"
                output.refuse_overwrite(self.out, what, self.source)
            yield source

    def check_rows(self, rows: int) -> None:
        """Refuse, before any work, more rows than the output can hold."""
        if output.format_of(self.out) == "excel":
            sheet.check_excel_rows(rows)

    def value(
        self, valuation: Valuation, rows: pl.DataFrame, curves: Mapping[str, Curve]
    ) -> pl.DataFrame:
        """The results for a book's rows, some of which may be marked as on the `curves`."""
        if self.calendar:
            rows = self.calendar.for_book(rows, self.underlying, self.notes)
        return self.value_as_is(valuation, rows, curves)

    def value_as_is(
        self, valuation: Valuation, rows: pl.DataFrame, curves: Mapping[str, Curve]
    ) -> pl.DataFrame:
        """The results for rows that have their dividends. Under `explain`, only a status."""
        rows = self.prepared(rows)
        if is_explaining.get():
            return rows.select(status=pl.col("problem").fill_null("ok"))
        return futures.with_margined_rho(value_book(valuation, rows, curves), rows)

    def prepared(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows with the spot, rate and yield that give their forwards and their margining."""
        return futures.with_margining(carry.with_forwards(rows, self.notes))

    def concluded(self, batches: Iterable[ValuedBatch]) -> Iterator[ValuedBatch]:
        """The batches. After the last, a warning may fail the job, before its output appears."""
        for batch in batches:
            if not is_explaining.get():
                yield batch
        conclude(self.notes, fail_on_warning=self.fail_on_warning)

    def sheets(self, batches: Iterable[ValuedBatch], path: Path | None) -> Iterator[sheet.Sheet]:
        """Count each batch's rows, and put their results beside them, to be written to `path`."""
        kind = output.format_of(path)
        for table, results in self.concluded(batches):
            self.tally.count(table, results)
            yield self.guarded(sheet.extend(table, results, self.notes), kind)

    def guarded(self, cells: sheet.Sheet, kind: output.Format) -> sheet.Sheet:
        """A sheet with its formulas escaped if that was asked for, or else with a note of them."""
        if self.escape_formulas and kind != "excel":  # where text is never a formula
            return sheet.escape_formulas(cells)
        if kind == "csv" and sheet.has_formulas(cells):
            advice = f"see {setting('escape_formulas')}"
            self.notes.append(f"a spreadsheet would run some cells as formulas; {advice}")
        return cells
