"""`jaxmellin calibrate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxmellin.cli import options
from jaxmellin.cli.options import ModelName


def _window(text: str, default: str) -> Any:
    return typer.Option(help=text, show_default=default, rich_help_panel="Which quotes to fit")


@options.computing("calibrate")
def calibrate(
    chain: Annotated[Path, typer.Argument(help="An option chain; - reads standard input.")],
    out: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save the fit in this .json file.")
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Write this .html report.")] = None,
    model: Annotated[ModelName, typer.Option(help="What to fit.", case_sensitive=False)] = "heston",
    fix: Annotated[list[str] | None, typer.Option(help="Hold a parameter: kappa=2.")] = None,
    bound: Annotated[list[str] | None, typer.Option(help="Limit one: xi=0.1:2, or xi=:2.")] = None,
    feller: Annotated[bool, typer.Option("--feller", help="Impose the Feller condition.")] = False,
    equal_weights: Annotated[
        bool, typer.Option("--equal-weights", help="Let wide spreads count as much as tight ones.")
    ] = False,
    dividends: options.Dividends = None,
    date: options.Date = None,
    spot: options.Spot = None,
    rate: options.Rate = None,
    dividend_yield: options.DividendYield = None,
    style: options.QuoteStyle = None,
    min_days: Annotated[float | None, _window("The nearest expiry.", "7")] = None,
    max_days: Annotated[float | None, _window("The furthest expiry.", "1830")] = None,
    min_moneyness: Annotated[
        float | None, _window("The least strike over forward, such as 0.8.", "5 deviations")
    ] = None,
    max_moneyness: Annotated[float | None, _window("The largest.", "5 deviations")] = None,
    underlying: options.Underlying = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.Order = None,
    vol_unit: options.VolUnit = None,
    rate_unit: options.RateUnit = None,
) -> None:
    """Fit a model to an option chain.

    It reads the downloads of Cboe, Yahoo, Deribit and OptionMetrics, and plain tables of prices or implied vols. A flag for the market overrides the file and put-call parity.
    """  # noqa: E501 (the help keeps line breaks)
    from jaxmellin.cli.running.calibrate import parse_constraints, run

    reading = {
        **options.given(date=date, spot=spot, rate=rate, dividend_yield=dividend_yield),
        **options.given(style=style, underlying=underlying, encoding=encoding, decimal=decimal),
        **options.given(date_order=date_order, vol_unit=vol_unit, rate_unit=rate_unit),
        **{"min_days": min_days, "min_moneyness": min_moneyness},
        **{"max_days": max_days, "max_moneyness": max_moneyness},
        "dividends": dividends,
    }
    constraints = parse_constraints(model, fix or [], bound or [], feller)
    run(chain, reading, model, constraints, equal_weights, out, report)
