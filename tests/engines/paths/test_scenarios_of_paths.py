"""What a scenario does with a level that it crosses, and with a date that it passes."""

import numpy as np

import jaxmellin as jm
from tests.support import assert_close, called

MODEL = jm.BlackScholes(0.25)
MARKET, FALLEN = jm.Market(100.0, 0.05), jm.Market(80.0, 0.05)


def price(contract, market):
    return called(jm.price, contract, market, MODEL)


def after(contract, scenario):
    """The value in a scenario, with anything that was paid."""
    return price(contract, MARKET) + called(jm.pnl, contract, MARKET, MODEL, scenario)


def test_a_level_that_is_crossed_knocks():
    fall = jm.Scenario(spot=-0.2)
    assert_close(after(jm.Barrier(100.0, 1.0, False, 90.0, rebate=2.0), fall), 2, atol=1e-10)
    european = price(jm.European(100.0, 1.0, False), FALLEN)
    assert_close(after(jm.Barrier(100.0, 1.0, False, 90.0, knocks_in=True), fall), european, 1e-10)


def test_a_level_on_dates_knocks_only_if_one_passes():
    contract = jm.Barrier(100.0, 1.0, False, 90.0, rebate=2.0, times=[10 / 365, 0.5])
    found = after(contract, jm.Scenario(spot=-0.2, days=np.array([0, 10])))
    assert_close(found, [price(contract, FALLEN), 2], atol=1e-6)


def test_a_fixing_that_passes_takes_the_scenarios_spot():
    contract = jm.Asian(100.0, 1.0, False, [0.1, 0.2, 1.0], 1, 110.0)
    later = jm.Asian(100.0, 0.8, False, [0, 0, 0.8], 3, 90.0)
    assert_close(after(contract, jm.Scenario(spot=-0.2, days=73)), price(later, FALLEN), atol=1e-6)


def test_a_start_that_passes_sets_the_strike():
    found = after(jm.ForwardStart(1.1, 1.0, True, 0.1), jm.Scenario(spot=-0.2, days=73))
    assert_close(found, price(jm.European(88.0, 0.8, True), FALLEN), atol=1e-10)
