"""The flag --column, which says what a column of the file means."""

import dataclasses
from collections.abc import Collection, Sequence

from jaxmellin.files.cells import columns
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import SettingError, bad_setting, listed, quoted
from jaxmellin.files.table import HeaderScore, Table
from jaxmellin.spelling import setting_name

# These are for those files, and the others for the main one.
OF_DIVIDENDS = ("ex_date", "amount", "fraction")
OF_CURVES = ("tenor", "zero_rate", "discount", "compounding")


def renamed(table: Table, dialect: Dialect, known: Collection[str]) -> Table:
    """The table with its `aliases`. `known` has the names that its reader takes."""
    # Any column can be left out by its own name.
    left_out = [ours for ours, theirs in dialect.columns if not theirs and ours not in known]
    waived = {k: "" for ours in left_out for k in _places(table.header, ours)}
    for ours, theirs in dialect.columns:
        if not theirs and _places(table.header, ours):
            continue
        if ours not in (*known, *OF_DIVIDENDS, *OF_CURVES):
            raise bad_setting("columns", f"takes {', '.join(sorted(known))}; not {quoted(ours)}")
        if ours in known and theirs and not _places(table.header, theirs):
            has = listed(filter(None, table.header), 30)
            lacking = f"the file has no column {quoted(theirs)}, but {has}"
            raise SettingError(f"{setting_name('columns')}: {lacking}")
    own = [pair for pair in dialect.columns if pair[0] in known]
    aliases = waived | (_aliases(table.header, own) if own else {})
    return dataclasses.replace(table, aliases=aliases) if aliases else table


def for_side_file(dialect: Dialect, names: Collection[str]) -> Dialect:
    """The dialect for a file of dividends or curves, which has the columns `names`."""
    own = tuple(pair for pair in dialect.columns if pair[0] in names)
    return dataclasses.replace(dialect, sheet=None, columns=own)


def scored(score: HeaderScore, dialect: Dialect) -> HeaderScore:
    """A header's score, once its columns are renamed. Numbers would make any row a header."""
    pairs = [pair for pair in dialect.columns if pair[1] and not pair[1].isdigit()]

    def of_renamed(cells: Sequence[str]) -> int:
        aliases = _aliases(cells, pairs)
        return score([aliases.get(k, cell) for k, cell in enumerate(cells)])

    return of_renamed if pairs else score


def _aliases(header: Sequence[str], pairs: Sequence[tuple[str, str]]) -> dict[int, str]:
    """Our name for each position that `pairs` choose, and an empty one for their rivals."""
    ours = [name for name, _ in pairs]
    rivals = {k: "" for k, cell in enumerate(header) if columns.header_score(ours, [cell])}
    return rivals | {k: name for name, theirs in pairs for k in _places(header, theirs)}


def _places(header: Sequence[str], theirs: str) -> list[int]:
    """The positions of the columns named `theirs`, or else of the one with that number."""
    if not theirs:
        return []
    for form in (str.strip, lambda cell: " ".join(cell.casefold().split()), columns.key_of):
        if found := [k for k, cell in enumerate(header) if form(cell) == form(theirs) != ""]:
            return found
    return [k for k in range(len(header)) if str(k + 1) == theirs]
