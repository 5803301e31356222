"""Tell an index that the header doesn't name, as R's write.table has, from rows that are ragged."""

from collections.abc import Sequence

from jaxmellin.files.cells.columns import header_score
from jaxmellin.files.table import HeaderScore

_TYPES = {"c", "p", "call", "put"}


def has_row_names(
    header: Sequence[str], rows: Sequence[Sequence[str]], score: HeaderScore, *, is_quoted: bool
) -> bool:
    """Whether each row begins with a cell that is not under the header.

    A stray separator in every row also makes each one cell too long, so the first cells must look
    like an index too. `is_quoted` says that they and the header begin with a quote, as in R.
    """
    if {len(row) for row in rows} != {len(header) + 1} or not header[0].strip():
        return False
    labels = [row[0].strip() for row in rows]
    if len(set(labels)) < len(labels) or not any(row[-1].strip() for row in rows):
        return False

    def holds_types(k: int) -> bool:
        return 2 * sum(row[k].strip().lower() in _TYPES for row in rows) > len(rows)

    types = [k for k, name in enumerate(header) if header_score(["type"], [name])]
    if any(map(holds_types, types)):
        return False
    moved = [k for k in types if holds_types(k + 1)]
    if is_quoted and (moved or all(map(str.isdigit, labels))):
        return True
    if not any(labels == [str(k + first) for k in range(len(rows))] for first in (0, 1)):
        return False
    if score(header[:1]):  # so the count is not a column of the user's, such as an id
        return bool(moved) or len(rows) > 2
    # If it is, the stray separator lies before the type, where no column is read.
    return bool(moved) and not score(header[: moved[0]])
