"""Which underlying a quote is on, and what its root says of it."""

import polars as pl

from jaxmellin.files.cells import columns
from jaxmellin.files.cells.roots import EUROPEAN_ROOTS
from jaxmellin.files.errors import bad_setting, listed, quoted
from jaxmellin.spelling import setting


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
