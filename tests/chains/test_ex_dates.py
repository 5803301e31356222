"""Cash dividends in a chain: when they fall, noticing those not given, and repricing the quotes."""

import io
from datetime import date

import numpy as np
import polars as pl
import pytest

import jaxmellin as jm
from benchmarks.chains import TODAY, cboe_text, quotes, smile
from jaxmellin.chains.infer.drops import note_drop
from jaxmellin.chains.infer.exercise import prices
from jaxmellin.files.notes import Notes
from tests.support import assert_close, vendor_file

MINUTE = 1 / (24 * 60)  # in days
STRIKES = np.arange(94.0, 108, 2)
# TODAY is a Thursday, and the ex-date is the Monday in 11 days.
DIVIDENDS = {"ex_date": [date(2024, 3, 25)], "amount": [1.0]}


def cash_market(spot, rate, dividend_yield, days, rows):
    """A market with a dividend of 1, padded as a chain's is so that they share a program."""
    cash = (np.tile(np.pad([x], (0, 7)), (rows, 1)) for x in (days / 365, 1.0))
    return jm.Market(spot, rate, dividend_yield, jm.Dividends(*cash))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """American quotes at a spot of 100.3, under a title that says 100."""
    market = cash_market(100.3, 0.05, 0.0, 8 + MINUTE, 8 * len(STRIKES))
    table = quotes([8, 11, 29, 92], STRIKES, jm.American, market)
    (path := tmp_path_factory.mktemp("chain") / "abc.csv").write_text(cboe_text(table, "ABC"))
    return path


@pytest.mark.parametrize(
    ("moment", "ex_date", "flags", "days"),
    [
        ("16:00", "2024-03-20", {}, [5]),
        ("16:00", "2024-03-18", {}, [1]),  # over a weekend
        ("16:00", "2024-03-15", {}, [0]),
        ("10:00", "2024-03-15", {}, [0.25]),
        ("17:00", "2024-03-15", {}, [0]),
        ("10:00", "2024-03-14", {}, []),
        ("08:00", "2024-03-14", {}, [0]),
        ("16:00", "2024-03-25", {"expiry_time": "17:30"}, [8 + 1.5 / 24]),
        ("16:00", "2024-04-12", {}, [28]),
        ("16:00", "2024-04-15", {}, []),
    ],
)
def test_a_dividend_falls_just_after_the_last_close_before_it(moment, ex_date, flags, days):
    table = {"strike": [100, 100], "expiry": ["2024-03-22", "2024-04-12"], "vol": [0.2, 0.2]}
    flags = flags | {"date": f"{TODAY} {moment}", "spot": 100, "rate": 0}
    chain = jm.read_chain(table, dividends={"ex_date": [ex_date], "amount": [1]}, **flags)
    assert_close(365 * chain.dividends.times if chain.dividends else [], np.add(days, MINUTE), 1e-9)
    paid = [bool(days) and ex_date <= expiry for expiry in table["expiry"]]
    assert_close(chain.curves.forwards, np.subtract(100, paid), atol=1e-9)


def test_a_chain_gives_the_market_and_the_vols_of_its_mids(path):
    chain = jm.read_chain(path, dividends=DIVIDENDS)
    assert (chain.underlying, chain.curves.spot) == ("ABC", 100)
    assert_close(chain.solved_spot, 100.3, atol=0.005)
    contract, market, vols = chain.as_quoted
    assert_close(vols, smile(contract.strike, contract.expiry), atol=5e-4)
    kept = chain.quotes.filter(pl.col("dropped").is_null()).sort("expiry", "strike")
    assert_close(prices(contract, market, vols, "fast"), kept["bid"] + 0.02, atol=1e-4)
    assert not chain.warnings


def test_the_output_has_the_market_of_its_vols(path, run):
    pl.DataFrame(DIVIDENDS).write_csv(dividends := path.with_name("dividends.csv"))
    result = run("implied-vol", path, "--dividends", dividends, "--accuracy", "fast")
    assert "at 0.0219197 years" in result.err and "a spot of 100.3" in result.err
    table = pl.read_csv(io.StringIO(result.out)).filter(status="ok")
    names = "Strike", "years", "implied_vol", "spot", "rate", "dividend_yield"
    strike, years, vol, *carry = (table[name].to_numpy() for name in names)
    market = cash_market(*carry, 8 + MINUTE, len(table))
    contract = jm.American(strike, years, (table["type"] == "call").to_numpy())
    assert_close(prices(contract, market, vol, "fast"), table["ask"] - 0.02, atol=1e-4)


def test_a_dividend_that_was_not_given_is_told_of(path, run):
    with pytest.warns(RuntimeWarning, match=r"in 8 and 11 days.*dividends="):
        jm.read_chain(path)
    assert "unless you pass --dividends" in run("implied-vol", path, "--accuracy", "fast").err


@pytest.mark.parametrize(
    ("days", "falls", "has_cash", "words"),
    [
        ([7, 14, 21, 28], [0, 0, 0.4, 0.4], False, "0.4 between the expiries in 14 and 21 days"),
        ([30, 60, 90, 180, 360], [0, 0.5, 0.5, 1, 2], False, "in 30 and 60 days"),
        ([7, 30], [0.5, 0.5], False, "between the spot and the expiry in 7 days"),
        ([7], [0.5], False, "as for a cash dividend"),
        ([7, 14, 21], [0, 0.4, 0.4], True, "0.4 more than the dividends"),
        ([7, 14, 21], [0, -0.4, -0.4], True, "0.4 less than the dividends"),
        ([7, 14, 21], [0, -0.4, -0.4], False, None),
        ([7, 14, 21], [0, 0.1, 0], False, None),
        ([30, 60, 90, 180], [0.5, 1, 1.5, 3], False, None),  # a yield
        ([7, 14, 30, 90], [1.5, 2.6, 4.5, 9], False, None),  # a stock that is hard to borrow
        ([90], [1], False, None),
    ],
)
def test_only_a_step_in_the_forwards_is_a_dividend(days, falls, has_cash, words):
    times, levels, notes = np.r_[0, days] / 365, 100.0 - np.r_[0, falls], Notes()
    note_drop(times, levels, np.full(len(times), 0.02), notes, has_cash=has_cash)
    assert words in notes.warnings[0] if words else not notes.warnings
    note_drop(times, levels, np.ones(len(times)), notes := Notes(), has_cash=has_cash)
    assert not notes.warnings


@pytest.mark.slow
def test_spy_on_the_eve_of_its_ex_date(run, tmp_path):
    whole = vendor_file("chains", "cboe_modern_spy_2023-09-14.csv").read_text().splitlines()
    near = [line for line in whole[4:] if ",SPY2309" in line]
    (path := tmp_path / "spy.csv").write_text("\n".join(whole[:4] + near))
    (dividends := tmp_path / "dividends.csv").write_text("ex_date,amount\n2023-09-15,1.583\n")
    command = "implied-vol", path, "--accuracy", "fast", "--rate", "5.5%"
    assert "pass --dividends" in run(*command).err
    table = pl.read_csv(
        io.StringIO(run(*command, "--dividends", dividends).out), infer_schema_length=None
    )
    pair = table.filter(pl.col("symbol").str.contains("230915.00451000"))
    assert_close(pair["forward"], 449.32, atol=0.02)
    assert_close(pair["implied_vol"], 0.113, atol=0.005)
