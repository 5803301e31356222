import numpy as np
import polars as pl
import pytest

import jaxmellin as jm
from benchmarks.chains import TODAY, quotes, smile
from jaxmellin.calibration.butterflies import offenders
from tests.support import assert_close, vendor_file

DAYS, STRIKES = [2, 14, 30, 90, 180, 365, 730], np.arange(70, 135, 2.5)


def read(table, **flags):
    return jm.read_chain(table, **{"date": TODAY, "style": "european"} | flags)


def test_parity_survives_stale_quotes_and_short_expiries():
    table, random = quotes(DAYS, STRIKES), np.random.default_rng(0)
    stale = (random.random(len(table)) < 0.3) * random.uniform(0.3, 2, len(table))
    shift = pl.Series(stale + random.uniform(-0.015, 0.015, len(table))) * (table["bid"] > 1)
    curves = read(table.with_columns(pl.col("bid", "ask") + shift)).curves
    assert_close(curves.market(curves.expiries).rate, 0.05, atol=3e-3)
    assert_close(curves.forwards, 100 * np.exp(0.03 * curves.expiries), rtol=2e-4)


def test_an_expiry_without_pairs_gets_its_neighbours_forward():
    table = quotes(DAYS, STRIKES)
    chain = read(table.filter((pl.col("type") == "call") | (pl.col("expiry").dt.month() != 6)))
    assert_close(chain.curves.forwards, 100 * np.exp(0.03 * chain.curves.expiries), rtol=2e-5)
    assert any("interpolated the forward of 1" in note for note in chain.notes)


@pytest.mark.parametrize(("rate", "dividend_yield"), [(0.05, 0), (0.08, 0.01), (0.02, 0.06)])
def test_american_quotes_give_their_market_and_vols(rate, dividend_yield):
    table = quotes(DAYS, STRIKES, jm.American, jm.Market(100.0, rate, dividend_yield))
    chain = read(table, style="american")
    assert_close(chain.market.rate, rate, atol=3e-4)
    assert_close(chain.vols, smile(chain.contract.strike, chain.contract.expiry), atol=2e-4)
    assert isinstance(chain.contract, jm.European)


def test_each_bad_quote_is_counted_by_its_reason():
    table = quotes([0, 3, 180], np.arange(85.0, 120, 2.5)).with_columns(pl.col("bid").cast(str))
    rows = table.to_dicts()
    calls = {q["strike"]: q for q in rows[56:] if q["type"] == "call"}
    calls[102.5] |= {"bid": "oops"}
    calls[105] |= {"ask": 0.0}
    calls[107.5] |= {"bid": "9"}
    calls[112.5] |= {"bid": "4", "ask": 4.1}
    calls[117.5] |= {"bid": "-", "ask": None}
    chain = read(pl.DataFrame([*rows, calls[110]]))
    late = chain.quotes.filter(pl.col("expiry") > 0.1, "is_call", pl.col("strike") > 100)
    assert late["dropped"].to_list() == [
        *("unreadable", "one-sided", "crossed", None, "arbitrage", None, "no quote", "duplicate")
    ]
    assert chain.dropped["expired"] == 28 and chain.dropped["in the money"] == 14
    assert any("bid 'oops' is not a number" in note for note in chain.notes)


def test_windows():
    table = quotes(DAYS, STRIKES)
    chain = read(table, min_days=30, max_days=180, min_moneyness=0.9, max_moneyness=1.05)
    assert set(np.round(chain.contract.expiry * 365)) == {30, 90, 180}
    ratio = chain.contract.strike / (100 * np.exp(0.03 * chain.contract.expiry))
    assert 0.9 <= ratio.min() < 0.92 and 1.03 < ratio.max() <= 1.05
    assert read(table).contract.expiry.min() == 14 / 365
    assert len(read(quotes([2], np.arange(97.0, 104))).vols) > 3


def test_only_the_quotes_at_fault_are_removed():
    random, strike = np.random.default_rng(1), np.linspace(60, 140, 41)
    fair = 5 * np.logaddexp(0, (100 - strike) / 5)
    for _ in range(30):
        stale = random.choice(np.arange(14, 28, 3), 2, replace=False)
        price = fair.copy()
        price[stale] *= random.choice([0.5, 1.6], 2)
        assert set(np.flatnonzero(offenders(strike, price - 0.01, price + 0.01, 100))) == set(stale)


REAL = {
    "cboe_modern_spx_2023-09-14.csv": ("2023-09-14", 4505.1, "european", 0.056),
    "cboe_modern_spy_2023-09-14.csv": ("2023-09-14", 450.81, "american", 0.055),
    "cboe_modern_spx_2026-03-13_near_money.csv": ("2026-03-13", 6632.19, "european", 0.039),
    "cboe_mid_spx_2020-03-20.dat": ("2020-03-20", 2304.92, "european", 0.008),
    "cboe_mid_aapl_2019-08-23.dat": ("2019-08-23", 202.63, "american", 0.02),
    "cboe_old_spx_2011-01-24.csv": ("2011-01-24", 1290.59, "european", 0.005),
    "yfinance_spx_2026-01-30.csv": ("2026-01-30", 6936, "european", 0.038),
    "deribit_btc_2024-03-12_book_summary.csv": ("2024-03-12", 72011.29, "european", 0),
}


@pytest.mark.parametrize("name", REAL)
@pytest.mark.filterwarnings("ignore:the forward drops")  # SPY goes ex the next day
def test_real_downloads(name):
    chain, (day, spot, style, rate) = jm.read_chain(vendor_file("chains", name)), REAL[name]
    assert (str(chain.date), chain.style) == (day, style)
    assert_close(chain.curves.spot, spot, rtol=1e-3)
    assert_close(chain.curves.market(1.0).rate, rate, atol=0.005)
    assert len(chain.vols) > 250 and "unreadable" not in chain.dropped


@pytest.mark.filterwarnings("ignore:the forward drops")  # SPY goes ex the next day
def test_spx_and_spy_agree_at_the_money():
    def at_the_money(name):
        chain = jm.read_chain(vendor_file("chains", f"cboe_modern_{name}_2023-09-14.csv"))
        slices = chain.quotes.filter(pl.col("dropped").is_null()).sort("expiry", "strike")
        slices = slices.partition_by("expiry")
        return np.array(
            [(s["expiry"][0], np.interp(s["forward"][0], s["strike"], s["vol"])) for s in slices]
        )

    spx, spy = at_the_money("spx"), at_the_money("spy")
    spy = spy[(spy[:, 0] > 0.07) & (spy[:, 0] < 1.03)]
    assert len(spy) >= 10
    assert_close(spy[:, 1], np.interp(spy[:, 0], *spx.T), atol=0.01)
