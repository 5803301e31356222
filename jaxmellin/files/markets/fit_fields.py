"""What the keys of a saved fit mean, in each format, and the range that each may have."""

import datetime
import math
from typing import Any

import numpy as np

from jaxmellin.calibration.curves import Curves
from jaxmellin.files.errors import FileError, quoted
from jaxmellin.files.markets.dividends import Cash
from jaxmellin.files.markets.fit_content import (
    COUNT,
    NOT_NEGATIVE,
    POSITIVE,
    Range,
    Section,
    is_number,
    shown,
)
from jaxmellin.files.markets.fit_surface import read_surface
from jaxmellin.kinds import MOST_DIVIDENDS, Listed
from jaxmellin.market import Dividends
from jaxmellin.models.base import Model
from jaxmellin.models.lists import flat, lists_of
from jaxmellin.models.names import model_named
from jaxmellin.models.surface import Surface
from jaxmellin.record import domains, kinds_of

_YEARS = Range("a number of years in (0, 200]", lambda x: 0 < x <= 200)
_DISCOUNT = Range("a discount factor in (0, 2]", lambda x: 0 < x <= 2)
_FRACTION = Range("a number from 0 to below 1", lambda x: 0 <= x < 1)
_SHARE = Range("a share from 0 to 1", lambda x: 0 <= x <= 1)
_LONG_WEEKEND = 5  # days, by which a dividend's time may be before its ex-date


def fit_fields(content: Section) -> dict[str, Any]:
    """The keywords of the `Fit` that a file of any known format holds."""
    (model, errors), curves = _model(content), _curves(content)
    day = None if content.is_null("quote_date") else content.date("quote_date")
    dropped = content.section("dropped")
    found = {
        "model": model,
        "curves": curves,
        "date": day,
        "rmse": content.number("rmse", NOT_NEGATIVE),
        "converged": content.flag("converged"),
        "standard_errors": errors,
        "quotes_used": int(content.number("quotes_used", COUNT)),
        "dropped": {reason: int(dropped.number(reason, COUNT)) for reason in dropped.values},
    }
    if content.raw("format_version") == 1:
        return found
    near = Range("a number within a factor of 2 of spot", lambda x: 0.5 <= x / curves.spot <= 2)
    solved = None if content.is_null("solved_spot") else content.number("solved_spot", near)
    dividends, ex_dates = _dividends(content, day)
    has_band = content.values.get("inside") is not None
    return found | {
        "determined": content.flag("determined"),
        "last_expiry": content.number("last_expiry", _YEARS),
        "underlying": None if content.is_null("underlying") else content.text("underlying"),
        "solved_spot": solved,
        "dividends": dividends,
        "ex_dates": ex_dates,
        "on_futures": content.flag("on_futures"),
        "origin": _origin(content.section("origin")),
        "inside": content.number("inside", _SHARE) if has_band else None,
    }


def _model(content: Section) -> tuple[Model, Model]:
    """The model, and one of its standard errors."""
    name = content.text("model")
    try:
        kind = model_named(name)
    except ValueError as error:
        raise FileError(str(error)) from None
    known, values, errors = domains(kind), *map(content.section, ("parameters", "standard_errors"))
    if unknown := values.values.keys() - kinds_of(kind).keys():
        raise FileError(f"{name} has no parameter {quoted(min(unknown))}")
    for key, domain in known.items():
        if not (is_number(x := values.raw(key)) and domain.low <= x <= domain.high):
            raise FileError(f"{domain.rule(key)}, not {shown(x)}")
    numbers = {key: float(values.raw(key)) for key in known}
    doubts = {key: _error(errors, key) for key in known}
    arrays = read_surface(values, _YEARS) if kind is Surface else {}
    lists = {key: _list(values, errors, key, each) for key, each in lists_of(kind).items()}
    model = kind(**numbers | arrays | {key: x[0] for key, x in lists.items()})
    try:
        flat(model)
    except ValueError as error:
        raise FileError(str(error)) from None
    return model, kind(**doubts | dict.fromkeys(arrays) | {key: x[1] for key, x in lists.items()})


def _list(values: Section, errors: Section, key: str, kind: Listed) -> tuple[Any, Any]:
    """A list of parameters and that of their standard errors; or one number of each."""
    domain = kind.entry
    allowed = Range(
        domain.rule(key).split("must be ")[-1], lambda x: domain.low <= x <= domain.high
    )
    if kind.along and is_number(values.raw(key)):
        return values.number(key, allowed), _error(errors, key)
    found, doubts = values.numbers(key, allowed), errors.entries(key)
    if len(doubts.values) != len(found):
        raise FileError(f"{key} has {len(found)} entries, but {len(doubts.values)} standard errors")
    return found.tolist(), [_error(doubts, place) for place in doubts.values]


def _error(errors: Section, key: str) -> float:
    """A standard error. One that is infinite is saved as null."""
    return math.inf if errors.is_null(key) else errors.number(key, NOT_NEGATIVE)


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
