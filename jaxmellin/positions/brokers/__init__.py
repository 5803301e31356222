"""What sets a broker's export apart from any other file of positions. A broker is one file.

Each module here has a `BROKER`, and is found by being here.
"""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module

from jaxmellin.files.table import Table
from jaxmellin.positions.sections import Skipped


@dataclass(frozen=True)
class Broker:
    """A US broker's export: its dates have the month first, and its options are listed ones.

    Attributes:
        name: For the note that says how the file was read.
        signs: Sets of keys of columns. A header that has all of one set is this broker's.
        columns: Our name for the columns with these keys. An empty one leaves the column out.
        prepare: Gives the table with a position in each row, and counts the lines that it drops.
    """

    name: str
    signs: tuple[set[str], ...]
    columns: Mapping[str, str] = field(default_factory=dict)
    prepare: Callable[[Table, Skipped], Table] = lambda table, _: table


def broker_of(table: Table) -> Broker | None:
    """The broker whose export a table is, if it is one that we know."""
    for module in pkgutil.iter_modules(__path__):
        broker: Broker = import_module(f"{__name__}.{module.name}").BROKER
        if any(keys <= table.header_keys for keys in broker.signs):
            return broker
    return None
