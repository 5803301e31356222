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
from jaxmellin.cli.remarks import tell
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError, reading

if TYPE_CHECKING:
    from jaxmellin.cli.parameters import FitPlan
    from jaxmellin.market import AnyMarket
    from jaxmellin.reports.comparison import TimedFit

_SHOWN_EXPIRIES = 6
_window = partial(option, panel="Which quotes to fit")
_moneyness = partial(_window, show_default="5 deviations")


def calibrate(
    context: typer.Context,
    chain: Annotated[Path, typer.Argument(help="An option chain; - reads standard input.")],
    out: Annotated[Path | None, option("Save the fit in this .json.", "--output", "-o")] = None,
    report: Annotated[Path | None, option("Write this .html report.")] = None,
    model: Annotated[list[str] | None, options.model("Repeat it to compare.", "heston")] = None,
    start: Annotated[list[str] | None, option("Start from: kappa=2.", "--set")] = None,
    fix: Annotated[list[str] | None, option("Hold a parameter: kappa=2.")] = None,
    bound: Annotated[list[str] | None, option("Limit one: xi=0.1:2, or xi=:2.")] = None,
    feller: Annotated[bool, option("Impose the Feller condition.", "--feller")] = False,
    equal_weights: Annotated[
        bool, option("Let wide spreads count as much as tight ones.", "--equal-weights")
    ] = False,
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
    from jaxmellin.cli.parameters import plan_fits
    from jaxmellin.files.markets import fits
    from jaxmellin.files.writing import output
    from jaxmellin.reports import comparison

    models, flags = [*dict.fromkeys(model or ["heston"])], (start or [], fix or [], bound or [])
    plans = plan_fits(models, flags, feller, Dialect(vol_unit=vol_unit))
    output.check_destination(out, (".json",))
    output.check_destination(report, (".html", ".htm"))
    for path in (out, report):
        output.refuse_overwrite(path, "the chain", chain)
        output.refuse_overwrite(path, "an input", dividends, *(curve or ()))
    # The verb's keywords are these flags, by the same names.
    keywords = inspect.signature(jm.read_chain).parameters.keys() & context.params.keys()
    with reading(chain):
        quotes = jm.read_chain(chain, **{name: context.params[name] for name in keywords})
    _describe(quotes)
    entries = comparison.ranked([_fit(quotes, plan, equal_weights) for plan in plans])
    result = entries[0].calibration

    texts = {out: fits.as_json(quotes, result)} if out else {}
    if report:
        from jaxmellin.reports.page import render  # matplotlib is slow to load

        texts[report] = render(chain.name, quotes, entries)
    with ExitStack() as stack:  # so that a failure leaves neither file
        for path, text in texts.items():
            stream = stack.enter_context(output.atomic_file(path))
            stream.write(text.encode(errors="replace"))
            stream.flush()
    tell(f"note: {note}")
    summaries = [fits.summary(quotes, entry.calibration) for entry in entries]
    for summary in summaries:
        _show(summary)
    if len(entries) > 1:
        _compare([comparison.HEADINGS, *comparison.table(quotes, entries)])
        print(f"{summaries[0]['model']} fits best" + (f", and is saved in {out}" if out else ""))


def _fit(chain: "jm.Chain", plan: "FitPlan", equal_weights: bool) -> "TimedFit":
    """Fit one model. It values early exercise itself if it can, and a note says if it cannot."""
    from jaxmellin.engines.engine import Request
    from jaxmellin.engines.selection import refusal
    from jaxmellin.models.names import name_of
    from jaxmellin.reports.comparison import TimedFit
    from jaxmellin.verbs.warning import quietly

    began, start = time.perf_counter(), plan.start
    weights = None if equal_weights else chain.weights
    fit_to = partial(jm.calibrate, fixed=plan.fixed, bounds=plan.bounds, feller=plan.feller)
    kind = start if isinstance(start, type) else type(start)
    why = refusal(Request(jm.American, kind))
    american = None if why else chain.american
    contract, market = american or (chain.contract, chain.market)
    with quietly():  # the quotes are clean, and the note tells of float32
        try:
            fit = fit_to(start, contract, market, chain.vols, weights=weights)
        except ValueError as error:
            raise FileError(f"{error} (see --vol-unit)") from None
        if american:
            why = _unpriced(*american, fit.model)
    if chain.american and why:
        tell(f"note: {name_of(kind)} takes the value of early exercise from Black-Scholes: {why}")
    return TimedFit(fit, time.perf_counter() - began)


def _unpriced(contract: "jm.American", market: "AnyMarket", model: "jm.Model") -> str | None:
    """Why some quotes have no price, if so. `check` is a program more, so it waits for a NaN."""
    if not any(map(math.isnan, jm.price(contract, market, model, accuracy="fast").tolist())):
        return None
    codes = [code for code in jm.check(contract, market, model, accuracy="fast").tolist() if code]
    return f"for {len(codes)} quotes, {jm.Status(max(codes)).message}"


def _describe(chain: "jm.Chain") -> None:
    """Print the notes on a chain, some of its forwards, and how many quotes were dropped."""
    for note in chain.notes:
        tell(f"note: {note}")
    curves, when = chain.curves, f" of {chain.date}" if chain.date else ""
    tell(f"{len(chain.quotes):,} {chain.style.title()} quotes{when}, at a spot of {curves.spot:g}")
    rates = curves.market(curves.expiries).rate
    step = (len(rates) - 1) / (_SHOWN_EXPIRIES - 1)
    for k in sorted({round(n * step) for n in range(_SHOWN_EXPIRIES)}):
        tell(
            f"  {365 * curves.expiries[k]:7.1f} days: forward {curves.forwards[k]:#.6g}, "
            f"discount {curves.discounts[k]:.5f}, rate {rates[k] + 0:.2%}"
        )
    if len(rates) > _SHOWN_EXPIRIES:
        tell(f"  and {len(rates) - _SHOWN_EXPIRIES} more between these, of {len(rates)} expiries")
    if chain.dropped:
        tell("dropped " + ", ".join(f"{n:,} {reason}" for reason, n in chain.dropped.items()))


def _show(fit: dict[str, Any]) -> None:
    """Print a fit's error, and its parameters with their standard errors."""
    ending = "converged" if fit["converged"] else "DID NOT CONVERGE"
    print(
        f"{fit['model']} on {fit['quotes_used']:,} quotes: {ending}, "
        f"RMSE {100 * fit['rmse']:.3f} vol points"
    )
    width = max(10, *(len(name) + 1 for name in fit["parameters"]))
    for name, value in fit["parameters"].items():
        error = fit["standard_errors"][name]
        doubt = "fixed" if error == 0 else f"+/- {math.inf if error is None else error:.2g}"
        vague = error is None or error > abs(value)
        print(f"  {name:<{width}}{value:>#11.5g}  {doubt}" + "  (poorly identified)" * vague)
    if fit["feller"] is not None:
        print(f"the Feller condition {'holds' if fit['feller'] else 'does not hold'}")


def _compare(rows: list[tuple[str, ...]]) -> None:
    """Print rows of texts as an aligned table."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    print()
    for name, *figures in rows:
        print(name.ljust(first), *map(str.rjust, figures, widths), sep="  ")
