"""`jaxmellin implied-vol`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxmellin.cli import options
from jaxmellin.files.dialect import Dialect


def implied_vol(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A book or a chain; - reads standard input.")],
    out: options.Output = None,
    greeks: Annotated[bool, typer.Option("--greeks", help="Add the Greeks at each vol.")] = False,
    accuracy: options.AccuracyFlag = "standard",
    precision: options.PrecisionFlag = None,
    parity: Annotated[bool, typer.Option("--parity", help="Treat a book as a chain.")] = False,
    strict: options.Strict = False,
    fail_on_warning: options.FailOnWarning = False,
    explain: options.Explain = False,
    escape_formulas: options.Escape = False,
    dividends: options.DividendsPath = None,
    curve: options.CurvePaths = None,
    kind: options.Type = None,
    style: options.QuoteStyle = None,
    spot: options.Spot = None,
    strike: options.Strike = None,
    expiry: options.Expiry = None,
    expiry_time: options.ExpiryTime = None,
    exercise_dates: options.ExerciseDates = None,
    date: options.Date = None,
    rate: options.Rate = None,
    dividend_yield: options.DividendYield = None,
    underlying: options.Underlying = None,
    columns: options.ColumnNames = None,
    sheet: options.SheetName = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.Order = None,
    rate_unit: options.RateUnit = None,
) -> None:
    """Add each option's implied vol to a book or a chain.

    A book is as for price, with a price (or a bid and an ask) in place of vol. A vendor's chain, or a table without a spot or a rate, gets its market from put-call parity.
    """  # noqa: E501 (the help keeps line breaks)
    note = options.start(context, precision, accuracy)
    from jaxmellin.batch.implied import implied_vols
    from jaxmellin.batch.job import Job
    from jaxmellin.chains.layouts import header_score
    from jaxmellin.cli.display import deliver, progress, report
    from jaxmellin.files.writing.output import check_destination

    flags, dialect = options.stand_ins(context), Dialect.of(context.params)
    job = Job(
        file,
        out,
        flags,
        dialect,
        accuracy,
        escape_formulas,
        dividends,
        underlying,
        curve or (),
        fail_on_warning,
    )
    check_destination(out)
    with (
        job.opened(header_score) as source,
        progress(implied_vols(job, source, as_chain=parity, greeks=greeks), source.rows) as batches,
    ):
        deliver(out, job.sheets(batches, out))
    report(job, "found vols for", note)
    if strict and job.tally.bad:
        raise typer.Exit(options.BAD_ROWS)
