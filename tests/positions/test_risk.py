"""Totals, the ladder and early exercise."""

import datetime
import io

import numpy as np
import polars as pl
import pytest

import jaxmellin as jm
from jaxmellin.engines.selection import styles
from tests.positions.books import DOWN, FLAGS, SAMPLES, TODAY, assessed, book, by_quantlib, symbol
from tests.support import ROOT, assert_close

RIGHT = pl.read_csv(SAMPLES / "right_totals.csv")
BROKERS = "plain", "fidelity", "interactive_brokers", "schwab", "tastytrade", "thinkorswim"
STOCK = ("ACME", 100, 100.0)


def assert_right(totals, down):
    """To 0.1%, or to the last digit."""
    found = totals.with_columns(pnl_down=down)
    assert found["underlying"].equals(RIGHT["underlying"]) and not found["unvalued"].sum()
    for right in RIGHT.drop("underlying"):
        assert (abs(found[right.name] - right) <= (1e-3 * abs(right)).clip(0.01)).all(), right.name


@pytest.mark.parametrize("name", BROKERS)
def test_each_sample_gives_the_right_totals(name, run, tmp_path):
    found, _, doubts = assessed(SAMPLES / f"{name}.csv", scenarios=DOWN)
    assert_right(found.totals, found.ladder["pnl"])
    assert not doubts and len(found.positions) == 7

    (moves := tmp_path / "moves.csv").write_text("spot,vol,days\n-10%,5%,7\n")
    command = "risk", SAMPLES / f"{name}.csv", *FLAGS, "--scenarios", moves, "--strict"
    results = run(*command), run(*command, "--table", "ladder")
    assert [x.code for x in results] == [0, 0], results[0].err
    totals, ladder = (pl.read_csv(io.StringIO(x.out)) for x in results)
    assert_right(totals, ladder["pnl"])


def test_the_ladder_and_vega_by_expiry_are_quantlibs():
    held = {(30, "C", 105): -3, (30, "P", 95): 2, (200, "P", 110): 5}
    marks = {terms: by_quantlib(*terms) for terms in held}
    found = assessed(book(STOCK, *((symbol(*x), held[x], marks[x]) for x in held)))[0]

    def change(terms, **market):
        return 100 * held[terms] * (by_quantlib(*terms, **market) - marks[terms])

    assert len(found.ladder) == 21 * 11 and found.tail_risk is None and found.attribution is None
    for row in found.ladder.sample(12, seed=0).iter_rows(named=True):
        market = {"spot": 100 * (1 + row["spot"]), "vol": 0.3 + row["vol"]}
        assert_close(row["pnl"], 1e4 * row["spot"] + sum(change(x, **market) for x in held), 0.01)
    vegas = [(change(x, vol=0.301) - change(x, vol=0.299)) * 5 for x in held]
    assert_close(found.vega_by_expiry["vega_point"], [vegas[0] + vegas[1], vegas[2]], 0.01)
    assert [(x - TODAY).days for x in found.vega_by_expiry["expiry_date"]] == [30, 200]


def test_totals_say_what_they_lack():
    good = (symbol(90, "P", 100), 2, 5.0)
    bad = (symbol(90, "C", 100), 1, 150.0), (symbol(90, "C", 50, "BOLT"), 1, 2.0)
    whole, (found, _, doubts) = assessed(book(STOCK, good))[0], assessed(book(STOCK, good, *bad))
    assert found.totals["unvalued"].to_list() == [1, 1]
    assert found.totals["value"].to_list() == [pytest.approx(11_000), None]
    assert found.ladder.equals(whole.ladder) and "lack 2 of the positions" in doubts
    assert (found.positions["status"] == "ok").to_list() == [True, True, False, False]
    with pytest.raises(ValueError, match="2 of 4 rows have no value"):
        assessed(book(STOCK, good, *bad), strict=True)


def test_a_stale_mark_still_gives_a_delta():
    rows = (symbol(90, "P", 130), -2, 29.5), (symbol(90, "C", 70), 3, 29.0)
    found, notes, doubts = assessed(book(STOCK, *rows))
    assert_close(found.positions["delta_shares"], [100, 200, 300], 1e-6)
    assert "2 of the marks leave no time value" in notes and not doubts
    assert found.exercise.select("type", "when", "likely_assigned").rows() == [
        ("put", "today", True)
    ]
    assert found.ladder["pnl"].is_finite().all()


def test_nothing_is_worth_exercising_that_earns_nothing_by_it():
    rows = (symbol(30, "P", 200), 1, None), (symbol(30, "C", 20), 1, None)
    assert assessed(book(STOCK, *rows), rate=0, vol=0.2)[0].exercise.is_empty()


@pytest.mark.slow
def test_dividends_give_quantlibs_values_and_say_what_will_be_assigned():
    held = {(20, "C", 85): -2, (20, "C", 99): -1, (200, "C", 90): 1, (20, "C", 80): 4}
    held[2, "P", 130] = 1  # which ends before the ex-date
    paid = {"underlying": ["ACME"], "ex_date": [TODAY + datetime.timedelta(3)], "amount": [1.5]}
    rows = book(STOCK, *((symbol(*x), n, None) for x, n in held.items()))
    found = assessed(rows, vol=0.3, dividends=paid, scenarios=jm.Scenario(days=1))[0]
    prices = [by_quantlib(*x, paid={3: 1.5} if x[0] > 3 else None) for x in held]
    assert_close(found.positions["price"][1:], prices, 2e-3)
    later = [by_quantlib(x[0] - 1, *x[1:], paid={2: 1.5} if x[0] > 3 else None) for x in held]
    assert_close(found.ladder["pnl"], 100 * np.subtract(later, prices) @ [*held.values()], 0.5)
    assert found.exercise.select("strike", "when", "likely_assigned").rows() == [
        (85, "before the ex-date", True),
        (80, "before the ex-date", False),
        (130, "today", False),
    ]
    # At the critical spot, the payoff is what the call is worth once the dividend has gone.
    critical = found.exercise["critical_spot"][0]
    assert_close(by_quantlib(17, "C", 85, spot=critical - 1.5), critical - 85, 5e-3)


def test_a_curve_gives_quantlibs_value():
    rates = {"expiry": [73 / 365, 1.0], "rate": [0.02, 0.06]}
    rows = book(STOCK, (symbol(300, "P", 110), 1, None))
    found = assessed(rows, rate=None, vol=0.3, curve=rates, scenarios=jm.Scenario(rate=0.01))[0]
    now, up = (by_quantlib(300, "P", 110, rate={73: 0.02 + x, 365: 0.06 + x}) for x in (0, 0.01))
    assert_close(found.positions["price"][1], now, 3e-3)
    assert_close(found.ladder["pnl"], 100 * (up - now), 0.1)


@pytest.mark.slow
def test_a_fit_gives_the_model_and_the_market(run, tmp_path):
    path = ROOT / "tests" / "formats" / "fit-1.json"
    fit, terms = jm.load_fit(path), {"type": "put", "style": "european", "expiry": [0.25, 1.0]}
    rows = pl.DataFrame(terms | {"strike": fit.curves.spot, "underlying": "DAX", "quantity": 5})
    found, notes, _ = assessed(rows, fit={"DAX": path}, rate=None, date=None, scenarios=DOWN)
    puts = jm.European(fit.curves.spot, np.r_[0.25, 1.0], False)
    nouns = puts, fit.market(), fit.model
    assert_close(found.positions["vega_point"], jm.greeks(*nouns).vega / 20, rtol=1e-6)
    assert_close(found.positions["vol"], jm.model_vol(*nouns), rtol=1e-6)
    assert_close(found.ladder["pnl"], jm.pnl(*nouns, DOWN, 5), rtol=1e-6)
    assert "move √v0 alone" in notes

    rows.write_csv(tmp_path / "book.csv")
    result = run("risk", tmp_path / "book.csv", "--fit", f"DAX={path}", "--table", "positions")
    assert_close(pl.read_csv(io.StringIO(result.out))["value"], found.positions["value"], 1e-9)
    result = run("risk", tmp_path / "book.csv", "--fit", f"BOLT={path}")
    assert result.code == 1 and "is for 'BOLT', and the book holds 'DAX'" in result.err


STYLES = {
    "digital": ({}, ()),
    "power": ({"power": 1.02}, (1.02,)),
    "bermudan": ({"exercise_dates": "0.25;0.5"}, ([0.25, 0.5],)),
}


@pytest.mark.parametrize(
    "style", ["digital", *(pytest.param(x, marks=pytest.mark.sweep) for x in [*STYLES][1:])]
)
def test_other_styles_are_valued_as_the_verbs_do(style):
    columns, fields = STYLES[style]
    row = {"underlying": ["ACME"], "type": "put", "style": style, "strike": 105, "expiry": 1.0}
    rows = pl.DataFrame(row | columns | {"quantity": -7})
    found = assessed(rows, spot=100, vol=0.3, scenarios=DOWN)[0]
    nouns = (
        styles()[style](105.0, 1.0, False, *fields),
        jm.Market(100.0, 0.04),
        jm.BlackScholes(0.3),
    )
    assert_close(found.totals["delta_shares"], -7 * jm.greeks(*nouns).delta, rtol=1e-9)
    assert_close(found.ladder["pnl"], jm.pnl(*nouns, DOWN, -7), rtol=1e-9)


def test_shares_alone_need_no_rate_or_date():
    found = assessed(book(STOCK, ("BOLT", -10, 50.0)), rate=None, date=None, scenarios=DOWN)[0]
    assert_close(found.ladder["pnl"], [-1000, 50], 1e-9)
    assert_close(found.scenarios["pnl"], -950, 1e-9)
    assert found.exercise.is_empty() and found.vega_by_expiry.is_empty()


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"rate": None}, ValueError, "the options need a rate"),
        ({"confidence": 0.99}, ValueError, "needs scenarios"),
        ({"confidence": 1.5, "scenarios": DOWN}, ValueError, "from 0.5 to below 1"),
        ({"scenarios": jm.Scenario(spot=-10)}, ValueError, "it is relative"),
        ({"against_date": TODAY}, ValueError, "needs against"),
        ({"fit": 3}, TypeError, "fit must be a Fit"),
        ({"sopt": 3}, TypeError, "takes no sopt="),
    ],
)
def test_bad_settings_are_named(keywords, error, message):
    with pytest.raises(error, match=message):
        assessed(SAMPLES / "plain.csv", **keywords)
