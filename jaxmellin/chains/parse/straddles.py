"""Tables with a call and a put side by side."""

import dataclasses
import re
from collections import defaultdict

import polars as pl

from jaxmellin.chains.parse import reshaping
from jaxmellin.files.cells import columns, symbols
from jaxmellin.files.cells.columns import key_of
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table

SIDES = ("call", "put")
_QUOTED = ("bid", "ask", "price", "vol")
NAMES = [f"{side}_{name}" for side in SIDES for name in _QUOTED]
_MARKS = {"call": "calls?|ce|c", "put": "puts?|pe|p"}

Sides = list[dict[str, int]]  # the positions of the call's columns and of the put's, by name


def stack(table: Table) -> Table:
    """One quote a row, if the table has two: as in call_bid and put_bid, or as in Bid and Bid."""
    if columns.header_score(["type"], table.names) and not _twins(table.names, ["type"]):
        sides = _marked(table.names, bare=False)
    else:
        sides = _marked(table.names, bare=True) or _repeated(table)
    if not sides:
        return table
    taken = {k for side in sides for k in side.values()}
    return stack_columns(table, sides, [k for k in range(len(table.header)) if k not in taken])


def stack_columns(table: Table, sides: Sides, shared: list[int]) -> Table:
    """The `shared` columns, the type unless the sides have their own, and the sides' columns."""
    count, adds_type = len(table.cells), not columns.header_score(["type"], [*sides[0]])
    order = pl.int_range(2 * count, eager=True)
    twice, place = table.with_rows(order // 2), order % 2 * count + order // 2

    def merged(name: str) -> pl.Series:
        halves = (table.cells.select(pl.nth(side[name]).alias("")) for side in sides)
        return pl.concat(halves, how="vertical_relaxed").to_series()[place]

    kept = [(table.header[k], twice.cells.to_series(k)) for k in shared]
    kept += [("type", pl.Series(SIDES)[order % 2])] * adds_type
    stacked = twice.with_only([*kept, *((name, merged(name)) for name in sides[0])])
    pairs = [pair for side in sides for pair in side.items()]
    quoted = [k for name, k in pairs if columns.header_score(["bid", "ask"], [name])]
    reached = twice.widths > max(quoted or [k for _, k in pairs])
    aliases = {new: table.aliases[k] for new, k in enumerate(shared) if k in table.aliases}
    stacked = dataclasses.replace(stacked, widths=reached * stacked.widths, aliases=aliases)
    sources = [{k: ""} for k in shared] + [{}] * adds_type
    calls, puts = sides
    sources += [{calls[name]: "for the calls", puts[name]: "for the puts"} for name in calls]
    return reshaping.made_from(table, stacked, sources)


def _marked(header: list[str], *, bare: bool) -> Sides:
    """The sides that a mark such as C or put shows. If `bare`, a mark alone heads a price."""
    sides = []
    for side, marks in _MARKS.items():
        pattern = re.compile(rf"(?:{marks})(.+)|(.+?)(?:{marks})")
        # A remark in brackets is no part of a key, but may be the mark.
        keys = (key_of(re.sub(rf"(?i)\(({marks})\)", r"\1", cell)) for cell in header)
        rests = [
            "price" if bare and key in (side, f"{side}s") else _rest(pattern.fullmatch(key))
            for key in keys
        ]
        found = columns.find_columns(rests, _QUOTED, (), Notes(), first=True)
        if "price" in found and not columns.names_plainly(rests, "price"):
            found["last"] = found.pop("price")
        if {"bid", "ask"} <= found.keys():
            found = {n: k for n, k in found.items() if n not in ("last", "vol")}
        sides.append(found)
    both = [name for name in sides[0] if name in sides[1] and sides[0][name] != sides[1][name]]
    return [{name: side[name] for name in both} for side in sides] if both else []


def _rest(match: re.Match[str] | None) -> str:
    """What is left of a name without its side's mark, or nothing if it has none."""
    return match[1] or match[2] if match else ""


def _twins(header: list[str], wanted: list[str] | None = None) -> dict[str, list[int]]:
    """The names that come twice. pandas and polars number the second."""
    places = defaultdict(list)
    for k, cell in enumerate(header):
        places[key_of(re.sub(r"(?i)(?:\.1|_duplicated_0|_[xy12])\s*$", "", cell))].append(k)
    twins = {key: ks for key, ks in places.items() if key and len(ks) == 2}
    return {k: x for k, x in twins.items() if not wanted or columns.header_score(wanted, [k])}


def _repeated(table: Table) -> Sides:
    """The sides that repeated names show. Calls are first, unless the title has puts first."""
    header, twins = table.names, _twins(table.names)
    paired = {k for places in twins.values() for k in places}
    single = table.cells.select(pl.nth(k) for k in range(len(header)) if k not in paired)
    if not columns.header_score(_QUOTED, list(twins)) or symbols.find(single, symbols.LISTED):
        return []
    sides = [{header[ks[0]].strip(): ks[n] for ks in twins.values()} for n in (0, 1)]
    above = " ".join(table.titles[-1] if table.titles else ()).lower()
    return sides[::-1] if 0 <= above.find("put") < above.find("call") else sides
