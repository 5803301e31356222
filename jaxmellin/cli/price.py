"""`jaxmellin price`."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal

import polars as pl
import typer

from jaxmellin.batch.valuation import STYLES, Request, value_book
from jaxmellin.cli.display import deliver, progress, tell
from jaxmellin.cli.method_names import METHOD_HELP, parse_method
from jaxmellin.files import output
from jaxmellin.files.book import Book, read_book
from jaxmellin.files.dates import DateOrder
from jaxmellin.files.errors import FileError
from jaxmellin.files.numbers import DecimalMark
from jaxmellin.files.reader import Dialect, Unit, flag
from jaxmellin.models.bates import Bates
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.models.heston import Heston
from jaxmellin.models.merton import Merton
from jaxmellin.models.variance_gamma import VarianceGamma
from jaxmellin.record import domains
from jaxmellin.settings import Accuracy

_MOST_REASONS = 8
_MODELS = {
    "black-scholes": BlackScholes,
    "heston": Heston,
    "merton": Merton,
    "bates": Bates,
    "variance-gamma": VarianceGamma,
}
ModelName = Literal["black-scholes", "heston", "merton", "bates", "variance-gamma"]


def _column(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="In place of a missing column")


def _parameter(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="In place of a column of model parameters")


def _dialect(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="For a file that is ambiguous")


def price(
    book: Annotated[Path, typer.Argument(help="A CSV or Parquet file; - reads standard input.")],
    out: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write this .csv or .parquet file.")
    ] = None,
    greeks: Annotated[bool, typer.Option("--greeks", help="Add the Greeks.")] = False,
    accuracy: Annotated[Accuracy, typer.Option(help="Trades speed for digits.")] = "standard",
    model: Annotated[
        ModelName, typer.Option(help="Its parameters are columns or flags.", case_sensitive=False)
    ] = "black-scholes",
    method: Annotated[str | None, typer.Option(help=METHOD_HELP)] = None,
    escape_formulas: Annotated[
        bool,
        typer.Option("--escape-formulas", help="Keep cells like =A1 as text in a spreadsheet."),
    ] = False,
    kind: Annotated[str | None, _column("call or put.", "--type")] = None,
    style: Annotated[
        str | None, _column("american, european, perpetual, digital or power.")
    ] = None,
    spot: Annotated[str | None, _column("The underlying's price.")] = None,
    strike: Annotated[str | None, _column("The strike.")] = None,
    expiry: Annotated[str | None, _column("Years, or a date.")] = None,
    date: Annotated[str | None, _column("The quote date, from which expiry dates count.")] = None,
    rate: Annotated[str | None, _column("Continuously compounded: 0.05 or 5%.")] = None,
    dividend_yield: Annotated[str | None, _column("Likewise; 0 if not given.")] = None,
    power: Annotated[str | None, _column("The exponent of a power option.")] = None,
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
    encoding: Annotated[str | None, _dialect("Such as cp1251 or shift_jis.")] = None,
    decimal: Annotated[DecimalMark | None, _dialect("The decimal mark in 1,234.")] = None,
    date_order: Annotated[DateOrder | None, _dialect("The order in 03/04/2025.")] = None,
    vol_unit: Annotated[Unit | None, _dialect("The unit of a vol of 20.")] = None,
    rate_unit: Annotated[Unit | None, _dialect("The unit of a rate or yield of 5.")] = None,
) -> None:
    """Price a book: one option a row.

    Its columns are type, style, spot, strike, expiry, rate, dividend_yield and vol (or another model's parameters). They come back as they were, with price, the Greeks and status added.
    """  # noqa: E501 (the help keeps line breaks)
    flags = {
        "type": kind,
        "style": style,
        "spot": spot,
        "strike": strike,
        "expiry": expiry,
        "quote_date": date,
        "rate": rate,
        "dividend_yield": dividend_yield,
        "power": power,
    }
    parameters = {
        "vol": vol,
        "v0": v0,
        "kappa": kappa,
        "theta": theta,
        "xi": xi,
        "rho": rho,
        "jump_rate": jump_rate,
        "jump_mean": jump_mean,
        "jump_vol": jump_vol,
        "sigma": sigma,
        "nu": nu,
    }
    request = Request(_MODELS[model], accuracy, greeks, parse_method(method) if method else None)
    wanted = list(domains(request.model))
    for name, text in parameters.items():
        if text is not None and name not in wanted:
            raise FileError(
                f"--model {model} takes {', '.join(map(flag, wanted))}, not {flag(name)}"
            )
    stand_ins = {name: text for name, text in (flags | parameters).items() if text is not None}
    if out:
        output.check_destination(out)
    dialect = Dialect(encoding, decimal, date_order, vol_unit, rate_unit)
    try:
        loaded = read_book(book, wanted, stand_ins, dialect)
    except FileError as error:
        raise FileError(f"{book}: {error}") from None

    notes = list(loaded.notes)
    if method:
        styles = loaded.rows["style"].drop_nulls().unique(maintain_order=True).to_list()
        others = [style for style in styles if not request.method_for(STYLES[style])]
        if others and others == styles:
            raise FileError(f"--method {method} prices no {' or '.join(others)} rows under {model}")
        notes += [f"--method {method} is not for {s} rows, which took the default" for s in others]
    results = _value(request, loaded)
    sheet = output.extend(loaded.table, results, notes)
    if escape_formulas:
        sheet = output.escape_formulas(sheet)
    elif not (out and output.is_parquet(out)) and output.has_formulas(sheet):
        notes.append("a spreadsheet would run some cells as formulas; see --escape-formulas")
    deliver(sheet, out)
    for note in notes:
        tell(f"note: {note}")
    _summarise(loaded, results["status"])


def _value(request: Request, book: Book) -> pl.DataFrame:
    rows = book.rows.with_columns(is_call=(pl.col("type") == "call").fill_null(False))
    with progress("Pricing", len(rows)) as advance:
        results = value_book(request, {c.name: c.to_numpy() for c in rows}, advance)
    status = pl.Series(results.pop("problem").tolist(), dtype=pl.String).fill_null("ok")
    return pl.DataFrame(results, nan_to_null=True).with_columns(status=status)


def _summarise(book: Book, status: pl.Series) -> None:
    reasons = Counter(status.filter(status != "ok"))
    bad = reasons.total()
    tell(f"priced {len(status) - bad:,} of {len(status):,} rows" + f"; {bad:,} bad:" * bool(bad))
    listed = reasons.most_common(_MOST_REASONS)
    for reason, count in listed:
        tell(
            f"  {count:,} (first at {book.table.place((status == reason).arg_true()[0])}): {reason}"
        )
    if rest := bad - sum(count for _, count in listed):
        tell(f"  {rest:,} for other reasons; see the status column")
