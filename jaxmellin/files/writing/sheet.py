"""A user's table with our columns added."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import polars as pl

from jaxmellin.files.cells.numbers import parse_numbers
from jaxmellin.files.errors import AmbiguityError, FileError
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table, joined
from jaxmellin.spelling import setting

OURS = "jaxmellin_"  # starts the name of a column that we add, if the file has one of its name
EXCEL_ROWS = 2**20 - 1  # under the header
# A spreadsheet runs what begins with a sign, unless it is one number or a mere dash.
_SIGNED = r"^\s*[=@+\-＝＠＋－]"
_HARMLESS = r"^\s*[+-](?:[+/-]*|\s*[$€£¥]?\s*[.,]?\d[\d.,'’\s]*(?:[eE][+-]?\d+)?\s*[%$€£¥]?)\s*$"
_TEXTS = pl.String, pl.Categorical, pl.Enum
# No leading zeros, exponent or long run of digits, which would mark a code and not a number.
_NUMBER = r"^-?(?:0|[1-9]\d{0,13})(?:[.,]\d+)?%?$"


class Sheet(NamedTuple):
    """A table to write. `header` may repeat a name; the names in `cells` are made distinct."""

    header: list[str]
    cells: pl.DataFrame
    origin: Table | None = None  # of its first columns
    name: str = "jaxmellin"  # of its worksheet

    @classmethod
    def joined(cls, sheets: Sequence["Sheet"]) -> "Sheet":
        """Batches as one."""
        origin = joined([sheet.origin for sheet in sheets if sheet.origin])
        return cls(sheets[0].header, pl.concat(sheet.cells for sheet in sheets), origin)

    def meanings(self, k: int) -> list[pl.Series]:
        """The numbers and dates that a column of text stands for, with null where it is text."""
        table, cells = self.origin, self.cells.to_series(k)
        if table is None or k >= len(table.header) or cells.dtype != pl.String:
            return []
        if k in table.meanings or table.separator is None:
            return table.meanings.get(k, [])
        # A column that we did not read changes its type only if all its cells are beyond doubt.
        if cells.str.contains(r"^\d{4}-\d\d-\d\d$").all():
            return [cells.str.to_date("%Y-%m-%d", strict=False)]
        if cells.str.contains(_NUMBER).all():
            with suppress(AmbiguityError):
                return [parse_numbers({"": cells}, None, table.separator, table.place)[""].values]
        return []

    def typed(self) -> pl.DataFrame:
        """The cells, with numbers or dates for each column of text that holds nothing else."""
        columns = self.cells.get_columns()
        for k, cells in enumerate(columns):
            for values in self.meanings(k):
                if cells.count() and not (values.is_null() & cells.is_not_null()).any():
                    is_day = values.dtype == pl.Datetime and (values.dt.date() == values).all()
                    values = values.dt.date() if is_day else values
                    if values.dtype.is_float() and cells.str.contains(r"^-?\d{1,15}$").all():
                        values = values.cast(pl.Int64)
                    columns[k] = values.set(cells.is_null(), None).alias(cells.name)
                    break
        return pl.DataFrame(columns)

    def require_flat(self, kind: str) -> None:
        """Refuse the columns that only Parquet can hold."""
        for name, dtype in self.cells.schema.items():
            if dtype.is_nested() or dtype in (pl.Binary, pl.Duration):
                advice = f"write Parquet with {setting('output')}"
                raise FileError(f"{kind} can't hold the column {name!r} ({dtype}); {advice}")


def check_excel_rows(rows: int) -> None:
    """Refuse a table that is too long for a worksheet."""
    if rows > EXCEL_ROWS:
        advice = f"write CSV or Parquet with {setting('output')}"
        raise FileError(f"Excel's limit is {EXCEL_ROWS:,} rows; {advice}")


def extend(table: Table, added: pl.DataFrame, notes: Notes) -> Sheet:
    """The user's columns, then ours. Ours give way where a name is taken."""
    taken = {name.strip().casefold() for name in table.header}
    ours = [name if name not in taken else OURS + name for name in added.columns]
    names = _distinct([*table.header, *ours])
    ours = names[len(table.header) :]
    if changed := [new for new, old in zip(ours, added.columns, strict=True) if new != old]:
        notes.append(f"to keep the file's own columns, ours are named {', '.join(changed)}")
    columns = [x.alias(name) for x, name in zip([*table.cells, *added], names, strict=True)]
    return Sheet([*table.header, *ours], pl.DataFrame(columns), table)


def has_formulas(sheet: Sheet) -> bool:
    """Whether a spreadsheet would run one of the cells."""
    return any(_are_formulas(cells).any() for cells in (pl.Series(sheet.header), *sheet.cells))


def escape_formulas(sheet: Sheet) -> Sheet:
    """Put an apostrophe before each cell that a spreadsheet would run, so it shows as text."""
    header = _escaped(pl.Series(sheet.header)).to_list()
    return Sheet(header, pl.DataFrame([_escaped(cells) for cells in sheet.cells]))


def _are_formulas(cells: pl.Series) -> pl.Series:
    """Which cells a spreadsheet would run. The result is empty if the column holds no text."""
    if cells.dtype not in _TEXTS:
        return pl.Series(dtype=pl.Boolean)
    texts = cells.cast(pl.String)
    signed = texts.str.contains(_SIGNED).fill_null(False)
    return signed & ~texts.str.contains(_HARMLESS) if signed.any() else signed


def _escaped(cells: pl.Series) -> pl.Series:
    if cells.dtype not in _TEXTS:
        return cells
    texts = cells.cast(pl.String)  # in every batch, so that all have one type
    formulas = _are_formulas(texts)
    return ("'" + texts).zip_with(formulas, texts).alias(cells.name) if formulas.any() else texts


def _distinct(names: Sequence[str]) -> list[str]:
    """Names made unique by a number after each repeat. A blank one is named by its position."""
    given, counts = set(names), dict[str, int]()
    result: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        candidate = stem = name or f"column_{position}"
        while candidate in result or (candidate != name and candidate in given):
            counts[stem] = counts.get(stem, 1) + 1
            candidate = f"{stem}_{counts[stem]}"
        result[candidate] = None
    return list(result)
