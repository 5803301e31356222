"""Columns that change the contract, and that no field reads. Most of their values make a row bad.

A column that a contract declares as its own is read in that contract's rows, and checked in others.
"""

import re
from collections.abc import Callable, Container, Mapping
from typing import NamedTuple

import polars as pl

from jaxmellin.files.cells import columns, dates
from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.errors import quoted
from jaxmellin.spelling import setting

_NOTHING = (
    r"-+|–|—|#?n/?a|nan|null|none|nil|no?|false|0+(?:[.,]0+)?%?|(?:plain ?)?vanilla|plain|standard"
)
_USUAL_LAG = 7  # days, which a spot lag of two reaches over a long holiday
_EXOTIC = (
    r"\b(?:dnt|tarf)\b|touch|geometric|(?:average|floating).?strike|parisian|window|lookback|"
    r"quanto|\bcompo(?:und|site)?\b|cliquet|chooser|basket|rainbow|autocall|accumulator|"
    r"asset.or.nothing|spread option|\bcso\b|swaption|^(?:cap|floor)(?:let)?\b"
)
_KNOCKS = {
    words: rf"(?:knock|(?:up|down)\W*(?:and)?)\W*{way}\b|\b[dr]?k{way[0]}\b"
    for words, way in (("true", "in"), ("false", "out"))
}
_STYLE_WORDS = {"digital": "digital|binary", "bermudan": "bermuda", "american": r"^american\b"}
_STYLE_WORDS |= {"asian": r"asian|average|\bt?apo\b", "forward-start": "forward.?start"}
_STYLE_WORDS |= {"barrier": "|".join([r"barrier|knock|\bek[io]\b", *_KNOCKS.values()])}

# Which rows a column leaves as they are, from its name, its lowered cells and the rows so far.
_Test = Callable[[ColumnReader, str, pl.Series, Mapping[str, pl.Series]], pl.Series]


class Clause(NamedTuple):
    """Some columns, and the values with which they change nothing."""

    keys: str  # a pattern for all of a column's key
    what: str  # what any other value means
    harmless: str = ""  # a pattern for all of a cell, beside those for nothing
    test: _Test | None = None
    style: str | None = None  # that which prices such a term, from its own columns


def _day(reader: ColumnReader, title: str, cells: pl.Series) -> pl.Series:
    order, place = reader.dialect.date_order, reader.table.place
    return dates.parse_moments({title: cells.str.to_uppercase()}, order, place, reader.clues)[
        title
    ]["date"]


def _today(reader: ColumnReader) -> pl.Series:
    return reader.moments(["quote_date"])["quote_date"]["date"]


def _settles_promptly(
    reader: ColumnReader, title: str, cells: pl.Series, rows: Mapping[str, pl.Series]
) -> pl.Series:
    """Whether a date is just after the expiry, or is the premium's, or is the future's own."""
    day, today = _day(reader, title, cells), _today(reader)
    days = (day - today).dt.total_days()
    lag = (day - rows["last_day"]).dt.total_days().fill_null(days - (365 * rows["expiry"]).round())
    is_prompt = lag.is_between(0, _USUAL_LAG).fill_null(False) | cells.str.contains(
        r"^t ?\+ ?[0-3]$"
    )
    if (is_prompt & lag.ne_missing(0)).any():
        reader.notes.append(f"the few days from expiry to {quoted(title)} were not discounted")
    if "deliv" not in columns.key_of(title):
        return is_prompt | (days <= _USUAL_LAG)
    if "fut" in columns.key_of(reader.title("forward")):
        reader.notes.append(
            f"took {quoted(title)} as the future's, which does not bear on the price"
        )
        return is_prompt | rows["forward"].is_not_null()
    return is_prompt


def _has_started(
    reader: ColumnReader, title: str, cells: pl.Series, _: Mapping[str, pl.Series]
) -> pl.Series:
    """Whether a date is not beyond the spot date. Without a quote date, nothing says that it is."""
    return ((_day(reader, title, cells) - _today(reader)).dt.total_days() <= _USUAL_LAG).fill_null(
        True
    )


def _in_quote_currency(
    reader: ColumnReader, title: str, cells: pl.Series, rows: Mapping[str, pl.Series]
) -> pl.Series:
    """Whether a currency is that of the strike. Outside FX, one that cannot be checked passes."""
    same = cells.str.to_uppercase().str.extract(r"^([A-Z]{3})(?: pips)?$") == rows["currency"]
    if reader.has("foreign_rate") or not (rows["currency"].is_null() & cells.is_not_null()).any():
        return same
    reader.notes.warn(
        f"took {quoted(title)} to be the strike's currency; a column currency or pair would tell"
    )
    return same | rows["currency"].is_null()


def _is_plain(
    _: ColumnReader, __: str, cells: pl.Series, rows: Mapping[str, pl.Series]
) -> pl.Series:
    """Whether a description names no exotic, nor a style other than the row's."""
    is_other = cells.str.contains(_EXOTIC)
    for style, pattern in _STYLE_WORDS.items():
        is_other |= cells.str.contains(pattern) & (rows["style"] != style)
    if "knocks_in" in rows:
        for words, pattern in _KNOCKS.items():
            is_other |= cells.str.contains(pattern) & rows["knocks_in"].ne_missing(words)
    return ~(is_other | (cells.str.contains(r"^european\b") & (rows["style"] == "american")))


def _has_carry(
    reader: ColumnReader, _: str, __: pl.Series, rows: Mapping[str, pl.Series]
) -> pl.Series:
    """Whether the forward is known without the points."""
    return rows["forward"].is_not_null() | reader.has("foreign_rate") | reader.has("dividend_yield")


def _is_of_first_currency(
    reader: ColumnReader, title: str, cells: pl.Series, rows: Mapping[str, pl.Series]
) -> pl.Series:
    """Whether the currency that is called, or put, agrees with a type of the pair's first."""
    is_own_side = rows["type"] == ("call" if "call" in title.casefold() else "put")
    is_first = cells.str.to_uppercase() == rows["foreign"]
    return (is_first == is_own_side).fill_null(True)


CLAUSES = (
    Clause(
        r"(?:call|put)(?:ccy|currency)",
        "a type that is of the pair's second currency",
        test=_is_of_first_currency,
    ),
    Clause(
        r".*(?:barrier|knock|rebate).*|(?:[re]?k[io]|trigger|touch)(?:level|price|type)?|"
        r"(?:lower|upper)(?:level)?",
        "a barrier",
        r"inf(?:inity)?",
        style="barrier",
    ),
    Clause(
        r"(?:exercise|monitoring|observation)(?:dates|times|schedule|freq.*)|dates|schedule",
        "dates that are not the row's own",
        test=lambda _, __, ___, rows: ~rows["style"].is_in(["barrier", "asian"]),
    ),
    Clause(
        r"(?:is)?asian.*|averaging.*|average|(?:average|avg)(?:type|method|start|end|from|to|period|freq).*|"
        r"(?:n|num|numberof|past)?fixings|fixing(?:dates|times|freq.*|schedule)|lookback.*|"
        r"past(?:count|mean|average)",
        "an average or a lookback",
        test=lambda _, __, x, rows: x.str.contains("^(?:arith|price)") & (rows["style"] == "asian"),
        style="asian",
    ),
    Clause(r"(?:is)?quanto.*|compo", "a quanto"),
    Clause(
        r"(?:cap|floor)(?:level|price|strike)?|strike2|(?:second|upper|lower)strike",
        "a second strike",
    ),
    Clause(
        r"(?:digital|binary|cash)?(?:payout|payoff)(?:amount|amt)|(?:digital|binary|cash)?payout",
        "a payout other than 1",
        r"1(?:[.,]0+)?|cash|cash.or.nothing",
    ),
    Clause(
        r"(?:prem(?:ium)?|settle(?:ment)?|pay(?:out|off|ment)?)(?:ccy|cur|curr|currency)",
        "a currency that may not be the strike's",
        "domestic|dom|quote|terms?|ccy2",
        _in_quote_currency,
    ),
    Clause(
        r"delivery|(?:delivery|deliv|settle|settlement|payment|pay)(?:date|dt|day)",
        "a payment that is not just after the expiry",
        "cash|physical",
        _settles_promptly,
    ),
    Clause(
        r"(?:settle|settlement|delivery)(?:type|method|style|mode)",
        "a settlement that is neither in cash nor physical",
        r"[cp]|(?:cash|phys|deliver|futur|share|stock|non.?deliver|nd[fo]|[ap]m\b|net|gross|open|close).*",
    ),
    Clause(
        r"(?:forward|fwd)start(?:date)?|(?:start|effective|strike(?:set|fixing)?|reset)date",
        "a later start",
        test=_has_started,
        style="forward-start",
    ),
    Clause(r"(?:rate)?compounding", "rates that are not continuous", "cont.*|cc|exp.*"),
    Clause(r"(?:vol|lognormal)shift|displacement|normalvol|bpvol", "a vol that is not lognormal"),
    Clause(
        r"vol(?:atility)?(?:type|model|convention)|(?:pricing)?model",
        "a vol that is not lognormal",
        test=lambda _, __, cells, ___: ~cells.str.contains(r"^norm|bachelier|shifted|^bps?\b|^abs"),
    ),
    Clause(
        r"strike(?:type|unit|convention)",
        "a strike that is not a price",
        test=lambda _, __, cells, ___: ~cells.str.contains("%|perc|pct|delta|rel|money|float"),
    ),
    Clause(
        r"(?:forward|fwd|swap)(?:points|pts|pips)",
        "points, where a forward is needed",
        test=_has_carry,
    ),
    Clause(
        r"(?:product|payoff|structure|instrument|option|contract|trade|deal|security|sub|exotic)?"
        r"(?:type|kind|class|style)|product|payoff|structure|exotic",
        "another contract than the row's style",
        test=_is_plain,
    ),
)


def find(reader: ColumnReader, terms: Container[str] = ()) -> dict[int, Clause]:
    """The clause of each column that has one, and is not waived, nor read but as one of `terms`."""
    partly = {k for name, k in reader.positions.items() if name in terms}
    used = {*reader.positions.values(), *reader.table.aliases} - partly
    keys = {k: columns.key_of(x) for k, x in enumerate(reader.table.names) if k not in used}
    found = {
        k: next((c for c in CLAUSES if re.fullmatch(c.keys, x)), None) for k, x in keys.items()
    }
    return {k: x for k, x in found.items() if x and not (k in partly and x.test is _is_plain)}


def check(
    reader: ColumnReader,
    found: Mapping[int, Clause],
    rows: Mapping[str, pl.Series],
    terms: Mapping[str, pl.Series],
) -> None:
    """Give a problem to each row that a clause changes.

    Args:
        reader: The table's, which has found its columns.
        found: The clauses, by their columns' positions.
        rows: Has `type`, `style`, `expiry`, `last_day`, `forward`, `currency` and `foreign`.
        terms: The rows that read each of the contracts' own columns.
    """
    header = reader.table.header
    for k, clause in found.items():
        column = reader.table.cells.to_series(k)
        if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
            is_filled = column.list.len() > 0 if column.dtype == pl.List else column.is_not_null()
            column = is_filled.cast(pl.String)
        cells = tidy(column).str.to_lowercase()
        is_nothing = cells.str.contains(f"^(?:{_NOTHING}|{clause.harmless})$").fill_null(True)
        for name in (name for name in terms if reader.positions.get(name) == k):
            is_nothing |= terms[name]
        is_harmless, cells = is_nothing, cells.set(is_nothing, None)
        if clause.test and cells.count():
            is_harmless = is_nothing | clause.test(reader, header[k], cells, rows).fill_null(False)
        keys = dict.fromkeys(columns.key_of(header[j]) for j in found if found[j] is clause)
        # Leaving out a name of ours would take our own column with it.
        waivers = (header[k].casefold(),) if clause.test is _is_plain else list(keys)[:8]
        waiver = setting("columns", *(f"{key}=" for key in waivers))
        if (
            clause.test is _is_plain
            and columns.names_plainly(waivers, "type")
            and reader.title("type")
        ):
            waiver = setting("columns", f"type={reader.positions['type'] + 1}")
        is_own = rows["style"].eq_missing(clause.style or "")
        unread = f"{quoted(header[k])} gives a term that is not priced; {waiver} ignores it"
        reader.complain(~is_harmless & is_own, unread)
        problem = f"{quoted(header[k])} gives {clause.what}, which is not priced"
        unless = f" unless the style is {clause.style}" * bool(clause.style)
        reader.complain(~is_harmless, f"{problem}{unless}; {waiver} ignores it")
        if k not in reader.positions.values():
            reader.reasons.setdefault(k, f"only checked: a row is bad if it gives {clause.what}")
