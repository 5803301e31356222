"""Give each position its market, its vol and its Greeks."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxmellin.batch import cautions, fitted
from jaxmellin.batch.job import Job
from jaxmellin.batch.valuation import GREEKS, SECOND_ORDER, Group, Valuation, groups
from jaxmellin.contracts import Contract
from jaxmellin.files.cells.reader import with_problem
from jaxmellin.files.errors import FileError, listed
from jaxmellin.files.explaining import is_explaining
from jaxmellin.files.markets.fits import Fit
from jaxmellin.market import AnyMarket, Curve
from jaxmellin.models.base import Model, dynamics_of
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.models.lists import flat
from jaxmellin.record import shared_fields
from jaxmellin.spelling import setting
from jaxmellin.status import Status
from jaxmellin.verbs.implied_vol import Invertible
from jaxmellin.verbs.model_vol import model_vol
from jaxmellin.verbs.warning import quietly

IS_OPTION = pl.col("type").is_in(["call", "put"]).fill_null(False)
IS_OK = pl.col("status") == "ok"
_PER_UNIT = ("price", *GREEKS, *SECOND_ORDER)
_AT_PAYOFF = [x.message for x in (Status.BELOW_INTRINSIC, Status.NO_UNIQUE_VOL, Status.EXPIRED)]


class Part(NamedTuple):
    """Options on one underlying that one call of a verb can value."""

    group: Group
    rows: pl.DataFrame  # with the `index` of each among the positions

    @property
    def underlying(self) -> str:
        """Its name."""
        return self.rows["underlying"][0]

    @property
    def nouns(self) -> tuple[Contract, AnyMarket, Model]:
        """The contract, the market and the model."""
        return self.group.nouns(self.rows)


class Valued(NamedTuple):
    """A book's positions, and the nouns of those that are options and have a value."""

    # The reader's rows, with their `units` (the quantity times the multiplier), their `mark`, the
    # `price` and Greeks of one unit, and a `status`.
    positions: pl.DataFrame
    parts: list[Part]


class _Options(NamedTuple):
    """Some rows that have all that a valuation needs."""

    valuation: Valuation
    rows: pl.DataFrame
    curves: Mapping[str, Curve]


def value_positions(
    job: Job, rows: pl.DataFrame, fits: Mapping[str, Fit], *, second_order: bool = False
) -> Valued:
    """Value what `read_positions` gave. The options on an underlying with a fit take its model."""
    spots = {name: float(fit.market().spot) for name, fit in fits.items()}
    fit_spot = pl.col("underlying").replace_strict(spots, default=None, return_dtype=pl.Float64)
    rows = rows.with_row_index().with_columns(units=pl.col("quantity") * pl.col("multiplier"))
    is_read, has_fit = pl.col("problem").is_null(), fit_spot.is_not_null()
    options, others = rows.filter(IS_OPTION & is_read), rows.filter(~(IS_OPTION & is_read))
    plain = Valuation(BlackScholes, job.accuracy, greeks=True, second_order=second_order)
    sets = [_from_marks(job, plain, x) for x in [options.filter(~has_fit)] if len(x)]
    for (name,), own in options.filter(has_fit).group_by("underlying", maintain_order=True):
        sets.append(_from_fit(job, plain, own, fits[str(name)]))

    frames, parts = [_linear(others.with_columns(pl.col("spot").fill_null(fit_spot)))], list[Part]()
    for each in sets:
        results = job.value_as_is(each.valuation, each.rows, each.curves)
        given = job.prepared(each.rows).rename({"price": "mark"})
        good = given.filter(results["status"] == "ok")
        found = [] if is_explaining.get() else list(_parts(each, good))
        valued = given.with_columns(results)  # Heston's theta and rho give way to the Greeks
        frames.append(valued if each.valuation.model is BlackScholes else _with_vols(valued, found))
        parts += found
    names = [*rows.columns, "mark", *_PER_UNIT, "status"]
    kept = (x.select(name for name in dict.fromkeys(names) if name in x) for x in frames)
    return Valued(pl.concat(kept, how="diagonal_relaxed").sort("index"), parts)


def _linear(rows: pl.DataFrame) -> pl.DataFrame:
    """The values of shares and futures, and none for a row with a problem.

    A future is settled each day, so it is worth nothing, but it has the delta of its price.
    """
    rows = with_problem(rows, pl.col("spot").is_null(), _no_spot()).rename({"price": "mark"})
    price = pl.when(pl.col("type") == "future").then(0.0).otherwise("spot")
    values = dict.fromkeys(_PER_UNIT, pl.lit(0.0)) | {"price": price, "delta": pl.lit(1.0)}
    return rows.with_columns(
        **{name: pl.when(pl.col("problem").is_null()).then(x) for name, x in values.items()},
        vol=pl.lit(None, pl.Float64),
        status=pl.col("problem").fill_null("ok"),
    )


def _no_spot() -> str:
    return f"the underlying has no price; see {setting('spot')}"


def _from_marks(job: Job, valuation: Valuation, rows: pl.DataFrame) -> _Options:
    """Options under Black-Scholes. One without a vol takes that of its mark."""
    rows, curves = job.on_curves(rows)
    if not rows["rate"].count():
        raise FileError(f"the options need a rate; pass {setting('rate')} or {setting('curve')}")
    bare = pl.col("forward").is_null() if "forward" in rows else pl.lit(True)
    if len(rows.filter(bare, pl.col("dividend_yield").is_null())) and not job.calendar:
        lacking = f"{setting('dividend_yield')} or {setting('dividends')}"
        job.notes.append(f"options were valued with no dividends; see {lacking}")
    rows = rows.with_columns(pl.col("dividend_yield").fill_null(pl.when(bare).then(0.0)))
    rows = with_problem(rows, bare & pl.col("spot").is_null(), _no_spot())
    rows = with_problem(rows, pl.col("rate").is_null(), "rate is missing")
    needs_vol = pl.col("vol").is_null() & pl.col("problem").is_null()
    lacks_mark = needs_vol & pl.col("price").is_null()
    rows = with_problem(rows, lacks_mark, f"the option has no vol or mark; see {setting('fit')}")
    if job.calendar:
        rows = job.calendar.for_book(rows, None, job.notes)
    if len(rows.filter(needs_vol)) and not is_explaining.get():
        rows = _with_implied_vols(job, rows, curves)
    return _Options(valuation, rows, curves)


def _with_implied_vols(job: Job, rows: pl.DataFrame, curves: Mapping[str, Curve]) -> pl.DataFrame:
    """Fill the blank vols from the marks. A mark that leaves no time value gives a vol of 0."""
    asked = with_problem(rows, pl.col("vol").is_not_null(), "ok")  # which spares the work
    found = job.value_as_is(Valuation(BlackScholes, job.accuracy, implied=True), asked, curves)
    job.notes.append("the options without a vol took that of their mark")
    is_stale = found["status"].is_in(_AT_PAYOFF)
    if len(stale := rows.filter(is_stale & (rows["expiry"] > 0))):
        job.notes.append(
            f"{len(stale):,} of the marks leave no time value, and may be stale, so those options "
            f"were valued at a vol of 0: {listed(stale['symbol'].fill_null(stale['place']), 4)}"
        )
    failure = found["status"].set(is_stale | (found["status"] == "ok"), None)
    vols = found["implied_vol"].cast(pl.Float64).set(is_stale, 0.0)
    return rows.with_columns(pl.col("vol").fill_null(vols), pl.col("problem").fill_null(failure))


def _from_fit(job: Job, valuation: Valuation, rows: pl.DataFrame, fit: Fit) -> _Options:
    """Options on one underlying, under its fit's model and in its market where they have none."""
    name = rows["underlying"][0]
    for text in cautions.of_fit(fit) + cautions.of_rows(fit, rows, None):
        job.notes.warn(f"{name}: {text}")
    calendar = job.calendar if job.calendar and {name, ""} & {*job.calendar.names} else None
    if calendar:
        fit = fitted.with_calendar(fit, calendar, name, rows, job.notes)
    if dynamics_of(type(fit.model)).variances:
        job.notes.append(
            f"{name}: vega and a scenario's vol move √v0 alone, so long expiries feel less of them"
        )
    rows, curves = fitted.with_fit(
        rows, fit, job.notes, given_dividends=bool(calendar), days_pass=True
    )
    own = replace(valuation, model=type(flat(fit.model)), shared=shared_fields(fit.model))
    return _Options(own, rows, curves)


def _parts(options: _Options, rows: pl.DataFrame) -> Iterator[Part]:
    for _, own in rows.group_by("underlying", maintain_order=True):
        for group, places in groups(options.valuation, own, options.curves):
            yield Part(group, own[places])


@quietly()
def _with_vols(rows: pl.DataFrame, parts: list[Part]) -> pl.DataFrame:
    """The rows of a fit, with the Black-Scholes vol that gives each its price, if one does."""
    vols: dict[int, float] = {}
    for part in parts:
        contract, market, model = part.nouns
        if isinstance(contract, Invertible):
            found = model_vol(contract, market, model, accuracy=part.group.valuation.accuracy)
            vols |= zip(part.rows["index"], np.asarray(found).tolist(), strict=True)
    by_row = pl.col("index").replace_strict(vols, default=None, return_dtype=pl.Float64)
    return rows.with_columns(vol=by_row.fill_nan(None))
