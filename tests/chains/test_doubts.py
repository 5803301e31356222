"""Chains that could be read in a wrong way: each is read rightly, warned of, or refused."""

import math
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import jaxmellin as jm
from benchmarks.chains import TODAY, cboe_text, quotes, smile, symbol
from tests.support import assert_close, vendor_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STRIKES = np.arange(80.0, 125, 5)
FLAGS = {"date": TODAY, "style": "european"}


@pytest.fixture(scope="module")
def table():
    return quotes([29, 92], STRIKES)


def coins(table, *, in_coin, stale=1.0):
    days = (pl.col("expiry") - TODAY).dt.total_days() / 365
    forward = 100 * (0.03 * days).exp()
    parts = pl.col("expiry").dt.strftime("%d%b%y"), pl.col("strike").cast(int)
    return table.select(
        pl.col("bid", "ask") * (0.05 * days).exp() / (forward if in_coin else 1),
        name=pl.format("ETH-{}-{}-{}", *parts, pl.col("type").str.head(1)).str.to_uppercase(),
        underlying_price=forward * stale,
    )


@pytest.mark.parametrize(("in_coin", "stale"), [(False, 1), (True, 1), (True, 1.006)])
def test_the_prices_settle_their_unit_and_their_forward(table, in_coin, stale):
    chain = jm.read_chain(coins(table, in_coin=in_coin, stale=stale), date=TODAY)
    assert_close(chain.curves.forwards, 100 * np.exp(0.03 * chain.curves.expiries), rtol=1e-5)
    assert_close(chain.vols, smile(chain.contract.strike, chain.contract.expiry), atol=1e-4)


def test_one_quote_in_dollars():
    quote = {"name": ["ETH-27JUN25-2000-C"], "bid": [136.1], "ask": [138.1], "forward": [2000]}
    found = jm.implied_vol_book(quote, date="2025-05-28")
    # At the money, Black's formula is F erf(vol sqrt(T / 8)).
    assert_close(2000 * math.erf(found["implied_vol"][0] * (30 / 365 / 8) ** 0.5), 137.1, atol=1e-9)


def test_deribits_smiles_have_no_step_at_the_money():
    chain = jm.read_chain(
        vendor_file("chains", "deribit_btc_2024-03-12_book_summary.csv"), min_days=1
    )
    calls, expiry = chain.contract.is_call, chain.contract.expiry
    crossing = np.diff(calls.astype(int)) * (np.diff(expiry) == 0) * (expiry[1:] < 0.25) == 1
    assert crossing.sum() > 5 and abs(np.diff(chain.vols)[crossing]).max() < 0.025


@pytest.mark.parametrize(
    ("name", "form"), [("Contract Month", "%Y%m"), ("Monat", "%b-%y"), ("expiry", "%Y%m")]
)
@pytest.mark.parametrize("expiry", [None, "2024-04-12"])
def test_no_flag_merges_contract_months(table, name, form, expiry):
    months = table.select(pl.exclude("expiry"), pl.col("expiry").dt.strftime(form).alias(name))
    with pytest.raises(ValueError, match="tells 2 expiries apart") as error:
        jm.read_chain(months, expiry=expiry, columns={"expiry": None}, **FLAGS)
    assert "pass expiry=" not in str(error.value)
    with pytest.raises(ValueError, match="tells 2 expiries apart"):
        market = {"spot": 100, "rate": 0.05, "expiry": 0.1, "columns": {"expiry": None}}
        jm.implied_vol_book(months, **market, **FLAGS)


@pytest.mark.parametrize(
    ("name", "values", "left_out"),
    [
        ("Ccy", ("USD", "EUR"), None),
        ("Product", ("Corn", "Wheat"), None),
        ("date", ("2024-03-13", "2024-03-14"), "quote_date"),
        ("underlying", ("ABC", "XYZ"), "underlying"),
    ],
)
def test_nothing_merges_what_a_column_tells_apart(table, name, values, left_out):
    both = pl.concat(table.with_columns(pl.lit(x).alias(name)) for x in values)
    with pytest.raises(ValueError, match=f"the column '{name}'|several underlyings"):
        jm.read_chain(both, columns={left_out: None} if left_out else None, **FLAGS)


def test_a_column_of_unknown_meaning_that_tells_quotes_apart(table):
    both = pl.concat(table.with_columns(Gruppe=pl.lit(x)) for x in "AB")
    with pytest.warns(RuntimeWarning, match="'Gruppe'"):
        jm.read_chain(both, **FLAGS)
    assert not jm.read_chain(both.rename({"Gruppe": "exchange"}), **FLAGS).warnings


@pytest.mark.parametrize(
    ("name", "harmless", "other"),
    [("barrier", None, "95"), ("day_count", "ACT/365F", "BUS/252"), ("margining", "", "futures")],
)
def test_a_column_that_changes_the_contract(table, name, harmless, other):
    def read(value, **flags):
        return jm.read_chain(table.with_columns(pl.lit(value).alias(name)), **FLAGS, **flags)

    with pytest.raises(ValueError, match=f"'{name}' gives"):
        read(other)
    assert_close(read(other, columns={name: None}).vols, read(harmless).vols)


def test_a_chain_takes_the_curve_of_its_own_currency():
    vols = pl.DataFrame({"strike": [90, 100], "expiry": 1, "vol": 0.2, "spot": 100})
    curve = {"currency": ["USD", "JPY"], "tenor": ["1Y", "1Y"], "rate": [0.05, 0.01]}
    chain = jm.read_chain(vols.with_columns(ccy=pl.lit("JPY")), curve=curve)
    assert_close(chain.curves.discounts, [np.exp(-0.01)], atol=1e-15)
    with pytest.raises(ValueError, match="has no rate for 'EUR'"):
        jm.read_chain(vols.with_columns(ccy=pl.lit("EUR")), curve=curve)


def matrix(labels, tmp_path, corner="Tenor"):
    vols = ",0.2" * (labels.count(",") + 1)
    (path := tmp_path / "vols.csv").write_text(f"{corner},{labels}\n3M{vols}\n1Y{vols}\n")
    return path


@pytest.mark.parametrize("spot", [1.1, 50, 100])
@pytest.mark.parametrize(
    "labels", ["10,25,50,75,90", "0.1,0.25,0.5,0.75,0.9", "10%,25%,50%", "25DP,ATM,25DC", "10D,25D"]
)
def test_deltas_are_no_strikes(labels, spot, tmp_path):
    with pytest.raises(ValueError, match="we read a matrix by strike"):
        jm.read_chain(matrix(labels, tmp_path), spot=spot, rate=0.05)


@pytest.mark.parametrize("labels", ["90,100,110", "0.9,1,1.1"])
def test_bare_moneyness(labels, tmp_path):
    with pytest.warns(RuntimeWarning, match="taken as moneyness"):
        chain = jm.read_chain(matrix(labels, tmp_path), spot=5000, rate=0.05)
    assert_close(chain.contract.strike, [4500, 5000, 5500] * 2)


def test_the_corner_can_say_that_they_are_strikes(tmp_path):
    path = matrix("10,25,50,75,90", tmp_path, "Tenor/Strike")
    assert 75 in jm.read_chain(path, spot=50, rate=0.05).contract.strike


def hours_early(chain):
    return 24 * (29 - 365 * chain.curves.expiries[0])


@pytest.mark.parametrize(("root", "hours"), [("RUI", 6.5), ("RLV", 6.5), ("SPEQW", 0)])
def test_index_roots(table, root, hours):
    names = [symbol(root, q) for q in table.to_dicts()]
    chain = jm.read_chain(table.select("bid", "ask", symbol=pl.Series(names)), date=TODAY)
    assert chain.style == "european" and hours_early(chain) == pytest.approx(hours, abs=1e-9)


def test_vix_settles_at_the_open_however_it_is_named(table):
    named = table.with_columns(underlying=pl.lit("^VIX"))
    for chain in (
        jm.read_chain(table, date=TODAY, underlying="VIX"),
        jm.read_chain(named, date=TODAY),
    ):
        assert chain.style == "european" and hours_early(chain) == pytest.approx(6.5)


@pytest.mark.parametrize(("kind", "hours"), [("weekly", 0), ("monthly", 6.5)])
def test_barcharts_weekly_index_options(table, kind, hours, tmp_path):
    path = tmp_path / f"$spx-options-exp-{TODAY + timedelta(29)}-{kind}-show-all-stacked.csv"
    table.head(18).drop("expiry").with_columns(Midpoint=1, OpenInt=1).write_csv(path)
    assert hours_early(jm.read_chain(path, date=TODAY)) == pytest.approx(hours, abs=1e-9)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"spot": 3.5}, "far from every strike"),
        ({"rate": 0.75}, "likelier a percentage; pass rate_unit="),
        ({"spot": 80, "forward": 100}, "imply a yield of -"),
    ],
)
def test_what_was_read_is_checked_for_sense(flags, words):
    vols = pl.DataFrame({"strike": [90, 100, 110], "expiry": 0.25, "vol": 0.2})
    vols = vols.with_columns(**{"spot": 100, "rate": 0.05} | flags)
    with pytest.raises(ValueError, match=words):
        jm.read_chain(vols, fail_on_warning=True, min_moneyness=0, max_moneyness=100)


def test_an_absurd_implied_rate():
    table = quotes([92, 183], STRIKES, market=jm.Market(100.0, 0.6, 0.6))
    with pytest.raises(ValueError, match="imply a rate of 60%"):
        jm.read_chain(table, fail_on_warning=True, **FLAGS)


def test_dividends_as_an_object():
    paid = jm.Dividends([0.1, 0.0], [2.0, 0.0])
    vols = {"strike": [90, 100, 110], "expiry": [0.5] * 3, "vol": [0.2] * 3}
    chain = jm.read_chain(vols, spot=100, rate=0.05, dividends=paid)
    assert_close(chain.curves.forwards, [100 * np.exp(0.025) - 2 * np.exp(0.02)])
    with pytest.raises(ValueError, match="one schedule"):
        jm.read_chain(vols, spot=100, rate=0.05, dividends=jm.Dividends([[0.1], [0.2]], 1.0))


def test_the_account_is_of_the_files_own_columns(table, tmp_path):
    (path := tmp_path / "cboe.csv").write_text(text := cboe_text(table))
    found = jm.explain(jm.read_chain, path).drop_nulls("number")
    assert found["column"].to_list() == text.splitlines()[3].split(",")
    read = found.drop_nulls("read_as").select("number", "read_as").rows()
    assert dict(read) == {
        2: "symbol",
        5: "bid",
        6: "ask",
        12: "strike",
        13: "symbol",
        16: "bid",
        17: "ask",
    }
    found = jm.explain(jm.read_chain, matrix("90,100", tmp_path), spot=100, rate=0.05)
    read = found.drop_nulls("number").select("column", "read_as").rows()
    assert read == [("Tenor", "expiry"), ("90", "vol"), ("100", "vol")]
    pairs = {"strike": [100], "call_price": [5], "put_price": [4], "expiry": [1]}
    found = jm.explain(jm.implied_vol_book, pairs, spot=100, rate=0.01, style="european")
    assert found.drop_nulls("number")["column"].to_list() == list(pairs)
