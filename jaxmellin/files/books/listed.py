"""A book's terms from the symbols of listed options, where it has no columns for them."""

import polars as pl

from jaxmellin.files.cells import symbols, times
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.cells.roots import EUROPEAN_ROOTS, MORNING_ROOTS
from jaxmellin.files.errors import quoted
from jaxmellin.spelling import setting

_SAMPLE = 200


def read(reader: ColumnReader) -> tuple[int | None, pl.Series | None]:
    """Give the reader what the symbols say. Their column's position and roots, if any."""
    table = reader.table
    free = [k for k, dtype in enumerate(table.cells.dtypes) if not dtype.is_numeric()]
    free = [k for k in free if k not in reader.positions.values() and table.names[k]]
    found = symbols.find(table.cells.head(_SAMPLE)[:, free], symbols.LISTED) if free else None
    if found:
        reader.clues.symbols = reader.clues.symbols or (
            free[found[0]],
            symbols.LISTED.index(found[1]),
        )
    if not reader.clues.symbols:
        return None, None
    at, notation = reader.clues.symbols
    named = symbols.parse(table.cells.to_series(at), symbols.LISTED[notation])
    title, roots = quoted(table.header[at]), named["root"]
    terms = {"type": named["type"], "strike": named["strike"], "expiry": _expiries(reader, named)}
    has = {*reader.positions, *["expiry"] * ("days" in reader.positions)}
    if lacking := [name for name in terms if name not in has]:
        reader.derived |= {name: terms[name] for name in lacking}
        reader.notes.append(f"took {', '.join(lacking)} from the symbols in {title}")
        reader.reasons[at] = f"its cells, which give {', '.join(lacking)}"
        if not reader.stand_ins.keys() >= set(lacking):
            reader.complain(roots.is_null(), f"{title} is not the symbol of an option")
    if "strike" in lacking:
        is_adjusted = roots.str.contains(r"\d$").fill_null(False)
        reader.complain(is_adjusted, "the symbol is of an adjusted contract; give its strike")
    if not reader.has("style"):
        styles = {True: "european", False: "american"}
        reader.derived["style"] = roots.is_in(list(EUROPEAN_ROOTS)).replace_strict(
            styles, default=None
        )
        reader.notes.append(
            f"took the options as American, but as European on an index (see {setting('style')})"
        )
    reader.derived |= {f"symbol's {name}": named[name] for name in ("type", "date")}
    return at, roots


def compare(reader: ColumnReader, kind: pl.Series, last_day: pl.Series) -> None:
    """Warn if the symbols contradict the columns. A split changes strikes, so those may differ."""
    if "symbol's type" in reader.derived:
        # Symbols until 2015 had the Saturday after the last day.
        apart = (reader.derived["symbol's date"] - last_day).dt.total_days().abs()
        if (apart > 3).any() or (reader.derived["symbol's type"] != kind).any():
            reader.notes.warn(
                "some symbols contradict their row's type or expiry, which were taken"
            )


def _expiries(reader: ColumnReader, named: pl.DataFrame) -> pl.Series:
    """The expiries as text, with the hour of those that settle at the open, if hours count."""
    days = named["date"].cast(pl.String)
    is_early = named["root"].is_in(MORNING_ROOTS).fill_null(False)
    if reader.dialect.expiry_time or not is_early.any():
        return days
    is_timed = reader.stamps("quote_date").str.contains(":").fill_null(False)
    return (days + f" 09:30 {times.NEW_YORK}").zip_with(is_early & is_timed, days)
