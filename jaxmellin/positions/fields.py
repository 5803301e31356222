"""Find the columns that only a file of positions has. The reader of books finds the others."""

from collections.abc import Sequence
from functools import lru_cache

import polars as pl

from jaxmellin.files.cells import columns, rivals
from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.errors import FileError, quoted
from jaxmellin.positions.instruments import option_in
from jaxmellin.spelling import name_column

# Each field's names, from the best to the worst. No cost, trade price or day's change is a mark.
_NAMES = {
    "symbol": "symbol optionsymbol contractsymbol occsymbol osisymbol localsymbol occ osi ticker "
    "tickersymbol symbolcusip securitysymbol instrumentsymbol instrument financialinstrument "
    "equitysymbol sym contract security code securityid option holding stock asset",
    "description": "description securitydescription financialinstrumentdescription "
    "instrumentdescription contractdescription symboldescription equitydescription desc "
    "securityname "
    "investmentname instrumentname contractname productname investment name",
    "underlying": "underlyingsymbol underlyingticker underlying underlier undsymbol rootsymbol "
    "root chainsymbol",
    "quantity": "quantity qty netquantity netqty positionquantity positionqty signedquantity "
    "currentquantity openquantity openqty quantityheld qtyheld position netposition netpos pos "
    "contracts numberofcontracts numcontracts shares sharesheld numberofshares sharescontracts "
    "ofcontracts ofshares units lots positionsize size holding holdings longquantity longqty long "
    "amount",
    "short_quantity": "shortquantity shortqty short",
    "side": "side longshort ls buysell bs direction quantitydirection positionside positiontype "
    "longorshort action position",
    "multiplier": "multiplier mult contractmultiplier contractsize pricemultiplier lotsize "
    "sharespercontract pointvalue tradevaluemultiplier",
    "price": "mark markprice marketprice mktprice currentprice price optionprice mid midprice "
    "midpoint shareprice marketpx last lastprice lasttradeprice lasttradedprice lastsale pxlast "
    "lastpx latestprice ltp close closeprice closingprice settle settleprice settlementprice "
    "premium",
    "market_value": "marketvalue mktval mktvalue marketval currentvalue positionvalue markvalue "
    "netliq netliquidatingvalue totalvalue value mv",
    "currency": "currencyprimary",
    "quote_date": "reportdate statementdate positiondate cobdate",
}
_KINDS = (
    "assetclass assettype assetcategory securitytype securitytypes sectype instrumenttype "
    "producttype product kind class category investmenttype strategy"
).split()
_STALE = _NAMES["price"].split("marketpx ")[1].split()  # which bid and ask beat
_FROM_BOOKS = (
    "strike expiry days style spot forward currency pair quote_date quote_time underlying_type"
).split()
_SIDE_WORDS = r"(?i)^(?:long|short|buy|sell|bought|sold|bot|sld|[lsb]$|[bs]to$)"
NAMES = (*_NAMES, "bid", "ask", "asset_class")


@lru_cache(maxsize=2**12)
def field_of(cell: str) -> str | None:
    """The field that a header's cell names, by its name alone."""
    key = columns.key_of(cell)
    own = (name for name, keys in _NAMES.items() if key in (name.replace("_", ""), *keys.split()))
    theirs = (name for name in ("type", "strike", "expiry") if columns.names_plainly([cell], name))
    return next(own, None) or next(theirs, None)


def is_header(cells: Sequence[str]) -> bool:
    """Whether a row names a quantity and an instrument."""
    found = {*map(field_of, cells)}
    return "quantity" in found and bool(found & {"symbol", "description", "underlying", "strike"})


def header_score(cells: Sequence[str]) -> int:
    """How like a header a row is. All full headers are equal, so that the first is taken."""
    if is_header(cells):
        return 10
    is_section = "header" in (cell.lower() for cell in cells[:2])
    return min(4, len({*map(field_of, cells)} - {None}) + is_section)


def find(reader: ColumnReader) -> list[int]:
    """Give the reader its positions, and return those of the columns of types and asset classes."""
    table, positions = reader.table, reader.positions
    keys = [columns.key_of(name) for name in table.names]
    for name, names in _NAMES.items():
        order = [name.replace("_", ""), *names.split()] if name != "price" else names.split()
        found = [k for key in dict.fromkeys(order) for k, x in enumerate(keys) if x == key]
        found = [k for k in found if k not in positions.values() and _can_be(reader, name, k)]
        if found := [k for k in found if table.aliases.get(k) == name] or found:
            filled = [k for k in found if table.cells[:, k].count()] or found
            positions[name] = _agreed(reader, name, filled, keys)
    if "quantity" not in positions:
        raise FileError(f"no column for quantity; name it, as in {name_column('quantity')}")
    if {"symbol", "description"} <= positions.keys() and keys[positions["description"]] == "name":
        del positions["description"]  # which may be a person's
    _find_by_cells(reader)
    if "long" not in keys[positions["quantity"]]:
        positions.pop("short_quantity", None)
    rest = columns.without(table.names, *positions.values())
    bought = "tradedate", "valuedate"  # which are not the day of the marks
    rest = ["" if columns.key_of(x) in bought else x for x in rest]
    quotes = ["bid", "ask"] * (columns.header_score(["bid", "ask"], rest) == 2)
    reader.find(rest, [x for x in (*_FROM_BOOKS, *quotes) if x not in positions])
    is_kind = [
        x in _KINDS or columns.header_score(["type"], [name]) or x == "side"
        for x, name in zip(keys, table.names, strict=True)
    ]
    taken = {k for name, k in positions.items() if name != "side"}  # as "Long Call" is both
    return [k for k, x in enumerate(is_kind) if x and k not in taken]


def _find_by_cells(reader: ColumnReader) -> None:
    """Find a column of instruments, or one of sides, whose name we don't know."""
    table, positions = reader.table, reader.positions
    for k, dtype in enumerate(table.cells.dtypes):
        if dtype != pl.String or k in positions.values() or k in table.aliases:
            continue
        texts = tidy(table.cells[:, k].drop_nulls().head(1000)).drop_nulls()
        free = [name for name in ("symbol", "description") if name not in positions]
        is_side = texts.str.contains(r"(?i)^(?:long|short)(?:$| (?:call|put|stock|share))")
        if "side" not in positions and is_side.sum() > len(texts) / 2:
            positions["side"] = k
        elif free and any((x := option_in(text)) and x.type and x.root for text in texts):
            positions[free[0]] = k
        else:
            continue
        reader.reasons[k] = "its cells"


def has_stale_price(reader: ColumnReader) -> bool:
    """Whether the column of prices is of last trades or closes, or there is none."""
    at = reader.positions.get("price")
    return at is None or columns.key_of(reader.table.names[at]) in _STALE


def _can_be(reader: ColumnReader, name: str, k: int) -> bool:
    """Whether a column's cells could be the field. `Position` can be a quantity or a side."""
    table = reader.table
    if table.aliases.get(k) == name:
        return True
    if table.cells.dtypes[k].is_nested() or columns.says_percent(table.names[k]):
        return False
    texts = tidy(table.cells[:, k].drop_nulls().head(1000)).drop_nulls()
    if name == "side":
        return texts.str.contains(_SIDE_WORDS).any()
    if name == "underlying" or (
        name == "symbol" and table.names[k].lower() in ("stock", "holding")
    ):
        is_price = texts.str.contains(r"^\W*[\d.,]+$")
        return not is_price.any() or columns.key_of(table.names[k]).endswith(("symbol", "ticker"))
    return name != "quantity" or texts.is_empty() or texts.str.contains(r"^\W*\d").any()


def _agreed(reader: ColumnReader, name: str, found: list[int], keys: list[str]) -> int:
    """The best of some columns. Those with the same name must agree."""
    twins = [k for k in found if keys[k] == keys[found[0]]]
    best, table = found[0], reader.table
    if len(twins) > 1:
        ranks = dict.fromkeys(twins, 2.0)
        best = rivals.settle(name, ranks, table, reader.dialect, reader.clues, reader.notes)[0]
    elif len(found) > 1 and name in ("quantity", "price", "multiplier"):
        reader.notes.append(f"several columns could be {name}; took {quoted(table.header[best])}")
    for k in found:
        if k != best:
            reader.reasons[k] = f"only carried along, since {quoted(table.header[best])} is {name}"
    return best
