"""What a book's rows mean: times of day, forwards, borrow, and names that we don't know."""

import io

import polars as pl
import pytest

import jaxmellin as jm
from tests.support import assert_close

CALL = {"type": "call", "style": "european", "spot": 100, "strike": 100, "rate": 0.05, "vol": 0.2}
SIX_HOURS = 0.2105289
FUTURE = {"spot": 49, "forward": 49, "strike": 50, "expiry": 0.3846}


@pytest.fixture
def value(run, tmp_path):
    """The row that a command gives for `CALL` with some changes, and what it said."""

    def value(*flags, command="price", **changes):
        row = {name: [x] for name, x in (CALL | changes).items() if x is not None}
        pl.DataFrame(row).write_csv(tmp_path / "book.csv")
        done = run(command, tmp_path / "book.csv", *flags)
        found = pl.read_csv(io.StringIO(done.out)).row(0, named=True) if done.out else {}
        return found | {"said": done.err, "code": done.code}

    return value


@pytest.mark.parametrize(
    ("quoted", "expires"),
    [
        ("2025-06-20 10:00", "2025-06-20 16:00"),
        ("6/20/2025 10:00 AM", "6/20/2025 4:00:00 PM"),
        ("2025-06-20T14:00:00Z", "2025-06-20T16:00:00-04:00"),
        ("2025-06-20 23:00 JST", "2025-06-20 16:00 America/New_York"),
        ("2025-06-21 01:00+1100", "Fri Jun 20 16:00:00 EDT 2025"),
        ("2025-06-19 21:30", "20JUN2025:03:30:00"),
        ("2025-06-20 00:00", "20250620T060000"),
        ("2025-03-09 00:00 ET", "2025-03-09 07:00 ET"),  # the clocks go forward
        ("45828.41666667", "45828.66666667"),
        ("1750428000", "1750449600000000"),
    ],
)
def test_times_of_day_count(value, quoted, expires):
    assert_close(value(quote_date=quoted, expiry=expires)["price"], SIX_HOURS, atol=1e-7)


def test_times_in_columns_of_their_own_and_in_flags(value):
    day = {"quote_date": "2025-06-20", "expiry": "2025-06-20"}
    assert_close(value(**day, quote_time="10:00", expiry_time="16:00")["price"], SIX_HOURS, 1e-7)
    assert_close(value("--date", "2025-06-20 10:00", expiry="2025-06-20")["price"], SIX_HOURS, 1e-7)
    assert "no time left" in value(**day)["said"]


@pytest.mark.parametrize(
    ("quoted", "flags", "said"),
    [
        ("2025-06-20 10:00", [], "at 16:00 (see --expiry-time)"),
        ("2025-06-20 10:00+02:00", [], "at 16:00 +02:00"),
        ("2025-06-20 14:00Z", [], "at 16:00 America/New_York"),
        ("2025-06-20 03:30", ["--expiry-time", "9:30"], ""),
        ("2025-06-20 02:00Z", ["--expiry-time", "10:00 Europe/Paris"], ""),
    ],
)
def test_an_hour_of_expiry_is_assumed_or_set(value, quoted, flags, said):
    found = value(*flags, quote_date=quoted, expiry="2025-06-20")
    assert_close(found["price"], SIX_HOURS, atol=1e-7)
    assert said in found["said"]


def test_implied_vol_on_the_day_of_expiry(value):
    def vol(quoted):
        terms = {"vol": None, "price": 0.25, "expiry": "2025-06-20 16:00"}
        return value(command="implied-vol", quote_date=quoted, **terms)

    assert_close(vol("2025-06-20 10:00")["implied_vol"], 0.237806, atol=1e-6)
    assert all("has expired" in vol(f"2025-06-20 {at}")["status"] for at in ("16:00", "16:01"))
    assert "quote_date" in vol("2025-06-20 10:00 XYZT")["status"]


def test_a_quote_keeps_its_own_day(value):
    terms = {"vol": None, "price": 10.450584, "date": "2025-01-02", "expiry": "2026-01-02"}
    found = value("--date", "2025-06-01", command="implied-vol", **terms)
    assert_close(found["implied_vol"], 0.2, atol=1e-6)


def test_two_digit_years(value):
    for quoted, expires in (("12/20/96", "1997-12-20"), ("20-Dec-99", "12/19/00")):
        assert_close(value(quote_date=quoted, expiry=expires)["price"], 10.4505836, atol=1e-7)


def test_the_order_of_dates_comes_from_any_column_or_symbol(value):
    dates = {"quote_date": "03/04/2025", "expiry": "03/04/2026"}
    assert "--date-order" in value(**dates)["said"]
    for clue in ({"booked": "01/28/2025"}, {"symbol": "AB260304C00100000"}):
        assert_close(value(**dates, **clue)["price"], 10.4505836, atol=1e-7)


@pytest.mark.parametrize(
    "changes", [{}, {"spot": None}, {"dividend_yield": 0.05}, {"spot": 48}, {"borrow_rate": 0.1}]
)
def test_a_forward_sets_the_carry(value, changes):
    assert_close(value(**FUTURE | changes)["price"], 1.942418, atol=1e-6)


@pytest.mark.parametrize(
    ("forward", "agrees"),
    [(103.05, True), (103, True), (103.0455, True), (103.2, False), (104, False)],
)
def test_a_forward_must_agree_within_its_rounding(value, forward, agrees):
    status = value(expiry=1, dividend_yield=0.02, forward=forward)["status"]
    assert status == ("ok" if agrees else "spot, forward and yield contradict each other")


def test_a_forward_is_net_of_cash_dividends(value, tmp_path):
    (cash := tmp_path / "cash.csv").write_text("ex_date,amount\n0.5,3\n")
    found = value("--dividends", cash, expiry=1, forward=101, strike=1e-9)
    assert_close(found["price"], 101 * 2.718281828459045**-0.05, atol=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"borrow_rate": 0.1},
        {"foreign_rate": "10%"},
        {"dividend_yield": 0.04, "Borrow (%)": 6},
        {"rate": None, "domestic_rate": 0.05, "foreign_rate": 0.1},
        {"rate": None, "rd": 0.05, "rf": 0.1},
    ],
)
def test_borrow_and_foreign_rates_are_yields(value, changes):
    assert_close(value(expiry=1, **changes)["price"], 5.3017, atol=1e-4)


def test_rates_that_differ_and_columns_that_are_not_used(value):
    assert value(expiry=1, domestic_rate=0.04)["status"] == "rate and domestic_rate differ"
    said = value(expiry=1, barrier=120, repo_rate=0.01, volume=3)["said"]
    assert "not used: 'repo_rate' (" in said and "'barrier' gives a barrier" in said


def test_columns_can_be_named(value):
    german = {"strike": None, "Basispreis": 100, "vol": None, "Vola (%)": 20, "expiry": "1Y"}
    assert "--column strike=HEADER" in value(**german)["said"]
    flags = ["--column", "strike=basispreis", "--column", "vol=Vola (%)"]
    found = value(*flags, **german)
    assert found["Basispreis"] == 100
    assert_close(found["price"], 10.4505836, atol=1e-7)
    assert_close(value("--column", "forward=", expiry=1, forward=7)["price"], 10.4505836, 1e-7)
    assert_close(value("--column", "days=expiry", expiry=365)["price"], 10.4505836, 1e-7)
    for text, cause in (
        ("strike", "OURS=THEIRS"),
        ("a=b", "--column takes"),
        ("vol=x", "no column 'x'"),
    ):
        assert cause in value("--column", text, expiry=1)["said"]


def test_strict(value):
    assert value("--strict", expiry=1)["code"] == 0
    found = value("--strict", expiry=-1)
    assert found["code"] == 3 and found["status"].startswith("expiry must")


def test_no_output_replaces_another_input(run, tmp_path):
    book, cash, chain = (tmp_path / name for name in ("book.csv", "cash.csv", "chain.csv"))
    pl.DataFrame(CALL | {"expiry": 1}).write_csv(book)
    cash.write_text("ex_date,amount\n0.5,3\n")
    chain.write_text("type,strike,expiry,bid,ask\ncall,100,1,10,11\n")
    (link := tmp_path / "link.csv").symlink_to(chain)
    before = cash.read_text(), chain.read_text()
    assert "would replace" in run("price", book, "--dividends", cash, "-o", cash).err
    assert "would replace" in run("implied-vol", chain, "-o", link).err
    assert before == (cash.read_text(), chain.read_text())
    assert run("price", book, "-o", book).code == 0 and "price" in pl.read_csv(book)


def test_vols_in_percent_are_named():
    quotes = jm.European([90.0, 100.0, 110.0], 1.0, True), jm.Market(100.0, 0.05)
    with pytest.raises(ValueError, match="percentages"):
        jm.calibrate(jm.Heston, *quotes, [22.0, 20.0, 18.0])
