"""Tables of scenarios, and the tail of their P&L. Shares alone show what was read."""

import numpy as np
import polars as pl
import pytest

from tests.positions.books import assessed, book
from tests.support import assert_close

SHARES = book(("ACME", 100, 100.0), ("BOLT", -10, 50.0))


@pytest.fixture
def read(tmp_path):
    def read(text, **keywords):
        (tmp_path / "moves.csv").write_text(text, encoding="utf-8")
        return assessed(SHARES, scenarios=tmp_path / "moves.csv", **keywords)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "date,ACME,BOLT\n2025-01-02,-0.02,0.01\n2025-01-03,0.015,-0.03\n",
        "Date,bolt,acme,SPY\n2025-01-01,,,\n2025-01-02,1%,-2%,1%\n2025-01-03,-3%,+1.5%,1%\n",
        "name;ACME (%);BOLT return (%)\na;-2;1\nb;1,5;-3\n",
        ",ACME_return,BOLT_return\n0,-0.02,0.01\n1,0.015,-0.03\n",
        "scenario,ticker,spot\na,ACME,-0.02\na,BOLT,0.01\nb,BOLT,-0.03\nb,ACME,0.015\n",
        "ACME (bp),BOLT (bp)\n-200,100\n150,-300\n",
        "ACME log return,BOLT\n-0.020202707317519466,0.01\n0.014888612493750559,-0.03\n",
    ],
)
def test_each_layout_gives_the_same_moves(read, text):
    found, _, doubts = read(text)
    assert_close(found.scenarios["pnl"], [-205, 165], 1e-9)
    assert not doubts


def test_an_underlyings_own_column_beats_that_for_all(read):
    found = read("scenario,spot,vol,BOLT,BOLT vol,rate (bp),days\ncrash,-20%,10%,-30%,25%,-50,2\n")[
        0
    ]
    assert found.ladder.drop("scenario").rows() == [
        ("ACME", -0.2, 0.1, -0.005, 2, -2000),
        ("BOLT", -0.3, 0.25, -0.005, 2, 150),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ACME,BOLT\n101.5,48\n102,49\n", "seems to hold prices"),
        ("ACME,BOLT\n-2.1,0.4\n0.3,1\n", "line 2: -2.1 in 'ACME' could be a percentage"),
        ("ACME,BOLT\n0.01,0.01\noops,0.02\n", "line 3"),
        ("ACME,BOLT\n-120%,1%\n", "cannot fall by over 100%"),
        ("ACME,BOLT\n-$2,$1\n", "holds money"),
        ("SPY,QQQ\n0.01,0.02\n", "no column has moves"),
        ("ACME,ACME return\n0.01,0.02\n", "remove one"),
        ("spot,days\n0.01,-1\n", "from 0 up"),
        ("scenario,ticker,spot\na,ACME,0.1\na,ACME,0.2\n", "several rows"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_what_does_not_move_gives_a_warning(read):
    assert "no moves for 'BOLT'" in read("ACME\n0.01\n-0.02\n")[2]
    assert "no move for 'BOLT'" in read("date,ACME,BOLT\n2025-01-02,0.01,\n2025-01-03,0,0.01\n")[2]
    assert "equally likely" in read("spot,probability\n0.01,0.9\n-0.2,0.1\n")[2]
    assert_close(read("spot\n-2\n", move_unit="percent")[0].scenarios["pnl"], -190, 1e-9)


def test_the_tail_is_the_worst_share_of_the_scenarios():
    falls = np.random.default_rng(0).permutation(np.arange(-100, 100)) / 1000
    moves = pl.DataFrame({"ACME": falls, "BOLT": 0.0})
    tail = assessed(SHARES, scenarios=moves, confidence=[0.95, 0.9875])[0].tail_risk
    assert_close(tail["value_at_risk"], [910, 980], 1e-9)  # the 10th and the 3rd worst
    assert_close(tail["expected_shortfall"], [955, (1000 + 990 + 980 / 2) / 2.5], 1e-9)
    assert "too few" in assessed(SHARES, scenarios=moves, confidence=0.999)[2]


def test_normal_returns_give_the_normal_tail():
    returns = 0.01 * np.random.default_rng(1).standard_normal(100_000)
    tail = assessed(SHARES, scenarios={"spot": returns})[0].tail_risk
    assert_close(tail["value_at_risk"], 95 * np.r_[1.645, 2.326], rtol=0.02)
    assert_close(tail["expected_shortfall"], 95 * np.r_[2.063, 2.665], rtol=0.02)
