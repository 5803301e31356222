"""The keywords that a column can hold, such as call or american."""

import re
from collections.abc import Sequence

import polars as pl

from jaxmellin.engines.selection import styles
from jaxmellin.files.cells.nouns import contract_columns
from jaxmellin.kinds import Flag

# Other spellings of the words that a column can hold.
_SPELLINGS = {"american": "a am amer", "european": "e eu eur euro", "bermudan": "bermuda berm b"}
_SPELLINGS |= {"perpetual": "perp", "digital": "binary", "call": "c calls ce ca"}
_SPELLINGS |= {"barrier": "", "asian": "", "forward-start": "forwardstart fwd-start"}
_SPELLINGS |= {"put": "p puts pe pa", "true": "yes y t 1 1.0", "false": "no n f 0 0.0"}


def words_of(name: str) -> Sequence[str]:
    """The words that a column can hold, the commonest first; none if it is not one of words."""
    if name == "style":
        return [*(x for x in _SPELLINGS if x in styles()), *sorted(styles().keys() - _SPELLINGS)]
    return kind.words if isinstance(kind := contract_columns().get(name), Flag) else ()


def match_words(name: str, cells: pl.Series) -> pl.Series:
    """The word that each cell spells, among those of the column `name`, or null."""
    spellings = {word: [word, *_SPELLINGS.get(word, "").split()] for word in words_of(name)}
    meanings = {spelling: word for word, each in spellings.items() for spelling in each}
    distinct = cells.drop_nulls().unique()
    found = {cell: meanings.get(re.sub("[ _]", "-", cell.lower())) for cell in distinct}
    return cells.replace_strict(found, default=None, return_dtype=pl.String)


def choices(name: str) -> str:
    """The words that a column can hold, listed for a message."""
    *others, last = words_of(name)
    return f"{', '.join(others)} or {last}"
