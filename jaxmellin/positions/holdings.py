"""Tell what each line holds: an option, a share, a future, something else, or nothing."""

import re
from collections import Counter
from collections.abc import Sequence

from jaxmellin.files.notes import Notes
from jaxmellin.positions import instruments
from jaxmellin.positions.instruments import Option, underlying_key
from jaxmellin.positions.lines import Line
from jaxmellin.positions.sections import HEADING
from jaxmellin.spelling import name_column

_TOTAL = re.compile(
    r"(?i)^(?:\w+ ){0,2}(?:sub-? ?)?totals?:?$|^(?:sub-? ?)?totals?\b|^net (?:liq|account|asset)"
)
_CASH = re.compile(
    r"(?i)^\W*(?:\w+ )?cash\b|money (?:market|account)|\bsweep\b|^pending\b|^accru|^balances?$|"
    r"\bdeposit (?:prog|acc)|^[A-Z]{3}XX$|\*\*$|^(?:USD|EUR|GBP|CAD|JPY|CHF|AUD|HKD)$"
)
_ASSET_CLASSES = {  # in the order in which they are tried
    "adjusted": r"adjusted|non.?standard",
    "future option": r"\bf?s?fop\b|fut\w*\W*opt|opt\w* on fut",
    "option": r"option|\bopt?n?\b",
    "future": r"\bfut(?:ures?)?\b",
    "bond": r"\bbonds?\b(?! (?:fund|etf))|fixed.income|\bbills?\b|treasur|\bcds?\b",
    "other": r"warrant|\bwar\b|\bcfds?\b|crypto|forex|\bswaps?\b|\bforwards?\b|\bbag\b|structured",
    "stock": r"stock|\bstk\b|equit|share|\betfs?\b|fund|\badr\b|\breit\b|underlying|spot|index",
}
_ADJUSTED = "the contract is adjusted, so what it delivers is not known"


def identify(line: Line, notes: Notes, *, day_first: bool) -> str | None:
    """Fill in what a line holds. If that is nothing, say what kind of line it is."""
    texts = [text for text in (line.symbol, line.description) if text]
    label = next(iter(texts), line.underlying)
    kind = next((k for k, x in _ASSET_CLASSES.items() if re.search(x, line.asset_class)), None)
    found = [x for text in texts if (x := instruments.option_in(text, day_first))]
    option = next((x for x in found if x.type), found[0] if found else None)
    has_terms = bool(line.type or line.has_terms) and kind not in ("stock", "future", "bond")
    has_terms |= bool(line.type and line.strike)
    other = _holds_nothing(line, label, is_option=bool(option and line.price))
    if other and not (option and option.type) and not has_terms:
        return other
    if option and not option.type and kind in ("stock", "bond", "future", "other"):
        option = None  # a fund or a bond with "call" in its name
    if option or has_terms or kind in ("option", "future option", "adjusted"):
        _as_option(line, option, kind, notes)
    else:
        _as_linear(line, label, kind)
    if line.quantity is None:
        line.complain("quantity is missing")
    return "positions of size 0" if line.quantity == 0 else None


def _holds_nothing(line: Line, label: str, *, is_option: bool) -> str | None:
    """The kind of a line that is a total, cash, a heading or a footer."""
    has_price = line.price not in (None, 0, 1) or line.spot is not None
    is_ticker = bool(line.symbol) and instruments.is_ticker(line.symbol)
    # A fund's name can begin with "Total", but is more than that.
    may_be_fund = has_price and line.quantity and not re.fullmatch(r"(?i)totals?:?", label)
    if _TOTAL.search(label or line.asset_class) and not may_be_fund:
        return "totals"
    is_cash = re.search(r"^cash\b|money market", line.asset_class)
    is_cash = is_cash or re.search("(?i)money m(?:ar)?ke?t", line.description)
    if not has_price and (_CASH.search(label) or (is_cash and (line.price or not is_ticker))):
        return "cash"
    if re.search("[$€£¥%]", line.written_quantity) and not has_price:  # a sum under the table
        return "totals"
    if line.quantity is not None or is_option:
        return None
    is_named = is_ticker or instruments.is_future(label) or instruments.is_bond(label)
    has_number = line.price is not None or line.market_value is not None or line.spot is not None
    if (is_named and (has_number or line.written_quantity)) or (label and has_price):
        return None
    return "totals" if has_number else HEADING


def _as_option(line: Line, option: Option | None, kind: str | None, notes: Notes) -> None:
    terms, text = option or Option(), f"{line.symbol} {line.description}"
    if terms.type and line.type not in (None, terms.type):
        notes.warn("some symbols contradict their row's type or expiry, which were taken")
    has_strike, is_plain = bool(line.strike), not option and line.has_terms
    line.is_option, line.is_listed = True, bool(terms.type)
    line.type, line.expiry = line.type or terms.type, terms.expiry
    line.strike = line.strike if has_strike or is_plain else terms.strike
    line.multiplier = terms.multiplier if line.multiplier is None else line.multiplier
    line.on_future = kind == "future option" or bool(re.match(r"\.?/", line.symbol))
    line.on_future |= line.underlying.startswith("/")
    is_named = instruments.is_ticker(line.symbol) or instruments.is_future(line.symbol)
    own = line.symbol if is_named or (is_plain and not re.search(r"\d", line.symbol)) else ""
    root = (own or terms.root or line.underlying).upper().lstrip("$^.")
    is_adjusted = bool(re.fullmatch(r"[A-Z.]+\d", terms.root or "")) and not line.on_future
    is_placed = bool(line.underlying or line.forward or line.spot) and line.multiplier is not None
    line.underlying = underlying_key(line.underlying or (root[:-1] if is_adjusted else root))
    if kind == "adjusted" or is_adjusted or re.search(r"\bADJ(?:USTED)?\b", text):
        line.complain(_ADJUSTED)
    elif line.on_future and not (is_placed or line.forward):
        line.complain("an option on a future needs columns for its underlying and its multiplier")
    elif not terms.type and not line.has_terms:
        line.complain("the option's type, strike and day of expiry could not be made out")
    line.root = terms.root or root


def _as_linear(line: Line, label: str, kind: str | None) -> None:
    is_bond = instruments.is_bond(label) or instruments.is_bond(line.description)
    is_ticker = instruments.is_ticker(label)
    # PETR4 is a share, and so might be any symbol that looks like ESH5, if the file says so.
    is_future = kind == "future" or (kind is None and instruments.is_future(label))
    name = label if is_future and instruments.is_future(label) else line.underlying or label
    if is_future:
        line.type, name = "future", name if line.symbol else line.underlying or label
    elif kind == "bond" or (is_bond and kind != "stock" and not is_ticker):
        line.complain("bonds are not valued")
    elif kind == "other":
        line.complain("only options, shares and futures are valued")
    elif kind == "stock" or (is_ticker and not line.has_expiry):
        line.type = "stock"
        if not line.underlying and not is_ticker and (ticker := re.search(r"\((\w+)\)$", label)):
            name = ticker[1]
    else:
        line.complain(f"the instrument could not be made out; see {name_column('symbol')}")
        name = line.underlying or label * is_ticker
    line.underlying, line.strike = underlying_key(name), None


def keep_one_currency(lines: Sequence[Line], notes: Notes) -> None:
    """Give a problem to each position that is not in the commonest currency."""
    counts = Counter(line.currency for line in lines if line.currency)
    if len(counts) > 1:
        main = max(counts, key=lambda code: (counts[code], code == "USD"))
        notes.append(f"the book's currency was taken to be {main}, which most positions are in")
        for line in lines:
            if line.currency not in ("", main):
                line.complain(f"the position is in {line.currency}, and the book is in {main}")
