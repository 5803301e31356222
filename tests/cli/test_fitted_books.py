"""Books that are priced from a saved fit: its dividends, and the warnings that it doesn't suit."""

import datetime
import io
import json
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import jaxmellin as jm
from benchmarks.chains import TODAY
from jaxmellin.chains.infer.exercise import prices
from tests.support import ROOT, assert_close, vendor_file

OLD, NEW = (ROOT / "tests" / "formats" / f"fit-{n}.json" for n in (1, 2))
DAYS, PAID = np.r_[20, 120, 200], np.r_[1.0, 1.2, 1.2]  # the second is on an expiry
DIVIDENDS = pl.DataFrame({"ex_date": np.datetime64(TODAY) + DAYS, "amount": PAID})


def day(count):
    return TODAY + datetime.timedelta(int(count))


def true_prices(style, strike, days, is_call, elapsed=0, forwards_vol=None):
    """Under a vol of 20% and a rate of 5%, with the cash leaving the spot the evening before.

    At a `forwards_vol`, the dividends are fractions of the spot.
    """
    times = (np.busday_offset(DIVIDENDS["ex_date"], -1) - np.datetime64(day(elapsed))).astype(int)
    times, paid = np.pad((times + 1e-3) / 365, (0, 5)), np.pad(PAID, (0, 5))
    cash = jm.Dividends(times, 0 * paid, paid / 100) if forwards_vol else jm.Dividends(times, paid)
    contract = style(np.asarray(strike, float), (np.asarray(days) - elapsed) / 365, is_call)
    return prices(contract, jm.Market(100.0, 0.05, 0.0, cash), forwards_vol or 0.2, "fast")


def write_chain(folder):
    """An American chain of that market, and its dividends."""
    grid = np.meshgrid([30, 120, 300], np.arange(85.0, 120, 5), [True, False])
    days, strike, is_call = (x.ravel() for x in grid)
    table = {"expiry": [*map(day, days)], "strike": strike, "type": np.where(is_call, "C", "P")}
    table["price"] = true_prices(jm.American, strike, days, is_call)
    common = {"underlying": pl.lit("ACME"), "style": pl.lit("A"), "spot": 100, "quote_date": TODAY}
    pl.DataFrame(table).with_columns(**common).write_csv(folder / "acme.csv")
    DIVIDENDS.write_csv(folder / "dividends.csv")
    return folder / "acme.csv", "--dividends", folder / "dividends.csv"


@pytest.fixture
def priced(run, tmp_path):
    def priced(fit, *flags, **columns):
        rows = {"type": "call", "style": "european", "strike": 100, "expiry": 0.5} | columns
        pl.DataFrame(rows).write_csv(tmp_path / "book.csv")
        result = run("price", tmp_path / "book.csv", "--fit", fit, *flags)
        assert result.code == 0, result.err
        return pl.read_csv(io.StringIO(result.out))["price"].to_numpy(), result.err

    return priced


@pytest.mark.slow
def test_a_fit_keeps_its_dividends_from_the_chain_to_the_book(run, priced, tmp_path):
    chain, *dividends = write_chain(tmp_path)
    path, bare = tmp_path / "fit.json", tmp_path / "bare.json"
    assert run("calibrate", chain, *dividends, "--model", "black-scholes", "-o", path).code == 0
    fit = jm.load_fit(path)
    assert fit.underlying == "ACME" and fit.ex_dates == [*map(day, DAYS)]
    assert_close(fit.dividends.amounts, PAID)
    bare.write_text(json.dumps(json.loads(path.read_text()) | {"dividends": None}))

    # Some of these expire between the chain's expiries, just before and on an ex-date.
    days, strike = np.r_[19, 20, 119, 120, 120, 210], np.r_[100, 100, 95, 95, 105, 90]
    is_call = strike < 105
    book = {"expiry": [*map(day, days)], "strike": strike, "type": np.where(is_call, "C", "P")}
    for style, name in ((jm.American, "american"), (jm.European, "european")):
        right = true_prices(style, strike, days, is_call)
        found, said = priced(path, style=name, **book)
        assert_close(found, right, atol=0.08)  # one vol cannot be that of every forward
        assert_close(found, true_prices(style, strike, days, is_call, 0, fit.model.vol), atol=0.015)
        assert "3 dividends" in said
        assert_close(priced(path, *dividends, style=name, **book)[0], found, atol=1e-12)
        assert_close(priced(bare, *dividends, style=name, **book)[0], right, atol=0.15)
        assert abs(priced(bare, style=name, **book)[0] - right).max() > 0.3

    later = {name: x[2:] for name, x in book.items()}  # by then the first dividend is past
    found, _ = priced(path, "--date", day(21), "--spot", 100, style="american", **later)
    right = true_prices(jm.American, strike[2:], days[2:], is_call[2:], 21, fit.model.vol)
    assert_close(found, right, atol=0.015)


@pytest.mark.sweep
def test_spys_december_call_is_at_the_market(run, priced, tmp_path):
    chain = vendor_file("chains", "cboe_modern_spy_2023-09-14.csv")
    (cash := tmp_path / "cash.csv").write_text("ex_date,amount\n2023-09-15,1.583\n2023-12-15,1.906")
    run("calibrate", chain, "--dividends", cash, "--max-days", 120, "-o", tmp_path / "fit.json")
    found, _ = priced(tmp_path / "fit.json", style="american", strike=450, expiry="2023-12-15")
    assert 13.90 <= found[0] <= 14.27


def test_dividends_leave_the_fits_forwards_as_they_are(priced):
    fit = jm.load_fit(NEW)
    expiry, options = fit.curves.expiries, {"strike": 90, "expiry": fit.curves.expiries}
    parity = fit.curves.discounts * (fit.curves.forwards - 90)
    for flags in ((), ("--spot", fit.curves.spot)):
        call, put = (priced(NEW, *flags, type=side, **options)[0] for side in ("call", "put"))
        assert_close(call - put, parity, atol=1e-6)
    moved = replace(fit, solved_spot=100.3)
    for market in (moved.market(), moved.market(expiry)):
        sides = jm.price(jm.European(90.0, expiry, [[True], [False]]), market, fit.model)
        assert_close(sides[0] - sides[1], parity, atol=1e-9)
    own, said = priced(NEW, dividend_yield=0.03, spot=100, rate=0.05)
    assert "do not take the fit's dividends" in said
    assert_close(
        own, jm.price(jm.European(100, 0.5, True), jm.Market(100, 0.05, 0.03), fit.model), 1e-9
    )


def test_every_style_is_priced_from_a_fit_with_dividends(priced):
    found, _ = priced(NEW, style=["digital", "perpetual", "european"], type="put")
    assert np.isfinite(found).all()


def test_beyond_the_last_expiry_the_dividends_go_on_as_a_yield(priced):
    (call, put), said = priced(NEW, type=["call", "put"], expiry=3.0)
    flat = jm.load_fit(NEW).curves.market(3.0)
    forward = flat.spot * np.exp(3 * (flat.rate - flat.dividend_yield))
    assert_close(call - put, np.exp(-3 * flat.rate) * (forward - 100), atol=0.01)
    assert "warning: some rows expire well after the fit's last expiry, of 300 days" in said


def test_a_fit_of_futures_prices_each_row_on_its_own_future(priced, tmp_path):
    content = json.loads(NEW.read_text()) | {"dividends": None, "on_futures": True}
    (path := tmp_path / "fit.json").write_text(json.dumps(content))
    fit = jm.load_fit(path)
    _, expiry, forward, discount = vars(fit.curves).values()
    calls = jm.American(90.0, expiry, True)
    right = jm.price(calls, jm.Futures(forward, -np.log(discount) / expiry), fit.model)
    assert_close(priced(path, style="american", strike=90, expiry=expiry)[0], right, atol=1e-3)
    assert_close(jm.price(calls, fit.market(expiry), fit.model), right, atol=1e-9)


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"quote_date": "2024-03-15", "underlying": "acme", "spot": 104}, None),
        ({"quote_date": TODAY, "symbol": ["ACME240621C00100000", "ACME US Equity"]}, None),
        ({"quote_date": "2024-04-11"}, "of 2024-03-14, is 28 days old"),
        ({"quote_date": "2024-03-13"}, "is later than the book's 2024-03-13"),
        ({}, r"is [\d,]+ days old, and rows without a quote date .* --date"),
        ({"quote_date": TODAY, "ticker": ["ACME", "XYZ"]}, "is of 'ACME', not of 'XYZ'"),
        ({"quote_date": TODAY, "symbol": "XYZ240621C00100000"}, "not of 'XYZ'"),
        ({"quote_date": TODAY, "spot": 150}, "spot is over 10% from the fit's"),
        ({"quote_date": TODAY, "strike": 4500}, "strikes are far from the fit's spot"),
    ],
)
def test_a_fit_that_does_not_suit_the_book(priced, columns, warning):
    warnings = re.findall("warning: .*", priced(NEW, **columns)[1])
    assert len(warnings) == bool(warning) and all(re.search(warning, x) for x in warnings)


def test_what_was_taken_is_stated(priced):
    said = priced(OLD)[1]
    assert "a spot of 100, rates of 4.00% to 5.00% by expiry" in said
    assert "took the quote date, 2024-03-14, from the fit" in said
    assert "from the fit" not in priced(OLD, "--date", TODAY, spot=99, rate=0, dividend_yield=0)[1]


def test_python_warns_alike_and_takes_dividends():
    book = {"type": ["call"], "style": ["european"], "strike": [100], "expiry": [day(20)]}
    fit = replace(jm.load_fit(NEW), converged=False, dividends=None, ex_dates=None)
    with pytest.raises(ValueError, match=r"had not converged; .* not of 'XYZ'; .* 4 days old"):
        jm.price_book(book, fit=fit, underlying="XYZ", date=day(4), fail_on_warning=True)
    with (
        pytest.warns(RuntimeWarning, match="the fit"),
        pytest.warns(UserWarning, match="took from the fit"),
    ):
        found = jm.price_book(book, fit=fit, dividends=DIVIDENDS)["price"]
    assert_close(found, true_prices(jm.European, [100], [20], True), atol=0.03)
