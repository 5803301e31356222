"""Read any layout of chain into one list of quotes."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any, Literal

import numpy as np
import polars as pl

from jaxmellin.files import columns
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.dividends import Calendar, Cash
from jaxmellin.files.errors import FileError, quoted
from jaxmellin.files.quotes import straddles, symbols, timing
from jaxmellin.files.reader import ColumnReader
from jaxmellin.files.source import read_whole
from jaxmellin.files.table import Table

Kind = Literal["quotes", "prices", "vols"]

MARKET = ("spot", "forward", "rate", "dividend_yield")
_VALUES: dict[Kind, list[str]] = {"quotes": ["bid", "ask"], "prices": ["price"], "vols": ["vol"]}
_KNOWN = [*MARKET, "bid", "ask", "price", "vol", "type", "style", "strike", "expiry", "days"]
_KNOWN += ["quote_date", "calls", "puts", "contract_symbol", "instrument_name", "exdate"]
HEADER_SCORE = partial(columns.header_score, _KNOWN)
MOST_QUOTES = 1_000_000  # rows, since a chain is held whole


@dataclass(frozen=True)
class Listing:
    """A chain's quotes as the file gives them.

    `rows` has `expiry` in years, `expiry_date`, `strike`, `is_call`, `bid`, `ask`, `vol`, the
    `MARKET` columns (null where not known), and `dropped`: why a quote is of no use, or null.
    """

    table: Table  # with one quote a row
    rows: pl.DataFrame
    layout: str
    kind: Kind
    american: bool
    date: date | None
    cash: Cash
    flags: Collection[str]  # the names of those that were given
    spot_is_certain: bool  # given by the user, and not a vendor's last price
    notes: list[str]

    def describe(self) -> str:
        """How the file was understood."""
        style = "American" if self.american else "European"
        return f"read the {self.layout} layout, with {style} {self.kind}"


def load_table(source: Any, dialect: Dialect, notes: list[str]) -> Table:
    """The table in a file or a DataFrame."""
    return read_whole(source, HEADER_SCORE, dialect.encoding, notes, MOST_QUOTES)


def layout_of(table: Table) -> str:
    """The vendor, judged by the content."""
    keys = set(map(columns.key_of, table.header))
    pattern = (symbols.find_symbols(table.cells) or (None, None))[1]
    if straddles.is_cboe(table):
        return "Cboe"
    if len({"exdate", "cpflag", "strikeprice", "bestoffer"} & keys) >= 3:
        return "OptionMetrics"
    return "plain" if pattern is None else "Deribit" if pattern == symbols.DERIBIT else "Yahoo"


def parse_listing(
    table: Table,
    given: Mapping[str, str],
    calendar: Calendar | None,
    dialect: Dialect,
    notes: list[str],
) -> Listing:
    """The quotes in a table. `given` has the flags' texts, which override the file."""
    layout = layout_of(table)
    last, stamp, index = None, None, False
    if layout == "Cboe":
        last, stamp, index = straddles.read_titles(table, dialect)
    table = straddles.stack(table)
    at, pattern = symbols.find_symbols(table.cells) or (None, symbols.LISTED)
    blank = pl.repeat(None, len(table.cells), dtype=pl.String, eager=True)
    named = symbols.parse_symbols(blank if at is None else table.cells.to_series(at), pattern)
    name_at = columns.find_underlying(columns.without(table.header, at), table.cells)
    reader, kind = _reader(table, layout, (at, name_at), given, dialect, notes)
    reader.check_widths()

    schedule = timing.schedule(reader, layout, named, stamp)
    wanted = ["strike", *MARKET, *_VALUES[kind], "days"]
    numbers = reader.numbers(wanted, schedule.dates.is_not_null())
    rows = {n: reader.number(n, numbers[n], reader.is_filled(n)).fill_nan(None) for n in MARKET}
    rows |= {n: reader.quote(n, numbers[n]) for n in _VALUES[kind]}
    strike = reader.number("strike", numbers["strike"], named["strike"].is_null())
    if layout == "OptionMetrics" and _in_thousandths(strike, rows[_VALUES[kind][-1]], kind):
        strike = pl.Series(strike.to_numpy() / 1000, nan_to_null=True)
    strike = strike.fill_null(named["strike"])
    reader.complain(~((strike > 0) & strike.is_finite()), "strike must be positive")
    typed = kind != "vols" or reader.has("type")
    frame = pl.DataFrame(rows).with_columns(
        expiry=schedule.years(reader, numbers),
        expiry_date=schedule.dates,
        strike=strike,
        is_call=reader.words("type", named["type"]) == "call" if typed else None,
        spot=rows["spot"].fill_null(last) if last else rows["spot"],
    )
    frame = _with_prices(frame, kind, layout, named["root"], reader)

    names = blank if name_at is None else columns.underlying_names(table.cells.to_series(name_at))
    roots = named["root"].fill_null(names)
    special = reader.by_key("ssflag")  # OptionMetrics's mark of a non-standard settlement
    # A name that the file gives beats a root, of which an underlying can have several.
    owners = names.fill_null(roots) if layout == "OptionMetrics" else roots
    odd = roots.str.contains(r"^[A-Z.]+\d$").fill_null(False)  # adjusted and mini contracts
    odd &= layout != "plain" and not odd.all()
    if special is not None:
        odd |= (special == "1").fill_null(False)
    dropped = _strays(owners, odd, layout, given.get("underlying"), schedule.on_other_date)
    american = kind != "vols" and _is_american(reader, layout, roots, index, dropped.is_null())
    problem = reader.first_problems()
    if problem.is_not_null().any():
        first = problem.is_not_null().arg_true()[0]
        notes.append(f"the first unreadable quote is at {table.place(first)}: {problem[first]}")
    unreadable = pl.when(problem.is_not_null()).then(pl.lit("unreadable"))
    frame = frame.with_columns(dropped=unreadable.otherwise(dropped), problem=problem)
    cash = Cash(np.zeros(0), np.zeros(0))
    if calendar:
        # An option's root can differ from the name of its underlying.
        own = [given.get("underlying"), *names.filter(dropped.is_null()).head(1)]
        own.extend(roots.replace(symbols.EUROPEAN_ROOTS).filter(dropped.is_null()).head(1))
        entries = calendar.of_one([name for name in own if name])
        cash = Cash.within(schedule.ex_times(entries, layout), entries["amount"], frame["expiry"])
        notes.append(f"{len(cash.times)} cash dividends fall before the last expiry")
    certain = "spot" in given or layout == "plain"
    return Listing(
        table,
        frame,
        layout,
        kind,
        american,
        schedule.quote_date,
        cash,
        given.keys(),
        certain,
        notes,
    )


def _reader(
    table: Table,
    layout: str,
    taken: tuple[int | None, int | None],
    given: Mapping[str, str],
    dialect: Dialect,
    notes: list[str],
) -> tuple[ColumnReader, Kind]:
    """Find the columns, and what kind of value they quote. Vendors' own vols are never used."""
    renamed = {"exdate": "expiry"}
    if layout == "Deribit":
        renamed = {"underlyingprice": "forward", "estimateddeliveryprice": "spot"}
        renamed |= {"indexprice": "spot"}
    header = [renamed.get(columns.key_of(c), c) for c in columns.without(table.header, *taken)]
    if columns.names_plainly([c for c in header if columns.key_of(c) != "vol"], "vol"):
        header = ["" if columns.key_of(c) == "vol" else c for c in header]  # then it is the volume
    has_symbols = taken[0] is not None

    def has(*names: str) -> bool:
        return columns.header_score(names, header) == len(names)

    priced = has_symbols or has("type") or not has("vol")
    kinds = [kind for kind, names in _VALUES.items() if has(*names) and (priced or kind == "vols")]
    if not kinds:
        raise FileError("no columns for bid and ask, nor for price or implied vol")
    names = [*_VALUES[kinds[0]], *MARKET, "type", "style", "strike", "quote_date"]
    names += ["last_trade"] if has_symbols and layout != "OptionMetrics" else []
    names += [] if has_symbols and layout != "OptionMetrics" else ["expiry", "days"]
    if {"spot", "dividend_yield"} <= given.keys() and layout != "Deribit":
        names.remove("forward")
    # --date chooses among a file's dates, where the other flags replace a column.
    names = [name for name in names if name not in given or name == "quote_date"]
    positions = columns.find_columns(header, names, (), notes)
    needed = [] if has_symbols else ["strike", "type"] if kinds[0] != "vols" else ["strike"]
    needed += [] if has_symbols or "days" in positions else ["expiry"]
    if missing := [name for name in needed if name not in positions]:
        raise FileError(f"no column for {' or '.join(missing)}, and no contract symbols")
    reader = ColumnReader(table, positions, dialect, [])
    reader.add_stand_ins({name: text for name, text in given.items() if name != "underlying"})
    if "spot" in given and not 0 < float(reader.stand_ins["spot"]) < float("inf"):
        raise FileError(f"--spot must be positive, not {quoted(given['spot'])}")
    return dataclasses.replace(reader, notes=notes), kinds[0]


def _in_thousandths(strike: pl.Series, price: pl.Series, kind: Kind) -> bool:
    """OptionMetrics gives strikes times 1000, unless whoever saved the file has divided them."""
    typical, dearest = (float(np.nanmax([0, x])) for x in (strike.median() or 0, price.max() or 0))
    return typical > (10_000 if kind == "vols" else 400 * dearest) and bool((strike % 1 == 0).all())


def _with_prices(
    frame: pl.DataFrame, kind: Kind, layout: str, roots: pl.Series, reader: ColumnReader
) -> pl.DataFrame:
    """Give every kind the columns `bid`, `ask` and `vol`, with prices in the strike's currency."""
    nothing = pl.lit(None, pl.Float64)
    frame = frame.with_columns(pl.when(pl.col(n) > 0).then(n).alias(n) for n in ("spot", "forward"))
    if kind == "vols":
        return frame.with_columns(bid=nothing, ask=nothing)
    if kind == "prices":
        frame = frame.with_columns(bid="price", ask="price").drop("price")
    if layout == "Deribit":
        if frame["forward"].is_null().all():
            raise FileError(
                "Deribit's prices are in coin, so the column underlying_price is needed"
            )
        reader.notes.append("prices in coin were converted at each expiry's forward")
        frame = frame.with_columns(pl.col("rate").fill_null(0))
        unit = pl.col("forward") * (-pl.col("rate") * pl.col("expiry")).exp()
        # Roots such as SOL_USDC are quoted in that currency.
        unit = pl.when(roots.str.contains("_")).then(1).otherwise(unit)
        frame = frame.with_columns((pl.col("bid", "ask") * unit).fill_null(0))
    return frame.with_columns(vol=nothing)


def _strays(
    roots: pl.Series, odd: pl.Series, layout: str, chosen: str | None, other_date: pl.Series
) -> pl.Series:
    """Why a quote does not belong with the rest, or null."""
    family = roots.replace(symbols.EUROPEAN_ROOTS).set(odd | other_date, None)
    names = sorted(family.drop_nulls().unique())
    other = other_date & False
    if chosen is not None and names:
        name = columns.underlying_name(chosen)
        name = symbols.EUROPEAN_ROOTS.get(name, name)
        if name not in names:
            listed = ", ".join(map(quoted, names[:8]))
            raise FileError(f"--underlying {quoted(chosen)} is not in the file, which has {listed}")
        other = (family != name).fill_null(False)
    elif names[1:] and layout != "Cboe":  # whose files are of one underlying, whatever the roots
        listed = ", ".join(map(quoted, names[:8]))
        raise FileError(f"the file has several underlyings ({listed}); pass --underlying")
    reasons = {"other date": other_date, "non-standard": odd, "other underlying": other}
    return pl.select(
        pl.coalesce(pl.when(r).then(pl.lit(n)) for n, r in reasons.items())
    ).to_series()


def _is_american(
    reader: ColumnReader, layout: str, roots: pl.Series, index: bool, kept: pl.Series
) -> bool:
    if reader.has("style"):
        styles = set(reader.words("style").filter(kept).drop_nulls())
        if len(styles) != 1 or not styles <= {"american", "european"}:
            raise FileError("a chain must have one style; pass --style american or european")
        return styles == {"american"}
    if layout == "Deribit":
        return False
    present = set(roots.filter(kept).drop_nulls())
    if present & symbols.EUROPEAN_ROOTS.keys() or (index and "OEX" not in present):
        return False
    if layout in ("Cboe", "Yahoo"):
        return True
    raise FileError("the file does not give the style; pass --style american or european")
