"""A book's risk as tables of text, for the terminal and the page."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import polars as pl

from jaxmellin.positions.assessing import Risk
from jaxmellin.positions.attribution import PARTS
from jaxmellin.positions.totals import AMOUNTS
from jaxmellin.positions.valuing import IS_OK

_HEADINGS = ("Value", "Delta, shares", "Delta, money", "Gamma, 1%", "Vega, point", "Theta, day")
_AMOUNTS = dict(zip(AMOUNTS, (*_HEADINGS, "Rho, point"), strict=True))
_WORST = 5


class Section(NamedTuple):
    """A table with a title."""

    title: str
    rows: list[list[str]]  # the headings first
    words: int = 1  # how many of its first columns are text
    remark: str = ""


def amount(value: float | None, decimals: int = 2) -> str:
    """A number with its thousands marked, or a dash."""
    return "–" if value is None else f"{value:z,.{decimals}f}"


def totals(risk: Risk) -> Section:
    """Each underlying's net Greeks and their sums, marked where they lack a position."""
    table = _with_sums(
        risk.totals, [name for name in (*AMOUNTS, "unvalued") if name != "delta_shares"]
    )
    rows = [
        [
            (row["underlying"] or "–") + " *" * bool(row["unvalued"]),
            *(amount(row[x]) for x in AMOUNTS),
        ]
        for row in table.iter_rows(named=True)
    ]
    count = risk.totals["unvalued"].sum()
    lack = f"* These totals, and the scenarios, lack {count:,} of the positions." * bool(count)
    return Section("Net Greeks", [["Underlying", *_AMOUNTS.values()], *rows], 1, lack)


def positions(risk: Risk) -> Section:
    """The positions that have a value."""
    rows = [
        [_named(x), _quantity(x), "" if x["vol"] is None else f"{x['vol']:.1%}"]
        + [amount(x[name]) for name in AMOUNTS]
        for x in risk.positions.filter(IS_OK).iter_rows(named=True)
    ]
    return Section("Positions", [["Position", "Quantity", "Vol", *_AMOUNTS.values()], *rows])


def answers(risk: Risk) -> Iterator[Section]:
    """The other tables that have rows, but for the ladder."""
    if len(bad := risk.positions.filter(~IS_OK)):
        rows = [[x["place"], x["underlying"] or "", x["status"]] for x in bad.iter_rows(named=True)]
        yield Section("Not valued", [["Where", "Underlying", "Why"], *rows], 3)
    if len(risk.exercise):
        rows = [_to_exercise(x) for x in risk.exercise.iter_rows(named=True)]
        yield Section("Worth exercising", [["Position", "When", "", "Quantity"], *rows], 3)
    if risk.attribution is not None:
        parts = [
            x for x in (*PARTS, "change") if x != "unvalued" or risk.attribution[x].abs().sum()
        ]
        table = _with_sums(risk.attribution, parts).select("underlying", *parts)
        rows = [[name or "–", *map(amount, rest)] for name, *rest in table.iter_rows()]
        yield Section("Change in value", [["Underlying", *map(str.title, parts)], *rows])
    if risk.tail_risk is not None:
        yield from _scenarios(risk.scenarios, risk.tail_risk)
    if len(vegas := risk.vega_by_expiry):
        rows = [
            [x["underlying"], _expiry(x), amount(x["vega_point"])]
            for x in vegas.iter_rows(named=True)
        ]
        yield Section("Vega by expiry", [["Underlying", "Expiry", "Vega, point"], *rows], 2)


def grid(ladder: pl.DataFrame) -> tuple[list[str], list[tuple[str, list[float | None]]]]:
    """One underlying's ladder: the spots' headings, and each vol's heading and P&L, top first."""
    spots = [f"{x:+.0%}" if x else "0" for x in ladder["spot"].unique().sort()]
    by_vol = ladder.sort("spot").group_by("vol").agg("pnl").sort("vol", descending=True)
    return spots, [(f"{100 * vol:+.0f}" if vol else "0", pnl) for vol, pnl in by_vol.iter_rows()]


def decimals_for(values: pl.Series) -> int:
    """None for amounts in the hundreds, and else two."""
    return 0 if (values.abs() >= 100).any() else 2


def _scenarios(each: pl.DataFrame, tail: pl.DataFrame) -> Iterator[Section]:
    if len(known := tail.drop_nulls()):
        rows = [[f"{100 * level:g}%", *map(amount, rest)] for level, *rest in known.iter_rows()]
        headings = ["Confidence", "Value at risk", "Expected shortfall"]
        yield Section(f"Losses in {len(each):,} scenarios", [headings, *rows])
    is_all = len(each) <= 4 * _WORST
    shown = each if is_all else each.sort("pnl").head(_WORST)
    rows = [[name, amount(pnl)] for name, pnl in shown.iter_rows()]
    yield Section("Scenarios" if is_all else "Worst scenarios", [["Scenario", "P&L"], *rows])


def _with_sums(table: pl.DataFrame, names: Iterable[str]) -> pl.DataFrame:
    """A table of several underlyings with a last row for all of them."""
    sums = table.select(pl.col(names).sum(), underlying=pl.lit("All"))
    return pl.concat([table, sums], how="diagonal") if len(table) > 1 else table


def _named(row: Mapping[str, object]) -> str:
    """A position by its terms."""
    words = [row["underlying"]]
    if row["type"] in ("call", "put"):
        style = row.get("style") not in ("american", "european") and row.get("style")
        strike = row["strike"] is not None and f"{row['strike']:.10g}"
        words += [row["expiry"] is not None and _expiry(row), strike, style]
    return " ".join(str(word) for word in (*words, row["type"]) if word)


def _expiry(row: Mapping[str, object]) -> str:
    years = row["expiry"]
    return str(
        row["expiry_date"]
        or (f"{365 * years:.0f}-day" if isinstance(years, float) else "perpetual")
    )


def _quantity(row: Mapping[str, object]) -> str:
    return f"{row['quantity']:,.10g}"


def _to_exercise(row: Mapping[str, object]) -> list[str]:
    when = str(row["when"])
    if when != "today":
        when += f" in {row['days_to_ex_date']:.0f} days, if above {row['critical_spot']:,.2f}"
    return [
        _named(row),
        when,
        "likely to be assigned" if row["likely_assigned"] else "",
        _quantity(row),
    ]
