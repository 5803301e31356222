"""Put a book's rows on the curves of their own currency or underlying."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl

from jaxmellin.files.cells.nouns import unit_of
from jaxmellin.files.cells.reader import with_problem
from jaxmellin.files.errors import bad_setting
from jaxmellin.files.markets.curves import CurveFiles, average
from jaxmellin.files.notes import Notes
from jaxmellin.kinds import Averaging
from jaxmellin.market import Curve
from jaxmellin.spelling import setting_name


def on_curves(
    rows: pl.DataFrame, files: CurveFiles, notes: Notes
) -> tuple[pl.DataFrame, dict[str, Curve]]:
    """Fill the blanks with the curves' averages, and give those curves by names such as `rate:USD`.

    The rows on each are marked in a column such as `on_rate:USD`. Only a field that has several
    curves has the part after the colon.
    """
    days = rows["quote_date"].drop_nulls().unique() if "quote_date" in rows else pl.Series()
    today, source = days[0] if len(days) == 1 else None, setting_name("curve")
    expiry, curves = rows["expiry"].fill_null(1.0).to_numpy(), {}
    origins = {name: (name, files.owner(name)) for name in files.pillars}
    if "foreign" in rows and origins.get("rate") == ("rate", "currency"):
        origins.setdefault("dividend_yield", ("rate", "foreign"))
    for name, (origin, owner) in origins.items():
        blank = rows[name].is_null()
        if not blank.all() and name == origin:
            notes.append(f"the file has {name}, so {source} only fills blank cells")
        if name == "dividend_yield" and "forward" in rows:
            blank &= rows["forward"].is_null()
        power = Averaging.VARIANCE if unit_of(name) == "vol" else Averaging.RATE
        for suffix, curve, its in _matched(rows, files, origin, owner, today):
            if (its := its & blank).any():
                values = pl.Series(np.nan_to_num(average(curve, expiry, power)))
                filled = values.zip_with(its, rows[name])
                rows = rows.with_columns(filled.alias(name), its.alias(f"on_{name}{suffix}"))
                curves[name + suffix] = curve
        whose = "first currency" if owner == "foreign" else owner
        lacking = f"{source} has no {origin} for the row's {whose}"
        rows = with_problem(rows, blank & rows[name].is_null(), lacking)
    return rows, curves


def _matched(
    rows: pl.DataFrame, files: CurveFiles, name: str, owner: str | None, today: date | None
) -> Iterator[tuple[str, Curve, pl.Series]]:
    """Each curve of a field: the end of its name, itself, and the rows that it is for."""
    if owner is None:
        yield (
            "",
            CurveFiles({name: files.pillars[name]}).on(today)[name],
            pl.repeat(True, len(rows), eager=True),
        )
        return
    each = files.of_each(name, today)
    if owner not in rows and len(each) > 1:
        raise bad_setting(
            "curve", f"has a {name} for each {owner}, so the book needs a column {owner}"
        )
    owners = (
        rows[owner] if owner in rows else pl.repeat(None, len(rows), dtype=pl.String, eager=True)
    )
    for key, curve in each.items():
        yield f":{key}", curve, (owners == key).fill_null(len(each) == 1 and owner != "foreign")
