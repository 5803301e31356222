"""A column of moves: what its name says that it moves, and the unit of its numbers."""

import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxmellin.files.cells import columns
from jaxmellin.files.cells.numbers import ParsedNumbers, tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.dialect import Unit
from jaxmellin.files.errors import FileError, quoted
from jaxmellin.positions.reading import underlying_key
from jaxmellin.spelling import setting

_CHANGE = "(?:shocks?|shifts?|moves?|changes?|chg|bumps?)"
_MEANINGS = {
    "spot": "(?:spot|price|underlying|equity|daily|simple|log)*"
    f"(?:returns?|rets?|{_CHANGE})|spot|price",
    "vol": f"d?(?:(?:implied)?vol(?:atility|s)?|iv){_CHANGE}?",
    "rate": f"(?:interest)?rates?{_CHANGE}?",
    "days": f"(?:calendar)?days(?:passed|forward|ahead)?|horizon(?:days)?|days?{_CHANGE}",
}
_UNITS = r"\b(?:in )?(?:bps?|basis points|(?:pts?|points?))\b"
# As bare decimals: a typical move in a history that is doubted, and one move that is refused.
_LIMITS = {"spot": (0.15, 3.0), "vol": (0.15, 1.0), "rate": (0.02, 0.2)}
_STRESS = 4  # how much larger a typical move may be where the scenarios are no history
_RUN = 10  # rises with no fall, beyond which a history's numbers look like levels


class MoveColumn(NamedTuple):
    """What a column moves."""

    underlying: str | None  # None for every one, or for that of the row
    move: str  # a field of `Scenario`

    def __str__(self) -> str:
        return " ".join(filter(None, (self.underlying, self.move, "move" * (self.move != "days"))))


def meaning(title: str, held: Collection[str]) -> MoveColumn | None:
    """What a title such as `vol`, `ACME` or `ACME vol (%)` moves, among the underlyings `held`."""
    title = unicodedata.normalize("NFKC", title).strip()[:200]
    if title in held:  # SPOT is a ticker too
        return MoveColumn(title, "spot")
    words = re.sub(rf"\(.*\)|\[.*\]|%|\bpct\b|\bpercent\b|{_UNITS}", " ", _spaced(title)).split()
    if move := _move("".join(words)):
        return MoveColumn(None, move)
    for k in range(len(words), 0, -1):
        for name, rest in ((words[:k], words[k:]), (words[-k:], words[:-k])):
            move = _move("".join(rest)) if rest else "spot"
            keys = (underlying_key(mark.join(name)) for mark in " _") if move else ()
            if move and (own := next((key for key in keys if key in held), None)):
                return MoveColumn(own, move)
    return None


def _spaced(title: str) -> str:
    """A title in lower case, with spaces between its words."""
    return re.sub(r"[_:]|[.-](?=(?:vol|iv|ret|spot|rate|days))", " ", title.casefold())


def _move(text: str) -> str | None:
    key = columns.key_of(text)
    return next((move for move, form in _MEANINGS.items() if re.fullmatch(form, key)), None)


def in_decimals(
    reader: ColumnReader,
    column: MoveColumn,
    parsed: ParsedNumbers,
    unit: Unit | None,
    *,
    is_history: bool,
) -> pl.Series:
    """A column's moves as a `Scenario` has them, with null for a blank cell."""
    name, (values, percent) = str(column), parsed
    title, words = quoted(reader.title(name)), _spaced(reader.title(name))
    reader.demand(name, ~values.is_finite().fill_null(False) & reader.is_filled(name), "a number")
    values = values.set(~values.is_finite().fill_null(False), None)
    if column.move == "days":
        reader.complain((values < 0) | percent, "days must be a number from 0 up")
        reader.met(name, "days")
        return values
    if tidy(reader.cells(name)).str.contains("[$€£¥]").any() or columns.says_money(words):
        raise FileError(f"the column {title} holds money, but a move is relative, as -0.1 or -10%")
    is_percent = columns.says_percent(words) or (column.move == "vol" and re.search(_UNITS, words))
    unit = "percent" if is_percent else unit
    scale, said = (100, "percent") if unit == "percent" else (1, "decimal")
    if columns.says_basis_points(words):
        scale, said, unit = 10_000, "basis points", "decimal"
    values = values.zip_with(percent, values / scale)
    bare = values.set(percent | (values == 0).fill_null(False), None)
    for each in ["percent"] * percent.any() + [said] * bool(bare.count()):
        reader.met(name, each)
    _check_levels(reader, column, values.drop_nulls().to_numpy(), bare, unit, is_history)
    if not unit and bare.count():
        _check_unit(reader, column, bare, percent.any(), is_history)
    if column.move == "spot" and re.search(r"\blog|\bln\b", words):
        reader.met(name, "logs")
        values = values.exp() - 1
    if column.move == "spot":
        reader.complain(values < -1, f"the spot cannot fall by over 100%, as in {title}")
    return values


def _check_levels(
    reader: ColumnReader,
    column: MoveColumn,
    values: np.ndarray,
    bare: pl.Series,
    unit: Unit | None,
    is_history: bool,
) -> None:
    """Refuse prices in place of returns, and warn of what may be other levels."""
    title = quoted(reader.title(str(column)))
    if not len(values) or values.min() <= 0:
        return
    if column.move == "spot" and not unit and bare.count() > 1 and values.min() > 0.5:
        raise FileError(
            f"the column {title} seems to hold prices or their ratios, and not returns such as "
            f"-0.1 or -10%; if they are returns, {_advice()}"
        )
    if is_history and len(values) >= _RUN:
        reader.notes.warn(f"the scenarios' {title} never falls; are they levels, and not changes?")


def _check_unit(
    reader: ColumnReader, column: MoveColumn, bare: pl.Series, is_mixed: bool, is_history: bool
) -> None:
    """Refuse bare numbers that are surely no decimals, and warn of those that may not be."""
    title, (typical, largest) = quoted(reader.title(str(column))), _LIMITS[column.move]
    if len(rows := ((bare >= largest) | (bare <= -min(largest, 1 + 1e-9))).arg_true()):
        found = f"{bare[rows[0]]:g} in {title}"
        raise FileError(
            f"{reader.table.place(rows[0])}: {found} could be a percentage; {_advice()}"
        )
    middle = np.median(abs(bare.drop_nulls().to_numpy()))
    if is_mixed or middle > typical * (1 if is_history else _STRESS):
        reader.notes.warn(
            f"the scenarios' {title} has bare numbers such as {middle:g}, which was read as "
            f"{100 * middle:g}%; {_advice()}"
        )


def _advice() -> str:
    return f"pass {setting('move_unit', 'percent', 'decimal')}"
