"""Rows that say they are on a future, or that their premium is margined as a future is."""

import polars as pl

from jaxmellin.files.cells.columns import key_of
from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.cells.reader import ColumnReader, with_problem
from jaxmellin.files.errors import quoted
from jaxmellin.spelling import name_column

_MARGINED = r"^(?:fut(?:ures?)?|fsm|margined|mtm|deferred|variation)"
_MARGINED += r"(?:\W*(?:style|type))?(?:\W*margin\w*)?$"
_PAID = r"^(?:equity|eqty|stock|premium|up\W*front|paid|spot|traditional|standard|no$|false$)"
_NAMES_OF_FUTURES = ("fut", "futexp", "futureexpiry", "futuresexpiry", "futuresmonth")
_DESCRIPTIONS = ("product", "type", "producttype", "instrument", "instrumenttype", "sectype")
_EARLY = ("american", "bermudan")


def on_futures(reader: ColumnReader, market: dict[str, pl.Series]) -> dict[str, pl.Series]:
    """The market, with no spot where `underlying_type` is a future. A lone spot is its price."""
    if "underlying_type" not in reader.positions:
        return market
    kinds = tidy(reader.cells("underlying_type")).str.to_lowercase()
    rows = kinds.str.contains(r"\b(?:fut|futures?|fwd|forward)\b|^f$").fill_null(False)
    forward = market["forward"].fill_null(market["spot"].set(~rows, None))
    return market | {"forward": forward, "spot": market["spot"].set(rows, None)}


def is_in_doubt(reader: ColumnReader, rows: dict[str, pl.Series]) -> pl.Series:
    """The rows with early exercise that do not say if it is into their spot or their forward."""
    has_both = rows["spot"].is_not_null() & rows["forward"].is_not_null()
    return has_both & rows["style"].is_in(_EARLY) & ~reader.is_filled("underlying_type")


def check_carry(reader: ColumnReader, rows: dict[str, pl.Series]) -> None:
    """Warn of rows that grow at the rate, as a share does, but look like currencies or futures."""
    if reader.has("dividend_yield") or reader.has("foreign_rate"):
        return
    at_rate = rows["forward"].is_null() & (rows["dividend_yield"] == 0)
    if (at_rate & rows["foreign"].is_not_null()).any():
        advice = f"name it with {name_column('foreign_rate')}, or give a forward"
        reader.notes.warn(f"currency pairs were valued with a foreign rate of 0; {advice}")
    table = reader.table
    for k, key in enumerate(map(key_of, table.names)):
        if key in _NAMES_OF_FUTURES:
            is_future = table.cells[:, k].is_not_null()
        elif key in _DESCRIPTIONS and table.cells.dtypes[k] == pl.String:
            is_future = table.cells[:, k].str.contains(r"(?i)\b(?:futures?|fop)\b")
        else:
            continue
        if (at_rate & is_future).any():
            reader.notes.warn(
                f"{quoted(table.header[k])} speaks of futures, but the rows were valued on a spot "
                f"with no yield; see {name_column('forward')}"
            )


def read_margining(reader: ColumnReader) -> pl.Series:
    """Which rows have futures-style margining."""
    words = tidy(reader.cells("margining")).str.to_lowercase()
    margined = words.str.contains(_MARGINED).fill_null(False)
    unknown = (
        reader.is_filled("margining") & ~margined & ~words.str.contains(_PAID).fill_null(False)
    )
    reader.demand("margining", unknown, "futures-style or equity-style")
    if margined.any():
        reader.notes.append("rows with futures-style margining were not discounted")
    return margined


def with_margining(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows with no discounting where they are `margined`, and with the same forwards.

    An option on a future then gains nothing by early exercise (Lieu 1990).
    """
    if "margined" not in rows:
        return rows
    margined, style, rate = pl.col("margined"), pl.col("style"), pl.col("rate")
    on_spot = ~rows["on_futures"] if "on_futures" in rows else pl.lit(True)
    unpriced = margined & on_spot & style.is_in([*_EARLY, "perpetual"])
    rows = with_problem(
        rows, unpriced, "futures-style margining with early exercise needs a future"
    )
    return rows.with_columns(
        pl.col("^on_(rate|dividend_yield).*$") & ~margined,
        style=pl.when(margined & style.is_in(_EARLY)).then(pl.lit("european")).otherwise(style),
        rate=pl.when(margined).then(0.0).otherwise(rate),
        dividend_yield=pl.col("dividend_yield") - pl.when(margined).then(rate).otherwise(0.0),
    )


def with_margined_rho(results: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """The results, in which the rate of a `margined` row moves nothing but its forward."""
    if "margined" not in rows or "rho" not in results:
        return results
    on_futures = rows["on_futures"] if "on_futures" in rows else pl.lit(False)
    rho = pl.when(on_futures).then(0 * pl.col("rho").abs()).otherwise(-pl.col("dividend_rho"))
    return results.with_columns(rho=pl.when(rows["margined"]).then(rho).otherwise("rho"))
