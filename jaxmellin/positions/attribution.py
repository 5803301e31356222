"""Explain the change in a book's value since an earlier day, by that day's Greeks."""

import polars as pl

from jaxmellin.files.cells.nouns import contract_columns
from jaxmellin.kinds import Flag, Kind, Number, Time
from jaxmellin.positions.valuing import IS_OK

_MARKET = ("price", "spot", "vol", "rate")
_GREEKS = ("delta", "gamma", "vega", "theta", "rho", "vanna", "vomma", "charm")
PARTS = ("delta", "gamma", "vega", "theta", "rho", "cross", "new", "closed", "unvalued", "residual")


def explained(before: pl.DataFrame, after: pl.DataFrame, days: float) -> pl.DataFrame:
    """Each underlying's `change` in value, and the `PARTS` that add up to it.

    The Greeks explain the units that were held on both days. Those that were added are `new`, at
    today's value, and those that are gone are `closed`, at the earlier one. A contract that has no
    value on one of the days is `unvalued`.
    """
    terms = [name for name, kind in contract_columns().items() if _stays(kind)]
    keys = ["underlying", "style", *(n for n in terms if n in before and n in after), "ends"]
    old, new = _by_contract(before, keys, 0), _by_contract(after, keys, days)
    both = old.join(new, on=keys, how="full", coalesce=True, nulls_equal=True, suffix="_now")
    both = both.with_columns(pl.col("units", "units_now", "value", "value_now").fill_null(0))

    units, units_now = pl.col("units"), pl.col("units_now")
    held = (
        pl.when(units * units_now > 0)
        .then(units.sign() * pl.min_horizontal(units.abs(), units_now.abs()))
        .otherwise(0)
    )
    spot, vol, rate = ((pl.col(f"{x}_now") - pl.col(x)).fill_null(0) for x in _MARKET[1:])
    delta, gamma, vega, theta, rho, vanna, vomma, charm = map(pl.col, _GREEKS)
    time, change = days / 365, pl.col("value_now") - pl.col("value")
    parts = {
        "delta": held * delta * spot,
        "gamma": held * gamma * spot**2 / 2,
        "vega": held * vega * vol,
        "theta": held * theta * time,
        "rho": held * rho * rate,
        "cross": held * (vanna * spot * vol + vomma * vol**2 / 2 + charm * spot * time),
        "new": (units_now - held) * pl.col("price_now"),
        "closed": (held - units) * pl.col("price"),
    }
    is_known = pl.col("is_ok").fill_null(True) & pl.col("is_ok_now").fill_null(True)
    each = {name: pl.when(is_known).then(x).fill_null(0) for name, x in parts.items()}
    each |= {"unvalued": pl.when(is_known).then(0.0).otherwise(change), "change": change}
    sums = both.group_by("underlying").agg(**{name: x.sum() + 0.0 for name, x in each.items()})
    sums = sums.with_columns(residual=pl.col("change") - pl.sum_horizontal(PARTS[:-1]))
    return sums.select("underlying", *PARTS, "change").sort("underlying", nulls_last=True)


def _stays(kind: Kind) -> bool:
    """Whether a contract's field is the same on every day of its life."""
    return isinstance(kind, Number | Flag) and not (isinstance(kind, Time) or kind.is_history)


def _by_contract(positions: pl.DataFrame, keys: list[str], days: float) -> pl.DataFrame:
    """One row for all the lots of a contract. `days` have passed since the earlier day."""
    ends = pl.coalesce(pl.col("last_day").cast(pl.Float64), (365 * pl.col("expiry") + days).round())
    # A future's gains are paid each day, so here it counts at its price, as a share does.
    price = pl.when(pl.col("type") == "future", IS_OK).then("spot").otherwise("price")
    rows = positions.with_columns(price=price, ends=ends)
    numbers = (pl.col(x).cast(pl.Float64).drop_nulls().mean() for x in (*_MARKET, *_GREEKS))
    value = (pl.col("units") * pl.col("price")).sum().alias("value")
    return rows.group_by(keys).agg(pl.col("units").sum(), value, *numbers, is_ok=IS_OK.all())
