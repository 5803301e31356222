"""Each underlying's P&L in each scenario, and the value at risk of their sum."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from jaxmellin.files.notes import Notes
from jaxmellin.positions.valuing import IS_OK, IS_OPTION, Valued
from jaxmellin.record import domains, fields
from jaxmellin.scenario import Scenario
from jaxmellin.verbs.pnl import checked_moves, pnl
from jaxmellin.verbs.warning import quietly

MOVES = tuple(domains(Scenario))
USUAL = Scenario(spot=np.arange(-20, 21, 2)[:, None] / 100, vol=np.arange(-10, 11, 2) / 100)


def listed_for(scenario: Scenario, underlyings: Sequence[str]) -> pl.DataFrame:
    """The table in which every underlying makes each of a scenario's moves."""
    columns = np.broadcast_arrays(*(np.asarray(x, float) for x in checked_moves(scenario)))
    moves = pl.DataFrame(
        {name: x.ravel() for name, x in zip(fields(scenario), columns, strict=True)}
    )
    moves = moves.select(pl.int_range(1, pl.len() + 1).cast(pl.String).alias("scenario"), pl.all())
    return pl.DataFrame({"underlying": underlyings}, {"underlying": pl.String}).join(
        moves, how="cross"
    )


def revalued(valued: Valued, moves: pl.DataFrame, notes: Notes) -> pl.DataFrame:
    """A table of `underlying`, `scenario` and the moves, with the `pnl` of each row added.

    A share's holder is paid the dividends by which it falls, so only the move of the spot counts.
    """
    linear = valued.positions.filter(IS_OK, ~IS_OPTION).group_by("underlying")
    exposure = dict(linear.agg((pl.col("units") * pl.col("spot")).sum()).iter_rows())
    changes = np.zeros(len(moves))
    places = dict(moves.with_row_index().group_by("underlying").agg("index").iter_rows())
    for name in exposure.keys() & places.keys():
        changes[places[name]] = exposure[name] * moves["spot"].to_numpy()[places[name]]
    for part in (part for part in valued.parts if part.underlying in places):
        own = moves[places[part.underlying]]
        scenario, held = Scenario(*(own[x].to_numpy() for x in MOVES)), part.rows["units"]
        if "margined" in part.rows and part.rows["margined"].any() and (own["rate"] != 0).any():
            notes.warn("a scenario's rate discounts the options with futures-style margining too")
        with quietly():
            found = pnl(
                *part.nouns, scenario, held, accuracy=part.group.valuation.accuracy, devices="all"
            )
        changes[places[part.underlying]] += np.asarray(found)
    ladder = moves.with_columns(pnl=pl.Series(changes + 0.0, nan_to_null=True))
    for name in ladder.filter(pl.col("pnl").is_null())["underlying"].unique(maintain_order=True):
        notes.warn(f"{name}: some scenarios are beyond its options' range, and have no P&L")
    return ladder


def by_scenario(ladder: pl.DataFrame) -> pl.DataFrame:
    """The whole book's P&L in each scenario, which is null if any underlying's is."""
    total = pl.when(pl.col("pnl").is_not_null().all()).then(pl.col("pnl").sum())
    return ladder.group_by("scenario", maintain_order=True).agg(total.alias("pnl"))


def tail_risk(totals: pl.DataFrame, confidences: Sequence[float]) -> pl.DataFrame:
    """The value at risk and the expected shortfall of equally likely scenarios, as losses.

    The tail is the worst 1 - `confidence` of the scenarios. The value at risk is the least loss in
    it, and the shortfall is its mean, in which the last scenario may count in part.
    """
    losses = np.sort(-totals["pnl"].to_numpy())[::-1]
    rows: list[tuple[float, float | None, float | None]] = []
    for confidence in confidences:
        size = round((1 - confidence) * len(losses), 9)
        if totals["pnl"].has_nulls() or not size:
            rows.append((confidence, None, None))
            continue
        shares = np.clip(size - np.arange(len(losses)), 0, 1)
        rows.append((confidence, float(losses[math.ceil(size) - 1]), float(shares @ losses / size)))
    names = "confidence", "value_at_risk", "expected_shortfall"
    return pl.DataFrame(rows, dict.fromkeys(names, pl.Float64), orient="row")
