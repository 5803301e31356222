"""The flags that settle how a file is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from jaxmellin.files.errors import bad_setting, quoted

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma", "32nds"]  # the last is for 110'165, beside a point
Unit = Literal["decimal", "percent"]


@dataclass(frozen=True)
class Dialect:
    """What a file may leave open. `None` means that the file must settle it."""

    encoding: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    vol_unit: Unit | None = None
    rate_unit: Unit | None = None  # also the dividend yield's
    sheet: str | None = None  # of a workbook, or a file in a zip archive
    expiry_time: str | None = None
    columns: tuple[tuple[str, str], ...] = ()  # our name, and the file's

    @classmethod
    def of(cls, flags: Mapping[str, Any]) -> "Dialect":
        """The dialect in a command's flags or a function's keywords. Other names are ignored."""
        own = given(**{each.name: flags.get(each.name) for each in fields(cls)})
        pairs = flags.get("columns") or ()
        if isinstance(pairs, Mapping):
            pairs = [f"{ours}={'' if theirs is None else theirs}" for ours, theirs in pairs.items()]
        settings: dict[str, Any] = own | {"columns": tuple(map(_pair, pairs))}
        return cls(**settings)


def _pair(text: str) -> tuple[str, str]:
    """Our name for a column and the file's, from OURS=THEIRS."""
    ours, sign, theirs = text.partition("=")
    if not sign:
        form = "OURS=THEIRS, such as strike=Basis"
        raise bad_setting("columns", f"must be {form}, not {quoted(text)}")
    ours = ours.strip().lower().replace("-", "_")
    return {"date": "quote_date", "implied_vol": "vol"}.get(ours, ours), theirs.strip()


@dataclass
class Clues:
    """What the rows read so far show of a file's dialect."""

    marks: dict[str, set[str]] = field(default_factory=dict)  # the decimal marks, by column
    # The date orders still possible, for dates with and without dots.
    orders: dict[bool, set[str]] = field(default_factory=dict)
    sas: bool | None = None  # whether counts of days are from 1960, once some have been seen
    excess: dict[str, int] = field(default_factory=dict)  # large cells less small, by column
    # For a field with several columns, those whose cells can be it, from the one that is taken.
    candidates: dict[str, list[int]] = field(default_factory=dict)
    in_32nds: bool | None = None  # whether 110'165 is, once such a cell has been seen
    symbols: tuple[int, int] | None = None  # the position of their column, and of their notation
    has_near_strike: bool = False  # whether some strike has been near its spot
    met: dict[str, set[str]] = field(default_factory=dict)  # values that should be all alike


def given(**flags: object) -> dict[str, str]:
    """The flags that were passed, as the readers take them."""
    return {name: str(value) for name, value in flags.items() if value is not None}
