"""Scenarios, against prices of nouns that are moved by hand."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxmellin as jm
from benchmarks.workloads import dividend_book
from jaxmellin.verbs import pnl as verb
from tests.support import assert_close

STRIKE, DAYS = np.array([90.0, 100.0, 110.0]), np.array([10, 100, 400])
IS_CALL, HELD = np.array([True, False, False]), np.array([2.0, -1.0, 3.0])
MARKET, MODEL = jm.Market(100.0, 0.04, 0.01), jm.BlackScholes(0.25)


def value(*nouns):
    return (HELD * np.asarray(jm.price(*nouns))).sum(axis=-1)


def options(style=jm.European, passed=0):
    return style(STRIKE, np.maximum(DAYS - passed, 0) / 365, IS_CALL)


@pytest.mark.parametrize("style", [jm.European, jm.American])
def test_every_move_at_once_with_an_expiry_and_a_vol_that_stops(style):
    spot, vol = np.array([-0.2, 0.0, 0.1])[:, None], np.array([-0.4, 0.05])
    found = jm.pnl(options(style), MARKET, MODEL, jm.Scenario(spot, vol, 0.01, 30), HELD)
    market = jm.Market(100 * (1 + spot[..., None]), 0.05, 0.01)
    after = value(options(style, 30), market, jm.BlackScholes(np.array([[0.0], [0.3]])))
    assert_close(found, after - value(options(style), MARKET, MODEL), atol=1e-10)
    assert jm.pnl(options(style), MARKET, MODEL, jm.Scenario(), HELD) == 0


def test_a_book_in_parts_is_the_sum_of_its_rows(monkeypatch):
    moves = jm.Scenario(spot=np.linspace(-0.1, 0.1, 4), days=3)
    whole = jm.pnl(options(), MARKET, MODEL, moves, HELD)
    monkeypatch.setattr(verb, "_AT_ONCE", 8)
    assert_close(jm.pnl(options(), MARKET, MODEL, moves, HELD), whole, atol=1e-12)

    def total(vol):
        return jm.pnl(options(), MARKET, jm.BlackScholes(vol), moves, HELD).sum()

    found, slope = jax.jit(jax.value_and_grad(total))(0.25)
    assert_close(found, np.sum(whole), atol=1e-11)
    assert_close(slope, (total(0.25 + 1e-6) - total(0.25 - 1e-6)) / 2e-6, atol=1e-6)


def test_dividends_go_ex_and_curves_roll():
    paid = jm.Dividends(np.array([5, 30, 200]) / 365, fractions=[0.01, 0.02, 0.03])
    market = jm.Market(100.0, jm.Curve([20 / 365, 1.0], [0.02, 0.05]), 0.0, paid)
    model = jm.BlackScholes(jm.Curve([20 / 365, 1.0], [0.3, 0.2]))
    found = jm.pnl(options(), market, model, jm.Scenario(spot=0.1, days=30), HELD)
    rate, variance = (365 * np.array([0.05, 0.04]) - 20 * np.array([0.02, 0.09])) / 345
    spot = 110 * 0.99 * np.array([1, 0.98, 0.98]) * np.array([1, 1, 0.97])
    after = value(options(passed=30), jm.Market(spot, rate), jm.BlackScholes(variance**0.5))
    assert_close(found, after - value(options(), market, model), atol=1e-10)


def test_a_future_keeps_its_price_when_the_rate_moves():
    found = jm.pnl(options(), jm.Futures(100.0, 0.04), MODEL, jm.Scenario(rate=0.01), HELD)
    before, after = (value(options(), jm.Futures(100.0, r), MODEL) for r in (0.04, 0.05))
    assert_close(found, after - before, atol=1e-12)


@pytest.mark.parametrize(
    ("model", "field"),
    [
        (jm.Heston(0.04, 2.0, 0.05, 0.5, -0.7), "v0"),
        (jm.Merton(0.2, 1.0, -0.1, 0.1), "vol"),
        (jm.NIG(15.0, -5.0, 0.5), "delta"),
    ],
)
def test_no_model_reflects_a_vol_that_falls_below_0(model, field):
    assert getattr(model.shift_vol(-0.9), field) == 0


def test_a_bad_row_spoils_the_total_only_if_it_is_held():
    bad, moves = jm.BlackScholes(np.array([0.25, -1, 0.25])), jm.Scenario(spot=[0.1, 0.2])
    with pytest.warns(RuntimeWarning, match="row 1, with vol = -1"):
        assert np.isnan(jm.pnl(options(), MARKET, bad, moves, HELD)).all()
    found, true = (jm.pnl(options(), MARKET, x, moves, [1, 0, 1]) for x in (bad, MODEL))
    assert_close(found, true, atol=0)


@pytest.mark.parametrize(
    ("moves", "words"),
    [
        ({"spot": -10}, "relative"),
        ({"days": -1}, "days must be finite and at least 0"),
        ({"vol": np.nan}, "vol must be finite"),
        ({"spot": [0, 0], "vol": [0, 0, 0]}, r"spot \(2,\), vol \(3,\)"),
    ],
)
def test_a_bad_scenario_is_named(moves, words):
    with pytest.raises(ValueError, match=words):
        jm.pnl(options(), MARKET, MODEL, jm.Scenario(**moves))


def test_a_books_second_order_greeks_match_the_formula_for_charm():
    total = jm.portfolio(options(), MARKET, MODEL, HELD, second_order=True)
    time, sign = DAYS / 365, np.where(IS_CALL, 1, -1)

    def delta(t):
        from scipy.special import ndtr

        d1 = (np.log(100 / STRIKE) + (0.03 + 0.25**2 / 2) * t) / (0.25 * np.sqrt(t))
        return (HELD * sign * np.exp(-0.01 * t) * ndtr(sign * d1)).sum()

    assert_close(total.charm, (delta(time - 1e-7) - delta(time + 1e-7)) / 2e-7, atol=1e-7)


@pytest.mark.sweep
def test_cash_dividends_and_dates_of_exercise_draw_closer():
    def nouns(passed, spot):
        times = (np.array([20, 50, 80, 300]) - passed) / 365
        paid = jm.Dividends((np.array([30, 90]) - passed) / 365, [2.0, 1.5])
        contract = jm.Bermudan(STRIKE, np.maximum(DAYS - passed, 0) / 365, IS_CALL, times)
        return contract, jm.Market(spot, 0.04, 0.0, paid), MODEL

    found = jm.pnl(*nouns(0, 100.0), jm.Scenario(spot=-0.05, days=30), HELD)
    after = value(*nouns(30, np.array([95.0, 93.0, 93.0])))
    assert_close(found, after - value(*nouns(0, 100.0)), atol=1e-3)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("contract", "model"),
    [
        (jm.Perpetual(STRIKE, False), MODEL),
        (options(), jm.Heston(0.04, 2.0, 0.05, 0.5, -0.7)),
        (options(jm.American), jm.Surface([1.0], [[0.8, 1.05]], [[0.2, 0.8]], [[0.09, 0.02]])),
    ],
)
def test_the_slopes_in_a_scenario_are_the_greeks(contract, model):
    slopes = jax.grad(lambda x: jm.pnl(contract, MARKET, model, x, HELD))(jm.Scenario(*[0.0] * 4))
    total = jm.portfolio(contract, MARKET, model, HELD)
    true = [100 * total.delta, total.vega, total.rho, total.theta / 365]
    assert_close(np.array(jax.tree.leaves(slopes)), np.array(true), atol=1e-6)


@pytest.mark.sweep
def test_a_rate_that_falls_below_0_brings_a_second_boundary():
    put, market = jm.American(100.0, 2.0, False), jm.Market(70.0, 0.0, -0.05)
    found = jm.pnl(put, market, MODEL, jm.Scenario(rate=-0.01))
    after = jm.price(put, jm.Market(70.0, -0.01, -0.05), MODEL)
    assert_close(found, after - jm.price(put, market, MODEL), atol=1e-9)


@pytest.mark.sweep
def test_spots_that_share_a_grid_keep_its_error_and_their_slopes():
    book, spots = dividend_book(24, seed=3), np.array([-1, -0.6, *np.linspace(-0.3, 0.3, 21), 1])
    for row in range(24):
        contract, market, model = jax.tree.map(lambda x, row=row: x[row], book)
        moved = replace(market, spot=market.spot * (1 + spots))
        true = np.asarray(jm.price(contract, moved, model, accuracy="high"))
        found = jm.pnl(contract, market, model, jm.Scenario(spots))
        assert_close(found, true - true[12], atol=1e-3)

    def change(move):
        return jm.pnl(contract, market, model, jm.Scenario(spots[3:5] + move[0], move[1]))[0]

    at = jm.greeks(contract, replace(market, spot=market.spot * (1 + spots[3])), model)
    assert_close(jax.grad(change)(np.zeros(2)), [at.delta * market.spot, at.vega], atol=0.02)
