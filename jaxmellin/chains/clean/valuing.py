"""The implied vols of a chain's quotes."""

import numpy as np
import polars as pl

from jaxmellin.calibration.butterflies import offenders
from jaxmellin.calibration.curves import Curves
from jaxmellin.chains.clean.cleaning import KEPT, drop, drop_unusable, require_some
from jaxmellin.chains.infer.exercise import OptionTerms, as_european, implied_vols, prices
from jaxmellin.chains.infer.forwards import InferredMarket, infer_curves
from jaxmellin.chains.parse.listing import Listing
from jaxmellin.contracts import American, European, Vanilla
from jaxmellin.engines.settings import Accuracy
from jaxmellin.files.errors import FileError
from jaxmellin.market import AnyMarket, Market
from jaxmellin.status import Status

_ALLOWANCE = 0.005  # in vol: the spread that a single price is taken to have


def with_market(listing: Listing) -> tuple[pl.DataFrame, InferredMarket]:
    """The quotes with the unusable ones marked, and each one's `forward` and `discount`."""
    rows = drop_unusable(listing.rows, listing.notes)
    usable = require_some(rows)
    try:
        inferred = infer_curves(listing, usable)
    except FileError as error:
        if bad := rows["problem"].drop_nulls().to_list():  # which may be the true cause
            raise FileError(f"{error} (unreadable rows: {len(bad):,}; {bad[0]})") from None
        raise
    live = pl.when(pl.col("expiry") > 0).then("expiry")
    expiry = rows.select(live).to_series().to_numpy()
    spot, rate, dividend_yield, _ = vars(inferred.curves.market(expiry)).values()
    forward, discount = spot * np.exp((rate - dividend_yield) * expiry), np.exp(-rate * expiry)
    return rows.with_columns(forward=_column(forward), discount=_column(discount)), inferred


def quoted_vols(listing: Listing, accuracy: Accuracy) -> tuple[pl.DataFrame, Vanilla, AnyMarket]:
    """Every quote's market, the vols of its bid, mid and ask in its own style, and a status.

    The vols are solved at `spot`, `rate` and `dividend_yield`, with any cash dividends on top.
    The contract and the market that they were solved in come with them.
    """
    rows, inferred = with_market(listing)
    options = _options(rows)
    style = American if listing.american else European
    market = inferred.implied.market(options.expiry)
    bid, ask = (rows[side].to_numpy() for side in ("bid", "ask"))
    vols = {
        name: implied_vols(style(*options), market, price, accuracy)
        for name, price in (("bid_vol", bid), ("implied_vol", (bid + ask) / 2), ("ask_vol", ask))
    }
    messages = {int(status): status.message for status in Status}
    status = pl.Series(vols["implied_vol"][1]).replace_strict(messages)
    # A duplicate is as good a quote as the one that is kept.
    status = rows["problem"].fill_null(rows["dropped"].replace("duplicate", None)).fill_null(status)
    known = pl.col("dropped").is_in(["duplicate", "one-sided", "crossed"]).fill_null(True)
    results = rows.select(
        years="expiry",
        **_market_columns(market, rows),
        forward="forward",
        discount="discount",
        bid_vol=pl.when(known).then(_column(vols["bid_vol"][0])),
        implied_vol=pl.when(status == "ok").then(_column(vols["implied_vol"][0])),
        ask_vol=pl.when(known).then(_column(vols["ask_vol"][0])),
        status=status,
    )
    return results, style(*options), market


def with_european_vols(
    rows: pl.DataFrame, listing: Listing, inferred: InferredMarket
) -> pl.DataFrame:
    """Add `price`, `vol`, `bid_vol` and `ask_vol` to the kept quotes, as if they were European.

    American quotes also get their mids' own `american_vol`.
    """
    kept = rows.select(KEPT).to_series().to_numpy()
    chosen = rows.filter(KEPT)
    options, curves = _options(chosen), inferred.curves
    contract, market = European(*options), curves.market(options.expiry)
    if listing.kind == "vols":
        vol = chosen["vol"].to_numpy()
        found = {"price": prices(contract, market, vol, "standard"), "vol": vol}
        found |= {"bid_vol": vol, "ask_vol": vol}
    else:
        bid, ask = (chosen[side].to_numpy() for side in ("bid", "ask"))
        quotes = {"vol": (bid + ask) / 2, "bid_vol": bid, "ask_vol": ask}
        found = {}
        if listing.american:
            solved = {n: as_european(options, x, inferred.implied) for n, x in quotes.items()}
            found["american_vol"] = solved["vol"][0]
            quotes = {n: price for n, (_, price) in solved.items()}
        found |= {n: implied_vols(contract, market, x, "standard")[0] for n, x in quotes.items()}
        found["price"] = quotes["vol"]

    def spread_out(values: np.ndarray) -> pl.Series:
        column = np.full(len(rows), np.nan)
        column[kept] = values
        return _column(column)

    rows = rows.with_columns(**{name: spread_out(values) for name, values in found.items()})
    return drop(rows, "arbitrage", pl.any_horizontal(pl.col(list(found)).is_null()))


def drop_arbitrage(rows: pl.DataFrame, listing: Listing, curves: Curves) -> pl.DataFrame:
    """Drop the quotes that allow arbitrage between strikes. A table of vols is taken as it is."""
    if listing.kind == "vols":
        return rows
    kept = rows.with_row_index().filter(KEPT).sort("expiry", "strike")
    strike, expiry, _ = _options(kept)
    allowance = _ALLOWANCE * (listing.kind == "prices")
    calls, market = European(strike, expiry, np.True_), curves.market(expiry)
    bid, ask = (
        prices(calls, market, np.maximum(kept[side].to_numpy() + shift, 0), "standard")
        / kept["discount"].to_numpy()
        for side, shift in (("bid_vol", -allowance), ("ask_vol", allowance))
    )
    guilty = np.zeros(len(rows), bool)
    for group in (np.flatnonzero(expiry == time) for time in np.unique(expiry)):
        forward = kept["forward"][int(group[0])]
        found = offenders(strike[group], bid[group], ask[group], forward)
        guilty[kept["index"].to_numpy()[group[found]]] = True
    return drop(rows, "arbitrage", pl.Series(guilty))


def _market_columns(market: AnyMarket, rows: pl.DataFrame) -> dict[str, pl.Expr]:
    """The `spot`, `rate` and `dividend_yield` of each quote that has a forward."""
    spot, rate = [*vars(market).values()][:2]
    dividend_yield = market.dividend_yield if isinstance(market, Market) else rate
    found = {"spot": spot, "rate": rate, "dividend_yield": dividend_yield}
    live = pl.col("forward").is_not_null()
    return {n: pl.when(live).then(_column(np.broadcast_to(x, len(rows)))) for n, x in found.items()}


def _options(rows: pl.DataFrame) -> OptionTerms:
    calls = rows["is_call"].cast(pl.Boolean).fill_null(False)
    return OptionTerms(rows["strike"].to_numpy(), rows["expiry"].to_numpy(), calls.to_numpy())


def _column(values: object) -> pl.Series:
    """Numbers as a column, with null for NaN."""
    return pl.Series(np.asarray(values, float), nan_to_null=True)
