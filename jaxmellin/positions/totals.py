"""The Greeks in the market's units: by position, by underlying, and vega by expiry."""

import polars as pl

from jaxmellin.positions.valuing import IS_OK, IS_OPTION

_SPOT = pl.col("spot")
# Of one unit. Gamma is the change in `delta_money` for a move of 1%, at today's spot.
AMOUNTS = {
    "value": pl.col("price"),
    "delta_shares": pl.col("delta"),
    "delta_money": pl.col("delta") * _SPOT,
    "gamma_money": pl.col("gamma") * _SPOT**2 / 100,
    "vega_point": pl.col("vega") / 100,
    "theta_day": pl.col("theta") / 365,
    "rho_point": pl.col("rho") / 100,
}
_TERMS = ("place", "symbol", "underlying", "type", "style", "strike", "expiry")


def by_position(valued: pl.DataFrame) -> pl.DataFrame:
    """Each position's terms, its amounts and its status."""
    amounts = {name: pl.col("units") * x.cast(pl.Float64) + 0.0 for name, x in AMOUNTS.items()}
    held = "quantity", "multiplier", "spot", "mark", "price", "vol"
    return valued.select(
        *_TERMS, pl.col("last_day").alias("expiry_date"), *held, **amounts, status="status"
    )


def by_underlying(positions: pl.DataFrame) -> pl.DataFrame:
    """The sums of the amounts, and how many positions they lack. With no value, a sum is null."""
    sums = (pl.when(IS_OK.any()).then(pl.col(name).sum()).alias(name) for name in AMOUNTS)
    lacking = (~IS_OK).sum().cast(pl.Int64).alias("unvalued")
    return positions.group_by("underlying").agg(*sums, lacking).sort("underlying", nulls_last=True)


def vega_by_expiry(positions: pl.DataFrame) -> pl.DataFrame:
    """The vega of each underlying's options at each expiry."""
    keys = "underlying", "expiry_date", "expiry"
    found = positions.filter(IS_OPTION, IS_OK).group_by(keys).agg(pl.col("vega_point").sum())
    return found.sort("underlying", "expiry", nulls_last=True)
