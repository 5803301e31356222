"""Give a book's rows a saved fit's model, and its market wherever they have none."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from jaxmellin.contracts import Contract
from jaxmellin.engines.engine import Request
from jaxmellin.engines.scope import Markets
from jaxmellin.engines.selection import row_for, styles
from jaxmellin.files.cells.roots import EUROPEAN_ROOTS
from jaxmellin.files.errors import FileError, about_setting, bad_setting
from jaxmellin.files.markets.dividends import Calendar, Cash
from jaxmellin.files.markets.fit_market import as_paid, before_dividends, cash_of, prices_as_quoted
from jaxmellin.files.markets.fits import Fit
from jaxmellin.files.notes import Notes
from jaxmellin.kinds import MOST_DIVIDENDS
from jaxmellin.market import Curve, Market
from jaxmellin.models.base import Model
from jaxmellin.models.lists import flat
from jaxmellin.record import domains
from jaxmellin.spelling import setting, setting_name

_MARKET = tuple(domains(Market))
_MINUTE = 1 / (365 * 24 * 60)  # in years


def with_calendar(
    fit: Fit, calendar: Calendar, underlying: str | None, rows: pl.DataFrame, notes: Notes
) -> Fit:
    """The fit with the same forwards, and a calendar's dividends in place of its own.

    If the fit has no underlying or no date, that which the book's `rows` share is taken.
    """
    if fit.on_futures:
        raise FileError(f"the fit is of futures, so {setting('dividends')} cannot be used")
    name = underlying or fit.underlying or _shared(rows, "underlying")
    aliases = [name, *(root for root, index in EUROPEAN_ROOTS.items() if index == name)]
    with about_setting("dividends"):
        entries = calendar.of_one(aliases if name else [])
    day, is_dated = fit.date, bool(entries["date"].count())
    if is_dated and (day := day or _shared(rows, "quote_date")) is None:
        raise FileError(f"the dividends have dates and the fit has none; pass {setting('date')}")
    times = _times(replace(fit, date=day), entries["date"]) if is_dated else entries["years"]
    pays = pl.col("amount") + pl.col("fraction") > 0
    entries = entries.with_columns(time=times).filter(pays, pl.col("time") > 0)
    if len(entries) > MOST_DIVIDENDS:
        raise bad_setting("dividends", f"has more than {MOST_DIVIDENDS} after the fit's date")
    if fit.dividends is not None:
        notes.append(f"{setting_name('dividends')} replaces the fit's, and its forwards stay")
    if entries.is_empty():
        notes.append("no dividend applies to the options read; check dates and underlyings")
        return replace(fit, dividends=None, ex_dates=None)
    cash = Cash(*(entries[name].to_numpy() for name in ("time", "amount", "fraction")))
    ex_dates = entries["date"].to_list() if is_dated else None
    return replace(fit, date=day, dividends=cash.as_dividends(), ex_dates=ex_dates)


def _times(fit: Fit, ex_dates: pl.Series) -> pl.Series:
    """Years from a fit's quotes to some ex-dates. Those that it has keep their time."""
    times, expiries = _days_after(fit, ex_dates) / 365, np.append(fit.curves.expiries, np.inf)
    # The fit's expiries have times of day, so one on the ex-date can be some hours sooner.
    times = np.minimum(times, expiries[np.searchsorted(expiries, times - 0.5 / 365)])
    own = dict(zip(fit.ex_dates or [], cash_of(fit.dividends).times, strict=False))
    return pl.Series([own.get(*pair) for pair in zip(ex_dates, times, strict=True)])


def with_fit(
    rows: pl.DataFrame, fit: Fit, notes: Notes, *, given_dividends: bool, days_pass: bool = False
) -> tuple[pl.DataFrame, dict[str, Curve]]:
    """The rows with the fit's parameters and market, and the curves that some of them are on.

    A row's own yield stands for all that it pays, unless the user has `given_dividends` too.
    A European row takes only the curves' averages, unless `days_pass` along them in a scenario.
    """
    lacking = {name: rows[name].is_null() for name in _MARKET}
    pays = lacking["dividend_yield"] | given_dividends
    if "forward" in rows:  # which sets the carry, or is the underlying
        lacking |= {n: lacking[n] & rows["forward"].is_null() for n in ("spot", "dividend_yield")}
    parameters = flat(fit.model)
    expiry, model = rows["expiry"].fill_null(1000).to_numpy(), type(parameters)
    markets = {name: _most_market(each, model) for name, each in styles().items()}
    takes = rows["style"].replace_strict(markets, default=Markets.FLAT, return_dtype=pl.Int8)
    if fit.dividends is not None and not pays.all():
        advice = f"see {setting('dividends')}"
        notes.append(f"rows with a yield of their own do not take the fit's dividends; {advice}")
    pays &= takes > Markets.FLAT

    whole = fit.market()
    paid = as_paid(fit.dividends, float(whole.spot), fit.model)
    # A spot of the book's own stands for the one that the chain's file had, not the solved one.
    carries = [replace(fit.curves, spot=spot) for spot in (float(whole.spot), fit.curves.spot)]
    solved, quoted = (
        np.where(pays, *(x.market(expiry).dividend_yield for x in (before_dividends(c, paid), c)))
        for c in carries
    )
    averages = {"spot": np.asarray(whole.spot), "rate": np.asarray(fit.curves.market(expiry).rate)}
    averages["dividend_yield"] = np.where(lacking["spot"], solved, quoted)
    _note_taken(
        fit, averages, lacking, len(paid.times) * (pays.any() and not given_dividends), notes
    )

    curves = {}
    for name in (name for name in _MARKET if lacking[name].any()):
        filled = pl.when(lacking[name]).then(pl.lit(averages[name][()])).otherwise(name)
        rows = rows.with_columns(filled.alias(name))
        if name != "spot" and not prices_as_quoted(fit.model):
            curves[name] = getattr(whole, name)
            follows = takes >= (Markets.AVERAGED if days_pass else Markets.CURVES)
            rows = rows.with_columns((lacking[name] & follows).alias(f"on_{name}"))
    if fit.on_futures:
        rows = _on_futures(rows, lacking["dividend_yield"])
    elif len(paid.times):
        rows = _with_dividends(rows, paid, fit, pays.to_numpy())
    return rows.with_columns(**{name: getattr(parameters, name) for name in domains(model)}), curves


def _most_market(contract: type[Contract], model: type[Model]) -> int:
    """The most of `Markets` that a contract's usual engine follows."""
    rows = (row_for(Request(contract, model, curves=True, dated=x)) for x in (False, True))
    return int(max(row.markets if row else Markets.FLAT for row in rows))


def _note_taken(
    fit: Fit,
    values: dict[str, np.ndarray],
    lacking: dict[str, pl.Series],
    dividends: int,
    notes: Notes,
) -> None:
    """Say what the fit gave. The words do not depend on the rows, so batches share one note."""
    curves = fit.curves
    low, high = (f"{end(curves.market(curves.expiries).rate):z.2%}" for end in (np.min, np.max))
    words = {
        "spot": f"a spot of {values['spot']:g}",
        "rate": f"a rate of {low}" if low == high else f"rates of {low} to {high} by expiry",
        "dividend_yield": "the forwards",
    }
    taken = [words[name] for name in _MARKET if lacking[name].any()]
    taken += [f"{dividends} dividend{'s' * (dividends > 1)}"] * bool(dividends)
    if taken:
        notes.append(f"took from the fit: {', '.join(taken)}")


def _on_futures(rows: pl.DataFrame, chosen: pl.Series) -> pl.DataFrame:
    """Put the `chosen` rows on the future of their own expiry, as the fit's quotes were."""
    rate, dividend_yield, expiry = map(pl.col, ("rate", "dividend_yield", "expiry"))
    forward = pl.col("spot") * ((rate - dividend_yield) * expiry).exp()
    moved = pl.lit(chosen) & expiry.is_not_null()
    return rows.with_columns(
        pl.when(~moved).then(pl.col("spot", "dividend_yield")),
        forward=pl.when(moved).then(forward).otherwise("forward" if "forward" in rows else None),
    )


def _with_dividends(rows: pl.DataFrame, paid: Cash, fit: Fit, pays: np.ndarray) -> pl.DataFrame:
    """Add the columns of the dividends in each row's life, as seen from its own quote date."""
    expiry = rows["expiry"].fill_null(0).to_numpy()[:, None]
    today, last = (_days_after(fit, rows[name])[:, None] for name in ("quote_date", "last_day"))
    today = np.nan_to_num(today)
    times = paid.times - today / 365
    is_coming, is_due = times > 0, times <= expiry
    if fit.ex_dates:  # which decide, whatever the hours
        days = _days_after(fit, pl.Series(fit.ex_dates))
        is_coming = (days > today) | (today <= 0)
        is_due = days <= np.where(np.isnan(last), today + 365 * expiry + 1e-5, last)
    used = is_coming & is_due & pays[:, None] & (expiry > 0)
    if not used.any():
        return rows
    times = np.minimum(np.maximum(times, _MINUTE), expiry)
    lists = Cash(*(np.where(used, x, 0)[:, used.any(axis=0)] for x in (times, *paid[1:])))
    return rows.with_columns(**lists._asdict())


def _days_after(fit: Fit, dates: pl.Series) -> np.ndarray:
    """Days from the fit's date to each of `dates`, or NaN where either is unknown."""
    if fit.date is None:
        return np.full(len(dates), np.nan)
    return (dates - fit.date).dt.total_days().cast(pl.Float64).to_numpy()


def _shared(rows: pl.DataFrame, name: str) -> Any:
    """The one value that a column has, or None if it has none or several."""
    values = rows[name].drop_nulls().unique() if name in rows else pl.Series()
    return values[0] if len(values) == 1 else None
