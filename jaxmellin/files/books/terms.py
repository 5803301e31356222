"""The contracts' own columns. Each field of a style that a book holds is one."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import polars as pl

from jaxmellin.engines.selection import styles
from jaxmellin.files.books import date_lists, expiries, paths
from jaxmellin.files.cells.nouns import column_for
from jaxmellin.files.cells.numbers import ParsedNumbers, tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.kinds import Dates, Flag, Kind, Number, Time
from jaxmellin.record import kinds_of

_INFINITY = r"(?i)^\+?(?:inf(?:inity)?|∞)$"


class Term(NamedTuple):
    """A column of the contracts that are in a book."""

    kind: Kind
    rows: pl.Series  # which have a contract with this field
    default: pl.Series  # each row's value if its cell is blank, or null if it must have one


Terms = Mapping[str, Term]


def of_styles(style: pl.Series) -> dict[str, Term]:
    """The fields of the styles that some rows have, by their columns' names."""
    kinds, defaults = {}, defaultdict[str, dict[str, float | str | None]](dict)
    for name in style.unique(maintain_order=True):
        for field, kind in kinds_of(contract := styles()[name]).items():
            default = getattr(contract, field, None)
            if isinstance(kind, Flag) and default is not None:
                default = kind.words[not default]
            if isinstance(kind, Number) and default is None:
                default = kind.absent
            kinds[column := column_for(field, kind)], defaults[column][name] = kind, default
    terms = {}
    for column, each in defaults.items():
        dtype = pl.String if isinstance(kinds[column], Flag) else pl.Float64
        by_row = style.replace_strict(each, default=None, return_dtype=dtype)
        terms[column] = Term(kinds[column], style.is_in(list(each)), by_row)
    return terms


def column_names(kinds: Mapping[str, Kind]) -> dict[str, str]:
    """Every column that can give one of these terms, and the term that it gives."""
    found = dict.fromkeys(paths.BARRIER_NAMES, "lower") if "lower" in kinds else {}
    for name, kind in kinds.items():
        found |= dict.fromkeys(date_lists.names(name) if isinstance(kind, Dates) else [name], name)
    return found


def required(terms: Terms) -> list[str]:
    """The columns without which some row has no contract, but for lists of dates."""
    lacking = (n for n, x in terms.items() if (x.rows & x.default.is_null()).any())
    return [name for name in lacking if not isinstance(terms[name].kind, Dates)]


def number_names(terms: Terms) -> list[str]:
    """The columns of plain numbers."""
    own = [name for name, each in terms.items() if type(each.kind) is Number]
    return own + ["barrier"] * ("lower" in terms)


def time_names(terms: Terms) -> list[str]:
    """The columns of times, and of lists of them."""
    return [name for name, each in terms.items() if isinstance(each.kind, Time | Dates)]


def read_flags(reader: ColumnReader, terms: Terms) -> dict[str, pl.Series]:
    """The columns of words."""
    return {
        name: reader.words(name, default.set(reader.is_filled(name), None), used)
        for name, (kind, used, default) in terms.items()
        if isinstance(kind, Flag)
    }


def read_numbers(
    reader: ColumnReader,
    terms: Terms,
    numbers: Mapping[str, ParsedNumbers],
    flags: Mapping[str, pl.Series],
) -> dict[str, pl.Series]:
    """The columns of numbers. `flags` are the rows' style, and what `read_flags` gave."""
    rows = {"strike": reader.table.nulls().cast(pl.Float64)}
    for name, (kind, used, default) in terms.items():
        if type(kind) is Number:
            is_filled = reader.is_filled(name)
            if kind.absent == math.inf:
                is_filled &= ~tidy(reader.cells(name)).str.contains(_INFINITY).fill_null(False)
            needed = used & (default.is_null() | is_filled)
            rows[name] = reader.number(name, numbers[name], needed).fill_null(default)
    if "barrier" in numbers:
        rows |= paths.barrier_terms(reader, numbers["barrier"], {**flags, **rows})
    return rows


def read_times(
    reader: ColumnReader,
    terms: Terms,
    rows: Mapping[str, pl.Series],
    days: Sequence[pl.Series],
) -> dict[str, pl.Series]:
    """The times but the expiry, and `on_dates` if a contract may lack its list.

    `rows` has the expiry and all other terms. `days` are the rows' quote and expiry dates.
    """
    found, (today, last_day) = {}, days
    for name, (kind, used, _) in terms.items():
        if isinstance(kind, Time):
            found[name] = expiries.other_time(reader, name, used, today)
        elif isinstance(kind, Dates):
            if not kind.without:
                date_lists.require(reader, name, rows["style"].filter(used)[0])
            lists = date_lists.read(reader, name, kind, used, rows["expiry"], (today, last_day))
            found[name] = pl.Series(lists.times)
            if kind.without:
                found["on_dates"] = lists.is_given | found.get("on_dates", False)
            if "past_count" in terms and name == "fixing_dates":
                paths.check_fixings(reader, lists.past, rows)
    return found
