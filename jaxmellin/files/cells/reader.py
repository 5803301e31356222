"""Turn a table's columns, or the flags that stand in for them, into values."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from jaxmellin.files.cells import columns, dates, rivals, ticks, times
from jaxmellin.files.cells.nouns import contract_columns
from jaxmellin.files.cells.numbers import ParsedNumbers, parse_numbers, tidy
from jaxmellin.files.cells.units import (
    decimal_limits,
    flag_number,
    in_decimals,
    unit_advice,
    units_read,
)
from jaxmellin.files.cells.words import choices, match_words, words_of
from jaxmellin.files.dialect import Clues, DateOrder, Dialect
from jaxmellin.files.errors import AmbiguityError, FileError, SettingError, bad_setting, quoted
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import Table
from jaxmellin.kinds import Dates
from jaxmellin.spelling import name_column, setting, setting_name

_MISSING = "-|--|–|—|.|n/a|#n/a|#n/a n/a|na|nan|null|none|<empty>".split("|")
_TIMES = {"quote_date": "quote_time", "expiry": "expiry_time"}


@dataclass
class ColumnReader:
    """Turns columns into values, and gathers each row's problems in order."""

    table: Table
    positions: dict[str, int]
    dialect: Dialect
    notes: Notes
    clues: Clues = field(default_factory=Clues)
    stand_ins: dict[str, str] = field(default_factory=dict)
    problems: list[pl.Series] = field(default_factory=list)
    # For the account of the columns: the units met in each field, and why a position was chosen
    # or passed over, where its name alone does not say.
    units: dict[str, dict[str, None]] = field(default_factory=dict)
    reasons: dict[int, str] = field(default_factory=dict)
    given: dict[str, str] = field(default_factory=dict)  # the stand-ins, as they were written
    derived: dict[str, pl.Series] = field(default_factory=dict)  # cells that symbols give

    def find(
        self, header: Sequence[str], wanted: Iterable[str], flagged: Container[str] = ()
    ) -> None:
        """Add the positions of the `wanted` fields. The cells settle rivals for one of them."""

        def settle(name: str, ranks: Mapping[int, float]) -> int:
            choice = rivals.settle(name, ranks, self.table, self.dialect, self.clues, self.notes)
            self.reasons |= choice.reasons
            return choice.position

        self.positions |= columns.find_columns(header, wanted, flagged, self.notes, settle=settle)

    def title(self, name: str) -> str:
        """The file's own name for a field's column; empty if it has none."""
        return self.table.header[self.positions[name]] if name in self.positions else ""

    def met(self, name: str, unit: str) -> None:
        """Record a unit in which some cells of a field were read."""
        self.units.setdefault(name, {})[unit] = None

    def add_stand_ins(self, given: Mapping[str, str]) -> None:
        """Check each flag, and restate it in a form that no dialect reads differently."""
        for name, text in given.items():
            self.stand_ins[name], self.given[name] = self._restated(name, text), text
            if name in self.positions:
                self.notes.append(f"the file has {name}, so {setting(name)} only fills blank cells")

    def has(self, name: str) -> bool:
        """Whether a column, a symbol or a flag gives `name`."""
        return name in self.positions or name in self.stand_ins or name in self.derived

    def check_widths(self) -> None:
        """Refuse the rows whose cells may have shifted."""
        table = self.table
        self.complain(table.overlong, "the row has more cells than the header")
        # Some programs leave out blank cells at the end of a row, so only a cell we need is missed.
        cut_short = table.widths <= max(self.positions.values(), default=0)
        self.complain(cut_short, "the row has fewer cells than the header")
        # The header is padded with blank names to the file's widest row.
        named = max((k for k, name in enumerate(table.header, 1) if name), default=0)
        if (short := (table.widths < named) & ~cut_short).any():
            place = table.place(short.arg_true()[0])
            self.notes.append(
                f"rows from {place} have fewer cells than the header; the last were taken as blank"
            )

    def first_problems(self) -> pl.Series:
        """Each row's first problem, or null."""
        return pl.select(pl.coalesce([*self.problems, self.table.nulls()])).to_series()

    def require_no_problem(self) -> None:
        """Stop at the first row that has a problem, for a file whose every row is needed."""
        if len(bad := (problems := self.first_problems()).is_not_null().arg_true()):
            raise FileError(f"{self.table.place(bad[0])}: {problems[bad[0]]}")

    def quote(self, name: str, parsed: ParsedNumbers) -> pl.Series:
        """A column of prices, with 0 for a quote that is missing."""
        return self.number(name, parsed, self.is_filled(name)).fill_nan(0).fill_null(0)

    def is_filled(self, name: str) -> pl.Series:
        """Which cells are neither blank nor a word for a missing value."""
        if self.cells(name).dtype.is_numeric():
            return self.cells(name).is_not_null()
        return ~tidy(self.cells(name)).str.to_lowercase().is_in(_MISSING).fill_null(True)

    def _restated(self, name: str, text: str) -> str:
        """A stand-in's text in a form that every dialect reads alike. A bad one is an error."""
        cell = pl.Series([text])
        if words_of(name):
            if match_words(name, cell)[0] is None:
                raise bad_setting(name, f"must be {choices(name)}, not {quoted(text)}")
            return text
        if isinstance(contract_columns().get(name), Dates):
            return text
        if name in _TIMES:
            try:
                found = dates.parse_moment(text, self.dialect.date_order, name, setting_name(name))
            except AmbiguityError as error:
                raise SettingError(str(error).removeprefix(f"{name}: ")) from None
            day, seconds, zone = found.row(0)
            if day:
                return f"{day} {times.spelled(seconds, zone)}" if seconds else str(day)
            if name == "quote_date":
                raise bad_setting("date", f"must be a date such as 2025-01-17, not {quoted(text)}")
            if (years := dates.tenors(cell)[0]) is not None:
                return repr(years)
        return repr(flag_number(name, text, self.dialect))

    def require(self, names: Sequence[str]) -> None:
        """Stop unless each name has a column or a flag."""
        if missing := [name for name in names if not self.has(name)]:
            flags, own = ", ".join(map(setting, missing)), name_column(missing[0])
            advice = f"pass {flags}, or name the file's own, as in {own}"
            raise FileError(f"no column for {', '.join(missing)}; {advice}")

    def complain(self, rows: pl.Series, problem: str | pl.Series) -> None:
        """Give `rows` this problem, unless they have one."""
        if rows.any():
            self.problems.append(pl.select(pl.when(rows).then(pl.lit(problem))).to_series())

    def cells(self, name: str) -> pl.Series:
        """A column as the file has it; all null if it has none."""
        if name not in self.positions:
            return self.derived[name] if name in self.derived else self.table.nulls()
        cells = self.table.cells.to_series(self.positions[name])
        if cells.dtype.is_nested() or cells.dtype in (pl.Binary, pl.Duration, pl.Object):
            raise FileError(f"the column {name} holds {cells.dtype}, not numbers, text or dates")
        return cells

    def fill(self, name: str, values: pl.Series, stand_in: object) -> pl.Series:
        """`values`, with `stand_in` wherever the cell is blank."""
        if stand_in is None:
            return values
        cells = self.cells(name)
        blank = (cells if cells.dtype.is_numeric() else tidy(cells)).is_null()
        return pl.select(pl.when(blank).then(pl.lit(stand_in)).otherwise(values)).to_series()

    def demand(self, name: str, unread: pl.Series, kind: str) -> None:
        """Give the `unread` rows the problem that their cell is missing, or not of this kind."""
        if unread.any():
            shown = tidy(self.cells(name)).str.replace_all(r"\p{C}", " ").str.head(40)
            problem = (f"{name} '" + shown + f"' is not {kind}").fill_null(f"{name} is missing")
            self.complain(unread, problem)

    def words(
        self, name: str, otherwise: pl.Series | None = None, needed: pl.Series | bool = True
    ) -> pl.Series:
        """A column of keywords, each in its full spelling. The `needed` rows must have one."""
        cells = self.cells(name).cast(pl.String).fill_null("")
        distinct = cells.unique()
        meanings = match_words(name, tidy(distinct).fill_null(self.stand_ins.get(name, "")))
        words = cells.replace_strict(distinct, meanings, return_dtype=pl.String)
        words = words if otherwise is None else words.fill_null(otherwise)
        self.demand(name, words.is_null() & needed, choices(name))
        return words

    def stamps(self, name: str) -> pl.Series:
        """A column of dates as text, with the times from any column beside it, or its flag."""
        day, clock = tidy(self.cells(name)), tidy(self.cells(_TIMES.get(name, "")))
        day = day.fill_null(self.stand_ins[name]) if name in self.stand_ins else day
        if not clock.count():
            return day
        is_bare = clock.str.contains(r"^\d{1,2}:\d\d").fill_null(False)
        joined = times.split(day)["day"] + " " + clock
        if dates.holds_dates(whole := clock.set(is_bare, None)) and not self.cells(name).count():
            day = whole.fill_null(day)
        elif dates.holds_dates(whole):  # which must not move a row to another day
            day = whole.zip_with((whole.str.head(10) == day).fill_null(False), day)
        return joined.zip_with(is_bare, day)

    def moments(
        self,
        names: Sequence[str],
        expiries: pl.Series | None = None,
        usual: DateOrder | None = None,
    ) -> dict[str, pl.DataFrame]:
        """Columns of dates. The other columns, `expiries` or `usual` settle an order in doubt."""
        texts, table = {name: self.stamps(name) for name in names}, self.table
        try:
            found = dates.parse_moments(texts, self.dialect.date_order, table.place, self.clues)
        except AmbiguityError:
            dates.learn_order(table.cells, expiries, self.clues)
            if usual and usual in (orders := self.clues.orders.get(False, set())):
                orders.intersection_update([usual])
            found = dates.parse_moments(texts, None, table.place, self.clues)
        if self.clues.sas:
            self.notes.append("dates that are numbers were read as days from 1960, as SAS has them")
        for name, moments in found.items():
            if moments["date"].count():
                self.met(name, _date_form(self.stamps(name), moments))
            has_own_times = _TIMES.get(name) in self.positions
            shown = moments.with_columns(seconds=0.0) if has_own_times else moments
            self._record_meaning(name, shown)
        return found

    def _record_meaning(self, name: str, values: pl.Series | pl.DataFrame) -> None:
        """Note what a column's texts stand for. A spreadsheet has no type for a time in a zone."""
        if name in self.positions and self.cells(name).dtype == pl.String:
            if isinstance(values, pl.DataFrame):
                naive = values.with_columns(date=pl.when(pl.col("zone").is_null()).then("date"))
                values = times.on_clock(naive, None)
            self.table.meanings.setdefault(self.positions[name], []).append(values)

    def numbers(self, names: Sequence[str], is_date: pl.Series) -> dict[str, ParsedNumbers]:
        """The numeric columns, and the cells of `expiry` that are not dates."""
        cells = {name: self.cells(name) for name in names}
        cells["expiry"] = pl.select(pl.when(~is_date).then(self.cells("expiry"))).to_series()
        table = self.table
        found = parse_numbers(cells, self.dialect.decimal, table.separator, table.place, self.clues)
        for name, parsed in found.items():
            self._record_meaning(name, parsed.values)
            if (
                ticks.has_apostrophes(cells[name])
                and (parsed.values.filter(cells[name].str.contains(r"['’]\d+$")) % 1 > 0).any()
            ):
                self.met(name, "32nds or eighths")
                self.notes.append(
                    f"in {name}, an apostrophe marks 32nds, or eighths if one digit follows"
                )
        return found

    def number(
        self, name: str, parsed: ParsedNumbers, needed: pl.Series | bool = True
    ) -> pl.Series:
        """One numeric column, in decimals. The `needed` rows must have it."""
        stand_in = float(self.stand_ins[name]) if name in self.stand_ins else None
        values = self.fill(name, self._in_decimals(name, parsed), stand_in)
        self.demand(name, values.is_null() & needed, "a number")
        return values

    def _in_decimals(self, name: str, parsed: ParsedNumbers) -> pl.Series:
        """A column with percentages resolved. Cells of money or of doubtful unit get a problem."""
        title = self.title(name)
        if limits := decimal_limits(name):
            if columns.says_money(title):
                clash = f"the column {quoted(title)} holds money, but {name} is a rate"
                raise FileError(f"{clash}; leave it out with {name_column(name, '')}")
            if self.cells(name).dtype == pl.String:
                money = self.cells(name).str.contains("[$€£¥]")
                self.complain(money, f"{name} must be a rate, not an amount of money")
        place = self.table.place
        values, doubtful = in_decimals(name, parsed, self.dialect, title, place, self.clues)
        for unit in units_read(name, parsed, values):
            self.met(name, "basis points" if limits and columns.says_basis_points(title) else unit)
        if limits and doubtful.any():
            self.complain(doubtful, f"{name} above {limits[1]} {unit_advice(name)}")
        return values


def with_problem(rows: pl.DataFrame, condition: pl.Expr | pl.Series, problem: str) -> pl.DataFrame:
    """Give the rows that meet a condition this `problem`, unless they have one."""
    return rows.with_columns(pl.col("problem").fill_null(pl.when(condition).then(pl.lit(problem))))


def _date_form(texts: pl.Series, moments: pl.DataFrame) -> str:
    """How a column's dates were read, by its first."""
    row = moments["date"].is_not_null().arg_true()[0]
    text, day = texts[row], str(moments["date"][row])
    return "dates" if str(text).startswith(day) else f"dates, {quoted(text)} being {day}"
