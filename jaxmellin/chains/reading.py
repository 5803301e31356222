"""The verb `read_chain`."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import polars as pl

import jaxmellin as jm
from jaxmellin.calibration.curves import Curves
from jaxmellin.calibration.result import Calibration
from jaxmellin.chains.clean import cleaning, valuing
from jaxmellin.chains.clean.cleaning import KEPT, Windows
from jaxmellin.chains.layouts import header_score
from jaxmellin.chains.parse.listing import MOST_QUOTES, Listing, parse_listing
from jaxmellin.contracts import American, European
from jaxmellin.engines.engine import Request
from jaxmellin.engines.selection import row_for
from jaxmellin.files.dialect import DateOrder, DecimalMark, Dialect, Unit, given
from jaxmellin.files.explaining import conclude, is_explaining
from jaxmellin.files.formats.source import Origin, as_origins, read_whole
from jaxmellin.files.markets.curves import read_curves
from jaxmellin.files.markets.dividends import read_dividends
from jaxmellin.files.notes import Notes
from jaxmellin.market import AnyMarket, Dividends, Market
from jaxmellin.models.base import Model, dynamics_of
from jaxmellin.models.dynamics import Increments
from jaxmellin.verbs.warning import warn

# In vol. No model fits closer, so a tighter spread than this earns little more weight.
_MODEL_ERROR = 0.005
_SHOWN = ("expiry_date", "expiry", "strike", "is_call", "bid", "ask", "forward", "discount")


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """Cleaned quotes, as European options out of the money, sorted by expiry and strike.

    Attributes:
        contract: The options.
        market: The spot, and the rate and yield that give each its forward and discount factor.
        prices: Their mid prices, less the value of early exercise if they were American.
        vols: The implied vols of the `prices`.
        bid_vols: The implied vols of the bids.
        ask_vols: The implied vols of the asks.
        weights: For `calibrate`. They are smaller where the spread is wide.
        curves: `spot`, `expiries`, `forwards` and `discounts`, with `market(expiry)`.
        date: The quote date, or None if the file has no dates.
        style: That of the quotes in the file.
        dropped: How many quotes were left out, by reason.
        quotes: A polars DataFrame of every quote in the file, with its `line` and why it was
            `dropped`.
        notes: What was inferred or assumed.
        american: For American quotes, the contract and market that make `calibrate` use the
            model's own premiums. Otherwise None. Its spot is `solved_spot`. It has the `dividends`
            as fractions of that spot, which suits the `vols` and lets strikes share their work.
        underlying: The symbol that the file names or that was chosen, or None if it is not known.
        solved_spot: The spot that the nearest forwards imply, at which early exercise and
            dividends were valued. The file's own, `curves.spot`, can be of another moment.
        dividends: Those that were given and fall by the last expiry, at the times that were used.
            They are part of the forwards. None if there are none.
        rate_errors: The standard error of the rate at each of `curves.expiries`; 0 if it was given.
        as_quoted: For American quotes, the contract, the market with its cash dividends, and the
            Black-Scholes vols that together give the mids back. Otherwise None.
        warnings: The doubts about what was read, which could make a fit wrong.

    >>> import jaxmellin as jm
    >>> table = {"strike": [90, 100, 110], "expiry": [0.5] * 3, "vol": [0.22, 0.2, 0.18]}
    >>> chain = jm.read_chain(table, spot=100, rate=0.03)
    >>> chain.contract.is_call.tolist(), chain.vols.tolist()
    ([False, False, True], [0.22, 0.2, 0.18])
    """

    contract: European
    market: Market
    prices: np.ndarray
    vols: np.ndarray
    bid_vols: np.ndarray
    ask_vols: np.ndarray
    weights: np.ndarray
    curves: Curves
    date: datetime.date | None
    style: Literal["american", "european"]
    dropped: dict[str, int]
    quotes: pl.DataFrame
    notes: list[str]
    american: tuple[American, AnyMarket] | None = None
    underlying: str | None = None
    solved_spot: float | None = None
    dividends: Dividends | None = None
    rate_errors: np.ndarray | None = None
    as_quoted: tuple[American, AnyMarket, np.ndarray] | None = None
    warnings: Sequence[str] = ()

    def __repr__(self) -> str:
        return (
            f"Chain({len(self.vols)} of {len(self.quotes)} {self.style} quotes, "
            f"date={self.date}, spot={self.curves.spot:g}, dropped={self.dropped})"
        )

    def calibrate(self, start: Model | type[Model], **keywords: Any) -> Calibration:
        """Fit a model to these quotes, as `jaxmellin calibrate` does.

        The fit has the chain's `weights`, and the band of its bids and asks if there are any.
        American quotes are fitted with the model's own premiums, if it can value early exercise.

        Args:
            start: A model, or a class of model such as `Heston` or `Surface`.
            **keywords: Those of `calibrate`, which replace the chain's, as in `weights=None`.

        Returns:
            A `Calibration`, whose rows are those of `contract`.

        >>> import jaxmellin as jm
        >>> table = {"strike": [90, 100, 110], "expiry": [0.5] * 3, "vol": [0.22, 0.2, 0.18]}
        >>> chain = jm.read_chain(table, spot=100, rate=0.03)
        >>> print(f"{chain.calibrate(jm.BlackScholes).model.vol:.4f}")
        0.2000
        """
        kind = start if isinstance(start, type) else type(start)
        american = self.american if has_own_premiums(kind) else None
        contract, market = american or (self.contract, self.market)
        own: dict[str, Any] = {"contract": contract, "market": market}
        own |= {"vols": self.vols, "weights": self.weights}
        if has_spreads(self):
            own |= {"bid_vols": self.bid_vols, "ask_vols": self.ask_vols}
        return jm.calibrate(start, **own | keywords)


def has_spreads(chain: Chain) -> bool:
    """Whether a chain has bids and asks, where a plain table has one price or vol a quote."""
    return bool((chain.ask_vols > chain.bid_vols).any())


def has_own_premiums(kind: type) -> bool:
    """Whether a class of model values early exercise by its own dynamics."""
    if not issubclass(kind, Model) or dynamics_of(kind).increments == Increments.DEPENDENT:
        return False
    return row_for(Request(American, kind)) is not None


def read_chain(
    path: Origin,
    *,
    date: datetime.date | str | None = None,
    spot: float | str | None = None,
    rate: float | str | None = None,
    dividend_yield: float | str | None = None,
    style: str | None = None,
    dividends: Origin | Dividends | None = None,
    underlying: str | None = None,
    min_days: float | None = None,
    max_days: float | None = None,
    min_moneyness: float | None = None,
    max_moneyness: float | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
    vol_unit: Unit | None = None,
    rate_unit: Unit | None = None,
    curve: Origin | Sequence[Origin] | None = None,
    expiry: datetime.date | float | str | None = None,
    expiry_time: datetime.time | str | None = None,
    sheet: str | int | None = None,
    columns: Mapping[str, str | int | None] | Sequence[str] | None = None,
    fail_on_warning: bool = False,
) -> Chain:
    """Read an option chain, infer its forwards, and clean its quotes for `calibrate`.

    What neither the file nor a keyword gives of the market comes from put-call parity,
    call - put = D (F - K). American quotes lose the value of early exercise. Of each strike, the
    side that is out of the money is kept.

    Args:
        path: A vendor's download or a plain table of prices or vols: the path of a CSV, Excel, JSON
            or Parquet file, a polars or pandas DataFrame, or a mapping of columns.
        date: The quote date, perhaps with a time. It chooses among a file's several.
        spot: The underlying's price. Like the next three, it overrides the file.
        rate: The continuously compounded rate, such as 0.05 or "5%".
        dividend_yield: The continuously compounded yield.
        style: "american" or "european".
        dividends: A table of dividends by `ex_date`, `amount` or `fraction`, and any underlying;
            or a `Dividends`, whose times are taken as they are.
        underlying: The one to take from a file of several.
        min_days: The nearest expiry to keep. The default is 7.
        max_days: The furthest expiry to keep. The default is 1,830.
        min_moneyness: The least strike over forward to keep. The default is 5 deviations below.
        max_moneyness: The largest strike over forward to keep. The default is 5 deviations above.
        encoding: That of a text file, such as "cp1251".
        decimal: "point" or "comma", for numbers such as 1,234.
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/2025.
        vol_unit: "decimal" or "percent", for a vol such as 20.
        rate_unit: "decimal" or "percent", for a rate or a yield such as 5.
        curve: Tables of rates, discount factors or yields, by tenor or date.
        expiry: Years, a tenor such as "3M" or a date, for a file that gives no expiry.
        expiry_time: The time of day of expiries that have none, such as "16:00".
        sheet: The sheet of a workbook, or the file in a zip archive.
        columns: For each of our names, the file's header or column number, or None to leave that
            column out. A list of texts such as "strike=Basis" does too.
        fail_on_warning: Whether a doubt about what was read is an error, and not a warning.

    Returns:
        The cleaned quotes and their market, with an account of those that were dropped.

    Raises:
        ValueError: If the file cannot be used. The message names the keywords that it needs.

    >>> import jaxmellin as jm
    >>> table = {"strike": [90, 100, 110], "expiry": [0.5] * 3, "vol": [0.24, 0.2, 0.0]}
    >>> jm.read_chain(table, spot=100, rate=0.03)
    Chain(2 of 3 european quotes, date=None, spot=100, dropped={'no quote': 1})
    """
    dialect = Dialect.of(locals())
    windows = Windows(min_days, max_days, min_moneyness, max_moneyness)
    flags = given(quote_date=date, spot=spot, rate=rate, dividend_yield=dividend_yield)
    flags |= given(style=style, underlying=underlying, expiry=expiry)
    notes = Notes()
    calendar = read_dividends(as_table(dividends), dialect, notes)
    curves = read_curves(as_origins(curve), flags, dialect, notes)
    table = read_whole(path, header_score, dialect, notes, MOST_QUOTES)
    listing = parse_listing(table, flags, calendar, curves, dialect, notes)
    if is_explaining.get():
        notes.insert(0, listing.describe())
        conclude(notes, fail_on_warning=False)
    chain = _clean(listing, windows)
    conclude(notes, fail_on_warning=fail_on_warning)
    for text in chain.warnings:
        warn(text)
    return chain


def as_table(dividends: Origin | Dividends | None) -> Origin | None:
    """One schedule of `Dividends` as a table, or None if it pays nothing. A table stays."""
    if not isinstance(dividends, Dividends):
        return dividends
    fractions = 0.0 if dividends.fractions is None else dividends.fractions
    parts = (
        np.atleast_1d(np.asarray(x, float)) for x in (dividends.times, dividends.amounts, fractions)
    )
    times, amounts, shares = np.broadcast_arrays(*parts)
    if times.ndim > 1:
        raise ValueError(f"dividends must be one schedule, not an array of shape {times.shape}")
    if not (pays := (amounts != 0) | (shares != 0)).any():
        return None
    return {"ex_date": times[pays], "amount": amounts[pays], "fraction": shares[pays]}


def _clean(listing: Listing, windows: Windows) -> Chain:
    """Give a listing its market and its vols, and drop the quotes that are not to be fitted."""
    rows, inferred = valuing.with_market(listing)
    rows = cleaning.drop_by_expiry(rows, windows, listing.notes)
    rows = cleaning.drop_in_the_money(rows)
    # A vol is the same for both sides, so it is given the one that is out of the money.
    outside = pl.col("strike") >= pl.col("forward")
    rows = rows.with_columns(is_call=pl.when(KEPT).then(outside).otherwise("is_call"))
    rows = valuing.with_european_vols(rows, listing, inferred)
    rows = cleaning.drop_by_moneyness(rows, windows)
    rows = valuing.drop_arbitrage(rows, listing, inferred.curves)

    kept = cleaning.require_some(rows).sort("expiry", "strike")
    names = ("strike", "expiry", "is_call", "price", "vol", "bid_vol", "ask_vol")
    strike, expiry, is_call, price, vol, bid, ask = (kept[n].to_numpy(writable=True) for n in names)
    weights = 1 / (1 + ((ask - bid) / (2 * _MODEL_ERROR)) ** 2)
    american = as_quoted = None
    if listing.american:
        early, carry = American(strike, expiry, is_call), inferred.implied
        american = early, carry.with_fractions(expiry)
        as_quoted = early, carry.market(expiry), kept["american_vol"].to_numpy(writable=True)
    return Chain(
        contract=European(strike, expiry, is_call),
        market=inferred.curves.market(expiry),
        prices=price,
        vols=vol,
        bid_vols=bid,
        ask_vols=ask,
        weights=weights / weights.mean(),
        curves=inferred.curves,
        date=listing.date,
        style="american" if listing.american else "european",
        dropped=cleaning.counts(rows),
        quotes=rows.select(listing.layout.table.lines.alias("line"), *_SHOWN, "vol", "dropped"),
        notes=[listing.describe(), *listing.notes],
        american=american,
        underlying=listing.underlying,
        solved_spot=inferred.implied.curves.spot,
        dividends=listing.cash.as_dividends() if len(listing.cash.times) else None,
        rate_errors=inferred.rate_errors,
        as_quoted=as_quoted,
        warnings=listing.notes.warnings,
    )
