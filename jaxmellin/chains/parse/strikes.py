"""Whether strikes are in money, or in thousandths as symbols and some vendors have them."""

import numpy as np
import polars as pl

from jaxmellin.spelling import setting


def in_money(rows: pl.DataFrame, notes: list[str]) -> pl.Series:
    """The `strike` of quotes that may have it in thousandths. It goes by the kept ones."""
    strike, kept = rows["strike"], rows.filter(pl.col("dropped").is_null(), pl.col("strike") > 0)
    if kept.is_empty() or (kept["strike"] % 10 != 0).any() or (kept["strike"] < 500).any():
        return strike
    ratio = kept.select(pl.col("strike") / pl.coalesce("named", "spot", "forward")).to_series()
    # A price moves by up to one for each unit of strike, so by a thousandth in thousandths.
    price, level = pl.col("ask"), pl.col("strike")
    quoted = kept.filter(price > 0).group_by("expiry_date", "is_call")
    slopes = quoted.agg(slope=(price.max() - price.min()) / (level.max() - level.min()))["slope"]
    if ratio.count():
        scaled = np.median(ratio.drop_nulls()) > 30
    elif len(slopes := slopes.filter(slopes.is_finite())):
        scaled = np.median(slopes) < 0.0012
    else:
        scaled = np.median(kept["strike"]) > 10_000
        notes.append(
            f"neither a spot nor the prices show the unit of the strikes; see {setting('spot')}"
        )
    if not scaled:
        return strike
    notes.append("the strikes were read as thousandths")
    return pl.Series(strike.to_numpy() / 1000, nan_to_null=True)
