"""One book in six layouts, against totals that were worked out without this package."""

import polars as pl
import pytest

from jaxmellin.positions import totals
from jaxmellin.positions.reading import read_positions
from jaxmellin.positions.valuing import value_positions
from tests.positions.reading_support import SAMPLES, TODAY, job_for

DATED = ["fidelity", "tastytrade", "thinkorswim"]


@pytest.mark.parametrize(
    ("name", "date"),
    [(x, TODAY) for x in [*DATED, "interactive_brokers", "plain", "schwab"]]
    + [(x, None) for x in DATED],
)
def test_each_layout_gives_the_right_totals(name, date):
    job = job_for(SAMPLES / f"{name}.csv", date)
    valued = value_positions(job, read_positions(job, None), {})
    found = totals.by_underlying(totals.by_position(valued.positions))
    right = pl.read_csv(SAMPLES / "right_totals.csv").drop("pnl_down")
    assert found["underlying"].to_list() == right["underlying"].to_list()
    for column in right.columns[1:]:
        assert found[column].to_list() == pytest.approx(right[column].to_list(), 1e-3, 0.01)
    assert not job.notes.warnings
