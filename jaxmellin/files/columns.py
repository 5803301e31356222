"""Recognise a book's columns by their usual names."""

import re
import unicodedata
from collections.abc import Container, Iterable, Sequence

from jaxmellin.files.errors import FileError, quoted

# Compared without case, spaces, punctuation or anything in brackets.
_ALIASES = {
    "type": "optiontype opttype cp cpflag callput putcall callorput right optionright",
    "style": "exercise exercisestyle exercisetype optionstyle",
    "spot": "s s0 spotprice underlyingprice underlyinglast underlyingspot stockprice underlying",
    "strike": "k strikeprice exerciseprice",
    "expiry": "t ttm tte tau expiration expirationdate expirydate expdate maturity maturitydate "
    "timetoexpiry timetomaturity years",
    "quote_date": "valuationdate valuedate pricingdate asof asofdate date tradedate",
    "rate": "r interestrate riskfreerate riskfree rf",
    "dividend_yield": "q divyield yield dividendrate dividend div",
    "vol": "volatility iv impliedvol impliedvolatility sigma",
    "v0": "initialvariance",
    "xi": "volofvol volvol",
    "jump_rate": "jumpintensity",
    "power": "exponent",
}
# Names that often mean something else, and so give way to any other name for the column.
_WEAK = {"underlying", "date", "tradedate", "yield", "dividend", "div", "years", *"sktrq"}
_PERCENT = r"%|(?<![a-z])(?:pct|percent)\b"


def find_columns(
    header: Sequence[str], wanted: Iterable[str], flagged: Container[str], notes: list[str]
) -> dict[str, int]:
    """The position of each wanted column that the header has. A flag beats a weak name."""
    keys = [_key(cell) for cell in header]
    found = {}
    for name in wanted:
        ranks = {k: rank for k, key in enumerate(keys) if (rank := _rank(name, key))}
        ranks = {k: rank for k, rank in ranks.items() if rank > 1 or name not in flagged}
        best = [k for k, rank in ranks.items() if rank == max(ranks.values())]
        if len(best) > 1:
            rivals = " and ".join(quoted(header[k]) for k in best)
            raise FileError(f"the columns {rivals} could each be {name}; rename all but one")
        if best:
            found[name] = best[0]
            if len(ranks) > 1:
                notes.append(f"several columns could be {name}; took {quoted(header[best[0]])}")
            elif ranks[best[0]] == 1 and len(keys[best[0]]) > 1:
                notes.append(f"took the column {quoted(header[best[0]])} as {name}")
    return found


def header_score(wanted: Iterable[str], cells: Sequence[str]) -> int:
    """How many of the wanted columns a row names."""
    keys = {_key(cell) for cell in cells}
    return sum(any(_rank(name, key) for key in keys) for name in wanted)


def says_percent(cell: str) -> bool:
    """Whether a column's name gives its unit as percent."""
    return re.search(_PERCENT, cell.casefold()) is not None


def says_money(cell: str) -> bool:
    """Whether a column's name gives its unit as a currency."""
    return re.search("[$€£¥]", cell) is not None


def other_time_unit(cell: str) -> bool:
    """Whether a column's name gives its unit as days, weeks or months."""
    return (
        re.search(r"\b(?:days?|weeks?|months?|dte|[dwm]|wks?|mos?)\b", cell.casefold()) is not None
    )


def _key(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).casefold()
    return re.sub(rf"\(.*\)|\[.*\]|{_PERCENT}|[\W_]", "", text)


def _rank(name: str, key: str) -> int:
    if key == name.replace("_", ""):
        return 3
    return (1 if key in _WEAK else 2) if key in _ALIASES.get(name, "").split() else 0
