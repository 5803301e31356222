"""`jaxmellin boundary`."""

from pathlib import Path
from typing import Annotated, Literal

import polars as pl
import typer

from jaxmellin.batch.curves import boundary_curves
from jaxmellin.cli.display import deliver, tell
from jaxmellin.cli.method_names import METHOD_HELP, parse_method
from jaxmellin.contracts import American
from jaxmellin.files import output
from jaxmellin.files.errors import FileError
from jaxmellin.files.reader import Dialect, Unit, flag_number
from jaxmellin.market import Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.settings import Accuracy

_PLOTS = (".png", ".svg", ".pdf")


def boundary(
    rate: Annotated[str, typer.Option(help="Continuously compounded: 0.05 or 5%.")],
    vol: Annotated[str, typer.Option(help="0.2 or 20%.")],
    dividend_yield: Annotated[str, typer.Option(help="Like the rate.")] = "0",
    kind: Annotated[Literal["put", "call"], typer.Option("--type", case_sensitive=False)] = "put",
    strike: Annotated[float, typer.Option(help="The strike.")] = 100.0,
    expiry: Annotated[float, typer.Option(help="The longest time to expiry, in years.")] = 1.0,
    method: Annotated[
        list[str] | None, typer.Option(help=f"{METHOD_HELP} Repeat it to compare methods.")
    ] = None,
    accuracy: Annotated[Accuracy, typer.Option(help="Trades speed for digits.")] = "standard",
    points: Annotated[int, typer.Option(min=2, max=10_000, help="How many times.")] = 41,
    out: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write this .csv or .parquet file.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw this .png, .svg or .pdf file.")] = None,
    vol_unit: Annotated[Unit | None, typer.Option(help="The unit of a vol of 20.")] = None,
    rate_unit: Annotated[Unit | None, typer.Option(help="The unit of a rate of 5.")] = None,
) -> None:
    """Print or plot an American option's exercise boundary, with its two limits."""
    if out:
        output.check_destination(out)
    if plot:
        output.check_destination(plot, _PLOTS)
    dialect = Dialect(vol_unit=vol_unit, rate_unit=rate_unit)
    given = {"rate": rate, "dividend_yield": dividend_yield, "vol": vol}
    r, q, sigma = (flag_number(name, text, dialect) for name, text in given.items())
    methods = {name: parse_method(name) for name in method or ["collocation"]}
    nouns = American(strike, expiry, kind == "call"), Market(1.0, r, q), BlackScholes(sigma)
    try:
        curves = boundary_curves(*nouns, methods, points, accuracy)
    except ValueError as error:
        raise FileError(str(error)) from None

    if plot:
        from jaxmellin.reports.boundary_plot import plot_boundaries  # matplotlib is slow to load

        title = f"American {kind}, strike {strike:g}: rate {r:g}, yield {q:g}, vol {sigma:g}"
        with output.whole_file(plot) as stream:
            plot_boundaries(curves, title).savefig(stream, format=plot.suffix[1:].lower())
    if out or not plot:
        table = pl.DataFrame({"expiry": curves.times, **curves.boundaries}, nan_to_null=True)
        table = table.with_columns(
            limit_at_expiry=curves.at_expiry, limit_at_infinity=curves.perpetual
        )
        deliver(output.Sheet(table.columns, table), out)
    for name, reasons in curves.gaps.items():
        for reason, count in reasons.items():
            tell(f"{name} has no value at {count} of {points} times: {reason}")
