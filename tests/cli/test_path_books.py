"""Barriers, Asians and forward starts in books, and in a book's risk."""

import numpy as np
import polars as pl
import pytest

import jaxmellin as jm
from tests.support import assert_close

ROW = {"type": "call", "strike": 100, "expiry": 1.0, "spot": 100, "rate": 0.05, "vol": 0.25}
ROW |= {"dividend_yield": 0}
DATED = {"quote_date": "2025-01-15", "expiry": "2026-01-15"}
NOUNS = jm.Market(100.0, 0.05), jm.BlackScholes(0.25)
QUARTERS = np.array([90, 181, 273, 365]) / 365


def book(*rows):
    """As text, as a CSV file has it."""
    texts = [
        {name: None if x is None else str(x) for name, x in (ROW | row).items()} for row in rows
    ]
    return pl.DataFrame(texts, infer_schema_length=None)


def prices(*rows):
    found = jm.price_book(book(*rows))
    assert set(found["status"]) == {"ok"}
    return found["price"].to_numpy()


def price(contract):
    return float(jm.price(contract, *NOUNS))


@pytest.mark.parametrize(
    ("kind", "level", "terms"),
    [
        ("down-and-out", 90, {"lower": 90.0}),
        ("DO", 90, {"lower": 90.0}),
        ("Down & In", 90, {"lower": 90.0, "knocks_in": True}),
        ("UpIn", 120, {"upper": 120.0, "knocks_in": True}),
        ("up_and_out", 120, {"upper": 120.0}),
    ],
)
def test_a_barrier_and_its_type(kind, level, terms):
    found = prices({"style": "barrier", "Barrier": level, "Barrier Type": kind, "rebate": 1})
    assert_close(found, price(jm.Barrier(100.0, 1.0, True, rebate=1.0, **terms)), atol=1e-12)


def test_one_book_of_every_style():
    found = prices(
        {"style": "european", "moneyness": 1.0},
        {"style": "barrier", "lower": 80, "upper": 130, "knocks_in": "yes"},
        {"style": "barrier", "lower": 80, "upper": "inf", "times": "0.25;0.5;0.75;1"},
        {"style": "barrier", "lower": 80, "knocked": "true"},
        {"style": "asian", "frequency": "quarterly", "past_count": 2, "past_mean": 90},
        {"style": "forward-start", "strike": None, "moneyness": "110%", "start": 0.25},
        {"style": "Forward Start", "moneyness": 1.1, "start": -0.25, "start_spot": 90},
    )
    quarters = [0.25, 0.5, 0.75, 1]
    expected = [
        jm.European(100.0, 1.0, True),
        jm.Barrier(100.0, 1.0, True, 80.0, 130.0, True),
        jm.Barrier(100.0, 1.0, True, 80.0, times=quarters),
        jm.European(1e6, 1.0, True),
        jm.Asian(100.0, 1.0, True, quarters, 2, 90.0),
        jm.ForwardStart(1.1, 1.0, True, 0.25),
        jm.European(99.0, 1.0, True),
    ]
    assert_close(found, list(map(price, expected)), atol=1e-10)


def test_dates_frequencies_and_tenors():
    listed = "2025-04-15; 2025-07-15; 2025-10-15; 2026-01-15"
    found = prices(
        DATED | {"style": "asian", "fixing_dates": listed},
        DATED | {"style": "asian", "fixing_frequency": "3M"},
        DATED | {"style": "barrier", "lower": 80, "monitoring": "quarterly"},
        DATED | {"style": "barrier", "lower": 80, "monitoring": "continuous"},
        DATED | {"style": "forward-start", "moneyness": 1, "start_date": "2025-04-15"},
        DATED | {"style": "forward-start", "moneyness": 1, "start_date": "3M"},
    )
    expected = [jm.Asian(100.0, 1.0, True, QUARTERS)] * 2
    expected += [jm.Barrier(100.0, 1.0, True, 80.0, times=x) for x in (QUARTERS, None)]
    expected += [jm.ForwardStart(1.0, 1.0, True, 90 / 365)] * 2
    assert_close(found, list(map(price, expected)), atol=1e-10)


def test_the_last_fixing_counts_whatever_the_hour():
    late = {"quote_date": "2025-01-15 18:00", "expiry": "2026-01-15 16:00"}
    found = prices(late | {"style": "asian", "times": "2026-01-15"}, late | {"style": "european"})
    assert_close(found[0], found[1], atol=1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("row", "said"),
    [
        ({"style": "european", "lower": 90}, "unless the style is barrier"),
        ({"style": "european", "fixing_dates": "3m"}, "unless the style is asian"),
        ({"style": "barrier", "barrier": 90}, "barrier_type is missing"),
        ({"style": "barrier", "barrier": 90, "barrier_type": "KO"}, "is not down-and-out"),
        ({"style": "barrier", "barrier_type": "DO"}, "barrier is missing"),
        ({"style": "barrier", "lower": 90, "barrier_type": "DO", "knocks_in": 1}, "disagree"),
        ({"style": "barrier", "lower": 90, "barrier": 80, "barrier_type": "DO"}, "disagree"),
        ({"style": "barrier", "lower": 90, "product": "knock-in"}, "another contract"),
        ({"style": "barrier", "lower": 90, "barrier_end": 0.5}, "a term that is not priced"),
        ({"style": "barrier", "lower": 90, "exercise_dates": "3m"}, "not the row's own"),
        ({"style": "asian"}, "fixing_dates is missing"),
        ({"style": "asian", "fixings": 12}, "seems to be a count"),
        ({"style": "asian", "times": "3m", "averaging": "geometric"}, "not priced"),
        ({"style": "asian", "times": "3m", "past_count": 2}, "past_mean is missing"),
        (DATED | {"style": "asian", "times": "2025-01-15;2026-01-15"}, "past_count is needed"),
        ({"style": "forward-start", "moneyness": 1, "start": -1}, "start_spot must be given"),
    ],
)
def test_what_would_mislead_is_a_bad_row(row, said):
    others = [{"style": "barrier", "lower": 90}, {"style": "asian", "frequency": "3m"}]
    statuses = jm.price_book(book(row, *others))["status"]
    assert said in statuses[0]
    assert set(statuses[1:]) == {"ok"}


def test_a_barrier_needs_a_column_for_its_level():
    with pytest.raises(ValueError, match="no column for barrier, barrier_type"):
        jm.price_book(book({"style": "barrier"}))


@pytest.mark.slow
def test_risk_takes_them():
    held = {"underlying": "ACME", "quantity": 10, "multiplier": 1}
    rows = [
        held | {"style": "barrier", "barrier": 90, "barrier_type": "DO", "rebate": 2},
        held | {"style": "forward-start", "strike": None, "moneyness": 1, "start": 0.25},
    ]
    found = jm.risk(book(*rows), scenarios=jm.Scenario(spot=[-0.2]))
    values = price(jm.Barrier(100.0, 1.0, True, 90.0, rebate=2.0)), found.positions["price"][1]
    assert_close(values[1], price(jm.ForwardStart(1.0, 1.0, True, 0.25)), atol=1e-10)
    assert_close(found.ladder["pnl"], 10 * (2 - values[0] - 0.2 * values[1]), atol=1e-8)
