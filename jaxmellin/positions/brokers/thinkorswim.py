"""thinkorswim's position statement.

A line with a ticker heads each group. Under it come the shares, by the company's name, and the
options, as `100 (Weeklys) 17 APR 25 110 CALL`, which begins with the multiplier.
"""

import re

import polars as pl

from jaxmellin.files.cells.columns import key_of
from jaxmellin.files.table import Table
from jaxmellin.positions import sections
from jaxmellin.positions.brokers import Broker

_HEADING = re.compile(r"[$/]?[A-Z0-9]{1,6}(?:[./][A-Z]{1,2})?(?::\w+)?")
_OPTION = re.compile(r"(\d[\d/]*) .*\b(?:CALL|PUT)\b.*")
_QUANTITY = re.compile(r"[-+(]?[\d.,]+\)?")
# Such as "100/25" or "100 (US$ 3.50)": what is delivered is not just the shares.
_ADJUSTED = re.compile(r"^\d+/|\([^)]*\d[^)]*\)")


def _ungrouped(table: Table, skipped: sections.Skipped) -> Table:
    if not sections.is_text(table):
        return table
    keys, rows = [key_of(x) for x in table.header], sections.texts(table)
    lines = [(row[keys.index("instrument")], row[keys.index("qty")]) for row in rows]
    group, kept, added = "", [], []
    for k, (text, quantity) in enumerate(lines):
        if _HEADING.fullmatch(text) and not (group and lines[k - 1] == (group, "") and quantity):
            group = text
            # A heading may repeat the quantity of the shares that are under it.
            if not quantity or (k + 1 < len(lines) and _is_underlying(*lines[k + 1])):
                skipped[sections.HEADING] += 1
                continue
        kept.append(k)
        added.append(_terms(group, text, quantity))
    table = table.with_rows(pl.Series(kept, dtype=pl.Int64))
    for k, name in enumerate(("underlying", "asset_class", "multiplier")):
        if key_of(name) not in keys:
            table = table.with_column(name, pl.Series([x[k] for x in added], dtype=pl.String))
    return table


def _is_underlying(text: str, quantity: str) -> bool:
    """Whether a line is that of a group's shares or future."""
    is_other = _HEADING.fullmatch(text) or _OPTION.fullmatch(text) or "total" in text.lower()
    return bool(_QUANTITY.fullmatch(quantity)) and not is_other


def _terms(group: str, text: str, quantity: str) -> tuple[str | None, str | None, str | None]:
    """A line's underlying, asset class and multiplier."""
    if not group or not (_QUANTITY.fullmatch(quantity) or _OPTION.fullmatch(text)):
        return None, None, None
    if not (option := _OPTION.fullmatch(text)):
        return group, "future" if group[0] == "/" else "stock", None
    if group[0] == "/":
        return group, "future option", None
    return (group, "adjusted", None) if _ADJUSTED.search(text) else (group, "option", option[1])


BROKER = Broker(
    "thinkorswim", ({"instrument", "qty", "days"},), {"days": "days"}, prepare=_ungrouped
)
