"""What can differ between vendors. The defaults suit options that are listed in the US."""

from collections.abc import Collection
from datetime import datetime

import polars as pl

from jaxmellin.chains.parse import clock, straddles, titles
from jaxmellin.files.cells import symbols, times
from jaxmellin.files.cells.columns import key_of
from jaxmellin.files.cells.numbers import tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.cells.roots import EUROPEAN_ROOTS
from jaxmellin.files.dialect import DateOrder, Dialect
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table

# Books may carry symbols too, but no vendor's chain that has them gives a rate.
OF_A_BOOK = ("rate", "type", "expiry")


class Layout:
    """One vendor's file. A subclass has a `name`, and overrides what differs."""

    name: str
    vagueness = 0  # layouts that recognise more tables are asked later
    marks: tuple[str, ...] = ()  # keys, as of `columns.key_of`, that together tell the vendor
    header_names: tuple[str, ...] = ()  # its own columns, which help to find the header row
    renamed: dict[str, str] = {}  # our name for each of its columns, by key
    notations: tuple[symbols.Notation, ...] = symbols.LISTED
    beside_symbols: tuple[str, ...] = ()  # the columns to read though symbols give the expiry
    date_order: DateOrder | None = "mdy"  # where the file leaves it open
    american: bool | None = True  # unless the file or the roots say otherwise
    listed = True  # whether it has the trading hours and the roots of the US
    zone = times.NEW_YORK
    quoted_at = settles = clock.CLOSE  # unless the file or the root says otherwise
    stamps_lag = False  # whether a quote's time is that of its last change, and not the download's
    assumes_hour = False  # whether `settles` is a guess
    opens = clock.OPEN  # on an ex-date, quotes from then on are without the dividend
    thousandths = False  # whether its column of strikes may be in them
    on_futures = False
    one_underlying = False  # whatever the roots
    needs_forward = False  # even where flags give the spot and the yield
    spot_is_certain = False  # and not a last price, which can be stale
    book_columns: tuple[str, ...] | None = None  # with these, the table may be a user's own book

    def __init__(self, table: Table, dialect: Dialect, notes: Notes) -> None:
        self.dialect, self.notes = dialect, notes
        self.date_order = dialect.date_order or self.date_order
        self.file_width = len(table.header)
        self.own_columns: dict[int | None, str] = {}  # what the vendor's own were read as
        self.table, found = titles.split_off(table, notes)
        self.titles = titles.Titles(found, self.table.lines)
        self.table = self.reshape(self.table)
        self.titles = self.titles._replace(lines=self.table.lines)

    @classmethod
    def recognises(cls, table: Table) -> bool:
        """Whether a table is this vendor's: by its `marks`, or else by its symbols."""
        if cls.marks:
            return set(cls.marks) <= table.header_keys
        return symbols.find(table.cells, cls.notations) is not None

    @classmethod
    def header_score(cls, cells: Collection[str]) -> int:
        """How much a row looks like this layout's header, if that holds no names of columns."""
        return 0

    def reshape(self, table: Table) -> Table:
        """The table with one quote a row."""
        return straddles.stack(table)

    @property
    def names(self) -> list[str]:
        """The header in our words. What --column has named keeps that name."""
        aliases, ours = self.table.aliases, [ours for ours, _ in self.dialect.columns]
        own = [self.our_name(cell) for cell in self.table.header]
        return [aliases.get(k, "" if name in ours else name) for k, name in enumerate(own)]

    def our_name(self, cell: str) -> str:
        """Our name for one of the vendor's columns. An empty name hides the column."""
        return self.renamed.get(key_of(cell), cell)

    def own_column(self, key: str, meaning: str) -> pl.Series | None:
        """The tidied cells of a vendor's own column, if the table has it, which is read so."""
        if key not in (keys := [*map(key_of, self.table.names)]):
            return None
        self.own_columns[keys.index(key)] = meaning
        return tidy(self.table.cells.to_series(keys.index(key)))

    def roots(self) -> pl.Series:
        """Each quote's root, where neither a symbol nor a column gives it."""
        return self.table.nulls()

    def stamps(self) -> pl.Series | None:
        """When each quote was made, where no column says so."""
        return None

    def moment(self, notes: Notes) -> datetime | None:
        """When the titles say that the quotes were made."""
        return None

    def unwanted(self, reader: ColumnReader) -> pl.Series:
        """Why a row is no standard option, or null."""
        return self.table.nulls()

    def restate(self, rows: pl.DataFrame, reader: ColumnReader) -> pl.DataFrame:
        """The rows of a `Listing`, with what only this vendor's rules supply."""
        return rows

    def underlyings(self, names: pl.Series, roots: pl.Series) -> pl.Series:
        """Each quote's underlying."""
        return roots

    def is_american(self, roots: set[str]) -> bool | None:
        """Whether options with these roots are American, or None if the layout cannot tell."""
        return False if roots & EUROPEAN_ROOTS.keys() else self.american

    def every_row(self, text: str | None) -> pl.Series:
        """A column with one text."""
        return self.table.nulls().fill_null(text) if text else self.table.nulls()

    def where(self, rows: pl.Series, text: str) -> pl.Series:
        """A column with a text in some rows."""
        return self.every_row(text).set(~rows.fill_null(False), None)
