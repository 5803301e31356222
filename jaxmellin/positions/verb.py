"""The verb `risk`."""

import datetime
from collections.abc import Mapping, Sequence

import numpy as np

from jaxmellin.batch.in_python import in_precision, job_for, tell
from jaxmellin.engines.settings import Accuracy, Precision
from jaxmellin.files.cells.nouns import contract_columns
from jaxmellin.files.dialect import DateOrder, DecimalMark, Unit
from jaxmellin.files.formats.source import Origin
from jaxmellin.market import Dividends
from jaxmellin.positions.assessing import Questions, Risk, assess
from jaxmellin.positions.settings import AnyFit, loaded
from jaxmellin.scenario import Scenario

_STAND_INS = ("style", "dividend_yield", "vol", "multiplier")


def risk(
    positions: Origin,
    *,
    scenarios: Scenario | Origin | None = None,
    spot: Mapping[str, float] | float | None = None,
    fit: Mapping[str, AnyFit] | AnyFit | None = None,
    against: Origin | None = None,
    date: datetime.date | str | None = None,
    against_date: datetime.date | str | None = None,
    rate: float | str | None = None,
    confidence: float | Sequence[float] | None = None,
    accuracy: Accuracy = "standard",
    precision: Precision | None = None,
    dividends: Origin | Dividends | None = None,
    curve: Origin | list[Origin] | None = None,
    expiry_time: datetime.time | str | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
    vol_unit: Unit | None = None,
    rate_unit: Unit | None = None,
    move_unit: Unit | None = None,
    strict: bool = False,
    fail_on_warning: bool = False,
    **stand_ins: object,
) -> Risk:
    """The net Greeks of a book of positions and its P&L in scenarios, as `jaxmellin risk` gives.

    What was assumed comes as one `UserWarning`. Each doubt gives a `RuntimeWarning`, and so do
    positions that have no value.

    Args:
        positions: A DataFrame, a mapping of columns, or the path of a file: a broker's export, or
            a book with a `quantity`.
        scenarios: A `Scenario` for every underlying, or a table of moves by underlying, such as a
            history of returns. It replaces the default ladder, and gives the tail risk.
        spot: Each underlying's price, or one number if there is one underlying.
        fit: A `Fit` or its path for each underlying, or a single one, for its own or the only
            underlying. It gives the model, and any market that the book lacks.
        against: An earlier day's positions, since which the change in value is explained.
        date: The day of the positions, perhaps with a time.
        against_date: That of `against`. The default is its own, or else the weekday before.
        rate: The continuously compounded rate, where the book has none.
        confidence: The levels of the tail risk. The default is 0.95 and 0.99.
        move_unit: "decimal" or "percent", for a move such as -2 in a table of scenarios.
        strict: Whether a position that has no value is an error.
        fail_on_warning: Whether a doubt is an error.
        accuracy, precision, dividends, curve, expiry_time: As for `price_book`.
        columns, sheet, encoding, decimal, date_order, vol_unit, rate_unit: As for `price_book`.
        **stand_ins: Single values for missing columns and blank cells, such as `multiplier=100`.

    Returns:
        The tables `positions`, `totals` and `ladder`, and the others of a `Risk`.

    Raises:
        ValueError: If a table cannot be read. The message names the keyword that it needs.

    >>> import warnings, jaxmellin as jm
    >>> book = {"symbol": ["ACME", "ACME250620P00097500"], "quantity": [300, 5]}
    >>> with warnings.catch_warnings(action="ignore", category=UserWarning):
    ...     found = jm.risk(book, spot=102.5, vol=0.3, rate=0.04, date="2025-03-14")
    >>> found.totals["delta_shares"].round().to_list()
    [137.0]
    """
    job = job_for(positions, locals(), stand_ins | {"rate": rate})
    if unknown := sorted(stand_ins.keys() - {*_STAND_INS, *contract_columns()}):
        raise TypeError(f"risk takes no {unknown[0]}=")
    fits: Mapping[str, AnyFit] = fit if isinstance(fit, Mapping) else {"": fit} if fit else {}
    asked = Questions(
        spot,
        [(name or None, loaded(each)) for name, each in fits.items()],
        scenarios,
        move_unit,
        [] if confidence is None else np.ravel(confidence).astype(float).tolist(),
        against,
        None if against_date is None else str(against_date),
    )
    with in_precision(precision):
        found = assess(job, asked)[0]
    tell(job, "value", strict=strict)
    return found
