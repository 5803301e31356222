"""What the readers have to tell: notes, warnings, and an account of each column."""

from collections.abc import Iterable
from typing import NamedTuple

from jaxmellin.files.errors import SettingError
from jaxmellin.spelling import setting


class ColumnAccount(NamedTuple):
    """How one column of a file was read."""

    file: str  # "book", "chain", "curve" or "dividends"
    number: int | None  # from 1; None for a setting that stands in for a column
    column: str
    read_as: str | None  # None if it was only carried along
    unit: str | None
    why: str


class Notes(list[str]):
    """A list of what was inferred or assumed.

    Attributes:
        warnings: The doubts that could make a result wrong, which a user must see.
        columns: The account of each column that was met, in order.
    """

    def __init__(self, notes: Iterable[str] = ()) -> None:
        super().__init__(notes)
        self.warnings: list[str] = []
        self.columns: dict[tuple[str, int | None, str], ColumnAccount] = {}

    def warn(self, text: str) -> None:
        """Add a warning. Batches may repeat one, so its words should not depend on the rows."""
        if text not in self.warnings:
            self.warnings.append(text)

    def account(self, entry: ColumnAccount) -> None:
        """Add a column's account. A later batch can only add to it."""
        key = entry.file, entry.number, entry.column
        if (known := self.columns.get(key)) and known.read_as and known.read_as == entry.read_as:
            units = (unit for each in (known, entry) for unit in (each.unit or "").split("; "))
            entry = known._replace(unit="; ".join(dict.fromkeys(filter(None, units))) or None)
        if entry.read_as or not known:
            self.columns[key] = entry

    def take(self, other: "Notes") -> None:
        """Add all that another reading has noted."""
        self.extend(other)
        for text in other.warnings:
            self.warn(text)
        for entry in other.columns.values():
            self.account(entry)


class WarningsError(SettingError):
    """There were warnings, and the user has asked for that to fail the run."""

    def __init__(self, warnings: Iterable[str]) -> None:
        self.warnings = list(warnings)
        super().__init__(f"{'; '.join(self.warnings)} (stopped by {setting('fail_on_warning')})")
