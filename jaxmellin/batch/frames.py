"""The verb `price_book`."""

import datetime
import os
from collections.abc import Iterable, Mapping
from typing import Any

from jaxmellin.batch.in_python import in_precision, job_for, like, tell
from jaxmellin.batch.lists import flat_columns
from jaxmellin.batch.pricing import Pricer, model_of
from jaxmellin.engines.settings import Accuracy, Method, Precision
from jaxmellin.files.cells.nouns import contract_columns
from jaxmellin.files.dialect import DateOrder, DecimalMark, Unit, given
from jaxmellin.files.formats.source import Origin
from jaxmellin.files.markets.fits import Fit, load_fit
from jaxmellin.files.writing.sheet import extend
from jaxmellin.market import Dividends, Market
from jaxmellin.models.base import Model
from jaxmellin.models.names import model_named, name_of
from jaxmellin.models.sum import field_named
from jaxmellin.record import domains, fields, shared_fields
from jaxmellin.spelling import setting


def price_book(
    table: Origin,
    *,
    greeks: bool = False,
    model: Model | type[Model] | str | None = None,
    fit: Fit | str | os.PathLike[str] | None = None,
    accuracy: Accuracy = "standard",
    precision: Precision | None = None,
    method: Method | str | None = None,
    dividends: Origin | Dividends | None = None,
    curve: Origin | list[Origin] | None = None,
    date: datetime.date | str | None = None,
    expiry_time: datetime.time | str | None = None,
    underlying: str | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
    vol_unit: Unit | None = None,
    rate_unit: Unit | None = None,
    strict: bool = False,
    fail_on_warning: bool = False,
    **stand_ins: object,
) -> Any:
    """Price a table of options, one a row, as `jaxmellin price` does.

    What was assumed comes as one `UserWarning`. Each doubt about what was read or about a `fit`
    gives a `RuntimeWarning`, and so do rows that have no price.

    Args:
        table: A polars or pandas DataFrame, a mapping of columns, or the path of a CSV, Excel or
            Parquet file. Its columns are `type`, `style`, `spot`, `strike`, `expiry`, `rate`,
            `dividend_yield` and the model's parameters, or their usual synonyms.
        greeks: Whether to add the Greeks.
        model: A model's class or name, or an instance, whose parameters then stand in for
            columns. The default is Black-Scholes.
        fit: A `Fit` or its path, which gives the model and any market that the book lacks.
        accuracy: "fast", "standard" or "high".
        precision: "float32" or "float64". The default is float64, but float32 on a TPU.
        method: One of `jaxmellin.methods`, or its text, such as "recursion:steps=100". Rows that
            it does not price take the default.
        dividends: A table of dividends by `ex_date`, `amount` or `fraction`, and any underlying;
            or a `Dividends`. They replace those of a `fit`, whose forwards stay.
        curve: Tables of rates, discount factors, yields or vols, by tenor or date.
        date: The quote date, perhaps with a time, from which expiries that are dates count.
        expiry_time: The time of day of expiries that have none, such as "16:00".
        underlying: Whose dividends to take from a table of several.
        columns: For each of our names, the table's header or column number, or None to leave
            that column out.
        sheet: The sheet of a workbook, or the file in a zip archive.
        encoding: That of a text file, such as "cp1251".
        decimal: "point" or "comma", for numbers such as 1,234; or "32nds", for 110'165.
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/2025.
        vol_unit: "decimal" or "percent", for a vol such as 20.
        rate_unit: "decimal" or "percent", for a rate or a yield such as 5.
        strict: Whether a row that has no price is an error.
        fail_on_warning: Whether a doubt about what was read, or about a `fit`, is an error.
        **stand_ins: Single values for missing columns and blank cells, such as `rate=0.05`.

    Returns:
        The table with `price`, any Greeks and `status` added. A DataFrame or a mapping gives a
        new one of its kind, and a path gives a polars DataFrame.

    Raises:
        ValueError: If the table cannot be read. The message names the keyword that it needs.

    >>> import jaxmellin as jm, polars as pl
    >>> book = pl.DataFrame({"type": "put", "strike": [90, 100], "expiry": 1, "vol": 0.2})
    >>> market = {"spot": 100, "rate": 0.05, "dividend_yield": 0}
    >>> jm.price_book(book, style="american", **market)["price"].round(4).to_list()
    [2.4723, 6.0904]
    """
    keywords = locals().copy()
    saved = fit if fit is None or isinstance(fit, Fit) else load_fit(fit)
    kind, values = _model(model, saved, stand_ins, given(curve=curve))
    job, sheets = job_for(table, keywords, values), []
    pricer = Pricer(
        job,
        model if isinstance(model, Model) and shared_fields(model) else kind,
        greeks,
        saved,
        method,
    )
    with in_precision(precision), job.opened(pricer.spec.header_score) as source:
        for rows, results in job.concluded(pricer.valued(source, source.batches())):
            job.tally.count(rows, results)
            sheets.append(extend(rows, results, job.notes))
    tell(job, "price", strict=strict)
    return like(job.source, sheets, len(pricer.valuation.outputs) + 1)


def _model(
    model: Model | type[Model] | str | None,
    fit: Fit | None,
    stand_ins: Mapping[str, object],
    files: Iterable[str],
) -> tuple[type[Model], dict[str, object]]:
    """The model's class, and the values that stand in for columns. A `fit` rules out `files`."""
    if isinstance(model, str):
        model = model_named(model)
    kind = model if model is None or isinstance(model, type) else type(model)
    if kind and not issubclass(kind, Model):
        raise TypeError(f"model must be a model, its class or its name, not {model!r}")
    values: dict[str, object] = {}
    if isinstance(model, Model):
        values = {name: x for name, x in fields(model).items() if name not in shared_fields(model)}
    values |= {field_named(kind, name) if kind else name: x for name, x in stand_ins.items()}
    of_book = {"style", *domains(Market), *contract_columns()}
    if fit or not kind:
        ruled_out = [setting(name) for name in values if name not in of_book]
        named = name_of(kind) or kind.__name__ if kind else None
        kind = model_named(model_of(fit, named, [*ruled_out, *map(setting, files)]))
    if not fit:
        kind, values = flat_columns(kind, values)
    if unknown := sorted(values.keys() - {*of_book, *domains(kind)}):
        raise TypeError(f"price_book takes no {unknown[0]}= under {kind.__name__}")
    return kind, values
