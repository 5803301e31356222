"""Numbers as people write them: decimal commas, thousands separators, percent signs."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import polars as pl

from jaxmellin.files.cells.ticks import in_ticks
from jaxmellin.files.dialect import Clues, DecimalMark
from jaxmellin.files.errors import AmbiguityError, quoted
from jaxmellin.spelling import setting

_EXPONENT = r"(?:[eE][+-]?\d+)?"
_POINT = rf"^[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d{{2,3}})*,\d{{3}})(?:\.\d*)?|\.\d+){_EXPONENT}$"
_PLAIN = r"^-?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?$"
_BARE = r"^[0-9A-Za-z.,:/+%-]+$"
_COMMA = rf"^[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}$"


Place = Callable[[int], str]  # where a user finds the row with this index


class ParsedNumbers(NamedTuple):
    """A parsed column. A cell that is no number is null."""

    values: pl.Series  # with percentages already divided by 100
    percent: pl.Series  # whether the cell had a percent sign


def parse_numbers(
    columns: Mapping[str, pl.Series],
    mark: DecimalMark | None,
    separator: str | None,
    place: Place,
    clues: Clues | None = None,
) -> dict[str, ParsedNumbers]:
    """Parse the numeric columns of one file together.

    A cell such as 1,234 has two readings. The other cells of its column settle which, or else
    the rest of the file; if they don't, that is an error.
    """
    columns = {
        n: c if c.count() else c.clear().cast(pl.Float64).clear(len(c)) for n, c in columns.items()
    }
    readings = {name: _readings(c) for name, c in columns.items() if not c.dtype.is_numeric()}
    clues = clues or Clues()
    for name, found in in_ticks(columns, mark, place, clues).items():
        value = pl.when(found["is_ticks"]).then(found["value"])
        readings[name] = readings[name].with_columns(
            value.otherwise(each).alias(each) for each in ("point", "comma")
        )
    shown = clues.marks
    for name, frame in readings.items():
        shown.setdefault(name, set()).update(_marks_shown(frame))
    in_file = set().union(*shown.values())
    parsed = {}
    for name, cells in columns.items():
        if name not in readings:
            parsed[name] = ParsedNumbers(cells.cast(pl.Float64), cells.is_null() & False)
            continue
        point, comma, percent = readings[name].get_columns()
        if mark:
            values = comma if mark == "comma" else point
        else:
            marks = shown[name] or in_file
            doubtful = (point != comma).fill_null(False)
            if not marks and separator != ";":
                doubtful &= cells.cast(pl.String).str.contains(",")
            if len(marks) != 1 and doubtful.any():
                row = doubtful.arg_true()[0]
                advice = f"pass {setting('decimal', 'point')} or {setting('decimal', 'comma')}"
                either = f"{quoted(cells[row])} could be {point[row]:g} or {comma[row]:g}"
                raise AmbiguityError(f"{place(row)}: {name} {either}; {advice}")
            values = comma.fill_null(point) if marks == {"comma"} else point.fill_null(comma)
        parsed[name] = ParsedNumbers(values, percent)
    return parsed


def tidy(cells: pl.Series) -> pl.Series:
    """Cells as text, without padding or a spreadsheet's text markers. A blank one is null."""
    if cells.null_count() == len(cells) or cells.dtype.is_numeric() or cells.dtype.is_temporal():
        return cells.cast(pl.String)
    if cells.dtype == pl.String and cells.str.contains(_BARE).all():
        return cells
    if len(cells) > 1000 and cells.head(1000).n_unique() < 250:  # as with types, styles and dates
        cells = cells.cast(pl.String)
        if len(distinct := cells.drop_nulls().unique()) <= 1000:
            tidied = tidy(distinct)
            return cells.replace_strict(distinct, tidied, default=None, return_dtype=pl.String)
    text = cells.cast(pl.String).str.normalize("NFKC").str.replace_all("[\u200b\ufeff]", "")
    text = text.str.strip_chars().str.replace(r"^(?:=?\"(.*)\"|'(.*?)'?)$", "${1}${2}")
    return text.str.strip_chars().replace("", None)


def _readings(cells: pl.Series) -> pl.DataFrame:
    """Each cell's value with a decimal point and with a decimal comma."""
    # Most columns hold nothing but plain decimals, which have one reading and need no cleaning.
    if cells.dtype == pl.String and cells.str.contains(_PLAIN).all() and _has_sure_point(cells):
        values = cells.cast(pl.Float64)
        whole = values.set(cells.str.contains(".", literal=True).fill_null(False), None)
        return pl.DataFrame({"point": values, "comma": whole, "percent": values.is_null() & False})
    text = tidy(cells).str.replace_all("[\u2212\u2013]", "-").str.replace(r"^\((.*)\)$", "-${1}")
    percent = text.str.ends_with("%").fill_null(False)
    text = text.str.replace(r"\s*%$", "").str.replace(r"^([+-]?)[$€£¥]\s*|\s*[$€£¥]$", "${1}")
    for _ in range(2):  # matches can't overlap, so every other group waits for a second pass
        text = text.str.replace_all(r"(\d)[ '’](\d{3})\b", "${1}${2}")

    def reading(pattern: str, thousands: str) -> pl.Expr:
        cell = pl.col("text")
        digits = cell.str.replace_all(thousands, "", literal=True).str.replace(",", ".")
        # Moving the exponent gives 5.3% exactly the value of 0.053, which dividing would not.
        shifted = (digits + "e-2").cast(pl.Float64, strict=False)
        value = digits.cast(pl.Float64, strict=False)
        value = pl.when("percent").then(shifted.fill_null(value / 100)).otherwise(value)
        return pl.when(cell.str.contains(pattern)).then(value)

    return pl.DataFrame({"text": text, "percent": percent}).select(
        point=reading(_POINT, ","), comma=reading(_COMMA, "."), percent="percent"
    )


def _has_sure_point(cells: pl.Series) -> bool:
    """Whether no cell is like 1.234, whose point could separate thousands."""
    return not cells.str.contains(r"^-?[1-9][0-9]{0,2}\.[0-9]{3}(?:[eE]|$)").any()


def _marks_shown(readings: pl.DataFrame) -> set[str]:
    """The decimal marks that some cell needs in order to be a number."""
    pairs = (("point", "comma"), ("comma", "point"))
    return {a for a, b in pairs if (readings[a].is_not_null() & readings[b].is_null()).any()}
