"""Read a table of scenarios, such as a history of daily returns.

A wide table has a row for each scenario, and columns such as `ACME` and `ACME vol`. A long one has
a row for each scenario and underlying. Columns that name no underlying move all of them.
"""

import re
from collections.abc import Collection, Sequence

import polars as pl

from jaxmellin.files.cells import columns, dates
from jaxmellin.files.cells.account import account
from jaxmellin.files.cells.numbers import parse_numbers, tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.cells.renaming import for_side_file
from jaxmellin.files.dialect import Dialect, Unit
from jaxmellin.files.errors import FileError, about_setting, listed, quoted
from jaxmellin.files.formats.source import Origin, read_whole
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table
from jaxmellin.positions.ladder import MOVES
from jaxmellin.positions.moves import MoveColumn, in_decimals, meaning
from jaxmellin.positions.reading import underlying_key

_MOST_ROWS = 5_000_000
_LABELS = (
    *("scenario", "scenarioname", "scenarioid", "label", "name", "date", "tradedate", "asof"),
    *("datetime", "timestamp", "day", "id", "path", "simulation", "description"),
)
_OWNERS = ("underlying", "underlyingsymbol", "ticker", "symbol", "root", "stock", "asset")
_WEIGHTS = ("weight", "weights", "probability", "prob")


def read_scenarios(
    origin: Origin, held: Sequence[str], dialect: Dialect, unit: Unit | None, notes: Notes
) -> pl.DataFrame:
    """The moves of each underlying that is `held`, in each `scenario`. A bad row is an error."""

    def score(cells: Sequence[str]) -> int:
        known = (columns.key_of(x) in _LABELS + _OWNERS or bool(meaning(x, held)) for x in cells)
        return 2 * sum(known) + all(x.isupper() for x in cells)  # or tickers that are not held

    with about_setting("scenarios"):
        dialect = for_side_file(dialect, ())
        table = read_whole(origin, score, dialect, notes, _MOST_ROWS)
        return _parse(ColumnReader(table, {}, dialect, notes), held, unit)


def _parse(reader: ColumnReader, held: Sequence[str], unit: Unit | None) -> pl.DataFrame:
    table, notes = reader.table, reader.notes
    found = _find(reader, held)
    reader.check_widths()
    labels = tidy(reader.cells("scenario")).str.replace(r"[ T]00:00:00(?:\.0+)?$", "")
    is_history = dates.holds_dates(labels)
    cells = {str(column): reader.cells(str(column)) for column in found}
    parsed = parse_numbers(cells, reader.dialect.decimal, table.separator, table.place)
    moves = {x: in_decimals(reader, x, parsed[str(x)], unit, is_history=is_history) for x in found}
    owners = tidy(reader.cells("underlying"))
    if is_long := "underlying" in reader.positions:
        reader.complain(owners.is_null(), "the underlying is missing")
        reader.complain(labels.is_null() & reader.has("scenario"), "the scenario is missing")
    if is_history:
        is_word = ~labels.str.contains(r"\d").fill_null(False)
        if 0 < is_word.sum() < len(labels) / 2:
            place = table.place(is_word.arg_true()[0])
            notes.warn(f"the scenarios' {place} has no date, and may be a total, but was counted")
    reader.require_no_problem()
    account(reader, "scenarios")

    rows = pl.DataFrame({"scenario": labels, "line": table.lines, "underlying": owners})
    rows = rows.with_columns(**{str(column): values for column, values in moves.items()})
    is_blank = rows.select(pl.all_horizontal(pl.col(*cells).is_null())).to_series()
    if is_blank.all():
        raise FileError("no row has a move")
    if is_blank.any():  # as the first row of a history of returns is
        place = table.place(is_blank.arg_true()[0])
        notes.append(f"left out {is_blank.sum():,} of the scenarios' rows, from {place}: no moves")
    rows = rows.filter(~is_blank)
    moved = _long(rows, found, held, notes) if is_long else _wide(rows, found, held, notes)
    _warn_of_gaps(moved, is_history, notes)
    return moved.with_columns(pl.col(*MOVES).cast(pl.Float64).fill_null(0))


def _find(reader: ColumnReader, held: Collection[str]) -> list[MoveColumn]:
    """Give the reader the positions of the labels, of any underlyings, and of these moves."""
    table, positions = reader.table, reader.positions
    keys = ["?" if title in held else columns.key_of(title) for title in table.header]
    for name, titles in (("scenario", _LABELS), ("underlying", _OWNERS)):
        if places := [keys.index(title) for title in titles if title in keys]:
            positions[name] = places[0]
    meanings = {k: meaning(title, held) for k, title in enumerate(table.header)}
    if "scenario" not in positions and not meanings[0] and _has_labels(table, keys[0]):
        positions["scenario"] = 0
    moves = {k: x for k, x in meanings.items() if x and k not in positions.values()}
    if "underlying" in positions:
        moves = {k: x for k, x in moves.items() if not x.underlying}
    elif any(x.underlying and x.move == "spot" for x in moves.values()):
        # Among other tickers, one such as SPOT or RATE is not meant for all.
        moves = {k: x for k, x in moves.items() if x.underlying or not table.header[k].isupper()}
    for k, column in moves.items():
        if (first := positions.setdefault(str(column), k)) != k:
            both = f"{quoted(table.header[first])} and {quoted(table.header[k])}"
            raise FileError(f"the columns {both} could each be the {column}; remove one")
    if not moves:
        raise FileError(
            f"no column has moves. Name one for an underlying, such as {listed(held, 3)}, or "
            f"spot, vol, rate or days; the file has {listed(filter(None, table.header))}"
        )
    reader.reasons |= dict.fromkeys(positions.values(), "its name")
    unused = {k: x for k, x in enumerate(table.header) if x and k not in positions.values()}
    reader.reasons |= dict.fromkeys(unused, "not a move of what is held")
    if unused:
        reader.notes.append(f"the scenarios' {listed(unused.values())} moved nothing that is held")
    for k, title in unused.items():
        words = re.split(r"[\W_]+", title.upper())
        if keys[k] in _WEIGHTS:
            reader.notes.warn(f"scenarios are equally likely, so {quoted(title)} was not used")
        elif {*words} & {*held} or words[0].lower() in (*MOVES, "volatility", "rates"):
            reader.notes.warn(f"the scenarios' {quoted(title)} was not understood, and not used")
    return list(moves.values())


def _has_labels(table: Table, key: str) -> bool:
    """Whether the first column, whose name we don't know, holds dates or words, or has no name."""
    if key in _OWNERS or table.cells.dtypes[0].is_nested():
        return False
    cells = tidy(table.cells.to_series(0))
    return not key or dates.holds_dates(cells) or cells.str.contains(r"^\p{L}").all()


def _wide(
    rows: pl.DataFrame, found: Sequence[MoveColumn], held: Sequence[str], notes: Notes
) -> pl.DataFrame:
    """Each underlying's moves, from its own columns or else from those for all."""
    label = pl.col("scenario").fill_null(pl.int_range(1, pl.len() + 1).cast(pl.String))
    if len(again := rows.filter(label.is_duplicated())):
        first = quoted(again["scenario"][0])
        notes.warn(f"several scenarios are named {first}, and each was counted")
        label = pl.when(label.is_first_distinct()).then(label)
        label = label.otherwise(pl.format("{} ({})", pl.col("scenario").fill_null(""), "line"))

    def own(name: str, move: str) -> pl.Expr:
        sources = (x for x in (MoveColumn(name, move), MoveColumn(None, move)) if x in found)
        return pl.coalesce(*map(str, sources), pl.lit(None, pl.Float64)).alias(move)

    rows = rows.with_columns(scenario=label)
    return pl.concat(
        rows.select(pl.lit(x).alias("underlying"), "scenario", *(own(x, move) for move in MOVES))
        for x in held
    )


def _long(
    rows: pl.DataFrame, found: Sequence[MoveColumn], held: Sequence[str], notes: Notes
) -> pl.DataFrame:
    """Each underlying's moves, from its own rows. Where it has none, the days still pass."""
    keys = {name: underlying_key(name) for name in rows["underlying"].unique()}
    rows = rows.with_columns(pl.col("underlying").replace(keys))
    rows = rows.with_columns(
        **dict.fromkeys(MOVES, pl.lit(None, pl.Float64)) | {x.move: pl.col(str(x)) for x in found}
    )
    if rows["scenario"].has_nulls():
        if rows["underlying"].is_duplicated().any():
            notes.append(
                "the scenarios have no names, so each underlying's rows were taken in turn"
            )
        turn = pl.int_range(1, pl.len() + 1).over("underlying")
        rows = rows.with_columns(scenario=turn.cast(pl.String))
    if len(again := rows.filter(~pl.struct("scenario", "underlying").is_first_distinct())):
        scenario, name = map(quoted, again.select("scenario", "underlying").row(0))
        raise FileError(f"{name} has several rows in the scenario {scenario}")
    each = rows.group_by("scenario", maintain_order=True).agg(passed=pl.col("days").max())
    pairs = pl.DataFrame({"underlying": held}).join(each, how="cross")
    pairs = pairs.join(rows, on=["underlying", "scenario"], how="left", maintain_order="left")
    days = pl.when(pl.col("line").is_null()).then("passed").otherwise("days")
    return pairs.with_columns(days=days).select("underlying", "scenario", *MOVES)


def _warn_of_gaps(moves: pl.DataFrame, is_history: bool, notes: Notes) -> None:
    """Warn of the underlyings whose spot has no moves, or that a history lacks on some days."""
    counts = moves.group_by("underlying", maintain_order=True).agg(
        pl.col("spot", "vol", "rate").count(), pl.len()
    )
    lacks = pl.col("spot") == 0
    if not moves["spot"].count():
        lacks &= (pl.col("vol") + pl.col("rate") == 0) & (
            moves["vol"].count() + moves["rate"].count() > 0 or not moves["days"].count()
        )
    if len(still := counts.filter(lacks)["underlying"]):
        notes.warn(f"the scenarios have no moves for {listed(still)}, whose spot stays as it is")
    if len(gaps := counts.filter(pl.col("spot") > 0, pl.col("spot") < pl.col("len"))["underlying"]):
        tell = notes.warn if is_history else notes.append
        tell(f"some scenarios have no move for {listed(gaps)}, whose spot then stays as it is")
