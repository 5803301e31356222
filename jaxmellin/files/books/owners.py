"""Each row's underlying and currency, and the refusal to give several of them one market."""

from collections.abc import Mapping

import polars as pl

from jaxmellin.files.cells import columns
from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.cells.roots import EUROPEAN_ROOTS
from jaxmellin.files.errors import FileError, listed
from jaxmellin.spelling import name_column, setting_name

_CODES = (
    "USD|EUR|JPY|GBP|CHF|CAD|AUD|NZD|SEK|NOK|DKK|SGD|HKD|CN[YH]|TWD|KRW|THB|INR|IDR|MYR|PHP|BRL|"
    "MXN|CLP|COP|PEN|ARS|ZAR|TRY|RUB|PLN|CZK|HUF|RON|ILS|SAR|AED|XA[UG]|BTC|ETH"
)
# What one value of each flag is for.
_FLAGS = dict.fromkeys(["spot", "forward"], "underlying") | {"rate": "currency"}
_KEPT = 9


def read(
    reader: ColumnReader, name_at: int | None, roots: pl.Series | None
) -> dict[str, pl.Series]:
    """`underlying`, `currency` (that of the strike) and a pair's `foreign` one, or nulls."""
    table = reader.table
    names = table.nulls() if name_at is None else columns.underlying_names(table.cells[:, name_at])
    if roots is not None:  # a symbol names a contract, and its root the underlying
        is_symbol = reader.clues.symbols and reader.clues.symbols[0] == name_at
        own_names = table.nulls() if "strike" in reader.derived else names  # of rows with no symbol
        names = roots.fill_null(own_names) if is_symbol else names.fill_null(roots)
    own, currency = (tidy(reader.cells(x)).str.to_uppercase() for x in ("pair", "currency"))
    found = {"underlying": names.fill_null(own), "currency": currency, "foreign": table.nulls()}
    for cells, code in ((currency, "[A-Z]{3}"), (names, _CODES), (own, "[A-Z]{3}")):
        if cells.count():
            pair = cells.str.extract_groups(rf"^({code})[-/. ]?({code})(?:=X| CURNCY)?$").struct
            found["foreign"] = pair[0].fill_null(found["foreign"])
            found["currency"] = pair[1].fill_null(found["currency"])
    return found


def keep_apart(
    reader: ColumnReader,
    owners: Mapping[str, pl.Series],
    name_at: int | None,
    files: Mapping[str, str],
) -> None:
    """Stop if a flag, or one of some `files`, would serve several underlyings or currencies."""
    for name, kind in (_FLAGS | dict(files)).items():
        if (name not in files and name not in reader.given) or not owners[kind].count():
            continue
        field = "rate" if name == "curve" else name
        takes = ~reader.is_filled(field) & ~reader.is_filled("domestic_rate" * (field == "rate"))
        values = owners[kind].filter(takes).drop_nulls().unique(maintain_order=True)
        met = reader.clues.met.setdefault(name, set())
        met.update(values.replace(EUROPEAN_ROOTS).unique(maintain_order=True).head(_KEPT))
        if len(met) < 2:
            continue
        title = reader.title("pair") or (reader.title("currency") if kind == "currency" else "")
        key = columns.key_of(title or ("" if name_at is None else reader.table.header[name_at]))
        several = "currencies" if kind == "currency" else "underlyings"
        text = f"{setting_name(name)} is for one {kind}, but the book has several {several}"
        # These columns may as well name the contracts or the trades.
        if key in ("symbol", "ticker", "secid", "") and not reader.clues.symbols:
            reader.notes.warn(f"{text}, to judge by its {key}")
            continue
        remedy = f"give the file a column {kind}" if name in files else f"add a column {name}"
        waiver = f", or pass {name_column(key, '')}" * (not reader.clues.symbols)
        raise FileError(f"{text} ({listed(sorted(met))}); {remedy}{waiver}")
