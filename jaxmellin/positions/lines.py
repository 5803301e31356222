"""The lines of a file of positions, with their cells read but not yet understood."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import polars as pl

from jaxmellin.files.books import owners
from jaxmellin.files.cells.numbers import parse_numbers, tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.cells.words import match_words
from jaxmellin.files.errors import quoted
from jaxmellin.positions import fields

_NUMBERS = "quantity short_quantity multiplier price bid ask market_value strike spot forward days"
_CHECKED = ("quantity", "short_quantity", "multiplier", "spot")
_AS_WRITTEN = ("multiplier", "market_value", "spot", "forward", "days")
_SHORT = r"(?i)^(?:short|sell|sold|sld|s$|sto$|writ|-)"
_LONG = r"(?i)^(?:long|buy|bought|bot|[lb]$|bto$|\+)"
_SIGNS = {"€": "EUR", "£": "GBP", "¥": "JPY"}


@dataclass(slots=True)
class Line:
    """One line. A text is empty, and a number is None, where the line has none."""

    row: int
    symbol: str
    description: str
    underlying: str
    asset_class: str  # in lower case: the cells of every such column, joined
    currency: str
    type: str | None
    quantity: float | None
    written_quantity: str
    multiplier: float | None
    price: float | None
    market_value: float | None
    strike: float | None
    spot: float | None
    forward: float | None
    days: float | None
    has_terms: bool  # whether it has a strike or a style
    has_expiry: bool
    problem: str | None
    # What its texts turn out to say.
    is_option: bool = False
    is_listed: bool = False
    on_future: bool = False
    root: str = ""  # of an option: SPXW, where the underlying is SPX
    expiry: date | None = None

    def complain(self, problem: str) -> None:
        """Give the line this problem, unless it has one."""
        self.problem = self.problem or problem


def read_lines(reader: ColumnReader, kinds: Sequence[int]) -> list[Line]:
    """Each line of the reader's table. `kinds` are the columns of types and asset classes."""
    table = reader.table
    reader.complain(table.overlong, "the row has more cells than the header")
    numbers = _numbers(reader)
    kind_cells = [tidy(table.cells[:, k].cast(pl.String)) for k in kinds]
    types = [match_words("type", _right(cells)) for cells in kind_cells]
    classes = pl.concat_str([*kind_cells, table.nulls()], separator="; ", ignore_nulls=True)
    strike = numbers["strike"]
    frame = pl.select(
        row=pl.int_range(len(table.cells)),
        symbol=_text(reader, "symbol"),
        description=_text(reader, "description"),
        underlying=_text(reader, "underlying"),
        asset_class=classes.str.to_lowercase(),
        currency=_currencies(reader),
        type=pl.coalesce([*types, table.nulls()]),
        quantity=_signed(reader, numbers),
        written_quantity=_text(reader, "quantity"),
        price=_marks(reader, numbers),
        strike=strike,
        has_terms=(reader.is_filled("strike") & strike.ne_missing(0)) | reader.is_filled("style"),
        has_expiry=reader.is_filled("expiry"),
        problem=reader.first_problems(),
    ).with_columns(numbers[x].alias(x) for x in _AS_WRITTEN)
    return [Line(**row) for row in frame.iter_rows(named=True)]


def _right(cells: pl.Series) -> pl.Series:
    """The cells, with "call" for such as "Call Option" and "Long Call"."""
    pattern = r"(?i)^(?:(?:equity|index|option|long|short)\W+)*(call|put)s?(?:\W+options?)?$"
    return cells.str.extract(pattern).fill_null(cells)


def _text(reader: ColumnReader, name: str) -> pl.Series:
    texts = tidy(reader.cells(name)).str.replace_all(r"\p{C}", " ")
    # NA and NAN are tickers, so only dashes and the like stand for nothing.
    return texts.str.replace(r"(?i)^(?:[-–—]+|#?n/a|null)$", "").fill_null("")


def _numbers(reader: ColumnReader) -> dict[str, pl.Series]:
    """The numeric columns. A line gets a problem for a cell that it needs and that is no number."""
    cells = {name: reader.cells(name) for name in _NUMBERS.split()}
    if cells["quantity"].dtype == pl.String:  # 3-, 3S and "3 short" are all -3
        text = tidy(cells["quantity"]).str.replace(r"(?i)^([\d.,]+) ?(?:-|s|short)$", "-${1}")
        cells["quantity"] = text.str.replace(r"(?i)(\d) ?(?:l|long|shares?|contracts?)$", "${1}")
    if cells["price"].dtype == pl.String:  # a C marks yesterday's close
        cells["price"] = tidy(cells["price"]).str.replace(r"^[Cc](\d)", "${1}")
    if cells["days"].dtype == pl.String:
        cells["days"] = tidy(cells["days"]).str.replace(r"(?i) ?d(?:ays?)?$", "")
    table = reader.table
    found = parse_numbers(cells, reader.dialect.decimal, table.separator, table.place, reader.clues)
    numbers = {}
    for name, (values, percent) in found.items():
        numbers[name] = values.set(percent | ~values.is_finite().fill_null(False), None)
        if name in (*_CHECKED, "price", "strike"):
            reader.demand(name, reader.is_filled(name) & numbers[name].is_null(), "a number")
        if numbers[name].count():
            is_count = name in ("quantity", "short_quantity", "multiplier")
            reader.met(name, "a number" if is_count else "days" if name == "days" else "money")
    return numbers


def _signed(reader: ColumnReader, numbers: dict[str, pl.Series]) -> pl.Series:
    """The quantities, negative where they are short."""
    quantity, short = numbers["quantity"], numbers["short_quantity"].abs()
    quantity = (quantity.fill_null(0) - short).fill_null(quantity)
    side = tidy(reader.cells("side"))
    is_short, is_long = (side.str.contains(x).fill_null(False) for x in (_SHORT, _LONG))
    is_short &= reader.is_filled("side")
    reader.demand("side", reader.is_filled("side") & ~is_short & ~is_long, "long or short")
    clash = f"{quoted(reader.title('side'))} says long, but the quantity is negative"
    reader.complain(is_long & (quantity < 0).fill_null(False), clash)
    return (-quantity.abs()).zip_with(is_short, quantity)


def _marks(reader: ColumnReader, numbers: dict[str, pl.Series]) -> pl.Series:
    """The marks. The middle of a two-sided quote beats a last price."""
    price, bid, ask = (numbers[name] for name in ("price", "bid", "ask"))
    middle = ((bid + ask) / 2).set(~((bid >= 0) & (ask > 0) & (bid <= ask)).fill_null(False), None)
    is_stale = fields.has_stale_price(reader)
    if (middle.is_not_null() & (price.is_null() | is_stale)).any():
        reader.notes.append("the mark is midway between bid and ask")
    return middle.fill_null(price) if is_stale else price.fill_null(middle)


def _currencies(reader: ColumnReader) -> pl.Series:
    """Each line's currency, by its column, its pair, or the sign on its price."""
    named = owners.read(reader, reader.positions.get("underlying"), None)["currency"]
    signs = tidy(reader.cells("price")).str.extract("([€£¥$])").replace(_SIGNS | {"$": "USD"})
    is_named = named.str.contains("^[A-Z]{3}$").any()
    return (named.str.extract("^([A-Z]{3})$") if is_named else signs).fill_null("")
