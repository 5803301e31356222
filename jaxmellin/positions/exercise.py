"""Which American options are worth exercising today, or just before the next ex-date."""

import numpy as np
import polars as pl

from jaxmellin.contracts import American
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.positions.valuing import IS_OK, IS_OPTION, Part, Valued
from jaxmellin.runtime.contexts import has_x64
from jaxmellin.verbs.price import exercise_boundary
from jaxmellin.verbs.warning import quietly

_ROUNDING = {True: 1e-9, False: 2e-6}  # of a price over its strike, with float64 and without
_COLUMNS = {"index": pl.UInt32, "days_to_ex_date": pl.Float64, "critical_spot": pl.Float64}


def worth_exercising(valued: Valued) -> pl.DataFrame:
    """Those options, with `when` to exercise. The short ones are `likely_assigned`.

    One is worth exercising today if it is worth no more than its payoff. A call is worth exercising
    before an ex-date if today's spot is above the `critical_spot` of that moment.
    """
    calls = [_before_ex_date(part, valued.positions) for part in valued.parts]
    critical = pl.concat([pl.DataFrame(schema=_COLUMNS), *calls])
    rows = valued.positions.filter(IS_OPTION, IS_OK, pl.col("style") == "american")
    rows = rows.join(critical, on="index", how="left", maintain_order="left")
    spot, strike = pl.col("spot"), pl.col("strike")
    payoff = pl.when(pl.col("type") == "call").then(spot - strike).otherwise(strike - spot)
    # With nothing to earn on the proceeds, holding on is as good as exercising.
    carry = pl.col("rate") * strike - pl.col("dividend_yield").fill_null(0) * spot
    earns = pl.when(pl.col("type") == "call").then(carry < 0).otherwise(carry > 0)
    is_due = (payoff > 0) & (pl.col("price") <= payoff + _ROUNDING[has_x64()] * strike)
    is_due &= earns | (pl.col("expiry") == 0)
    when = pl.when(is_due).then(pl.lit("today")).when(spot >= pl.col("critical_spot"))
    found = rows.with_columns(
        when=when.then(pl.lit("before the ex-date")),
        expiry_date="last_day",
        time_value=(pl.col("price") - payoff).clip(0),
        likely_assigned=pl.col("quantity") < 0,
    )
    terms = "place", "symbol", "underlying", "type", "strike", "expiry", "expiry_date"
    answers = "when", "time_value", "days_to_ex_date", "critical_spot", "likely_assigned"
    return found.filter(pl.col("when").is_not_null(), pl.col("quantity") != 0).select(
        *terms, "quantity", "spot", *answers
    )


@quietly()
def _before_ex_date(part: Part, positions: pl.DataFrame) -> pl.DataFrame:
    """The `_COLUMNS` of a part's American calls that are in the money and have a dividend.

    Under a fitted model, the spot is that of Black-Scholes at each option's own vol.
    """
    rows = part.rows.filter(pl.col("type") == "call", pl.col("spot") > pl.col("strike"))
    if part.group.contract is not American or not part.group.has_dividends or rows.is_empty():
        return pl.DataFrame(schema=_COLUMNS)
    contract, market, model = part.group.nouns(rows)
    if not isinstance(model, BlackScholes):
        model = BlackScholes(positions["vol"].fill_null(0.0).to_numpy()[rows["index"]])
    accuracy = part.group.valuation.accuracy
    spots = exercise_boundary(contract, market, model, accuracy=accuracy, before_ex_date=True)
    times = rows["times"].to_numpy()
    days = 365 * np.where(times > 0, times, np.inf).min(axis=1)
    columns = rows["index"], days.round(6), pl.Series(np.asarray(spots, float), nan_to_null=True)
    return pl.DataFrame(dict(zip(_COLUMNS, columns, strict=True)), _COLUMNS)
