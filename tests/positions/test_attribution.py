"""The change in value since an earlier day."""

import datetime

import numpy as np
import polars as pl
import pytest

from jaxmellin.positions.attribution import PARTS
from tests.positions.books import DOWN, TODAY, assessed, book, by_quantlib, symbol
from tests.support import assert_close

HELD = {(40, "C", 105): -3, (200, "P", 100): 5, (90, "P", 90): 2}
NAMES = "symbol", "quantity", "mark", "rate", "date"


def marked(held, days_ago=0, shares=100, spot=100.0, vol=0.3, rate=0.04):
    """A book with QuantLib's marks, and its value."""
    day, market = TODAY - datetime.timedelta(days_ago), {"spot": spot, "vol": vol, "rate": rate}
    marks = {x: by_quantlib(x[0] + days_ago, *x[1:], **market) for x in held}
    rows = [("ACME", shares, spot), *((symbol(*x), n, marks[x]) for x, n in held.items())]
    value = shares * spot + sum(100 * n * marks[x] for x, n in held.items())
    return book(*((*row, rate, day) for row in rows), names=NAMES), value


def explained(now, before, **keywords):
    found, *said = assessed(now, against=before, rate=None, date=None, scenarios=DOWN, **keywords)
    return found.attribution.row(0, named=True), *said


@pytest.mark.parametrize(
    ("move", "part"),
    [({"spot": 100.05}, "delta"), ({"vol": 0.301}, "vega"), ({"rate": 0.0402}, "rho")],
)
def test_one_move_is_one_part(move, part):
    (before, old), (now, new) = marked(HELD), marked(HELD, **move)
    row = explained(now, before)[0]
    assert_close(row[part], new - old, rtol=5e-3)


def test_time_alone_is_theta():
    (before, old), (now, new) = marked(HELD, days_ago=1), marked(HELD)
    assert_close(explained(now, before)[0]["theta"], new - old, 0.15)


def test_the_greeks_leave_little_of_a_usual_day():
    (before, old), (now, new) = marked(HELD, 1), marked(HELD, spot=98.5, vol=0.32, rate=0.041)
    row, _, doubts = explained(now, before)
    assert_close(row["change"], new - old, 0.01)
    assert abs(row["residual"]) < abs(row["cross"]) / 4 < 2 and not doubts


@pytest.mark.parametrize("seed", range(4))
def test_the_parts_add_up_whatever_was_traded(seed):
    random = np.random.default_rng(seed)
    old_held, new_held = (
        {x: int(n) for x in HELD if (n := random.integers(-3, 4))} for _ in range(2)
    )
    before, old = marked(old_held, 3, shares=-50)
    now, new = marked(new_held, spot=100.2, vol=0.302)
    row = explained(now, before)[0]
    assert_close([sum(row[x] for x in PARTS), row["change"]], new - old, 0.01)
    assert abs(row["residual"]) < 1


def test_trades_count_at_their_value():
    call, put, _ = HELD
    before, now = marked({call: -3, put: 5}, 1)[0], marked({put: 7})[0]
    row = explained(now, before)[0]
    assert_close(row["new"], 200 * now["mark"][1], 1e-3)
    assert_close(row["closed"], 300 * before["mark"][1], 1e-3)


def test_a_position_that_lost_its_mark_is_no_loss_by_the_greeks():
    before, now = marked(HELD, 1)[0], marked(HELD)[0]
    now = now.with_columns(mark=pl.when(pl.col("quantity") != 5).then("mark"))
    row, _, doubts = explained(now, before)
    assert_close(row["unvalued"], -500 * before["mark"][2], 1e-3)
    assert abs(row["residual"]) < 0.5 and "lack 1 of the positions" in doubts


def test_the_earlier_day_is_its_own_or_the_weekday_before():
    before, now = marked(HELD, 1)[0], marked(HELD)[0]
    row, notes, _ = explained(now, before.drop("date"))
    assert row == pytest.approx(explained(now, before)[0]) and "2025-03-13, the weekday" in notes
    row = explained(now, marked(HELD, 4)[0].drop("date"), against_date="2025-03-10")[0]
    assert abs(row["vega"]) < 0.01
    with pytest.raises(ValueError, match="after the book's 2025-03-13"):
        explained(before, now)
