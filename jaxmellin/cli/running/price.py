"""Price a book."""

from pathlib import Path

import polars as pl

from jaxmellin.batch.valuation import STYLES, Request
from jaxmellin.cli.running.job import Job, finish, reading, value
from jaxmellin.cli.running.method_names import parse_method
from jaxmellin.files.book import Layout, read_book
from jaxmellin.files.dialect import flag
from jaxmellin.files.errors import FileError
from jaxmellin.fits import Fit, load_fit
from jaxmellin.models.names import MODELS
from jaxmellin.record import domains, fields

_MARKET = ("spot", "rate", "dividend_yield")


def run(
    job: Job,
    model: str | None,
    parameters: dict[str, str],
    saved: Path | None,
    method: str | None,
    greeks: bool,
) -> None:
    """Price under `model`, whose `parameters` may be flags, or under a `saved` fit."""
    fit = load_fit(saved) if saved else None
    kind = type(fit.model) if fit else MODELS[model or "black-scholes"]
    name, wanted = next(n for n, m in MODELS.items() if m is kind), list(domains(kind))
    if fit and (clash := ["model"] * (model not in (None, name)) + list(parameters)):
        raise FileError(f"--fit gives the model, {name}, so {flag(clash[0])} cannot be used")
    if unknown := [key for key in parameters if key not in wanted]:
        listed = ", ".join(map(flag, wanted))
        raise FileError(f"--model {name} takes {listed}, not {flag(unknown[0])}")
    request = Request(kind, job.accuracy, greeks, parse_method(method) if method else None)
    layout = Layout(wanted, job.flags | parameters, job.dialect)
    if fit:
        layout = Layout((), job.flags, job.dialect, _MARKET, fit.date)
    with reading(job.source):
        book = read_book(job.source, layout)

    notes = book.notes
    if method:
        styles = book.rows["style"].drop_nulls().unique(maintain_order=True).to_list()
        others = [style for style in styles if not request.method_for(STYLES[style])]
        if others and others == styles:
            raise FileError(f"--method {method} prices no {' or '.join(others)} rows under {name}")
        notes += [f"--method {method} is not for {s} rows, which took the default" for s in others]
    rows = _with_fit(book.rows, fit, notes) if fit else book.rows
    finish(job, book.table, value(request, rows), notes, "priced")


def _with_fit(rows: pl.DataFrame, fit: Fit, notes: list[str]) -> pl.DataFrame:
    """Add the fit's parameters, and its market wherever the book has none."""
    market = fields(fit.market(rows["expiry"].fill_null(float("inf")).to_numpy()))
    if taken := [name for name in _MARKET if rows[name].has_nulls()]:
        notes.append(f"took {', '.join(taken)} from the fit")
    if not fit.converged:
        notes.append("the fit had not converged")
    filled = [pl.col(name).fill_null(pl.lit(market[name])) for name in _MARKET]
    return rows.with_columns(*filled, **fields(fit.model))
