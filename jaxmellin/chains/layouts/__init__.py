"""Vendors' layouts of a chain. Each file here holds one subclass of `Layout`, and is found."""

import pkgutil
from collections.abc import Sequence
from importlib import import_module

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.chains.parse import straddles
from jaxmellin.files.cells import columns
from jaxmellin.files.table import Table

for _module in pkgutil.walk_packages(__path__, f"{__name__}."):
    import_module(_module.name)
LAYOUTS = sorted(Layout.__subclasses__(), key=lambda layout: (layout.vagueness, layout.name))
_KNOWN = ["spot", "forward", "rate", "dividend_yield", "bid", "ask", "price", "vol", "type"]
_KNOWN += ["style", "strike", "expiry", "days", "quote_date", *straddles.NAMES]
_KNOWN += sorted({name for layout in LAYOUTS for name in layout.header_names})


def header_score(cells: Sequence[str]) -> int:
    """How many of a chain's columns a row names. A block about the underlying has no strike."""
    named = columns.header_score(_KNOWN, cells)
    named += 2 * (named > 2) * columns.header_score(["strike"], cells)
    return max(named, *(layout.header_score(cells) for layout in LAYOUTS))


def layout_of(table: Table) -> type[Layout]:
    """The vendor, judged by the content."""
    return next(layout for layout in LAYOUTS if layout.recognises(table))
