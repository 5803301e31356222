"""The verb `implied_vol_book`."""

import datetime
from collections.abc import Mapping
from typing import Any

from jaxmellin.batch.implied import implied_vols
from jaxmellin.batch.in_python import in_precision, job_for, like, tell
from jaxmellin.chains.layouts import header_score
from jaxmellin.chains.parse.reshaping import Reshaped
from jaxmellin.engines.settings import Accuracy, Precision
from jaxmellin.files.dialect import DateOrder, DecimalMark, Unit
from jaxmellin.files.formats.source import Origin
from jaxmellin.files.writing.sheet import Sheet, extend
from jaxmellin.market import Dividends

_STAND_INS = {*"type style strike expiry exercise_dates spot rate dividend_yield".split()}


def implied_vol_book(
    table: Origin,
    *,
    greeks: bool = False,
    parity: bool = False,
    accuracy: Accuracy = "standard",
    precision: Precision | None = None,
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
    rate_unit: Unit | None = None,
    strict: bool = False,
    fail_on_warning: bool = False,
    **stand_ins: object,
) -> Any:
    """Find the implied vols of a book or a chain, as `jaxmellin implied-vol` does.

    What was assumed comes as one `UserWarning`. Each doubt about what was read gives a
    `RuntimeWarning`, and so do rows that have no vol.

    Args:
        table: A polars or pandas DataFrame, a mapping of columns, or the path of a file. A book is
            as for `price_book`, with `price`, or `bid` and `ask`, in place of `vol`. A vendor's
            chain, or a table without a spot or a rate, gets its market from put-call parity.
        greeks: Whether to add the Greeks at each row's implied vol.
        parity: Whether to treat a book as a chain.
        accuracy: "fast", "standard" or "high".
        precision: "float32" or "float64". The default is float64, but float32 on a TPU.
        dividends: A table of dividends by `ex_date`, `amount` or `fraction`, and any underlying;
            or a `Dividends`.
        curve: Tables of rates, discount factors or yields, by tenor or date.
        date: The quote date, perhaps with a time. It chooses among a chain's several.
        expiry_time: The time of day of expiries that have none, such as "16:00".
        underlying: The one to take from a chain, or a table of dividends, that has several.
        columns: For each of our names, the table's header or column number, or None to leave
            that column out.
        sheet: The sheet of a workbook, or the file in a zip archive.
        encoding: That of a text file, such as "cp1251".
        decimal: "point" or "comma", for numbers such as 1,234.
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/2025.
        rate_unit: "decimal" or "percent", for a rate or a yield such as 5.
        strict: Whether a row that has no vol is an error.
        fail_on_warning: Whether a doubt about what was read is an error.
        **stand_ins: Single values for missing columns and blank cells, such as `rate=0.05`.

    Returns:
        The table with `implied_vol`, any Greeks and `status` added, and for a chain its market.
        A DataFrame or a mapping gives a new one of its kind. A path gives a polars DataFrame, and
        so does a table that had to be rearranged into one quote a row.

    Raises:
        ValueError: If the table cannot be read. The message names the keyword that it needs.

    >>> import jaxmellin as jm, polars as pl
    >>> book = pl.DataFrame({"type": "put", "strike": [100], "expiry": 1, "price": 5.5735})
    >>> market = {"spot": 100, "rate": 0.05, "dividend_yield": 0}
    >>> jm.implied_vol_book(book, style="european", **market)["implied_vol"].round(4).to_list()
    [0.2]
    """
    job = job_for(table, locals(), stand_ins)
    if unknown := sorted(stand_ins.keys() - _STAND_INS):
        raise TypeError(f"implied_vol_book takes no {unknown[0]}=")
    sheets, added, is_rearranged = [], 0, False
    with in_precision(precision), job.opened(header_score) as source:
        batches = implied_vols(job, source, as_chain=parity, greeks=greeks)
        for rows, results in job.concluded(batches):
            job.tally.count(rows, results)
            sheets.append(extend(rows, results, job.notes))
            added, is_rearranged = results.width, isinstance(rows, Reshaped)
        is_rearranged |= job.tally.rows != source.rows
    tell(job, "vol", strict=strict)
    return Sheet.joined(sheets).typed() if is_rearranged else like(job.source, sheets, added)
