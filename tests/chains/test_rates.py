"""Rates from put-call parity: their errors, their pooling, and when they are refused."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

import jaxmellin as jm
from tests.support import assert_close, vendor_file

RATE = 0.05
WEEK = {
    "days": [7] * 6,
    "strike": [98, 100, 102] * 2,
    "type": ["call"] * 3 + ["put"] * 3,
    "bid": [2.40, 1.11, 0.37, 0.36, 1.08, 2.35],
    "ask": [2.44, 1.13, 0.39, 0.38, 1.10, 2.39],
}


def fair(days, strikes):
    """Black-Scholes prices of calls and puts, at a spot of 100 and a vol of 30%."""
    strike, sign = np.tile(strikes, 2).astype(float), np.repeat([1, -1], len(strikes))
    worth, width = strike * np.exp(-RATE * days / 365), 0.3 * np.sqrt(days / 365)
    d = np.log(100 / worth) / width + width / 2
    price = sign * (100 * norm.cdf(sign * d) - worth * norm.cdf(sign * (d - width)))
    kind = np.where(sign > 0, "call", "put")
    return pl.DataFrame({"days": days, "strike": strike, "type": kind, "price": price})


def quoted(prices, below, above):
    """Bids and asks in cents, at least that far from the prices."""
    price = pl.col("price")
    bid, ask = (100 * (price - below)).floor() / 100, (100 * (price + above)).ceil() / 100
    return prices.with_columns(bid=bid.clip(0), ask=ask).drop("price")


def read(table, **flags):
    return jm.read_chain(table, style="european", **flags)


def rates(chain):
    return chain.curves.market(chain.curves.expiries).rate


def test_a_rate_that_nothing_determines_is_asked_for(run, tmp_path):
    with pytest.raises(ValueError, match=r"do not determine the rate.*pass rate="):
        read(WEEK)
    with pytest.raises(ValueError, match="pass rate="):
        jm.read_chain(WEEK, style="american")
    pl.DataFrame(WEEK).write_csv(path := tmp_path / "week.csv")
    result = run("implied-vol", path, "--style", "european", "--spot", 100)
    assert result.code == 1 and "pass --rate" in result.err
    chain = read(WEEK, rate=RATE)
    assert_close(chain.curves.forwards, 100.03, atol=0.01)
    assert chain.rate_errors.tolist() == [0]


def test_such_a_rate_is_taken_from_a_neighbour_that_knows_it():
    later = quoted(fair(180, np.arange(70, 135, 5)), 0.02, 0.02)
    chain = read(pl.concat([later, pl.DataFrame(WEEK)], how="diagonal_relaxed"))
    assert_close(rates(chain), RATE, atol=1e-3)
    assert chain.rate_errors[1] < 0.001 < chain.rate_errors[0] < 0.01
    assert not any("pass rate=" in note for note in chain.notes)


def test_a_rough_rate_is_told_of():
    chain = read(quoted(fair(30, np.arange(90, 112, 2)), 0.05, 0.05))
    assert abs(rates(chain) - RATE) < chain.rate_errors
    assert any("at 30 days, which is rough; pass rate=" in note for note in chain.notes)


def test_a_models_prices_give_their_rate_however_short_they_are():
    assert_close(rates(read(fair(2, [98, 100, 102]))), RATE, atol=1e-5)


def test_wide_quotes_that_lean_do_not_tilt_the_rate():
    prices = fair(700, np.arange(60, 145, 2.5))
    strike, is_call = pl.col("strike"), pl.col("type") == "call"
    deep = pl.when(is_call).then(strike < 100).otherwise(strike > 120)
    chain = read(quoted(prices, 0.3, 0.3 + 3.5 * deep))  # the mids alone give 3%
    assert_close(rates(chain), RATE, atol=0.003)
    assert abs(rates(chain) - RATE) < chain.rate_errors


@pytest.mark.parametrize("closes", [False, True])
def test_the_errors_are_about_the_size_of_the_misses(closes):
    random, scores = np.random.default_rng(0), []
    prices = pl.concat([fair(90, np.arange(85, 118, 3)), fair(400, [95, 105])])
    for _ in range(12):
        shift = pl.Series(random.uniform(-0.1, 0.1, len(prices)))
        table = prices.with_columns((pl.col("price") + shift).round(2))
        chain = read(table if closes else quoted(table, 0.1, 0.1))
        scores.append((rates(chain) - RATE) / chain.rate_errors)
    assert 0.4 < np.mean(np.abs(scores)) < 1.3  # 0.8 if they were exact


def test_the_long_rates_of_spx_are_those_of_its_tight_quotes():
    chain = jm.read_chain(vendor_file("chains", "cboe_modern_spx_2023-09-14.csv"))
    for days, low, high in ((463, 3000, 6200), (645, 4550, 5300), (827, 4600, 5500)):
        near = (365 * pl.col("expiry") - days).abs() < 1
        ends = chain.quotes.filter(near, pl.col("strike").is_in([float(low), float(high)]))
        sign = (2 * pl.col("is_call") - 1) * (2 * (pl.col("strike") == low) - 1)
        box, years = ends.select((sign * (pl.col("bid") + pl.col("ask")) / 2).sum()), ends["expiry"]
        rate = -np.log(box.item() / (high - low)) / years[0]
        assert_close(chain.curves.market(years[0]).rate, rate, atol=0.0015)


def test_a_few_closes_of_a_stock_give_no_rate():
    path = vendor_file("chains", "nse_bhavcopy_2015-11-06.csv.gz")
    with pytest.raises(ValueError, match="pass rate="):
        jm.read_chain(path, underlying="SBIN")
    assert any("pass rate=" in note for note in jm.read_chain(path, underlying="NIFTY").notes)
