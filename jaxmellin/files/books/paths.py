"""What books say of barriers and Asians in their own way, and the blanks that would mislead."""

import re
from collections.abc import Mapping

import polars as pl

from jaxmellin.files.cells.numbers import ParsedNumbers, tidy
from jaxmellin.files.cells.reader import ColumnReader

BARRIER_NAMES = ("barrier", "barrier_type")
_TYPE = re.compile(r"(?P<side>down|dn|up|u|d|double)?(?:and|n|a)?(?:knock|k)?(?P<way>in|out|i|o)")
_SIDES = {"d": "lower", "dn": "lower", "down": "lower", "u": "upper", "up": "upper"}


def barrier_type(text: str) -> tuple[str | None, str] | None:
    """The level that a text such as "down-and-out", "DO" or "KI" names, and if it knocks in."""
    key = re.sub(r"[\W_]|barrier|call|put|option", "", text.lower())
    if not (match := _TYPE.fullmatch(key)):
        return None
    is_double = key in ("dko", "dki")
    side = None if is_double else _SIDES.get(match["side"])
    return side, "true" if match["way"][0] == "i" else "false"


def barrier_terms(
    reader: ColumnReader, level: ParsedNumbers, rows: Mapping[str, pl.Series]
) -> dict[str, pl.Series]:
    """`lower`, `upper` and `knocks_in`, with what `barrier` and `barrier_type` say of them."""
    used = (rows["style"] == "barrier").fill_null(False)
    if not any(map(reader.has, ("lower", "upper"))):
        reader.require(BARRIER_NAMES)
    has_level, has_type = (used & reader.is_filled(name) for name in BARRIER_NAMES)
    texts = tidy(reader.cells("barrier_type"))
    types = {x: read for x in texts.drop_nulls().unique() if (read := barrier_type(x))}
    side, way = (
        texts.replace_strict(
            {x: t[k] for x, t in types.items()}, default=None, return_dtype=pl.String
        )
        for k in (0, 1)
    )
    values = reader.number("barrier", level, has_level)
    kinds = "down-and-out, down-and-in, up-and-out or up-and-in"
    reader.demand("barrier_type", (has_type & way.is_null()) | (has_level & side.is_null()), kinds)

    found = {"knocks_in": way.fill_null(rows["knocks_in"])}
    clash = reader.is_filled("knocks_in") & (found["knocks_in"] != rows["knocks_in"])
    reader.complain(has_type & clash, "barrier_type and knocks_in disagree")
    for name in ("lower", "upper"):
        is_named, has_own = has_type & side.eq_missing(name), reader.is_filled(name)
        found[name] = values.zip_with(is_named & has_level, rows[name])
        reader.complain(has_own & (found[name] != rows[name]), f"barrier and {name} disagree")
        reader.complain(is_named & ~has_level & ~has_own, "barrier is missing")
    if (used & (found["lower"] == 0) & found["upper"].is_infinite()).any():
        reader.notes.warn("some barrier rows have no level, so they never knock in or out")
    return found


def check_fixings(reader: ColumnReader, past: pl.Series, rows: Mapping[str, pl.Series]) -> None:
    """Refuse an Asian that has begun to average, and doesn't say what it has fixed."""
    used, count = (rows["style"] == "asian").fill_null(False), rows["past_count"]
    has_count = reader.is_filled("past_count")
    begun = (past > 0) | (rows["past_mean"] > 0)
    reader.complain(used & begun & ~has_count, "some fixings are past, so past_count is needed")
    reader.complain(used & (count < past), "past_count is less than the past dates that are listed")
    reader.demand("past_mean", used & (count > 0) & ~reader.is_filled("past_mean"), "a number")
