"""`jaxmellin price`."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import jaxmellin as jm
from jaxmellin._exports import PUBLIC, hyphenated
from jaxmellin.batch.parsing import assignment
from jaxmellin.cli import options
from jaxmellin.cli.options import METHOD_HELP, column, option
from jaxmellin.cli.remarks import tell
from jaxmellin.files.dialect import Dialect, given
from jaxmellin.files.errors import FileError
from jaxmellin.models.names import model_named
from jaxmellin.spelling import setting

_parameter = partial(option, panel="In place of a column of model parameters")
_hosts = partial(option, panel="For a Parquet book on several hosts")
_STYLES = sorted(hyphenated(name) for name, home in PUBLIC.items() if home.endswith(".contracts"))
_MODEL = options.model("Its parameters are columns, or from --set.", "black-scholes")
_BOOK = typer.Argument(
    help="A CSV, Excel or Parquet file, a Parquet folder, or - for standard input."
)


def price(
    context: typer.Context,
    book: Annotated[Path, _BOOK],
    out: options.Output = None,
    greeks: Annotated[bool, option("Add the Greeks.", "--greeks")] = False,
    accuracy: options.AccuracyFlag = "standard",
    precision: options.PrecisionFlag = None,
    model: Annotated[str | None, _MODEL] = None,
    fit: Annotated[Path | None, option("Take the model and any market lacking from a fit.")] = None,
    method: Annotated[str | None, option(METHOD_HELP)] = None,
    strict: options.Strict = False,
    fail_on_warning: options.FailOnWarning = False,
    explain: options.Explain = False,
    escape_formulas: options.Escape = False,
    dividends: options.DividendsPath = None,
    curve: options.CurvePaths = None,
    kind: options.Type = None,
    style: Annotated[str | None, column(f"{', '.join(_STYLES)}.")] = None,
    spot: options.Spot = None,
    strike: options.Strike = None,
    expiry: options.Expiry = None,
    expiry_time: options.ExpiryTime = None,
    exercise_dates: options.ExerciseDates = None,
    date: options.Date = None,
    rate: options.Rate = None,
    dividend_yield: options.DividendYield = None,
    power: Annotated[str | None, column("The exponent of a power option.")] = None,
    settings: Annotated[list[str] | None, _parameter("Any: NAME=VALUE, repeated.", "--set")] = None,
    vol: Annotated[str | None, _parameter("Black-Scholes, Merton, Kou: 0.2 or 20%.")] = None,
    v0: Annotated[str | None, _parameter("Heston, Bates: today's variance.")] = None,
    kappa: Annotated[str | None, _parameter("Heston, Bates: the speed of reversion.")] = None,
    theta: Annotated[
        str | None, _parameter("Heston, Bates: long-run variance. Variance gamma: drift.")
    ] = None,
    xi: Annotated[str | None, _parameter("Heston, Bates: the vol of variance.")] = None,
    rho: Annotated[str | None, _parameter("Heston, Bates: the correlation.")] = None,
    jump_rate: Annotated[str | None, _parameter("Merton, Bates, Kou: jumps a year.")] = None,
    jump_mean: Annotated[str | None, _parameter("Merton, Bates: the mean log jump.")] = None,
    jump_vol: Annotated[str | None, _parameter("Merton, Bates: the log jump's deviation.")] = None,
    sigma: Annotated[str | None, _parameter("Variance gamma: the vol.")] = None,
    nu: Annotated[str | None, _parameter("Variance gamma: the clock's variance rate.")] = None,
    parts: Annotated[bool, _hosts("Write a resumable folder of Parquet parts.", "--parts")] = False,
    cluster: Annotated[bool, _hosts("Find them by Slurm, MPI or a TPU pod.", "--cluster")] = False,
    coordinator: Annotated[str | None, _hosts("HOST:PORT of process 0, to name them.")] = None,
    processes: Annotated[int | None, _hosts("How many there are.")] = None,
    process_id: Annotated[int | None, _hosts("This one's number, from 0.")] = None,
    bind: Annotated[str | None, _hosts("HOST:PORT on which process 0 listens.")] = None,
    underlying: options.Underlying = None,
    columns: options.ColumnNames = None,
    sheet: options.SheetName = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.Order = None,
    vol_unit: options.VolUnit = None,
    rate_unit: options.RateUnit = None,
) -> None:
    """Price a book: one option a row.

    Its columns are type, style, spot, strike, expiry, rate, dividend_yield and vol (or another model's parameters). They come back as they were, with price, the Greeks and status added.
    """  # noqa: E501 (the help keeps line breaks)
    flags, dialect = options.stand_ins(context), Dialect.of(context.params)
    own = given(vol=vol, v0=v0, kappa=kappa, theta=theta, xi=xi, rho=rho, sigma=sigma, nu=nu)
    own |= given(jump_rate=jump_rate, jump_mean=jump_mean, jump_vol=jump_vol)
    across = cluster or (coordinator, processes, process_id, bind) != (None,) * 4
    across, parts = across and not explain, parts and not explain
    if (in_parts := across or parts) and not out:
        raise FileError("parts need a folder; name it with -o")
    with ExitStack() as stack:
        place = (0, 1)
        if across:
            from jaxmellin.batch.hosts import joined

            place = stack.enter_context(joined(cluster, coordinator, processes, process_id, bind))
        note = options.start(context, precision, accuracy)
        from jaxmellin.batch.job import Job
        from jaxmellin.batch.lists import flat_columns
        from jaxmellin.batch.pricing import Pricer, model_of
        from jaxmellin.cli.display import deliver, progress, report
        from jaxmellin.cli.parameters import parse_parameters
        from jaxmellin.files.cells.nouns import contract_columns
        from jaxmellin.files.writing.output import check_destination, refuse_overwrite

        saved = jm.load_fit(fit) if fit else None
        assigned = dict(map(assignment, settings or []))
        terms = {name: text for name, text in assigned.items() if name in contract_columns()}
        settings = [text for text in settings or [] if assignment(text)[0] not in terms]
        others = given(set=settings or None, curve=curve or None)
        name = model_of(saved, model, [*map(setting, own | others)])
        refuse_overwrite(out, "the fit", fit)
        law = model_named(name)
        values = parse_parameters(law, settings, own, dialect)
        law, values = (law, values) if saved else flat_columns(law, values)
        flags |= terms | values
        job = Job(
            book,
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
        check_destination(None if in_parts else out)
        pricer = Pricer(job, law, greeks, saved, method or None)

        with job.opened(pricer.spec.header_score) as source:
            if in_parts:
                folder, valued = pricer.share(source, fit, *place)
                with progress(valued, sum(map(len, folder.to_write))) as batches:
                    pricer.write(folder, batches)
                new, share = len(folder.to_write), len(folder.share)
                tell(f"process {place[0]} wrote {new} parts, and found {share - new} done")
            else:
                with progress(pricer.valued(source, source.batches()), source.rows) as batches:
                    deliver(out, job.sheets(batches, out))
        report(job, "priced", note)
    if finished := in_parts and place[0] == 0:  # the other processes have finished by now
        folder.complete()
    # Parts from an earlier run, or from another process, may be the ones with bad rows.
    if strict and (job.tally.bad or (finished and folder.has_bad_rows())):
        raise typer.Exit(options.BAD_ROWS)
