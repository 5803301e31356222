"""Options on coins, whose prices may be in the coin itself or in dollars."""

import numpy as np
import polars as pl

from jaxmellin.chains.infer import parity
from jaxmellin.files.cells import symbols
from jaxmellin.files.errors import FileError
from jaxmellin.files.notes import Notes
from jaxmellin.spelling import name_column

# BTC-14MAR24-72250-C, XRP_USDC-14MAR24-0d625-C, or BTC-14MAR24-72250-C-USDT.
INSTRUMENT = symbols.Notation(
    r"^(?P<root>[A-Z_]+)-(?P<day>\d{1,2}[A-Z]{3}\d\d)-(?P<strike>\d+(?:[D.]\d+)?)-(?P<type>[CP])"
    r"(?:-(?P<money>USD[CT]))?$",
    date=pl.col("day").str.zfill(7).str.to_date("%d%b%y", strict=False),
    strike=pl.col("strike").str.replace("D", "."),
    root=pl.concat_str("root", "money", separator="_", ignore_nulls=True).replace("", None),
)
_LIVE = pl.col("dropped").is_null() & (pl.col("expiry") > 0)
_DEAR = 100  # of a coin this dear, a chain has some price above a dollar
_FEWEST_PAIRS = 3


def in_dollars(rows: pl.DataFrame, notes: Notes) -> pl.DataFrame:
    """The rows with their bids and asks in dollars, whichever they were in."""
    quoted = rows.filter(_LIVE, pl.col("ask") > 0)
    # Roots such as SOL_USDC are quoted in that currency.
    if quoted.is_empty() or quoted["root"].str.contains("_").all():
        return rows
    if not _are_in_coin(quoted, notes):
        notes.append("the prices are in dollars, since they cannot be in coin")
        return rows
    if quoted["forward"].is_null().all():
        raise FileError(
            "the prices are in coin, so the column underlying_price is needed; "
            f"see {name_column('forward')}"
        )
    notes.append("prices in coin were converted at each expiry's forward")
    rows = _at_own_forwards(rows, notes)
    unit = pl.col("forward") * (-pl.col("rate") * pl.col("expiry")).exp()
    return rows.with_columns((pl.col("bid", "ask") * unit).fill_null(0))


def _are_in_coin(quoted: pl.DataFrame, notes: Notes) -> bool:
    """Whether fewer prices are out of their bounds if in coin than if in dollars."""
    strike, ask = pl.col("strike"), pl.col("ask")
    level = pl.coalesce("forward", "spot", strike.median())
    most = pl.when("is_call").then(level).otherwise(strike)
    least = pl.when("is_call").then(level - strike).otherwise(strike - level)
    least = pl.when(pl.coalesce("forward", "spot").is_not_null()).then(least)

    def misfits(unit: pl.Expr) -> pl.Expr:
        return (((pl.col("bid") + ask) / 2 * unit > most) | (ask * unit < 0.8 * least)).sum()

    counts = quoted.select(coin=misfits(level), dollars=misfits(pl.lit(1)), level=level.median())
    as_coin, as_dollars, price = counts.row(0)
    if as_coin == as_dollars and price < _DEAR:
        notes.warn("the prices could be in dollars, but were taken to be in coin")
    return as_coin <= as_dollars


def _at_own_forwards(rows: pl.DataFrame, notes: Notes) -> pl.DataFrame:
    """Move the forwards to where the quotes put them, if they mostly disagree.

    In coin a call less its put is 1 - K / F, whatever the rate. A summary's forwards and marks can
    be older than its bids and asks, and then all expiries are off alike.
    """
    bid, ask = pl.col("bid"), pl.col("ask")
    quotes = rows.filter(_LIVE, bid > 0, ask >= bid, pl.col("forward") > 0)
    quotes = quotes.with_columns(mid=(bid + ask) / 2, half=(ask - bid) / 2)
    quotes = quotes.unique(["expiry", "strike", "is_call"], maintain_order=True)
    both = quotes.filter("is_call").join(quotes.filter(~pl.col("is_call")), ["expiry", "strike"])
    both = both.with_columns(share=1 - pl.col("mid") + pl.col("mid_right"))
    stated = pl.col("forward").filter(_LIVE).median().over("expiry")
    levels = dict(rows.select("expiry", stated).unique().rows())
    found = {}
    for (expiry,), pairs in both.filter(pl.col("share") > 0).group_by("expiry"):
        strike, share = (pairs[name].to_numpy() for name in ("strike", "share"))
        noise = ((pairs["half"] + pairs["half_right"]).to_numpy() + 1e-5) * strike / share**2
        seen = parity.Pairs(strike, strike / share - strike, noise, 0 * noise)
        forward, support = parity.fit_forward(seen, 1.0)
        if support >= _FEWEST_PAIRS:
            found[expiry] = forward / levels[expiry] - 1, parity.forward_leeway(seen) / forward
    off = {expiry: shift for expiry, (shift, leeway) in found.items() if abs(shift) > leeway}
    if 2 * len(off) <= len(found):
        return rows
    usual = float(np.median(list(off.values())))
    tell = notes.warn if abs(usual) > 0.02 else notes.append
    tell(f"the quotes imply forwards {usual:+.2%} from the file's, and were trusted over them")
    # An expiry whose own pairs are few or wide moves as the others do.
    own = {expiry: x for expiry, (x, leeway) in found.items() if leeway < abs(usual) / 2}
    shift = pl.Series([own.get(expiry, usual) for expiry in rows["expiry"]])
    return rows.with_columns(forward=stated * (1 + shift))
