"""What the nouns' declarations say of a file's columns."""

import re
from functools import cache

from jaxmellin.engines.selection import styles
from jaxmellin.kinds import Dates, Flag, Kind
from jaxmellin.market import Market
from jaxmellin.models.names import MODELS, model_named
from jaxmellin.record import Record, domains, kinds_of

# Of the columns that are no noun's field.
_UNITS: dict[str, str | None] = dict.fromkeys(["price", "bid", "ask", "forward"], "money")
_UNITS |= dict.fromkeys(["borrow_rate", "foreign_rate", "domestic_rate", "zero_rate"], "rate")
_UNITS |= {"days": "years"}
_PART_OF_A_SUM = re.compile(rf"^(?:{'|'.join(MODELS).replace('-', '_')})\d?_")


def column_for(field: str, kind: Kind) -> str:
    """The name of a field's column in a book."""
    return (isinstance(kind, Flag | Dates) and kind.column) or field


def contract_columns() -> dict[str, Kind]:
    """The columns of all the styles of contract, with their kinds."""
    return {column_for(*x): x[1] for style in styles().values() for x in kinds_of(style).items()}


@cache
def unit_of(column: str) -> str | None:
    """Whether a column holds "money", "years", a "rate" or a "vol"; None for any other number."""
    nouns: list[type[Record]] = [Market, *styles().values(), *map(model_named, MODELS)]
    units = {name: kind.unit for noun in nouns for name, kind in domains(noun).items() if kind.unit}
    return (_UNITS | units).get(_PART_OF_A_SUM.sub("", column))
