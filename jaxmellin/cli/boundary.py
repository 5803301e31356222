"""`jaxmellin boundary`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import jaxmellin as jm
from jaxmellin.batch.parsing import parse_method
from jaxmellin.cli import options
from jaxmellin.cli.options import option
from jaxmellin.cli.remarks import tell
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError

_METHODS = options.METHOD_HELP.replace("binomial, ", "")  # which has no boundary


def boundary(
    context: typer.Context,
    rate: Annotated[str, option("Continuously compounded: 0.05 or 5%.")],
    vol: Annotated[str, option("0.2 or 20%.")],
    dividend_yield: Annotated[str, option("Like the rate.")] = "0",
    kind: Annotated[Literal["put", "call"], typer.Option("--type", case_sensitive=False)] = "put",
    strike: Annotated[float, option("The strike.")] = 100.0,
    expiry: Annotated[float, option("The longest time to expiry, in years.")] = 1.0,
    method: Annotated[list[str] | None, option(f"{_METHODS} Repeat it to compare them.")] = None,
    accuracy: options.AccuracyFlag = "standard",
    precision: options.PrecisionFlag = None,
    points: Annotated[int, typer.Option(min=2, max=10_000, help="How many times.")] = 41,
    out: options.Output = None,
    plot: Annotated[Path | None, option("Draw this .png, .svg or .pdf file.")] = None,
    vol_unit: options.VolUnit = None,
    rate_unit: options.RateUnit = None,
) -> None:
    """Print or plot an American option's exercise boundary."""
    note = options.start(context, precision, accuracy)
    import polars as pl

    from jaxmellin.batch.boundaries import boundary_curves
    from jaxmellin.cli.display import deliver
    from jaxmellin.files.cells.units import flag_number
    from jaxmellin.files.writing import output
    from jaxmellin.files.writing.sheet import Sheet

    output.check_destination(out)
    output.check_destination(plot, (".png", ".svg", ".pdf"))
    texts = {"rate": rate, "dividend_yield": dividend_yield, "vol": vol}
    dialect = Dialect(vol_unit=vol_unit, rate_unit=rate_unit)
    r, q, sigma = (flag_number(name, text, dialect) for name, text in texts.items())
    methods = {name: parse_method(name) for name in method or ["collocation"]}
    nouns = jm.American(strike, expiry, kind == "call"), jm.Market(1, r, q), jm.BlackScholes(sigma)
    try:
        curves = boundary_curves(nouns, methods, points, accuracy)
    except ValueError as error:
        raise FileError(str(error)) from None

    if plot:
        from jaxmellin.reports.boundary_plot import plot_boundaries  # matplotlib is slow to load

        title = f"American {kind}, strike {strike:g}: rate {r:g}, yield {q:g}, vol {sigma:g}"
        with output.atomic_file(plot) as stream:
            plot_boundaries(curves, title).savefig(stream, format=plot.suffix[1:].lower())
    if out or not plot:
        table = pl.DataFrame({"expiry": curves.times, **curves.boundaries}, nan_to_null=True)
        table = table.with_columns(**{f"limit_at_{end}": x for end, x in curves.limits.items()})
        deliver(out, iter([Sheet(table.columns, table)]))
    tell(f"note: {note}")
    for name, reasons in curves.gaps.items():
        for reason, count in reasons.items():
            tell(f"{name} has no value at {count} of {points} times: {reason}")
