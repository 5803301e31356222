"""Read any layout of chain into one list of quotes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date, time

import numpy as np
import polars as pl

from jaxmellin.chains.clean.cleaning import KEPT
from jaxmellin.chains.layouts import layout_of
from jaxmellin.chains.layouts.base import Layout
from jaxmellin.chains.parse import apart, finding, reshaping, snapshots, terms, timing, underlyings
from jaxmellin.chains.parse.finding import ChainColumns, QuoteKind
from jaxmellin.chains.parse.snapshots import Snapshot
from jaxmellin.files.books import carry
from jaxmellin.files.cells import sense
from jaxmellin.files.cells.account import account
from jaxmellin.files.cells.columns import header_score, underlying_name
from jaxmellin.files.cells.numbers import ParsedNumbers
from jaxmellin.files.cells.renaming import renamed
from jaxmellin.files.cells.roots import EUROPEAN_ROOTS
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError, bad_setting
from jaxmellin.files.markets.curves import CurveFiles, average
from jaxmellin.files.markets.dividends import NO_CASH, Calendar, Cash
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table
from jaxmellin.spelling import name_column, setting

MARKET = ("spot", "forward", "rate", "dividend_yield")
MOST_QUOTES = 1_000_000  # rows, since a chain is held whole


@dataclass(frozen=True)
class Listing:
    """A chain's quotes as the file gives them.

    `rows` has `expiry` in years, `expiry_date`, `strike`, `is_call`, `bid`, `ask`, `vol`, the
    `MARKET` columns (null where not known), and `dropped`: why a quote is of no use, or null.
    """

    layout: Layout
    rows: pl.DataFrame
    kind: QuoteKind
    american: bool
    date: date | None
    underlying: str | None
    cash: Cash
    flags: Collection[str]  # the names of those that were given
    notes: Notes
    stated: Collection[str] = ()  # the fields that a column of the file gives as they are

    def describe(self) -> str:
        """How the file was understood."""
        style = "American" if self.american else "European"
        return f"read the {self.layout.name} layout, with {style} {self.kind}"


def parse_listing(
    table: Table,
    given: Mapping[str, str],
    calendar: Calendar | None,
    curves: CurveFiles | None,
    dialect: Dialect,
    notes: Notes,
) -> Listing:
    """The quotes in a table. `given` has the flags' texts, which override the file.

    One error names every flag that is needed.
    """
    table, needs = renamed(table, dialect, finding.NAMES), list[str]()
    layout = layout_of(table)(table, dialect, notes)
    reader, kind, named, *_ = found = finding.find(layout, given)
    reader.check_widths()
    asked = timing.asked_for(reader, layout)
    has_expiry = found.has_symbols or reader.has("expiry") or reader.has("days")
    if not (found.has_symbols or {"expiry", "days"} & reader.positions.keys()):
        apart.refuse_months(layout.table)
    if not has_expiry and not timing.supply_expiry(reader, layout, asked):
        advice = f"pass {setting('expiry')}, or {name_column('expiry')}"
        needs.append(f"the file does not give the expiry; {advice}")
    stated = timing.read_column(reader, layout, "expiry", named["date"])
    dates = stated.dt.date().fill_null(named["date"])
    numbers = reader.numbers([*finding.NUMERIC, *finding.VALUES[kind]], dates.is_not_null())
    rows = _identified(finding.quotes(found, numbers), found, dates, given.get("underlying"))

    stamps = timing.stamps(reader, layout, rows)
    snapshot = snapshots.choose(stamps, rows["contract"], asked, needs)
    rows = _with_strays(rows, snapshot, found, given.get("underlying"), needs)
    from_flag = asked is not None and (not stamps.count() or snapshot.moment == asked)
    moment = timing.quote_moment(reader, layout, snapshot.moment, rows, from_flag)
    if moment is None and (dates.count() or not (has_expiry or reader.has("expiry"))):
        needs.append(f"the file does not give the quote date; pass {setting('date')}")
    timed = snapshot.moment is not None and snapshot.moment.time() != time()
    settlement = timing.Settlement(moment, dates, timing.hours(reader, layout, rows, stated, timed))
    rows = rows.with_columns(expiry=settlement.years(reader, numbers))
    own_fields = set(reader.positions)
    if layout.thousandths if "strike" in reader.positions else named["in_doubt"].any():
        strikes = _strikes_in_money(rows, notes)
        own_fields -= set() if strikes.equals(rows["strike"]) else {"strike"}
        rows = rows.with_columns(strike=strikes)
    day = moment.date() if moment else None
    kept = rows.filter(KEPT)
    underlying = underlyings.sole(kept["owner"], kept["name"], given.get("underlying"))
    if curves:
        rows = _on_curves(rows, terms.own_curves(curves, found, underlying), day, needs)
    rows = layout.restate(rows, reader)
    american = kind != "vols" and _is_american(rows, found, needs)
    terms.check_clauses(found, rows, day, american)
    foreign = rows["dropped"].is_in(["not an option", "other underlying"]).fill_null(False)
    problem = reader.first_problems().set(foreign, None)
    if needs := needs + _market_needs(rows.filter(KEPT), sure=problem.count() == 0 or bool(needs)):
        raise FileError(". Also, ".join(needs))

    if layout.spot_is_certain:  # a vendor's other columns are known to be of no use
        carry.note_unused(reader, notes, but=("vol",))
    if problem.count():
        first = problem.is_not_null().arg_true()[0]
        place = layout.table.place(first)
        # A few are as likely to be totals or futures, and losing them changes little.
        lines = layout.table.lines
        bad = lines.filter(problem.is_not_null()).n_unique()
        tell = notes.warn if bad > max(1, lines.n_unique() / 20) else notes.append
        tell(f"the first unreadable quote is at {place}: {problem[first]}")
    unreadable = pl.when(problem.is_not_null()).then(pl.lit("unreadable")).otherwise("dropped")
    rows = rows.with_columns(dropped=unreadable, problem=problem)
    _check(found, rows, numbers)
    cash = NO_CASH
    if calendar:
        # An option's root can differ from the name of its underlying.
        family = kept["owner"].replace(EUROPEAN_ROOTS)
        own = [given.get("underlying"), *kept["name"].head(1), *family.head(1)]
        entries = calendar.of_one([name for name in own if name])
        times = settlement.ex_times(entries, layout, kept["expiry"])
        cash = Cash.within(times, entries, rows["expiry"])
        when = ", ".join(f"{years:.7f}" for years in np.sort(cash.times))
        when = when and f", at {when} years"
        notes.append(f"{len(cash.times)} dividends fall before the last expiry{when}")
    flags = {*given, *(curves.pillars if curves else ())}
    _account(found)
    return Listing(layout, rows, kind, american, day, underlying, cash, flags, notes, own_fields)


def _check(found: ChainColumns, rows: pl.DataFrame, numbers: Mapping[str, ParsedNumbers]) -> None:
    """Check that the kept quotes are of one chain, and that their market makes sense."""
    reader, layout, kept = found.reader, found.layout, rows.with_row_index().filter(KEPT)
    read = {*reader.positions.values(), *found.others, *layout.own_columns}
    apart.check(layout.table.with_rows(kept["index"]), read, kept["contract"], layout.notes)
    level = kept.select(pl.coalesce("forward", "spot").median()).item()
    sense.check_strikes(reader, pl.repeat(level or 0.0, len(kept), eager=True), kept["strike"])
    for name in ("rate", "dividend_yield"):
        sense.check_rate(reader, name, numbers[name])


def _account(found: ChainColumns) -> None:
    """Say what each of the file's columns was read as."""
    reader, layout = found.reader, found.layout
    for k, name in enumerate(layout.names):
        if k in layout.own_columns:
            reader.reasons[k] = "the vendor's name for it"
        elif (
            found.has_symbols
            and k not in reader.positions.values()
            and header_score(["expiry"], [name])
        ):
            reader.reasons[k] = "only carried along, since the symbols give the expiry"
    account(reader, "chain", found.others | layout.own_columns, layout.names)
    reshaping.account_for_file(layout.notes, "chain", layout.table, layout.file_width)


def _identified(
    rows: pl.DataFrame, found: ChainColumns, dates: pl.Series, chosen: str | None
) -> pl.DataFrame:
    """Add each quote's `root`, its underlying's `name` and `owner`, and its `contract`'s number."""
    named, names, layout = found.named, found.names, found.layout
    roots = named["root"].fill_null(found.roots).fill_null(layout.roots())
    rows = rows.with_columns(
        expiry_date=dates,
        root=roots,
        # The underlying that was chosen is that of a file which names none.
        name=names.fill_null(layout.where(roots.is_null(), underlying_name(chosen or ""))),
        owner=layout.underlyings(names, named["root"].fill_null(names).fill_null(roots)),
        named=named["strike"].set(named["in_doubt"].fill_null(False), None),
        term=found.reader.cells("expiry").cast(pl.String).set(dates.is_not_null(), None),
    )
    span = pl.when(pl.col("expiry_date").is_null()).then("days")
    identity = pl.struct("root", "owner", "expiry_date", "term", span, "strike", "is_call")
    exists = (pl.col("strike") > 0) & (pl.col("is_call").is_not_null() | (found.kind == "vols"))
    return rows.with_columns(contract=pl.when(exists).then(identity.rank("dense")))


def _with_strays(
    rows: pl.DataFrame,
    snapshot: Snapshot,
    found: ChainColumns,
    chosen: str | None,
    needs: list[str],
) -> pl.DataFrame:
    """Add `dropped`, for the quotes that do not belong with the rest."""
    layout = found.layout
    own = layout.unwanted(found.reader)
    roots = rows["root"].fill_null(rows["name"]) if layout.listed else found.roots
    odd = underlyings.is_adjusted(roots) | (own == "non-standard").fill_null(False)
    owners = rows["owner"].set(odd | snapshot.other_date | snapshot.other_time, None)
    reasons = {"other date": snapshot.other_date, "other time": snapshot.other_time}
    counted = rows["contract"].is_not_null()  # and so no line of totals
    asks = None if layout.one_underlying else needs
    others = underlyings.others(owners, counted, chosen, asks)
    reasons |= {"non-standard": odd, "other underlying": others}
    firsts = (pl.when(marked).then(pl.lit(why)) for why, marked in reasons.items())
    return rows.with_columns(dropped=pl.coalesce(*firsts, own))


def _on_curves(
    rows: pl.DataFrame, curves: CurveFiles, day: date | None, needs: list[str]
) -> pl.DataFrame:
    """Give each quote the curves' averages to its expiry, which override the file's columns."""
    if "vol" in curves.pillars:
        raise bad_setting("curve", "has vols, but a chain takes only rates and yields from it")
    if needs:  # which may be for the date
        return rows.with_columns(**dict.fromkeys(curves.pillars, 0.0))
    expiry = rows["expiry"].to_numpy()
    found = {name: average(curve, expiry) for name, curve in curves.on(day).items()}
    return rows.with_columns(**{name: pl.Series(x, nan_to_null=True) for name, x in found.items()})


def _is_american(rows: pl.DataFrame, found: ChainColumns, needs: list[str]) -> bool:
    """Whether the kept quotes are American. If that cannot be told, `needs` says so."""
    kept, advice = rows["dropped"].is_null(), f"pass {setting('style', 'american', 'european')}"
    if found.reader.has("style"):
        styles = set(found.reader.words("style").filter(kept).drop_nulls())
        if len(styles) != 1 or not styles <= {"american", "european"}:
            needs.append(f"a chain must have one style; {advice}")
        return styles == {"american"}
    roots = {root for name in ("root", "name") for root in rows[name].filter(kept).drop_nulls()}
    if (american := found.layout.is_american(roots)) is None:
        needs.append(f"the file does not give the style; {advice}")
    elif american and not roots:
        advice = f"see {setting('style')} if it is an index"
        found.layout.notes.append(f"the file names no underlying, so {advice}")
    return bool(american)


def _market_needs(kept: pl.DataFrame, *, sure: bool) -> list[str]:
    """What put-call parity will not be able to give. Unreadable rows can be the true cause."""
    sides = kept.filter(pl.col("bid") > 0).group_by("expiry_date", "term", "strike")
    if not sure or kept.is_empty() or (sides.agg(pl.n_unique("is_call"))["is_call"] > 1).any():
        return []
    flags = [setting("spot")] * (not kept["spot"].count() + kept["forward"].count())
    flags += [setting("rate")] * (not kept["rate"].count())
    cause = "no call and put share a strike, so put-call parity cannot give the market"
    cause = "a table of vols does not imply its market" if kept["vol"].count() else cause
    return [f"{cause}; pass {' and '.join(flags)}"] if flags else []


def _strikes_in_money(rows: pl.DataFrame, notes: Notes) -> pl.Series:
    """The `strike` of quotes that may have it in thousandths. It goes by the kept ones."""
    strike, kept = rows["strike"], rows.filter(KEPT, pl.col("strike") > 0)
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
        advice = f"see {setting('spot')}"
        notes.warn(f"neither a spot nor the prices show the unit of the strikes; {advice}")
    if not scaled:
        return strike
    notes.append("the strikes were read as thousandths")
    return pl.Series(strike.to_numpy() / 1000, nan_to_null=True)
