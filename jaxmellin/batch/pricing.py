"""Price a book a batch at a time, into one output or a folder of parts."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from jaxmellin.batch.job import Job, ValuedBatch
from jaxmellin.batch.parsing import parse_method
from jaxmellin.batch.valuation import Valuation
from jaxmellin.engines.selection import styles
from jaxmellin.engines.settings import Method
from jaxmellin.files.books.book import parse_batches
from jaxmellin.files.cells.columns import key_of
from jaxmellin.files.errors import FileError, SettingError, bad_setting, quoted
from jaxmellin.files.formats.source import Source
from jaxmellin.files.overlap import ahead
from jaxmellin.files.table import Table
from jaxmellin.files.writing import output
from jaxmellin.files.writing.parts import Parts, stamp
from jaxmellin.market import Curve, Market
from jaxmellin.models.base import Model
from jaxmellin.models.lists import flat
from jaxmellin.models.names import name_of
from jaxmellin.record import domains, has_shared_fields, shared_fields
from jaxmellin.runtime.contexts import has_x64
from jaxmellin.spelling import setting

if TYPE_CHECKING:  # it loads all of calibration, which most runs don't need
    from jaxmellin.files.markets.fits import Fit

_MARKET = tuple(domains(Market))
_QUANTITIES = ("quantity", "qty", "position", "netquantity", "netposition", "contracts")
_Method = Method | str | None  # an object, its text as in "recursion:steps=100", or the default


def model_of(fit: "Fit | None", model: str | None, given: Sequence[str]) -> str:
    """The model's name. `given` has the flags that were passed, and that a fit rules out."""
    name = (fit and name_of(type(fit.model))) or model or "black-scholes"
    if fit and (clashes := [setting("model")] * (model not in (None, name)) + [*given]):
        raise bad_setting(
            "fit", f"gives the model and the forwards, so {clashes[0]} cannot be used"
        )
    return name


class Pricer:
    """Prices the batches of a job's book, under a model or a saved fit."""

    def __init__(
        self, job: Job, model: Model | type[Model], greeks: bool, fit: "Fit | None", method: _Method
    ) -> None:
        given = flat(fit.model) if fit else model
        shared = shared_fields(given) if isinstance(given, Model) else {}
        model = given if isinstance(given, type) else type(given)
        if has_shared_fields(model) and not shared:
            name = name_of(model) or model.__name__
            raise SettingError(
                f"a {name} comes from a fit, not from columns; pass {setting('fit')}"
            )
        self.job, self.fit, self.method = job, fit, method
        chosen = parse_method(method) if isinstance(method, str) else method
        self.valuation = Valuation(model, job.accuracy, greeks, chosen, shared=shared)
        self.spec = job.spec(() if fit else list(domains(model)))
        if fit:
            self.spec = replace(
                self.spec, optional=_MARKET, default_date=fit.date, with_dividends=True
            )

    def valued(self, source: Source, tables: Iterable[Table]) -> Iterator[ValuedBatch]:
        """Each of some tables of `source`, with its results."""
        notes = self.job.notes
        for table, rows in ahead(parse_batches(source, self.spec, tables, notes)):
            if held := [x for x in table.header if key_of(x) in _QUANTITIES]:
                notes.append(
                    f"{quoted(held[0])} was not used, since prices and Greeks are for one unit; "
                    "jaxmellin risk gives a book's totals"
                )
            if self.fit:
                rows, curves = self._with_fit(rows, self.fit)
            else:
                rows, curves = self.job.on_curves(rows)
            if self.method:
                self._check_method(rows, is_whole=len(rows) == source.rows)
            if self.fit:  # the rows have their dividends already
                yield table, self.job.value_as_is(self.valuation, rows, curves)
            else:
                yield table, self.job.value(self.valuation, rows, curves)

    def _with_fit(self, rows: pl.DataFrame, fit: "Fit") -> tuple[pl.DataFrame, dict[str, Curve]]:
        """The rows with the fit's model and market, and the curves that some of them are on."""
        from jaxmellin.batch import cautions, fitted

        job = self.job
        for text in cautions.of_fit(fit) + cautions.of_rows(fit, rows, job.underlying):
            job.notes.warn(text)
        if fit.date and not rows["has_date"].all():
            job.notes.append(f"took the quote date, {fit.date}, from the fit")
        if job.calendar:
            fit = fitted.with_calendar(fit, job.calendar, job.underlying, rows, job.notes)
        return fitted.with_fit(rows, fit, job.notes, given_dividends=bool(job.calendar))

    def _check_method(self, rows: pl.DataFrame, *, is_whole: bool) -> None:
        """Note the styles that the method does not price. If it prices none of a book, stop."""
        chosen = setting("method", str(self.method))
        found = rows["style"].drop_nulls().unique(maintain_order=True)
        others = [style for style in found if not self.valuation.method_for(styles()[style])]
        if is_whole and 0 < len(others) == len(found):
            model = name_of(self.valuation.model)
            raise SettingError(f"{chosen} prices no {' or '.join(others)} rows under {model}")
        for style in others:
            self.job.notes.append(f"{chosen} is not for {style} rows, which took the default")

    def share(
        self, source: Source, fit: Path | None, process: int, processes: int
    ) -> tuple[Parts, Iterator[ValuedBatch]]:
        """A Parquet book's parts, and the batches of those that this process has yet to write."""
        from importlib.metadata import version

        from jaxmellin.files.formats.parquet import Parquet  # pyarrow is slow to load

        job = self.job
        assert job.out
        if not isinstance(source, Parquet) or not source.files[0].is_relative_to(job.path):
            raise FileError("parts are for a Parquet file or a folder of them")
        origins = *source.files, job.dividends, *job.curve_files, fit
        inputs = [stamp(origin, job.path) for origin in origins if isinstance(origin, Path)]
        settings = self.valuation, self.spec, job.escape_formulas, job.underlying, has_x64()
        identity = inputs, settings, version("jaxmellin")
        parts = Parts(job.out, source.rows, identity, process, processes)
        return parts, self.valued(source, source.spans(parts.to_write))

    def write(self, parts: Parts, batches: Iterable[ValuedBatch]) -> None:
        """Put each batch into the part that holds its rows."""
        for path, group in itertools.groupby(batches, lambda b: parts.path(b[0].lines[0] - 1)):
            output.save(path, self.job.sheets(group, path))
