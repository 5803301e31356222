"""Account for every column of a table: what it was read as, in which unit, and why."""

from collections.abc import Mapping, Sequence

from jaxmellin.files.cells import columns
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.notes import ColumnAccount
from jaxmellin.spelling import setting_name


def account(
    reader: ColumnReader,
    file: str,
    others: Mapping[int | None, str] | None = None,
    names: Sequence[str] | None = None,
) -> None:
    """Add each column of a table that has been read to the reader's notes.

    Args:
        reader: The table's, which has recorded the units as it read.
        file: What the table is, such as "book".
        others: What the columns at some positions were read as, without the reader.
        names: The header as a vendor's layout has renamed it.
    """
    table, names = reader.table, names or reader.table.names
    meanings = {k: name for name, k in reader.positions.items()} | dict(others or {})
    for k, header in enumerate(table.header):
        name = meanings.get(k)
        why = reader.reasons.get(k) or _why(reader, k, name, names[k], meanings)
        unit = "; ".join(reader.units.get(name or "", ())) or None
        reader.notes.account(ColumnAccount(file, k + 1, header, name, unit, why))
    for name, text in reader.stand_ins.items():
        why = f"{text}, " + ("in blank cells" if name in reader.positions else "in every row")
        reader.notes.account(ColumnAccount(file, None, setting_name(name), name, None, why))


def _why(
    reader: ColumnReader,
    k: int,
    name: str | None,
    known_as: str,
    meanings: Mapping[int | None, str],
) -> str:
    """Why the column at position `k` was read as `name`, or was only carried along."""
    table = reader.table
    if name is None:
        if table.aliases.get(k) == "":
            return f"only carried along, by {setting_name('columns')}"
        for taken in (*meanings.values(), *reader.stand_ins):
            if columns.header_score([taken], [known_as]):
                return f"only carried along, since {taken} is given elsewhere"
        return "only carried along"
    if k in table.aliases:
        is_asked = name in dict(reader.dialect.columns)
        return f"named by {setting_name('columns')}" if is_asked else "our own earlier result"
    if known_as != table.header[k]:
        return "the vendor's name for it"
    if columns.names_plainly([known_as], name):
        is_ours = columns.key_of(known_as) == columns.key_of(name)
        return "its name" if is_ours else "a usual name for it"
    return "a loose name for it" if columns.header_score([name], [known_as]) else "its cells"
