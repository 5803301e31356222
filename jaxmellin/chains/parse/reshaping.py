"""Keep track of a file's own columns, in a table that was given another shape."""

from collections.abc import Sequence
from dataclasses import dataclass

from jaxmellin.files.notes import ColumnAccount, Notes
from jaxmellin.files.table import Table

Sources = dict[int, str]  # the file's columns that one was made from, and the part that each is


@dataclass(frozen=True)
class Reshaped(Table):
    """A table with one quote a row, made from a file that has several."""

    file_header: Sequence[str] = ()
    sources: Sequence[Sources] = ()  # of each column


def made_from(file: Table, table: Table, sources: Sequence[Sources]) -> Table:
    """The `table`, which now knows the `sources` of its columns in the `file`."""
    return Reshaped(**vars(table), file_header=file.header, sources=sources)


def account_for_file(notes: Notes, file: str, table: Table, width: int) -> None:
    """Restate the account of a table's columns as one of its file's, which has `width` of them."""
    header: Sequence[str] = table.header[:width]
    sources: Sequence[Sources] = [{k: ""} for k in range(width)]
    if isinstance(table, Reshaped):
        header, sources = table.file_header, table.sources
    entries = [notes.columns.pop(key) for key in list(notes.columns) if key[0] == file]
    own = [
        ColumnAccount(file, k, name, None, None, "only carried along")
        for k, name in enumerate(header, 1)
    ]
    others = []
    for entry in entries:
        if entry.number is None:
            others.append(entry)
        elif entry.number <= len(sources) and sources[entry.number - 1]:
            for k, part in sources[entry.number - 1].items():
                why = f"{entry.why}, {part}" if part and entry.read_as else entry.why
                if entry.read_as or not own[k].read_as:
                    own[k] = entry._replace(number=k + 1, column=header[k], why=why)
        elif entry.read_as:
            where = "the titles" if entry.number > len(sources) else "where each quote stands"
            others.append(entry._replace(number=None, column="", why=f"from {where}"))
    for entry in (*own, *others):
        notes.columns[file, entry.number, entry.column or entry.read_as or ""] = entry
