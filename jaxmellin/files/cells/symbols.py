"""What a contract's symbol says."""

from typing import NamedTuple

import polars as pl

from jaxmellin.files.cells.numbers import tidy


class Notation(NamedTuple):
    """A pattern, and how its groups give the contract's terms."""

    pattern: str
    date: pl.Expr
    strike: pl.Expr = pl.col("strike")  # as text
    is_call: pl.Expr = pl.col("type") == "C"
    root: pl.Expr = pl.col("root")
    in_doubt: pl.Expr = pl.lit(False)  # whether the strike may be in thousandths


ROOT = r"(?P<root>[A-Z][A-Z.]{0,5}\d?)"
_MONTHS = {chr(65 + k): f"{k % 12 + 1:02}" for k in range(24)}  # A to L for calls, M to X for puts
_MONTH = pl.col("month").replace_strict(_MONTHS, default=None)
_DIGITS = pl.col("strike")
_PADDED = _DIGITS.str.contains(r"^(?:\d{8}|0\d+)$")
LISTED = (
    # SPXW230914C04500000. Brokers write .SPY260417C450.5, and OptionMetrics SPX 190621C2850000.
    Notation(
        rf"^(?:O:|[.^$-])?{ROOT} *(?P<day>\d{{6}})(?P<type>[CP])(?P<strike>\d+(?:\.\d+)?)$",
        date=pl.col("day").str.to_date("%y%m%d", strict=False),
        # polars would multiply by a thousandth, which is not exact.
        strike=pl.when(_PADDED).then(_DIGITS + "e-3").otherwise(_DIGITS),
        in_doubt=~_PADDED,
    ),
    # 11 Jan 1075.00 (SPXW1128A1075-E): year, day, and a letter for the month and the type.
    Notation(
        rf"\({ROOT}(?P<year>\d\d)(?P<day>\d\d)(?P<month>[A-X])(?P<strike>\d+(?:\.\d+)?)(?:-\w+)?\)",
        date=(pl.col("year") + _MONTH + pl.col("day")).str.to_date("%y%m%d", strict=False),
        is_call=pl.col("month") < "M",
    ),
    # XYZ_062025C100, with the month first, as TD Ameritrade and Schwab have written it.
    Notation(
        rf"^\$?{ROOT}_(?P<day>\d{{6}})(?P<type>[CP])(?P<strike>\d+(?:\.\d+)?)$",
        date=pl.col("day").str.to_date("%m%d%y", strict=False),
    ),
)


def find(cells: pl.DataFrame, notations: tuple[Notation, ...]) -> tuple[int, Notation] | None:
    """The position of the column that holds symbols, and their notation."""
    for position, column in enumerate(cells.gather_every(len(cells) // 200 + 1)):
        if column.dtype in (pl.String, pl.Categorical) or isinstance(column.dtype, pl.Enum):
            if not column.cast(pl.String).str.contains("[A-Za-z].*[0-9]").any():
                continue
            texts = tidy(column).str.to_uppercase()
            for notation in notations:
                if texts.str.contains(notation.pattern).sum() > texts.count() / 2:
                    return position, notation
    return None


def parse(cells: pl.Series, notation: Notation) -> pl.DataFrame:
    """The `root`, `date`, `type`, `strike` and `in_doubt` of each, or nulls."""
    pattern, date, strike, is_call, root, in_doubt = notation
    parts = tidy(cells).str.to_uppercase().str.extract_groups(pattern).struct.unnest()
    kind = pl.when(is_call).then(pl.lit("call")).when(~is_call).then(pl.lit("put"))
    terms = {"date": date, "type": kind, "strike": strike.cast(pl.Float64), "in_doubt": in_doubt}
    return parts.select(root=root, **terms)
