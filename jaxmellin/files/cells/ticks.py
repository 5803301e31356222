"""Prices in the ticks of American futures: 110'165 is 110 and 16.5/32, and 452'4 is 452 and 4/8."""

from collections.abc import Callable, Mapping

import numpy as np
import polars as pl

from jaxmellin.files.dialect import Clues
from jaxmellin.files.errors import AmbiguityError, quoted
from jaxmellin.spelling import setting

_LEVELS = ("spot", "forward", "strike")
_PREMIUMS = ("price", "bid", "ask")  # which for bond options are in 64ths, and look the same
_TICKS = r"^(?P<whole>\d+)['’](?:(?P<eighths>[0-7])|(?P<count>[0-2]\d|3[01])(?P<part>[0-35-8])?)$"
_GROUPED = r"\d['’]\d{3}"
# A third digit is the first decimal of some eighths of a 32nd.
_PARTS = {str(10 * k // 8): k / 8 for k in range(8)}
_BONDS = (50, 250)  # the prices at which bond futures trade


def has_apostrophes(cells: pl.Series) -> bool:
    """Whether some cell has an apostrophe between digits."""
    return cells.dtype == pl.String and cells.str.contains(r"\d['’]\d").any()


def in_ticks(
    columns: Mapping[str, pl.Series], mark: str | None, place: Callable[[int], str], clues: Clues
) -> dict[str, pl.DataFrame]:
    """For the columns of money that have ticks: which cells do (`is_ticks`), and their `value`.

    In Switzerland 110'165 is over a hundred thousand. If the file does not settle which is meant,
    that is an error.
    """
    money = {n: x for n, x in columns.items() if n in _LEVELS + _PREMIUMS and has_apostrophes(x)}
    texts = {name: cells.str.strip_chars() for name, cells in money.items()}
    parts = {name: x.str.extract_groups(_TICKS).struct.unnest() for name, x in texts.items()}
    if mark:
        clues.in_32nds = mark == "32nds"
    elif clues.in_32nds is None and texts.keys() & _LEVELS:
        clues.in_32nds = _are_32nds(columns, texts, parts, place)
    found = {}
    for name, each in parts.items():
        whole, eighths, count = (pl.col(n).cast(pl.Float64) for n in ("whole", "eighths", "count"))
        part = pl.col("part").replace_strict(_PARTS, default=0.0)
        in_32nds = pl.lit(None) if name in _PREMIUMS else (count + part) / 32
        is_ticks = whole.is_not_null() & (pl.col("part").is_null() | bool(clues.in_32nds))
        found[name] = each.select(
            is_ticks=is_ticks, value=whole + pl.coalesce(eighths / 8, in_32nds)
        )
    return {name: each for name, each in found.items() if each["is_ticks"].any()}


def _are_32nds(
    columns: Mapping[str, pl.Series],
    texts: Mapping[str, pl.Series],
    parts: Mapping[str, pl.DataFrame],
    place: Callable[[int], str],
) -> bool | None:
    """Whether three digits after an apostrophe are 32nds. None if no cell raises the question."""
    names = [name for name in _LEVELS if name in texts]
    if any((parts[n]["count"].is_not_null() & parts[n]["part"].is_null()).any() for n in names):
        return True
    if not (names := [name for name in names if texts[name].str.contains(_GROUPED).any()]):
        return None
    wholes = {name: parts[name]["whole"].cast(pl.Float64) for name in names}
    for name, whole in wholes.items():
        is_bond = whole.is_between(*_BONDS).fill_null(False)
        if (texts[name].str.contains(_GROUPED) & ~is_bond).any():
            return False
    name, rows = names[0], parts[names[0]]["part"].is_not_null()
    for other in (n for n in _LEVELS if n != name and n in columns):
        plain = columns[other].cast(pl.String).str.replace(",", ".").cast(pl.Float64, strict=False)
        ratios = (plain / wholes[name]).filter(rows).drop_nulls().to_numpy()
        if len(ratios) and (0.5 < (ratio := np.median(ratios)) < 2 or 500 < ratio < 2000):
            return bool(ratio < 2)
    row = rows.arg_true()[0]
    advice = f"pass {setting('decimal', '32nds')} or {setting('decimal', 'point')}"
    either = f"{quoted(texts[name][row])} could be in 32nds or in thousands"
    raise AmbiguityError(f"{place(row)}: {name} {either}; {advice}")
