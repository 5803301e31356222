"""Books as other desks type them: each column is honoured, or makes a row bad, or is warned of."""

import datetime
import math
import warnings
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import jaxmellin as jm
from jaxmellin.batch import job
from jaxmellin.files.books.book import BookSpec, parse_batches
from jaxmellin.files.dialect import Dialect
from jaxmellin.files.errors import FileError
from jaxmellin.files.formats.source import open_table
from jaxmellin.files.notes import Notes
from jaxmellin.files.table import from_frame

CALL = {"type": "call", "style": "european", "spot": "100", "strike": "100", "expiry": "1"}
CALL |= {"rate": "0.03", "vol": "0.25"}
DATED = {"quote_date": "2025-02-03", "expiry": "2025-11-17"}
FX = {"spot": "1.085", "strike": "1.1", "foreign_rate": "0.02", "pair": "EUR/USD"}


def book(*changes, **more):
    """One call, or several where a value is a list. None takes a column away."""
    cells = CALL | {name: x for each in (*changes, more) for name, x in each.items()}
    rows = max(len(x) if isinstance(x, list) else 1 for x in cells.values())
    return {n: x if isinstance(x, list) else [x] * rows for n, x in cells.items() if x is not None}


@pytest.fixture
def read(monkeypatch):
    """What `price_book` would hand to the engines, and what it says."""

    def read(table, **keywords):
        seen = []

        def value_book(_, rows, curves):
            seen.append(rows)
            return rows.select(price=pl.lit(0.0), status=pl.col("problem").fill_null("ok"))

        monkeypatch.setattr(job, "value_book", value_book)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            jm.price_book(table, **keywords)
        said = [(x.category, str(x.message)) for x in caught if "no price" not in str(x.message)]
        notes, doubts = (
            " ".join(t for c, t in said if c is k) for k in (UserWarning, RuntimeWarning)
        )
        return SimpleNamespace(**seen[0].to_dict(as_series=False), notes=notes, doubts=doubts)

    return read


def black(forward, strike, vol, years, discount=1.0, kind=ql.Option.Call):
    return ql.blackFormula(kind, strike, forward, vol * math.sqrt(years), discount)


@pytest.mark.parametrize(
    ("columns", "name", "value"),
    [
        ({"type": None, "Type": "Equity Option", "Call/Put": "P"}, "type", "put"),
        (
            {
                "expiry": None,
                "quote_date": "2025-02-03",
                "Maturity": "2025-12-19",
                "Option Expiry": "2025-11-17",
            },
            "expiry",
            287 / 365,
        ),
        (DATED | {"Trade Date": "2024-01-05"}, "expiry", 287 / 365),
        ({"expiry": "2025-11-17", "Effective Date": "2025-02-03"}, "expiry", 287 / 365),
        ({"vol": "1200", "IV": "0.3"}, "vol", 0.3),
        ({"vol": None, "IV": "30%", "Sigma": "0.3"}, "vol", 0.3),
        ({"type": None, "cp": "P", "Right": "put"}, "type", "put"),
        ({"quote_date": "2025-02-03", "expiry": "1M"}, "expiry", 28 / 365),
        ({"quote_date": "2024-01-31", "expiry": "1M"}, "expiry", 29 / 365),
        ({"quote_date": "2024-01-31", "expiry": "1.5Y"}, "expiry", 547 / 365),
        ({"expiry": "1M"}, "expiry", 1 / 12),
        ({"quote_date": "2025/2/3", "expiry": "2025年3月14日"}, "expiry", 39 / 365),
        ({"spot": None, "future": "110'165", "strike": "110"}, "spot", 110 + 16.5 / 32),
        ({"spot": None, "future": "110'162", "strike": "110'16"}, "spot", 110 + 16.25 / 32),
        ({"spot": None, "future": "452'4", "strike": "450"}, "spot", 452.5),
        ({"spot": "11'250", "strike": "11'000"}, "spot", 11_250),
        ({"spot": "110'165", "strike": "110000"}, "spot", 110_165),
        ({"rate": None, "Rate (bp)": "45"}, "rate", 0.0045),
        ({"Underlying Type": "Future"}, "on_futures", True),
        ({"rate": "0.005", "vol": "8.5%"}, "rate", 0.005),
        ({"rate": "0.45"}, "rate", 0.45),
        (FX | {"rate": "0.45", "vol": "20%", "pair": "USDTRY"}, "rate", 0.45),
        ({"style": "power", "power": "2", "strike": "10000"}, "strike", 10_000),
        ({"style": "american", "fwd": "102"}, "spot", 100),
    ],
)
def test_what_the_file_settles_is_read_without_a_warning(read, columns, name, value):
    found = read(book(columns))
    assert (found.problem, found.doubts) == ([None], "")
    assert getattr(found, name) == [pytest.approx(value)]


@pytest.mark.parametrize(
    ("columns", "flags", "cause"),
    [
        ({"vol": None, "IV": "0.3", "Sigma": "0.2"}, {}, "could each be vol; .*columns="),
        ({"spot": "110'165", "strike": "110'000"}, {}, "decimal='32nds'"),
        ({"vol": None, "Vol (bp)": "85"}, {}, "normal vols"),
        ({"spot": None, "underlying": ["A", "B"]}, {"spot": 100}, "several underlyings"),
        ({"rate": None, "ccy": ["USD", "JPY"]}, {"rate": 0.03}, "several currencies"),
        (
            {"rate": None, "ccy": ["USD", "JPY"]},
            {"curve": {"tenor": [1], "rate": [0.03]}},
            "several currencies",
        ),
        (
            {"underlying": ["A", "B"]},
            {"dividends": {"ex_date": [0.5], "amount": [1]}},
            "several underlyings",
        ),
        (
            {},
            {"dividends": {"ex_date": [0.2, 0.5], "amount": [1, 1], "ccy": ["USD", "EUR"]}},
            "several currencies",
        ),
        (
            {"rate": None},
            {"curve": {"tenor": [1, 2], "rate": [0, 0], "curve": ["OIS", "3M"]}},
            "tells curves apart",
        ),
        (
            {"rate": None},
            {"curve": {"tenor": [1], "rate": [0.1], "compounding": ["annual"]}},
            "continuously",
        ),
    ],
)
def test_what_it_leaves_open_stops_the_run(read, columns, flags, cause):
    with pytest.raises(FileError, match=cause):
        read(book(columns), **flags)


def test_flags_settle_ticks_and_tenors(read):
    ticks = book(spot="110'165", strike="110'000")
    assert read(ticks, decimal="32nds").spot == [110 + 16.5 / 32]
    assert read(ticks, decimal="point").spot == [110_165]
    assert read(book(expiry=None), expiry="1M", date="2025-02-03").expiry == [28 / 365]


def test_a_choice_of_column_holds_for_later_batches():
    first, later = (book(type=None, Type=x, cp="P") for x in ("Equity Option", "call"))
    spec, notes = BookSpec(["vol"], {}, Dialect()), Notes()
    with open_table(first, spec.header_score, spec.dialect, notes) as source:
        batches = parse_batches(source, spec, map(from_frame, (first, later)), notes)
        assert [each.rows["type"][0] for each in batches] == ["put", "put"]


@pytest.mark.parametrize(
    ("days", "is_read"),
    [(["2025-02-03"] * 2, True), (["2025-02-04"] * 2, True), (["2024-11-05", "2025-01-06"], False)],
)
def test_a_trade_date_beside_a_fit(days, is_read):
    table, fitted = book({"Trade Date": days}, expiry="2025-11-17"), datetime.date(2025, 2, 3)

    def expiries(**columns):
        dialect = Dialect.of({"columns": columns})
        spec = BookSpec([], {}, dialect, default_date=fitted, with_dividends=True)
        with open_table(table, spec.header_score, dialect, Notes()) as source:
            return next(parse_batches(source, spec, source.batches(), Notes())).rows["expiry"] * 365

    own = [(datetime.date(2025, 11, 17) - datetime.date.fromisoformat(x)).days for x in days]
    if is_read:
        np.testing.assert_allclose(expiries(), own)
    else:
        with pytest.raises(FileError, match=r"could each give the quote date; pass columns="):
            expiries()
    np.testing.assert_allclose(expiries(quote_date=None), 287)
    np.testing.assert_allclose(expiries(quote_date="Trade Date"), own)


@pytest.mark.parametrize(
    ("title", "harmless", "other", "rest"),
    [
        ("barrier", "", "95", {}),
        ("KO Level", "0", "95", {}),
        ("Barrier Type", "None", "down-and-out", {}),
        ("Averaging", "no", "arithmetic", {}),
        ("Quanto", "false", "true", {}),
        ("payout", "1", "1000", {"style": "digital"}),
        ("premium ccy", "USD", "EUR", FX),
        ("delivery date", "2025-11-19", "2026-05-19", DATED),
        ("Settlement Date", "2025-02-05", "2026-05-19", DATED),
        ("Settlement Type", "Physical", "Annuity", {}),
        ("Start Date", "2024-06-03", "2025-06-03", DATED),
        ("Product", "FX Option", "Asian option", {}),
        ("Product", "European call", "Digital", {}),
        ("Call Ccy", "EUR", "USD", FX),
        ("Cap", "", "120", {}),
        ("Vol Type", "Lognormal", "Normal", {}),
        ("Compounding", "Continuous", "Annual", {}),
        ("Fwd Points", "0", "103.6", {}),
        ("day_count", "Actual/365 (Fixed)", "NL/365", {}),
        ("Margining", "Equity-style", "odd", {}),
    ],
)
def test_a_column_that_changes_the_contract(read, title, harmless, other, rest):
    table = book(rest, {title: [harmless, other]})
    first, second = read(table).problem
    assert first is None and title.lower() in second.lower()
    assert read(table, columns={title: None}).problem == [None, None]


def test_a_type_that_was_passed_over_is_still_checked(read):
    table = book({"Type": ["Option", "Barrier Option"], "Call/Put": "C"}, type=None)
    first, second = read(table).problem
    assert first is None and "columns={'type': '8'}" in second
    assert read(table, columns={"type": 8}).problem == [None, None]


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("ACT/365F", ql.Actual365Fixed()),
        ("Actual/360", ql.Actual360()),
        ("ACT/ACT", ql.ActualActual(ql.ActualActual.ISDA)),
        ("30/360", ql.Thirty360(ql.Thirty360.BondBasis)),
        ("30E/360", ql.Thirty360(ql.Thirty360.European)),
        ("BUS/252", ql.Business252(ql.Brazil())),
    ],
)
def test_day_counts_against_quantlib(read, name, theirs):
    random = np.random.default_rng(0)
    starts = np.datetime64("2019-01-01") + random.integers(0, 3000, 600)
    pairs = [list(map(str, x)) for x in (starts, starts + random.integers(1, 1500, 600))]
    expected = [
        theirs.yearFraction(*map(ql.DateParser.parseISO, x)) for x in zip(*pairs, strict=True)
    ]
    found = read(book(quote_date=pairs[0], expiry=pairs[1], day_count=name))
    np.testing.assert_allclose(found.expiry, expected, atol=1e-12)


def test_a_day_count_carries_dividends_and_dates_of_exercise_with_it(read):
    table = book(DATED, day_count="ACT/360", style="bermudan", exercise_dates="2025-03-05")
    found = read(table, dividends={"ex_date": ["2025-04-04", "2025-11-18"], "amount": [1, 1]})
    np.testing.assert_allclose([found.exercise_dates, found.times], [[[30 / 360]], [[60 / 360]]])
    curve = {"tenor": [1], "rate": [0.03]}
    assert "ACT/365F" in read(book(DATED, day_count="ACT/360", rate=None), curve=curve).problem[0]


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        (
            {"type": "put", "style": "american", "spot": "3", "future": "3.2", "strike": "5.5"},
            "columns={'spot': None}",
        ),
        ({"spot": "1.085", "strike": "1.1", "fwd": "103.6"}, "not points"),
        ({"rate": "0.5", "dividend_yield": "0.25", "vol": "8.5%"}, "rate_unit='percent'"),
        ({"rate": "0.5", "ccy": "JPY"}, "rate_unit='percent'"),
        ({"rate": "-0.75"}, "rate_unit='percent'"),
        ({"spot": "4.5", "strike": ["440", "460"]}, "far from every strike"),
        ({"spot": ["100", "4.5"], "strike": ["100", "460"]}, "far from every strike"),
        ({"IV": "0.3"}, "they differ"),
        ({"Trade Date": "2025-02-03", "Value Date": "2025-02-05"}, "they differ"),
        ({"pair": "EURUSD"}, "foreign rate of 0"),
        ({"Product": "Futures Option"}, "speaks of futures"),
        ({"Dividend": "0.5"}, "likelier"),
        ({"vol": None, "Vol (daily)": "1.2%"}, "annual"),
        ({"spot": None, "strike": None, "Spot (HKD)": "100", "Strike (USD)": "90"}, "currencies"),
        ({"Trade Date": ["2025-01-06", "2025-02-03"], "expiry": "2025-11-17"}, "date="),
        ({"symbol": "XYZ250620P00100000"}, "contradict"),
    ],
)
def test_what_makes_little_sense_is_warned_of(read, columns, doubt):
    assert doubt in read(book(columns)).doubts


def test_an_american_row_can_say_that_it_is_on_the_future(read):
    put = {"type": "put", "style": "american", "spot": "3", "future": "4.5", "strike": "5.5"}
    for found in read(book(put), columns={"spot": None}), read(book(put, underlying_type="future")):
        assert (found.spot, found.on_futures, found.doubts) == ([4.5], [True], "")


def test_symbols_give_the_terms_and_the_style(read):
    symbols = {"symbol": ["SPXW250620P04500000", "SPX   250620C04600000", "cash"]}
    found = read(symbols, spot=4500, rate=0.04, vol=0.2, date="2025-05-21")
    assert found.type[:2] == ["put", "call"] and found.strike[:2] == [4500, 4600]
    assert found.style[:2] == ["european"] * 2 and "not the symbol" in found.problem[2]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_prices(tmp_path):
    (path := tmp_path / "book.csv").write_text("symbol\nXYZ250620C00100000\n")
    market = {"spot": 100, "rate": 0.04, "vol": 0.2, "date": "2025-05-21"}
    for style in ({}, {"style": "european"}):
        assert jm.price_book(path, **market, **style)["price"][0] == pytest.approx(2.4513, abs=5e-5)

    table = book(style=["american", "european"], spot=["", "100"], future=["110", ""], type="put")
    priced = jm.price_book(table | {"Margining": ["Futures-style"] * 2}, greeks=True)
    forwards = [110, 100 * math.exp(0.03)]
    puts = [
        [black(x * math.exp(h), 100, 0.25, 1, kind=ql.Option.Put) for h in (0, 1e-6)]
        for x in forwards
    ]
    np.testing.assert_allclose(priced["price"], [x[0] for x in puts])
    np.testing.assert_allclose(priced["rho"], [0, (puts[1][1] - puts[1][0]) / 1e-6], rtol=1e-5)


CURVES = {"currency": ["USD", "USD", "JPY", "JPY"], "tenor": ["1Y", "2Y", "6M", "3Y"]}
CURVES |= {"rate": [0.04, 0.04, 0.005, 0.005]}


def test_curves_are_matched_by_currency(read):
    found = read(book(rate=None, ccy=["usd", "JPY", "EUR"]), curve=CURVES)
    assert found.rate[:2] == pytest.approx([0.04, 0.005]) and "currency" in found.problem[2]
    with pytest.raises(FileError, match="needs a column currency"):
        read(book(rate=None), curve=CURVES)
    with pytest.raises(FileError, match="row 2: currency 'US D' is not a code"):
        read(book(rate=None, ccy="USD"), curve=CURVES | {"currency": ["USD", "US D", "JPY", "JPY"]})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pair_takes_both_its_curves():
    priced = jm.price_book(book(rate=None, pair="USDJPY"), curve=CURVES)
    expected = black(100 * math.exp(0.005 - 0.04), 100, 0.25, 1, math.exp(-0.005))
    assert priced["price"][0] == pytest.approx(expected)
