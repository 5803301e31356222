"""Give each position its multiplier, and check its mark against its market value."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

from jaxmellin.files.errors import listed
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table
from jaxmellin.positions.lines import Line
from jaxmellin.spelling import name_column, setting, setting_name

_LISTED = 100.0  # shares to a US option
_SLACK = 1.5  # the factor by which a last price may differ from the mark behind a market value


def set_multipliers(
    lines: Sequence[Line], flag: float | None, notes: Notes, *, is_brokers: bool
) -> None:
    """The file's multiplier, or else the flag's, 100 for a listed option, or 1."""
    sources: dict[str, None] = {}
    has_options = any(line.is_option for line in lines)
    for line in lines:
        if line.type == "stock":
            line.multiplier = line.multiplier or 1.0
        elif not line.is_option and line.type != "future":
            continue
        elif line.multiplier is not None:
            sources["the file's"] = None
        elif flag and (line.is_option or not has_options):
            line.multiplier, sources[f"{flag:g}, by {setting_name('multiplier')}"] = flag, None
        elif line.type == "future" or (line.on_future and not line.forward):
            line.complain(f"the future has no contract size; see {name_column('multiplier')}")
        elif line.currency not in ("", "USD", "CAD") and (line.is_listed or is_brokers):
            line.complain(f"an option outside the US needs its {setting('multiplier')}")
        elif line.is_listed or is_brokers or re.search("(equity|stock) option", line.asset_class):
            line.multiplier, sources["100 for a listed US option"] = _LISTED, None
        elif _is_near(_implied_size(line), _LISTED):
            line.multiplier, sources["100 where the market value shows it"] = _LISTED, None
        else:
            line.multiplier, sources[f"1 for a plain row (see {setting('multiplier')})"] = 1.0, None
        if line.multiplier is not None and line.multiplier <= 0:
            line.complain("multiplier must be positive")
    if sources:
        notes.append(f"the multiplier is {', or '.join(sources)}")


def check_marks(lines: Sequence[Line], table: Table, notes: Notes) -> None:
    """Make each mark that of one share, and each quantity's sign that of its value."""
    sound = [x for x in lines if not x.problem and x.type != "future" and x.multiplier]
    _unsign(sound, notes)
    found = defaultdict[str, list[Line]](list)
    is_unsigned = all((line.quantity or 0) >= 0 for line in lines)
    for line in sound:
        if line.market_value and (outcome := _reconcile(line, is_unsigned=is_unsigned)):
            found[outcome].append(line)
    if "no mark" in found:
        notes.append("positions without a mark took that of their market value")
    if "short" in found:
        notes.append("no quantity is negative, so positions of negative value were taken as short")
    if per_contract := found["per contract"]:
        text = (
            "by the market values, marks are for a whole contract, so they were divided by its size"
        )
        if all((x.quantity or 0) % (x.multiplier or 1) == 0 for x in per_contract):
            notes.warn(f"{text}; if quantities are in shares, pass {setting('multiplier', '1')}")
        else:
            notes.append(text)
    if odd := found["differs"]:
        places = listed((table.place(line.row) for line in odd), 4).replace("'", "")
        notes.warn(f"the market value is not quantity × multiplier × mark on {places}")


def _unsign(lines: Sequence[Line], notes: Notes) -> None:
    """Some brokers sign a mark as a debit or a credit. Any other negative mark is a fault."""
    marked = [x for x in lines if x.price and x.quantity and x.is_option]
    signs = {(x.price or 0) * (x.quantity or 0) > 0 for x in marked}
    for line in lines:
        if line.price and line.price < 0:
            if len(signs) == 1 and (line.is_listed or len(marked) > 1):
                line.price = -line.price
                notes.append("the marks have the signs of debits and credits, which were dropped")
            else:
                line.complain("the mark is negative")


def _reconcile(line: Line, *, is_unsigned: bool) -> str | None:
    """Mend a line by its market value, and say what was found."""
    value, quantity, size = line.market_value or 0, line.quantity or 0, line.multiplier or 1
    outcome = None
    if value < 0 < quantity:
        outcome = "short" if is_unsigned else "differs"
        line.quantity = -quantity if is_unsigned else quantity
    if not line.price:
        line.price = abs(value / quantity) / size
        return outcome or "no mark"
    implied = _implied_size(line)
    if _is_near(implied, size) or abs(implied / size - 1) * line.price < 0.1 * line.is_option:
        return outcome
    if line.is_option and _is_near(implied, 1):
        line.price /= size
        return "per contract"
    if line.type == "stock" and (_is_near(implied, 0.01) or _is_near(implied, _LISTED)):
        line.type = None
        what = "an option" if implied > 1 else "a bond, or priced in pence"
        line.complain(f"by its market value this is no share, but {what}")
        return None
    return "differs"


def _implied_size(line: Line) -> float:
    """The multiplier that would give the market value, or NaN."""
    if not (line.market_value and line.quantity and line.price):
        return math.nan
    return abs(line.market_value / line.quantity / line.price)


def _is_near(found: float, expected: float) -> bool:
    return expected / _SLACK < found < expected * _SLACK
