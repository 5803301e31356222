"""`jaxmellin calibrate`."""

import inspect
import math
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxmellin as jm
from jaxmellin.cli import options
from jaxmellin.cli.options import option
from jaxmellin.cli.remarks import tell, tell_notes
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError, about_setting, reading
from jaxmellin.files.notes import WarningsError

if TYPE_CHECKING:
    from jaxmellin.cli.parameters import FitPlan
    from jaxmellin.market import AnyMarket
    from jaxmellin.reports.comparison import TimedFit

_nightly = partial(option, panel="For a nightly job")
_window = partial(option, panel="Which quotes to fit")
_moneyness = partial(_window, show_default="5 deviations")


def calibrate(
    context: typer.Context,
    chain: Annotated[Path, typer.Argument(help="An option chain; - reads standard input.")],
    out: Annotated[Path | None, option("Save the fit in this .json.", "--output", "-o")] = None,
    report: Annotated[Path | None, option("Write this .html report.")] = None,
    model: Annotated[list[str] | None, options.model("Repeat it to compare.", "heston")] = None,
    settings: Annotated[list[str] | None, option("Start from: kappa=2.", "--set")] = None,
    fix: Annotated[list[str] | None, option("Hold a parameter: kappa=2.")] = None,
    bound: Annotated[list[str] | None, option("Limit one: xi=0.1:2, or xi=:2.")] = None,
    feller: Annotated[bool, option("Impose the Feller condition.", "--feller")] = False,
    equal_weights: Annotated[
        bool, option("Let wide spreads count as much as tight ones.", "--equal-weights")
    ] = False,
    smoothness: Annotated[
        float | None, option("For a surface or spans: higher is smoother.", show_default="1")
    ] = None,
    robust: Annotated[bool, option("Keep wild quotes from bending the fit.", "--robust")] = False,
    robust_scale: Annotated[
        str | None, option("The error at which --robust halves a weight.", show_default="1%")
    ] = None,
    start: Annotated[Path | None, _nightly("Start from this saved fit, and its model.")] = None,
    pull: Annotated[
        str | None, _nightly("The penalty for moving away from --start, such as 0.5%.")
    ] = None,
    max_rmse: Annotated[
        str | None, _nightly(f"Above this, as 2%, write nothing and exit with {options.BAD_ROWS}.")
    ] = None,
    fail_on_warning: options.FailOnWarning = False,
    explain: options.Explain = False,
    precision: options.PrecisionFlag = None,
    dividends: options.DividendsPath = None,
    curve: options.CurvePaths = None,
    expiry: options.Expiry = None,
    expiry_time: options.ExpiryTime = None,
    date: options.Date = None,
    spot: options.Spot = None,
    rate: options.Rate = None,
    dividend_yield: options.DividendYield = None,
    style: options.QuoteStyle = None,
    min_days: Annotated[float | None, _window("The nearest expiry.", show_default="7")] = None,
    max_days: Annotated[float | None, _window("The furthest expiry.", show_default="1830")] = None,
    min_moneyness: Annotated[float | None, _moneyness("The least strike/forward, as 0.8.")] = None,
    max_moneyness: Annotated[float | None, _moneyness("The largest.")] = None,
    underlying: options.Underlying = None,
    columns: options.ColumnNames = None,
    sheet: options.SheetName = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.Order = None,
    vol_unit: options.VolUnit = None,
    rate_unit: options.RateUnit = None,
) -> None:
    """Fit a model to an option chain.

    It reads most vendors' downloads, and plain tables of prices or implied vols. A flag for the market overrides the file and put-call parity.
    """  # noqa: E501 (the help keeps line breaks)
    note = options.start(context, precision, "standard")
    from jaxmellin.cli import fit_text
    from jaxmellin.cli.parameters import plan_fits, vol_error
    from jaxmellin.files.markets import fits
    from jaxmellin.files.writing import output
    from jaxmellin.models.names import name_of
    from jaxmellin.reports import comparison
    from jaxmellin.verbs.warning import quietly

    limit = None if max_rmse is None else vol_error("max_rmse", max_rmse)
    loss: dict[str, Any] = {"robust": True} if robust else {}
    if robust_scale is not None:
        loss = {"robust": True, "robust_scale": vol_error("robust_scale", robust_scale, 1e-6)}
    with about_setting("start"):
        earlier = jm.load_fit(start) if start else None
    models = [*dict.fromkeys(model or [(earlier and name_of(type(earlier.model))) or "heston"])]
    flags, dialect = (settings or [], fix or [], bound or []), Dialect(vol_unit=vol_unit)
    strength = 0.0 if pull is None else vol_error("pull", pull)
    last = earlier.model if earlier else None
    plans = plan_fits(models, flags, feller, dialect, last, strength, smoothness)
    output.check_destination(out, (".json",))
    output.check_destination(report, (".html", ".htm"))
    for path in (out, report):
        output.refuse_overwrite(path, "the chain", chain)
        output.refuse_overwrite(path, "an input", dividends, *(curve or ()))
    # The verb's keywords are these flags, by the same names.
    keywords = inspect.signature(jm.read_chain).parameters.keys() & context.params.keys()
    with reading(chain), quietly():  # its warnings are printed below
        quotes = jm.read_chain(chain, **{name: context.params[name] for name in keywords})
    fit_text.describe(quotes)
    cautions = [f"--start: {text}" for text in (_cautions(earlier, quotes) if earlier else ())]
    tell_notes((), [*quotes.warnings, *cautions])
    loss |= {"weights": None} if equal_weights else {}
    entries = comparison.ranked([_fit(quotes, plan, loss) for plan in plans])
    if fail_on_warning and (cautions or any(entry.doubts for entry in entries)):
        raise WarningsError([])  # they have been printed
    result = entries[0].calibration
    summaries = [fits.summary(quotes, entry.calibration) for entry in entries]
    passes = limit is None or (summaries[0]["converged"] and summaries[0]["rmse"] <= limit)

    texts = {}
    if out and passes:
        used = _settings(context, earlier) | {"precision": result.rmse.dtype.name}
        texts[out] = fits.as_json(quotes, result, chain, used)
    if report and passes:
        from jaxmellin.reports.page import render  # matplotlib is slow to load

        texts[report] = render(chain.name, quotes, entries)
    with ExitStack() as stack:  # so that a failure leaves neither file
        for path, text in texts.items():
            stream = stack.enter_context(output.atomic_file(path))
            stream.write(text.encode(errors="replace"))
            stream.flush()
    tell(f"note: {note}")
    for summary, entry in zip(summaries, entries, strict=True):
        fit_text.show(summary, entry.calibration)
    if len(entries) > 1:
        fit_text.tabulate([comparison.HEADINGS, *comparison.table(quotes, entries)])
        print(f"{summaries[0]['model']} fits best" + f", and is saved in {out}" * (out in texts))
    fit_text.show_worst(quotes, result)
    if not passes:
        why = f"the RMSE of {summaries[0]['rmse']:.3%} is over --max-rmse {max_rmse}"
        if not summaries[0]["converged"]:
            why = "--max-rmse needs a fit that converged, and that its quotes determine"
        tell(f"error: {why}, so nothing was written")
        raise typer.Exit(options.BAD_ROWS)


def _fit(chain: "jm.Chain", plan: "FitPlan", keywords: dict[str, Any]) -> "TimedFit":
    """Fit one model. It values early exercise itself if it can, and a note says if it cannot."""
    from jaxmellin.chains.reading import has_own_premiums
    from jaxmellin.engines.engine import Request
    from jaxmellin.engines.selection import refusal
    from jaxmellin.models.names import name_of
    from jaxmellin.record import has_shared_fields
    from jaxmellin.reports import worst
    from jaxmellin.reports.comparison import TimedFit
    from jaxmellin.verbs.warning import quietly

    began, start, why = time.perf_counter(), plan.start, None
    kind = start if isinstance(start, type) else type(start)
    with quietly():  # the quotes are clean, and the note tells of float32
        try:
            fit = chain.calibrate(start, **plan.keywords, **keywords)
        except ValueError as error:
            raise FileError(f"{error}" + " (see --vol-unit)" * ("percent" in str(error))) from None
        doubts = worst.doubts(chain, fit, robust=keywords.get("robust", False))
        if math.isnan(fit.rmse) and doubts:
            raise FileError(doubts[0])
        if chain.american and has_own_premiums(kind):
            why = _unpriced(*chain.american, fit.model)
        elif chain.american and not has_shared_fields(kind):  # for which that is the definition
            why = refusal(Request(jm.American, kind))
    if why:
        tell(f"note: {name_of(kind)} takes the value of early exercise from Black-Scholes: {why}")
    for doubt in doubts:
        tell(f"warning: {name_of(kind)}: {doubt}")
    return TimedFit(fit, time.perf_counter() - began, doubts)


def _unpriced(contract: "jm.American", market: "AnyMarket", model: "jm.Model") -> str | None:
    """Why some quotes have no price, if so. `check` is a program more, so it waits for a NaN."""
    if not any(map(math.isnan, jm.price(contract, market, model, accuracy="fast").tolist())):
        return None
    codes = [code for code in jm.check(contract, market, model, accuracy="fast").tolist() if code]
    return f"for {len(codes)} quotes, {jm.Status(max(codes)).message}"


def _settings(context: typer.Context, earlier: "jm.Fit | None") -> dict[str, object]:
    """The flags that were passed and that bear on the fit, and any parameters of --start."""
    from jaxmellin.record import has_shared_fields

    found: dict[str, object] = {}
    for flag in context.command.params:
        value = context.params[str(flag.name)]
        is_passed = value is not False and value not in (None, (), [])
        if is_passed and flag.name not in ("chain", "out", "report", "fail_on_warning"):
            if flag.name in ("dividends", "curve", "start"):
                value = [*map(Path, value)] if flag.multiple else Path(value)
            found[flag.opts[0].removeprefix("--").replace("-", "_")] = value
    if earlier and not has_shared_fields(type(earlier.model)):
        found["start_parameters"] = earlier.model
    return found


def _cautions(earlier: "jm.Fit", chain: "jm.Chain") -> list[str]:
    """Why a saved fit may be the wrong one to start from."""
    from jaxmellin.batch import cautions

    found = cautions.of_fit(earlier) + cautions.of_underlyings(earlier, [chain.underlying])
    return found + cautions.of_age(earlier, [chain.date], "chain")
