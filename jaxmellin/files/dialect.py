"""The flags that settle how a file is read."""

from dataclasses import dataclass
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
Unit = Literal["decimal", "percent"]


@dataclass(frozen=True)
class Dialect:
    """What a file may leave open. `None` means that the file must settle it."""

    encoding: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    vol_unit: Unit | None = None
    rate_unit: Unit | None = None  # also the dividend yield's


def flag(name: str) -> str:
    """The flag that stands in for a column."""
    return "--date" if name == "quote_date" else f"--{name.replace('_', '-')}"
