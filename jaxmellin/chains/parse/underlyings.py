"""Which underlying a quote is on, and what its root says of it."""

import polars as pl

from jaxmellin.files.cells import columns
from jaxmellin.files.errors import bad_setting, listed, quoted
from jaxmellin.spelling import setting

_SECTORS = "SIXB SIXC SIXE SIXI SIXM SIXR SIXRE SIXT SIXU SIXV SIXY"
_AT_THE_CLOSE = "XSP XEO XND NQX MRUT NANOS MXEA MXEF MXACW MXUSA MXWLD"
# European index options: the roots that settle at the open, and those that do at the close.
_INDEXES = {
    "SPX": ("SPX", "SPXW SPXQ SPXPM"),
    "NDX": ("NDX", "NDXP"),
    "RUT": ("RUT", "RUTW RUTQ"),
    "VIX": ("VIX VIXW", ""),
    **{root: (root, f"{root}W") for root in ("DJX", "CBTX", "MBTX")},
    **{root: (root, "") for root in ("MNX", *_SECTORS.split())},
    **{root: ("", root) for root in _AT_THE_CLOSE.split()},
}
MORNING_ROOTS = [root for morning, _ in _INDEXES.values() for root in morning.split()]
EUROPEAN_ROOTS = {root: name for name, both in _INDEXES.items() for root in " ".join(both).split()}


def is_adjusted(roots: pl.Series) -> pl.Series:
    """Adjusted and mini contracts have a digit after the root, and FLEX ones before it."""
    odd = roots.str.contains(r"^(?:[A-Z.]+\d|\d[A-Z.]+)$").fill_null(False)
    return odd & (not odd.all())


def others(
    owners: pl.Series, counted: pl.Series, chosen: str | None, needs: list[str] | None
) -> pl.Series:
    """The rows that are not on the `chosen` underlying, which is one of the `counted` rows'.

    Without `needs`, all are on one.
    """
    family = owners.replace(EUROPEAN_ROOTS)
    names = sorted(family.filter(counted).drop_nulls().unique())
    if chosen is not None and names:
        name = columns.underlying_name(chosen)
        name = EUROPEAN_ROOTS.get(name, name)
        if name not in names:
            raise bad_setting("underlying", f"{quoted(chosen)} is not among {listed(names)}")
        return (family != name).fill_null(False)
    if names[1:] and needs is not None:
        advice = f"pass {setting('underlying')}"
        needs.append(f"the file has several underlyings ({listed(names)}); {advice}")
    return family.is_null() & False


def sole(owners: pl.Series, names: pl.Series, chosen: str | None) -> str | None:
    """The symbol that was `chosen`, or else the one that all the `owners` or `names` share."""
    if chosen is not None:
        name = columns.underlying_name(chosen)
        return EUROPEAN_ROOTS.get(name, name)
    for symbols in (owners, names):
        if len(found := symbols.replace(EUROPEAN_ROOTS).drop_nulls().unique()) == 1:
            return found[0]
    return None
