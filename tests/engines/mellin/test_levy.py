"""Kou, NIG and CGMY."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import stats

import jaxmellin as jm
from benchmarks.reference import levy_prices
from benchmarks.workloads import wide_jumps
from tests.support import assert_close, called, changed, difference, from_table, published

price = partial(called, jm.price)
CALLS, MARKET = jm.European(np.array([80.0, 100, 125]), 1.0, True), jm.Market(100.0, 0.05, 0.02)


@pytest.mark.sweep
@pytest.mark.parametrize("kind", [jm.Kou, jm.NIG, jm.CGMY])
@pytest.mark.parametrize(("rows", "strikes"), [(160, 1), (10, 12)])
def test_wide_ranges_against_another_integration(kind, rows, strikes):
    book = wide_jumps(kind, rows, seed=70, strikes=strikes)
    assert_close(price(*book).ravel(), levy_prices(book), atol=1e-8)


def test_published_values():
    t = published("cgmy")
    assert_close(price(*from_table(t, jm.CGMY)), t["value"], atol=1e-8)
    kou = jm.European(98.0, 0.5, True), jm.Market(100.0, 0.05), jm.Kou(0.16, 1.0, 0.4, 10.0, 5.0)
    assert_close(price(*kou), 9.14732, atol=1e-5)  # Kou (2002)


def test_nig_against_its_density():
    """With the parameters of Feng and Linetsky (2008)."""
    law = stats.norminvgauss(15 * 0.5, -5 * 0.5, scale=0.5)
    forward = 100 * math.exp(0.03 - 0.5 * (math.sqrt(200) - math.sqrt(209)))
    truth = law.expect(lambda x: forward * math.exp(x) - 100, lb=math.log(100 / forward), ub=3)
    value = price(CALLS, MARKET, jm.NIG(15.0, -5.0, 0.5))[1]
    assert_close(value, math.exp(-0.05) * truth, atol=1e-7)


@pytest.mark.sweep
def test_cgmy_is_smooth_through_its_poles():
    y = np.array([0.0, 0.5, 1.0])[:, None]
    nouns = CALLS, MARKET, jm.CGMY(0.3, 6.0, 11.0, y)
    g = called(jm.greeks, *nouns)
    assert_close(price(*changed(nouns, y=y - 1e-12)), g.price, atol=1e-9)
    for name, slope in vars(g.model).items():
        assert_close(slope, difference(price, nouns, name, 1e-4), rtol=1e-6, atol=1e-7)
    # Vega is per unit of the standard deviation, whose square is in proportion to c.
    deviation = np.sqrt(0.3 * np.vectorize(math.gamma)(2 - y) * (6 ** (y - 2) + 11 ** (y - 2)))
    assert_close(g.vega, g.model.c * 2 * 0.3 / deviation, rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (jm.Kou(0.2, 1.0, 0.5, [1.0, 9.0], 5.0), "up_rate must be above 1"),
        (jm.NIG(5.0, [4.5, 1.0], 0.3), "forward is infinite"),
        (jm.CGMY(1.0, 5.0, 5.0, [2.0, 1.0]), "y below 2"),
    ],
)
def test_a_row_without_a_forward_is_bad(model, message):
    with pytest.warns(RuntimeWarning, match=message):
        values = price(jm.European(100.0, 1.0, True), MARKET, model)
    assert np.isnan(values[0]) and values[1] > 0
