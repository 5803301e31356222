"""`jaxmellin risk`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal, get_args

import typer

from jaxmellin.cli import options
from jaxmellin.cli.options import column, option
from jaxmellin.files.dialect import Dialect, Unit, given
from jaxmellin.files.errors import bad_setting, quoted

TableName = Literal[
    "positions",
    "totals",
    "ladder",
    "vega_by_expiry",
    "exercise",
    "scenarios",
    "tail_risk",
    "attribution",
]
_NEEDS = {"tail_risk": "scenarios", "attribution": "against"}
_POSITIONS = typer.Argument(
    help="A broker's export, a book with a quantity, or - for standard input."
)
_moves = partial(option, panel="Scenarios")
_earlier = partial(option, panel="The change since an earlier day")


def risk(
    context: typer.Context,
    positions: Annotated[Path, _POSITIONS],
    out: Annotated[
        Path | None,
        option("A .xlsx with a sheet a table, or a .csv or .parquet a table.", "--output", "-o"),
    ] = None,
    table: Annotated[TableName | None, option("Write only this table.")] = None,
    report: Annotated[Path | None, option("Write this .html report.")] = None,
    fit: Annotated[list[str] | None, option("A model and market: ACME=fit.json, repeated.")] = None,
    scenarios: Annotated[Path | None, _moves("Moves by underlying, such as daily returns.")] = None,
    confidence: Annotated[
        list[str] | None, _moves("Of the value at risk, repeated.", show_default="95% and 99%")
    ] = None,
    move_unit: Annotated[Unit | None, _moves("The unit of a move of -2.")] = None,
    against: Annotated[Path | None, _earlier("That day's positions, with their marks.")] = None,
    against_date: Annotated[
        str | None, _earlier("Its date.", show_default="its own, or the weekday before")
    ] = None,
    accuracy: options.AccuracyFlag = "standard",
    precision: options.PrecisionFlag = None,
    strict: options.Strict = False,
    fail_on_warning: options.FailOnWarning = False,
    explain: options.Explain = False,
    escape_formulas: options.Escape = False,
    dividends: options.DividendsPath = None,
    curve: options.CurvePaths = None,
    spot: Annotated[list[str] | None, column("ACME=102.5, repeated, or one number.")] = None,
    date: options.Date = None,
    rate: options.Rate = None,
    dividend_yield: options.DividendYield = None,
    vol: Annotated[str | None, column("0.2 or 20%, in place of the marks' own.")] = None,
    style: options.QuoteStyle = None,
    multiplier: Annotated[str | None, column("The units in one contract.")] = None,
    expiry_time: options.ExpiryTime = None,
    columns: options.ColumnNames = None,
    sheet: options.SheetName = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.Order = None,
    vol_unit: options.VolUnit = None,
    rate_unit: options.RateUnit = None,
) -> None:
    """Give a book's net Greeks, and its P&L in scenarios.

    It reads most brokers' exports of positions. A terminal gets a summary, and a pipe gets the totals as CSV.
    """  # noqa: E501 (the help keeps line breaks)
    note = options.start(context, precision, accuracy)
    from jaxmellin.batch.job import Job
    from jaxmellin.cli import display, risk_output
    from jaxmellin.files.cells.units import flag_number
    from jaxmellin.files.writing import output
    from jaxmellin.positions.assessing import Questions, assess
    from jaxmellin.positions.settings import loaded

    lacking = {name: flag for name, flag in _NEEDS.items() if not context.params[flag]}
    if table in lacking:
        raise bad_setting("table", f"{table} needs --{lacking[table]}")
    fits = [(None, x) if Path(x).is_file() else _named(x) for x in fit or ()]
    output.check_destination(out)
    output.check_destination(report, (".html", ".htm"))
    names = [table] if table else [name for name in get_args(TableName) if name not in lacking]
    files = risk_output.destinations(out, names)
    inputs = positions, against, scenarios, dividends, *(curve or ()), *(Path(x) for _, x in fits)
    for path in (*files, report):
        output.check_destination(path, [path.suffix.lower()] if path else ())
        output.refuse_overwrite(path, "an input", *inputs)

    flags = given(quote_date=date, rate=rate, dividend_yield=dividend_yield, vol=vol, style=style)
    flags |= given(multiplier=multiplier)
    dialect, sides = Dialect.of(context.params), (dividends, None, curve or ())
    job = Job(positions, out, flags, dialect, accuracy, escape_formulas, *sides, fail_on_warning)
    levels = [flag_number("confidence", text, Dialect()) for text in confidence or ()]
    asked = Questions(
        _spots(spot or []),
        [(name, loaded(path)) for name, path in fits],
        scenarios,
        move_unit,
        [level / 100 if level >= 50 else level for level in levels],
        against,
        against_date,
    )
    found, valued = assess(job, asked)
    pages = {}
    if report:
        from jaxmellin.reports.risk_page import render  # matplotlib is slow to load

        pages[report] = render(found, valued, job.notes)
    risk_output.save(job, found, files, pages)
    risk_output.show(job, found, None if out else table)
    display.report(job, "valued", note)
    if strict and job.tally.bad:
        raise typer.Exit(options.BAD_ROWS)


def _named(text: str) -> tuple[str | None, str]:
    """The two sides of NAME=VALUE, or no name and the text."""
    name, sign, value = text.partition("=")
    return (name.strip() or None, value) if sign else (None, text)


def _spots(texts: list[str]) -> dict[str, str] | str | None:
    """The spots by underlying, or the one that has no name."""
    pairs = [_named(text) for text in texts]
    if len(pairs) == 1 and not pairs[0][0]:
        return pairs[0][1]
    spots: dict[str, str] = {}
    for name, value in pairs:
        if not name:
            raise bad_setting("spot", "is repeated, so each must be NAME=PRICE, as ACME=102.5")
        if spots.setdefault(name.upper(), value) != value:
            raise bad_setting("spot", f"is given twice for {quoted(name)}")
    return spots or None
