"""A fitted model and its market, saved as JSON."""

import datetime
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import jaxmellin as jm
from jaxmellin.calibration.curves import Curves
from jaxmellin.calibration.result import Calibration
from jaxmellin.files.errors import FileError, quoted
from jaxmellin.files.markets import fit_market
from jaxmellin.files.markets.dividends import Cash
from jaxmellin.files.markets.fit_content import (
    COUNT,
    FORMAT_VERSION,
    NOT_NEGATIVE,
    POSITIVE,
    Range,
    Section,
    is_number,
    read_content,
    shown,
)
from jaxmellin.files.markets.fit_origin import origin
from jaxmellin.files.writing.output import atomic_file
from jaxmellin.kinds import MOST_DIVIDENDS
from jaxmellin.market import Dividends, Futures, Market
from jaxmellin.models.base import Model
from jaxmellin.models.names import MODELS, model_named, name_of
from jaxmellin.record import Numbers, domains, fields
from jaxmellin.runtime.kernel import namespace
from jaxmellin.status import Status

LEFT_OUT = "left out of the fit"  # among the reasons for which quotes were dropped
_YEARS = Range("a number of years in (0, 200]", lambda x: 0 < x <= 200)
_DISCOUNT = Range("a discount factor in (0, 2]", lambda x: 0 < x <= 2)
_FRACTION = Range("a number from 0 to below 1", lambda x: 0 <= x < 1)
_LONG_WEEKEND = 5  # days, by which a dividend's time may be before its ex-date


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model with the market that it was fitted in, as `load_fit` gives it.

    Attributes:
        model: The fitted model.
        curves: `spot`, `expiries`, `forwards` and `discounts`.
        date: The quote date, or None if the quotes had none.
        rmse: The weighted root mean square error in vol.
        converged: Whether the fit ended at an optimum that its quotes determine.
        standard_errors: A model of each parameter's standard error.
        quotes_used: How many quotes were fitted.
        dropped: How many were not, by reason.
        determined: False if the quotes were too few, or had no effect.
        last_expiry: That of the quotes that were fitted, in years. The curves can go further.
        underlying: Its symbol, or None if that is not known.
        solved_spot: For American quotes, the spot that they imply. Otherwise None.
        dividends: Those that the fit was given, which are part of its forwards; or None.
        ex_dates: Their dates, if the quotes had dates.
        on_futures: Whether the quotes were American options on each expiry's own future.
        origin: `source` (its `name` and `sha256`), our `version` and the `settings`.

    A file of format 1 leaves those from `determined` on at their defaults.

    >>> import tempfile
    >>> import jaxmellin as jm
    >>> table = {"strike": [90, 100, 110], "expiry": [0.5] * 3, "vol": [0.22, 0.2, 0.18]}
    >>> chain = jm.read_chain(table, spot=100, rate=0.03)
    >>> calibration = jm.calibrate(jm.BlackScholes, chain.contract, chain.market, chain.vols)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jm.save_fit(f"{folder}/fit.json", chain, calibration)
    ...     fit = jm.load_fit(f"{folder}/fit.json")
    >>> fit.quotes_used, round(float(fit.market(0.5).rate), 4)
    (3, 0.03)
    """

    model: Model
    curves: Curves
    date: datetime.date | None
    rmse: float
    converged: bool
    standard_errors: Model
    quotes_used: int
    dropped: dict[str, int]
    determined: bool = True
    last_expiry: float | None = None
    underlying: str | None = None
    solved_spot: float | None = None
    dividends: Dividends | None = None
    ex_dates: list[datetime.date] | None = None
    on_futures: bool = False
    origin: dict[str, Any] | None = None

    def market(self, expiry: Numbers | None = None) -> Market:
        """The fit's market: with whole curves, or flat for options of `expiry` years.

        It has the fit's forwards, its solved spot, and its dividends as fractions of that spot. On
        futures, the spot for an `expiry` is that future's price.
        """
        curves = replace(self.curves, spot=self.solved_spot or self.curves.spot)
        paid = fit_market.as_fractions(fit_market.cash_of(self.dividends), curves.spot)
        market = fit_market.before_dividends(curves, paid).market(expiry)
        if self.on_futures and expiry is not None:
            xp = namespace(expiry)
            growth = xp.exp((market.rate - market.dividend_yield) * xp.asarray(expiry, float))
            return Market(curves.spot * growth, market.rate, market.rate)
        return replace(market, dividends=paid.as_dividends()) if len(paid.times) else market


def save_fit(
    path: str | os.PathLike[str],
    chain: "jm.Chain",
    calibration: Calibration,
    *,
    source: str | os.PathLike[str] | None = None,
    settings: Mapping[str, object] | None = None,
) -> None:
    """Save a fitted model and its chain's market as JSON. The file appears whole or not at all.

    Args:
        path: Where to write, for `load_fit`, `price_book` or `jaxmellin price` to read.
        chain: What `read_chain` gave.
        calibration: What `calibrate` gave for its quotes, under a built-in model or a sum of them.
        source: The chain's file, whose name and hash are kept.
        settings: To keep with the fit, such as the keywords of `read_chain` and `calibrate`. A
            `Path` among them is kept as its name and hash.

    Raises:
        TypeError: If the model is a user's own.
        ValueError: If the calibration failed or is of other quotes, or the file cannot be written.

    >>> import tempfile
    >>> import jaxmellin as jm
    >>> table = {"strike": [90, 100, 110], "expiry": [0.5] * 3, "vol": [0.22, 0.2, 0.18]}
    >>> chain = jm.read_chain(table, spot=100, rate=0.03)
    >>> calibration = jm.calibrate(jm.BlackScholes, chain.contract, chain.market, chain.vols)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jm.save_fit(f"{folder}/fit.json", chain, calibration)
    ...     fit = jm.load_fit(f"{folder}/fit.json")
    >>> fit.converged
    True
    """
    text = as_json(chain, calibration, source, settings)
    with atomic_file(Path(path)) as stream:
        stream.write(text.encode())


def as_json(
    chain: "jm.Chain",
    calibration: Calibration,
    source: str | os.PathLike[str] | None,
    settings: Mapping[str, object] | None,
) -> str:
    """The text of a saved fit."""
    content = summary(chain, calibration) | {"origin": origin(source, settings)}
    try:
        _parse(Section(content))
    except FileError as error:
        raise FileError(f"the fit could not be read back, and is not saved: {error}") from None
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def residuals_of(chain: "jm.Chain", calibration: Calibration) -> np.ndarray:
    """The residuals of a fit, which must be one to this chain."""
    if not isinstance(calibration, Calibration):
        raise TypeError(f"this takes what calibrate returns, not a {type(calibration).__name__}")
    if calibration.residuals.shape != chain.vols.shape:
        raise ValueError("the calibration is not one fit to this chain's quotes")
    return np.asarray(calibration.residuals)


def summary(chain: "jm.Chain", calibration: Calibration) -> dict[str, Any]:
    """The content of a saved fit, but for its origin."""
    residuals, kind = residuals_of(chain, calibration), type(calibration.model)
    if (name := name_of(kind)) is None:
        raise TypeError(f"only {', '.join(MODELS)} and sums can be saved, not {kind.__name__}")
    if not math.isfinite(calibration.rmse):
        raise FileError(f"there is no fit: {Status(int(calibration.status)).message}")
    errors = {name: float(x) for name, x in fields(calibration.standard_errors).items()}
    curves, left_out = chain.curves, int(np.isnan(residuals).sum())
    return {
        "format_version": FORMAT_VERSION,
        "model": name,
        "parameters": {name: float(x) for name, x in fields(calibration.model).items()},
        "standard_errors": {name: x if math.isfinite(x) else None for name, x in errors.items()},
        "converged": bool(np.asarray(calibration.status) == 0),
        "determined": int(calibration.status) != Status.UNDETERMINED,
        "feller": None if calibration.feller is None else bool(calibration.feller),
        "rmse": float(calibration.rmse),
        "unweighted_rmse": float(np.sqrt(np.nanmean(residuals**2))),
        "quotes_used": int(np.isfinite(residuals).sum()),
        "last_expiry": float(np.asarray(chain.contract.expiry)[np.isfinite(residuals)].max()),
        "dropped": chain.dropped | ({LEFT_OUT: left_out} if left_out else {}),
        "underlying": chain.underlying,
        "quote_date": chain.date and str(chain.date),
        "spot": curves.spot,
        "solved_spot": chain.solved_spot if chain.american else None,
        "on_futures": bool(chain.american and isinstance(chain.american[1], Futures)),
        "curves": {
            "expiry": curves.expiries.tolist(),
            "forward": curves.forwards.tolist(),
            "discount": curves.discounts.tolist(),
        },
        "dividends": chain.dividends and _dividend_lists(chain),
    }


def _dividend_lists(chain: "jm.Chain") -> dict[str, Any]:
    """A chain's dividends, as a saved fit has them."""
    cash = fit_market.cash_of(chain.dividends)
    dates = chain.date and fit_market.ex_dates(cash.times, chain.quotes)
    return {
        "ex_date": dates and [*map(str, dates)],
        "time": cash.times.tolist(),
        "amount": cash.amounts.tolist(),
        "fraction": cash.fractions.tolist(),
    }


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `jaxmellin calibrate` or `save_fit` wrote.

    Args:
        path: The JSON file.

    Returns:
        The model, its market, how well it fitted and where it came from.

    Raises:
        ValueError: If the file cannot be read, is damaged, or is of a newer format.

    >>> import tempfile
    >>> import jaxmellin as jm
    >>> table = {"strike": [90, 100, 110], "expiry": [0.5] * 3, "vol": [0.22, 0.2, 0.18]}
    >>> chain = jm.read_chain(table, spot=100, rate=0.03)
    >>> calibration = jm.calibrate(jm.BlackScholes, chain.contract, chain.market, chain.vols)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jm.save_fit(f"{folder}/fit.json", chain, calibration)
    ...     fit = jm.load_fit(f"{folder}/fit.json")
    >>> round(float(fit.model.vol), 3)
    0.2
    """
    try:
        return _parse(read_content(Path(path)))
    except FileError as error:
        raise FileError(f"{path}: {error}") from None


def _parse(content: Section) -> Fit:
    """A fit of any format that we read."""
    model, errors = _model(content)
    dropped = content.section("dropped")
    fit = Fit(
        model=model,
        curves=_curves(content),
        date=None if content.is_null("quote_date") else content.date("quote_date"),
        rmse=content.number("rmse", NOT_NEGATIVE),
        converged=content.flag("converged"),
        standard_errors=errors,
        quotes_used=int(content.number("quotes_used", COUNT)),
        dropped={reason: int(dropped.number(reason, COUNT)) for reason in dropped.values},
    )
    if content.raw("format_version") == 1:
        return fit
    near = Range("a number within a factor of 2 of spot", lambda x: 0.5 <= x / fit.curves.spot <= 2)
    dividends, ex_dates = _dividends(content, fit.date)
    return replace(
        fit,
        determined=content.flag("determined"),
        last_expiry=content.number("last_expiry", _YEARS),
        underlying=None if content.is_null("underlying") else content.text("underlying"),
        solved_spot=None if content.is_null("solved_spot") else content.number("solved_spot", near),
        dividends=dividends,
        ex_dates=ex_dates,
        on_futures=content.flag("on_futures"),
        origin=_origin(content.section("origin")),
    )


def _model(content: Section) -> tuple[Model, Model]:
    """The model, and one of its standard errors."""
    name = content.text("model")
    try:
        kind = model_named(name)
    except ValueError as error:
        raise FileError(str(error)) from None
    known, values, errors = domains(kind), *map(content.section, ("parameters", "standard_errors"))
    if unknown := values.values.keys() - known.keys():
        raise FileError(f"{name} has no parameter {quoted(min(unknown))}")
    for key, domain in known.items():
        if not (is_number(x := values.raw(key)) and domain.low <= x <= domain.high):
            raise FileError(f"{domain.rule(key)}, not {shown(x)}")
    doubts = (math.inf if errors.is_null(x) else errors.number(x, NOT_NEGATIVE) for x in known)
    return kind(*(float(values.raw(key)) for key in known)), kind(*doubts)


def _curves(content: Section) -> Curves:
    """The spot and the curves. A value in another unit, such as cents, is refused."""
    spot, lists = content.number("spot", POSITIVE), content.section("curves")
    expiries, forwards = lists.numbers("expiry", _YEARS), lists.numbers("forward", POSITIVE)
    discounts = lists.numbers("discount", _DISCOUNT)
    if not 0 < len(expiries) == len(forwards) == len(discounts):
        raise FileError("the curves must be three lists of one length")
    if (np.diff(expiries) <= 0).any():
        raise FileError("the curves' expiries must rise")
    for name, values, today in (("forward", forwards, spot), ("discount", discounts, 1)):
        # Beyond a factor of e², and a rate of 100% on top of it.
        if len(far := np.flatnonzero(abs(np.log(values / today)) > 2 + expiries)):
            raise FileError(
                f"curves.{name}[{far[0]}] is {values[far[0]]:g} at {expiries[far[0]]:.3g} years, "
                f"which is too far from today's {today:g}"
            )
    return Curves(spot, expiries, forwards, discounts)


def _dividends(
    content: Section, day: datetime.date | None
) -> tuple[Dividends | None, list[datetime.date] | None]:
    """The dividends of a fit that was made on `day`, and their ex-dates."""
    if content.is_null("dividends"):
        return None, None
    lists, spot = content.section("dividends"), content.number("spot", POSITIVE)
    money = Range("a number from 0 to below the spot", lambda x: 0 <= x < spot)
    ranges = {"time": _YEARS, "amount": money, "fraction": _FRACTION}
    cash = Cash(*(lists.numbers(*each) for each in ranges.items()))
    dates = None if lists.is_null("ex_date") else lists.dates("ex_date")
    lengths = {len(x) for x in (*cash, dates) if x is not None}
    if len(lengths) > 1 or not 0 < min(lengths) <= MOST_DIVIDENDS:
        raise FileError(f"the dividends must be lists of one length, from 1 to {MOST_DIVIDENDS}")
    for date, time in zip(dates or [], cash.times, strict=False):
        if day is None or abs((date - day).days - 365 * time) > _LONG_WEEKEND:
            raise FileError(f"the ex-date {date} is not {time:.4g} years after the quote_date")
    return cash.as_dividends(), dates


def _origin(content: Section) -> dict[str, Any]:
    """The origin, once its parts are known to have their types."""
    content.text("version")
    content.section("settings")
    if not content.is_null("source"):
        source = content.section("source")
        source.text("name")
        if not source.is_null("sha256"):
            source.text("sha256")
    return content.values
