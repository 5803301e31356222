"""The flags and the set-up that several commands share."""

import gc
import sys
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.models import OptionInfo

from jaxmellin.batch.parsing import METHODS
from jaxmellin.cli.remarks import tell
from jaxmellin.engines.settings import Accuracy, Precision
from jaxmellin.files.dialect import DateOrder, DecimalMark, Unit, given
from jaxmellin.models.names import MODELS, model_named, tidy_name

METHOD_HELP = f"{', '.join(METHODS)}. Settings may follow, as in recursion:steps=100."
BAD_ROWS = 3  # the exit code for a check that was asked for; 1 is for a bad file, 2 for bad usage
_COMPILING = "note: compiling; later runs are quicker, and jaxmellin warm compiles ahead of time"
_CAPPED = ", where --accuracy high is the same as standard"


def stand_ins(context: typer.Context) -> dict[str, str]:
    """The flags that were passed in place of a book's columns, by the columns' names."""
    passed = context.params
    names = "style", "strike", "expiry", "power", "exercise_dates", "spot", "rate", "dividend_yield"
    named = {name: passed.get(name) for name in names}
    return given(type=passed["kind"], quote_date=passed["date"], **named)


def start(context: typer.Context, precision: Precision | None, accuracy: Accuracy) -> str:
    """Load JAX, which the help does without, and set its precision. Gives a note that says it."""
    gc.disable()  # the imports' objects all stay, so walking them is wasted
    jax = import_module("jax")
    import_module("jaxmellin.batch.job")
    gc.freeze()
    gc.enable()
    platform = jax.default_backend()
    precision = precision or import_module("jaxmellin.runtime.machine").usual_precision()
    context.with_resource(jax.enable_x64(precision == "float64"))
    if sys.stderr.isatty() and context.info_name != "warm":
        listeners = import_module("jaxmellin.runtime.programs").before_compiling
        listeners.append(cache(partial(tell, _COMPILING)))  # which is said once
        context.call_on_close(listeners.pop)
    capped = precision == "float32" and accuracy == "high"
    return f"computed in {precision} on the {platform.upper()}" + capped * _CAPPED


def option(text: str, *names: str, panel: str | None = None, **settings: Any) -> OptionInfo:
    """A flag with this help, which `panel` gathers under a heading."""
    return typer.Option(*names, help=text, rich_help_panel=panel, **settings)


def model(text: str, default: str) -> OptionInfo:
    """The flag --model."""
    names = f"{', '.join(MODELS)}, an installed package's, or a sum such as heston+kou."
    return option(f"{names} {text}", parser=_model_name, metavar="NAME", show_default=default)


def _model_name(text: str) -> str:
    try:
        name = tidy_name(text)
        if not set(name.split("+")) <= MODELS.keys():
            model_named(name)  # so that a package that fails to load is this flag's error
        return name
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


column = partial(option, panel="In place of a missing column")
_dialect = partial(option, panel="For a file that is ambiguous")

Output = Annotated[
    Path | None, option("Write this .csv, .xlsx or .parquet file.", "--output", "-o")
]
AccuracyFlag = Annotated[Accuracy, option("Trades speed for digits.")]
PrecisionFlag = Annotated[
    Precision | None, option("Of the arithmetic.", show_default="float64, but float32 on a TPU")
]
Strict = Annotated[bool, option(f"Exit with {BAD_ROWS} if any row is bad.", "--strict")]
FailOnWarning = Annotated[
    bool, option(f"On any warning, write nothing and exit with {BAD_ROWS}.", "--fail-on-warning")
]
Explain = Annotated[bool, option("Only show how each column is read.", "--explain")]
Escape = Annotated[bool, option("Keep cells like =A1 as text in Excel.", "--escape-formulas")]

Type = Annotated[str | None, column("call or put.", "--type")]
Spot = Annotated[str | None, column("The underlying's price.")]
Strike = Annotated[str | None, column("The strike.")]
Expiry = Annotated[str | None, column("Years, a tenor such as 3M, or a date.")]
ExpiryTime = Annotated[str | None, column("Such as 16:00, or '9:30 America/New_York'.")]
Date = Annotated[
    str | None, column("The quote date, perhaps with a time, from which expiries count.")
]
Rate = Annotated[str | None, column("Continuously compounded: 0.05 or 5%.")]
DividendYield = Annotated[str | None, column("Like the rate.")]
QuoteStyle = Annotated[str | None, column("american or european.")]
Underlying = Annotated[str | None, _dialect("The one to take from a file of several.")]
DividendsPath = Annotated[
    Path | None, option("Dividends by ex_date, amount or fraction, and any underlying.")
]
CurvePaths = Annotated[
    list[Path] | None, option("Rates, discount factors, yields or vols, by tenor or date.")
]
ExerciseDates = Annotated[str | None, column("For Bermudan rows: such as 3M, or 0.25;0.5.")]

ColumnNames = Annotated[
    list[str] | None,
    _dialect("OURS=THEIRS, repeated, for a header that we don't know.", "--column"),
]
SheetName = Annotated[
    str | None, _dialect("The sheet of a workbook, or the file in a zip archive.")
]
Encoding = Annotated[str | None, _dialect("Such as cp1251 or shift_jis.")]
Decimal = Annotated[
    DecimalMark | None, _dialect("The decimal mark in 1,234, or 32nds for 110'165.")
]
Order = Annotated[DateOrder | None, _dialect("The order in 03/04/2025.")]
VolUnit = Annotated[Unit | None, _dialect("The unit of a vol of 20.")]
RateUnit = Annotated[Unit | None, _dialect("The unit of a rate or yield of 5.")]
