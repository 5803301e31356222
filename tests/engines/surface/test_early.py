"""American and Bermudan options under a surface take Black-Scholes prices, at one vol each."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxmellin as jm
from tests.mixtures import SURFACE, smile
from tests.support import assert_close, assert_finite, called

STRIKES, TIMES = np.array([75.0, 90, 100, 115, 130]), np.array([[0.3], [1.2]])
TERMS = STRIKES, TIMES, np.array([True, False])[:, None, None]
FLAT = jm.Market(100.0, 0.05, 0.01)
CASH = jm.Market(100.0, 0.05, 0.01, jm.Dividends([0.2, 0.7], [3.0, 3.0]))
MARKETS = {
    "flat": FLAT,
    "negative": jm.Market(100.0, -0.01, -0.04),
    "curves": jm.Market(100.0, jm.Curve([0.5, 1], [0.03, 0.05]), 0.0, jm.Dividends([0.2], 0, 0.02)),
    "cash": CASH,
}


def test_without_cash_dividends_the_vol_is_the_smiles():
    vols = smile(100 * np.exp(0.04 * TIMES), STRIKES, TIMES)
    expected = called(jm.price, jm.American(*TERMS), FLAT, jm.BlackScholes(vols))
    assert_close(called(jm.price, jm.American(*TERMS), FLAT, SURFACE), expected, atol=1e-10)


@pytest.mark.sweep
@pytest.mark.parametrize("contract", [jm.American(*TERMS), jm.Bermudan(*TERMS, [0.15, 0.25, 0.6])])
def test_with_cash_dividends_the_vol_gives_the_european_option_its_price(contract):
    european = jm.European(*TERMS)
    vols = called(jm.implied_vol, european, CASH, jm.price(european, CASH, SURFACE)).vol
    expected = called(jm.price, contract, CASH, jm.BlackScholes(vols))
    assert_close(called(jm.price, contract, CASH, SURFACE), expected, atol=1e-6)
    assert_close(called(jm.model_vol, european, CASH, SURFACE), vols, atol=1e-4)


@pytest.mark.sweep
def test_every_strike_has_a_price_with_cash_dividends():
    strikes, times = np.r_[0, np.geomspace(5, 2000, 200)], np.array([[0], [0.004], [0.2], [3]])
    market = jm.Market(100.0, 0.05, 0.0, jm.Dividends([0.002, 0.2, 1.0], [8.0, 3.0, 3.0]))
    terms = strikes, times, TERMS[2]
    american, european = (
        called(jm.price, k(*terms), market, SURFACE) for k in (jm.American, jm.European)
    )
    assert (american > european - 2e-3).all()
    assert (np.diff(american[0]) < 1e-6).all() and (np.diff(american[1]) > -1e-6).all()


@pytest.mark.sweep
@pytest.mark.parametrize("name", MARKETS)
def test_reverse_mode_gives_a_books_slope_in_the_weights(name):
    book, market = jm.American(STRIKES, TIMES, False), MARKETS[name]
    slopes = jax.grad(lambda model: jm.price(book, market, model).sum())(SURFACE)
    assert_finite(slopes)
    # A butterfly of weights, which keeps their sum and their mean.
    gaps = np.diff(SURFACE.nodes[0, :3])
    step = np.r_[gaps[1], -gaps.sum(), gaps[0], 0, 0, 0] * 0.01
    up, down = (
        called(jm.price, book, market, replace(SURFACE, weights=SURFACE.weights + h)).sum()
        for h in (step, -step)
    )
    assert_close((np.asarray(slopes.weights) * step).sum(), (up - down) / 2, rtol=2e-3)
