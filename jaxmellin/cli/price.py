"""`jaxmellin price`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxmellin.cli import options
from jaxmellin.cli.options import METHOD_HELP, ModelName, column, given
from jaxmellin.files.dialect import Dialect


def _parameter(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="In place of a column of model parameters")


@options.computes
def price(
    book: Annotated[Path, typer.Argument(help="A CSV or Parquet file; - reads standard input.")],
    out: options.Output = None,
    greeks: Annotated[bool, typer.Option("--greeks", help="Add the Greeks.")] = False,
    accuracy: options.AccuracyFlag = "standard",
    model: Annotated[
        ModelName | None,
        typer.Option(
            help="Its parameters are columns or flags.",
            case_sensitive=False,
            show_default="black-scholes",
        ),
    ] = None,
    fit: Annotated[
        Path | None,
        typer.Option(help="Take the model, and any market data lacking, from this fit."),
    ] = None,
    method: Annotated[str | None, typer.Option(help=METHOD_HELP)] = None,
    escape_formulas: options.EscapeFormulas = False,
    kind: options.Type = None,
    style: Annotated[str | None, column("american, european, perpetual, digital or power.")] = None,
    spot: options.Spot = None,
    strike: options.Strike = None,
    expiry: options.Expiry = None,
    date: options.Date = None,
    rate: options.Rate = None,
    dividend_yield: options.DividendYield = None,
    power: Annotated[str | None, column("The exponent of a power option.")] = None,
    vol: Annotated[str | None, _parameter("Black-Scholes, Merton: 0.2 or 20%.")] = None,
    v0: Annotated[str | None, _parameter("Heston, Bates: today's variance.")] = None,
    kappa: Annotated[str | None, _parameter("Heston, Bates: the speed of reversion.")] = None,
    theta: Annotated[
        str | None, _parameter("Heston, Bates: long-run variance. Variance gamma: drift.")
    ] = None,
    xi: Annotated[str | None, _parameter("Heston, Bates: the vol of variance.")] = None,
    rho: Annotated[str | None, _parameter("Heston, Bates: the correlation.")] = None,
    jump_rate: Annotated[str | None, _parameter("Merton, Bates: jumps a year.")] = None,
    jump_mean: Annotated[str | None, _parameter("Merton, Bates: the mean log jump.")] = None,
    jump_vol: Annotated[str | None, _parameter("Merton, Bates: the log jump's deviation.")] = None,
    sigma: Annotated[str | None, _parameter("Variance gamma: the vol.")] = None,
    nu: Annotated[str | None, _parameter("Variance gamma: the clock's variance rate.")] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.Order = None,
    vol_unit: options.VolUnit = None,
    rate_unit: options.RateUnit = None,
) -> None:
    """Price a book: one option a row.

    Its columns are type, style, spot, strike, expiry, rate, dividend_yield and vol (or another model's parameters). They come back as they were, with price, the Greeks and status added.
    """  # noqa: E501 (the help keeps line breaks)
    from jaxmellin.cli.running.job import Job
    from jaxmellin.cli.running.price import run

    flags = given(type=kind, style=style, strike=strike, expiry=expiry, power=power)
    flags |= given(spot=spot, quote_date=date, rate=rate, dividend_yield=dividend_yield)
    parameters = given(vol=vol, v0=v0, kappa=kappa, theta=theta, xi=xi, rho=rho, sigma=sigma, nu=nu)
    parameters |= given(jump_rate=jump_rate, jump_mean=jump_mean, jump_vol=jump_vol)
    dialect = Dialect(encoding, decimal, date_order, vol_unit, rate_unit)
    job = Job(book, out, flags, dialect, accuracy, escape_formulas)
    run(job, model, parameters, fit, method, greeks)
