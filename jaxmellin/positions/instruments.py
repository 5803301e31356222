"""What a symbol or a description says of an instrument."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from dateutil.easter import easter

from jaxmellin.files.cells.roots import EUROPEAN_ROOTS, MORNING_ROOTS, WEEKLY_ROOTS

_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()
_MONTH = (
    r"(?<![A-Z])(?P<m>JAN(?:UARY)?|FEB(?:RUARY)?|MAR(?:CH)?|APR(?:IL)?|MAY|JUNE?|JULY?|AUG(?:UST)?|"
    r"SEP(?:T|TEMBER)?|OCT(?:OBER)?|NOV(?:EMBER)?|DEC(?:EMBER)?)(?![A-Z])"
)
_START, _YEAR = r"(?<![\d$.])", r"(?P<y>20\d\d|\d\d)(?![.:]?\d)"
_DATES = (
    rf"{_START}(?P<y>20\d\d)[-/.]?(?P<m>\d\d)[-/.]?(?P<d>\d\d)(?!\d)",
    rf"{_START}(?P<either>\d\d?)[-/](?P<other>\d\d?)[-/]{_YEAR}",
    rf"{_START}(?P<d>\d\d?)\.(?P<m>\d\d?)\.{_YEAR}",
    rf"{_START}(?P<d>\d\d?)[- /]?{_MONTH}[- /,]*'?{_YEAR}",
    rf"{_MONTH}[-. /]*(?P<d>\d\d?)(?:ST|ND|RD|TH)?[-, '/]+{_YEAR}",
)
_BARE_DATE = rf"{_START}(?P<y>\d\d)(?P<m>\d\d)(?P<d>\d\d)(?![.\d])"
_ROOT = r"[A-Z]{1,6}(?:[./][A-Z])?\d?"
# OCC's symbol and its short forms. After an underscore, the month comes first.
_COMPACT = re.compile(
    rf"(?:^|[\[(]|^O:|^US\.)[-+.$^]?(?P<root>{_ROOT})(?P<gap>_| *)(?P<day>\d{{6}})(?P<type>[CP])"
    r"(?P<strike>\d+(?:\.\d+)?)(?: +(?P<size>\d+)\]|[\])]|$)"
)
_RIGHT = r"(?<![A-Z&./])(?:CALLS?|PUTS?|[CP])(?![A-Z&./])"
_NUMBER = re.compile(r"(?<![A-Z\d.,])(\$ ?)?(\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d*[.,]?\d+)")
_TICKER = re.compile(r"[$^.]?(?:[A-Z]{1,6}\d?|\d{4,6})(?:[-./ ][A-Z]{1,3}){0,2}")
_FUTURE = re.compile(r"[/@][A-Z0-9]{1,7}(?::\w+)?|[A-Z0-9]{1,3}[FGHJKMNQUVXZ]\d\d?|\w+=F")
_BOND = re.compile(r"^(?:[A-Z]{2})?\d{3}[A-Z0-9]{5}\d{1,2}$|\d ?%.*\d[-/]\d|\bT-?BILL|\bDUE \d")
_SHARE_CLASSES = {"BRKB": "BRK.B", "BFA": "BF.A", "BFB": "BF.B"}  # roots leave out the dot


class Option(NamedTuple):
    """The terms in a text. Those that it does not give are None."""

    root: str | None = None
    type: str | None = None
    strike: float | None = None
    expiry: date | None = None
    multiplier: float | None = None


def underlying_key(name: str) -> str:
    """An underlying's name as it is compared: `$spxw` is SPX, and `BRK/B` is BRK.B."""
    venues = r"\.X$|(?: U[SNWQ])? (?:EQUITY|INDEX)$| US$|(?:/\d[\w.]+)?:(?:XNAS|XNYS|XCBF|ARCX)$"
    name = re.sub(rf"^[\^$._]|{venues}", "", name.strip().upper())
    name = re.sub(r"^([A-Z]{1,5})[-/ ]([A-C])$", r"\1.\2", name)
    return EUROPEAN_ROOTS.get(name) or _SHARE_CLASSES.get(name, name)


def is_ticker(text: str) -> bool:
    """Whether a text could be the symbol of a share, a fund or an index."""
    return bool(_TICKER.fullmatch(underlying_key(text)))


def is_future(text: str) -> bool:
    """Whether a text is the symbol of a future, such as /ES or ESH5."""
    return bool(_FUTURE.fullmatch(text.upper()))


def is_bond(text: str) -> bool:
    """Whether a text is a CUSIP, or has a coupon and a maturity."""
    return bool(_BOND.search(text.upper()))


def settles_at_open(root: str, expiry: date, text: str) -> bool:
    """Whether an index option does. Some brokers give the weeklies the root of the monthlies."""
    if root not in WEEKLY_ROOTS or "[AM]" in text.upper():
        return root in MORNING_ROOTS
    friday = expiry.day + 4 - expiry.weekday()  # a holiday moves the expiry to Thursday
    is_monthly = expiry.weekday() == 4 or (expiry.weekday() == 3 and _is_holiday(expiry))
    return is_monthly and 15 <= friday <= 21 and not re.search(r"(?i)weekly|\bPM\b", text)


def _is_holiday(thursday: date) -> bool:
    """Whether the next day is Good Friday or Juneteenth, the holidays that a third Friday meets."""
    friday = thursday + timedelta(1)
    return friday == easter(friday.year) - timedelta(2) or (friday.month, friday.day) == (6, 19)


def dates_in(text: str, *, day_first: bool = False) -> Iterator[tuple[date, re.Match[str]]]:
    """Each date that a text in capitals could hold, from the surest form to the least sure."""
    for pattern in _DATES:
        for match in re.finditer(pattern, text):
            if day := _date(match, day_first):
                yield day, match


def _date(match: re.Match[str], day_first: bool) -> date | None:
    parts = match.groupdict()
    pairs = [(parts.get("m"), parts.get("d"))]
    if "either" in parts:
        pairs = [(parts["either"], parts["other"]), (parts["other"], parts["either"])]
    for month, day in pairs[:: -1 if day_first else 1]:
        with suppress(ValueError):
            number = int(month or 0) if (month or "0").isdigit() else _month(month or "")
            return date(2000 + int(parts["y"]) % 100, number, int(day or 0))
    return None


def _month(name: str) -> int:
    return _MONTHS.index(name[:3]) + 1


@lru_cache(maxsize=2**14)
def option_in(text: str, day_first: bool = False) -> Option | None:
    """The option that a text names. One that can't be made out has no terms; a share gives None."""
    text = " ".join(text[:200].upper().replace("’", "'").split())
    if match := _COMPACT.search(text):
        return _of_symbol(match)
    found = [*dates_in(text, day_first=day_first)]
    found += [(day, x) for x in re.finditer(_BARE_DATE, text) if (day := _date(x, False))]
    readings = [
        reading
        for day, x in found
        if (reading := _of_words(f"{text[: x.start()]} | {text[x.end() :]}", day))
    ]
    if readings:
        return max(readings, key=lambda reading: reading[0])[1]
    # A fund's name can have "CALL" and a number in it, but not side by side, nor with a month.
    beside = r"\d ?(?:CALL|PUT|[CP])\b(?! ?WRITE)|\b(?:CALL|PUT) \$?\d|\d[CP]\d|#[A-X]\d{4}"
    is_dated = re.search(r"\b(?:CALL|PUT)\b", text) and (found or re.search(_MONTH, text))
    return Option() if is_dated or (re.search(beside, text) and not is_bond(text)) else None


def _of_symbol(match: re.Match[str]) -> Option:
    root, digits, day = match["root"], match["strike"], match["day"]
    day = day[4:] + day[:4] if match["gap"] == "_" else day
    # Only an index has strikes of five digits, so any other such strike is in thousandths.
    is_long = len(digits) > (5 if root in EUROPEAN_ROOTS else 4) or digits[0] == "0"
    strike = float(digits + "e-3" * (is_long and "." not in digits))
    parts = re.fullmatch(_BARE_DATE, day)
    kind, size = "call" if match["type"] == "C" else "put", match["size"]
    return Option(root, kind, strike, parts and _date(parts, False), float(size) if size else None)


def _of_words(text: str, expiry: date) -> tuple[int, Option] | None:
    """The option in a description whose date is now a bar, and how sure its strike is."""
    size = re.search(r"\((\d+) SH\w*\)", text)
    named = re.match(rf"(?:CALL|PUT) \(({_ROOT})\)", text)
    text = re.sub(r"\([^)]*\)|\[[^\]]*\]", " ", text)
    first = re.match(rf"\W*?(?:(?:CALL|PUT)S? )?[$^.]?({_ROOT})(?= )", text)
    if first and first[1] in ("CALL", "PUT"):
        first = None
    text = text[: first.start(1)] + "|" + text[first.end(1) :] if first else text
    rights = re.findall(_RIGHT, text)
    rights = [word for word in rights if len(word) > 1] or rights
    if len({word[0] for word in rights}) != 1:
        return None
    text = re.sub(rf"(?<![A-Z&./]){rights[0]}(?![A-Z&./])", " @ ", text)
    ranked = []
    for number in _NUMBER.finditer(text):
        before, after = text[: number.start()].rstrip(), text[number.end() :].lstrip()
        rank = 4 * bool(number[1]) + 2 * after.startswith("@") + before.endswith("@")
        ranked += [] if after.startswith("%") else [(rank, number[2])]
    best = [x for x in ranked if x[0] == max(ranked)[0]]
    if len(best) != 1 or re.search(r"\d/\d", text):  # two strikes are a spread
        return None
    rank, digits = best[0]
    strike = float(re.sub(r",(?=\d{3})", "", digits).replace(",", "."))
    kind, root = "call" if rights[0][0] == "C" else "put", named or first
    return rank, Option(root and root[1], kind, strike, expiry, float(size[1]) if size else None)
