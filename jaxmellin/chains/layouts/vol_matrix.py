"""A matrix of vols, with expiries down and strikes across, or the other way."""

import re
from collections.abc import Collection

import numpy as np
import polars as pl

from jaxmellin.chains.layouts.base import Layout
from jaxmellin.chains.parse import reshaping
from jaxmellin.files.cells import columns
from jaxmellin.files.cells.dates import holds_dates, tenors
from jaxmellin.files.cells.numbers import parse_numbers, tidy
from jaxmellin.files.cells.reader import ColumnReader
from jaxmellin.files.cells.units import number_in
from jaxmellin.files.errors import FileError
from jaxmellin.files.table import Table
from jaxmellin.spelling import name_column, setting

_NUMBER = r"-?\d[\d.,' /-]*(?:e[+-]?\d+)?"
_LABEL = re.compile(
    rf"(?i)\s*(?:{_NUMBER}(?:%|[a-z]{{1,6}}|[a-z]{{3}}[ -]?\d+| 00:00:00)?|o/?n|atmf?)\s*"
)
_ADVICE = "we read a matrix by strike, or by moneyness as in 90% and 100%"
_BY_DELTA = f"the matrix is by delta, and {_ADVICE}"


class VolMatrix(Layout):
    name = "matrix"
    vagueness = 2
    date_order = american = None
    listed = False
    spot_is_certain = True

    @classmethod
    def header_score(cls, cells: Collection[str]) -> int:
        """A corner and then labels, which beats a title with one known word."""
        labels = [cell for cell in cells if cell.strip()][1:]
        if not labels or _LABEL.fullmatch(next(iter(cells))):
            return 0
        return 2 * (len(set(labels)) == len(labels) > 1 and all(map(_LABEL.fullmatch, labels)))

    @classmethod
    def recognises(cls, table: Table) -> bool:
        names = table.names
        return cls.header_score(names) > 0 and not columns.header_score(["vol"], names[1:])

    def reshape(self, table: Table) -> Table:
        first = next(k for k, cells in enumerate(table.cells) if cells.count())
        places = [k for k, name in enumerate(table.header) if k > first and name.strip()]
        across, down = pl.Series([table.header[k] for k in places]), tidy(table.cells[:, first])
        corner, count = table.names[first], len(places)
        if "delta" in corner.lower() or (_are_expiries(down) and _are_expiries(across)):
            raise FileError(_BY_DELTA)
        if _are_expiries(down) or _are_expiries(across):
            upright = _are_expiries(down)
        elif columns.header_score(["expiry", "days", "strike"], [corner]) != 1:
            advice = f"for years, pass {name_column('expiry', '1')}"
            raise FileError(f"the matrix has no tenors or dates; {advice}")
        else:
            upright = not columns.header_score(["strike"], [corner])
        order = pl.int_range(count * len(down), eager=True)
        sides = down[order // count], across[order % count]
        expiry, strike = sides if upright else sides[::-1]
        self._is_by_strike = "strike" in corner.lower()
        if strike.str.contains(r"(?i)^\s*-|atm|\d\s*(?:d[cp]?|[cp]|delta|rr|bf)\s*$").any():
            raise FileError(f"the matrix has labels such as ATM, 25P or -10%; {_ADVICE}")
        vols = pl.concat([tidy(table.cells[:, k]) for k in places])
        vols = vols[order % count * len(down) + order // count]
        self._relative = bool(strike.str.contains("%").any()) or "moneyness" in corner.lower()
        term = "days" if upright and columns.header_score(["days"], [corner]) else "expiry"
        parts = [(term, expiry), ("strike", strike.str.strip_chars("% "))]
        stacked = table.with_rows(order // count)
        stacked = stacked.with_only([*parts, (self._unit(vols, stacked), vols)])
        labels = [{first: "down the matrix"}, {}][:: 1 if upright else -1]
        part = f"under its {'strike' if upright else 'expiry'}"
        return reshaping.made_from(table, stacked, [*labels, dict.fromkeys(places, part)])

    def _unit(self, vols: pl.Series, table: Table) -> str:
        """A header with the vols' unit. No whole surface is above 300%, though a quote may be."""
        parsed = parse_numbers({"vol": vols}, self.dialect.decimal, table.separator, table.place)
        values = parsed["vol"].values.drop_nulls()
        if self.dialect.vol_unit or 2 * (values > 3).sum() <= len(values):
            return "implied_vol"
        self.notes.append(f"the vols were read as percentages (see {setting('vol_unit')})")
        return "implied_vol (%)"

    def restate(self, rows: pl.DataFrame, reader: ColumnReader) -> pl.DataFrame:
        stated = self.titles.first(r"\bspot\b\W+(\d[\d.,]*)")
        if spot := stated and number_in(stated[1], self.dialect):
            rows = rows.with_columns(pl.col("spot").fill_null(spot))
        if not self._is_by_strike:
            self._check_labels(rows)
        if not self._relative:
            return rows
        self.notes.append("the strikes were read as shares of the spot")
        share = pl.col("strike") / pl.when(pl.col("strike").median() > 5).then(100).otherwise(1)
        return rows.with_columns(strike=share * pl.col("spot").fill_null(1))

    def _check_labels(self, rows: pl.DataFrame) -> None:
        """Tell bare strikes from deltas, which are refused, and from shares of the spot."""
        labels = np.unique(rows["strike"].drop_nulls().to_numpy())
        spot = rows.select(pl.coalesce("spot", "forward").median()).item()
        if len(labels) < 2:
            return
        low, high = labels[[0, -1]]
        is_far = spot is not None and not low / 1.25 <= spot <= 1.25 * high
        shares = labels / (100 if high > 1 else 1)
        advice = "if they are strikes, write strike in the corner"
        if shares[0] <= 0.35 and 0.5 <= shares[-1] < 1:
            # Deltas lie evenly about 50, and unlike strikes are seldom evenly spaced.
            steps = np.diff(shares)
            is_usual = np.allclose(shares + shares[::-1], 1)
            if is_far or self._relative or (is_usual and not np.allclose(steps, steps[0])):
                raise FileError(f"the labels {low:g} to {high:g} are deltas; {_ADVICE}; {advice}")
            if is_usual:
                self.notes.warn(f"the labels {low:g} to {high:g} could be deltas; {advice}")
        elif is_far and not self._relative and any(low < x < high < 4 * x for x in (1, 100)):
            self._relative = True
            self.notes.warn(
                f"the labels {low:g} to {high:g} are far from the spot of {spot:g}, and so were "
                "taken as moneyness; write moneyness or strike in the corner"
            )


def _are_expiries(labels: pl.Series) -> bool:
    """Whether labels are tenors or dates. Bare numbers say nothing, as they could be strikes."""
    return tenors(labels).count() > 0 or holds_dates(labels.filter(labels.str.contains(r"[^\d.,]")))
