"""Asian options."""

import numpy as np
import pytest

import jaxmellin as jm
from benchmarks import path_references, quantlib
from benchmarks.path_workloads import asian_book
from tests.support import assert_close, called, changed, difference

MARKET, MODEL = jm.Market(100.0, 0.05, 0.02), jm.BlackScholes(0.25)
DATES = np.array([0.7, 0, 0.1, 0.45, 0.45, 1.5, 0.9, 0.15, 0, 0, 0, 0])  # and all before expiry
ONE_DATE = np.eye(12)[0]
sweep = pytest.mark.sweep


def price(*nouns, **options):
    return called(jm.price, *nouns, **options)


def test_cerny_and_kyriakous_table():
    """Table 4 of their paper of 2011, as another library's tests quote it. Today is a fixing."""
    contract = jm.Asian(np.array([90.0, 100, 110]), 1.0, True, np.arange(1, 13) / 12, 1, 100.0)
    found = price(contract, jm.Market(100.0, 0.0367), jm.BlackScholes(0.17801))
    assert_close(found, [11.9049157, 4.8819616, 1.3630380], atol=1e-6)


def test_against_chois_engine():
    book = asian_book(10, fixings=4)
    assert_close(price(*book), quantlib.value(quantlib.asian_options(book))[0], atol=1e-6)


@pytest.mark.parametrize(
    ("model", "fixings"),
    [
        (jm.Merton, 12),
        pytest.param(jm.BlackScholes, 252, marks=sweep),
        pytest.param(jm.Merton, 52, marks=sweep),
    ],
)
def test_against_a_quadrature(model, fixings):
    book = asian_book(6, model=model, fixings=fixings)
    expected = [path_references.asian(*row) for row in quantlib.rows(book)]
    assert_close(price(*book), expected, atol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        pytest.param(jm.VarianceGamma(0.2, -0.15, 0.2), marks=sweep),
        pytest.param(jm.NIG(15.0, -5.0, 0.5), marks=sweep),
        pytest.param(jm.CGMY(1.0, 5.0, 10.0, 0.5), marks=sweep),
    ],
)
def test_one_fixing_is_a_european_that_is_paid_later(model):
    strike, fixing = np.array([80.0, 100, 130]), np.array([[1.0], [0.4]])
    found = price(jm.Asian(strike, 1.0, True, fixing[..., None] * ONE_DATE), MARKET, model)
    european = price(jm.European(strike, fixing, True), MARKET, model)
    assert_close(found, european * np.exp(-0.05 * (1 - fixing)), atol=1e-4)


def test_past_fixings_that_decide_it_give_the_forwards_value():
    times = np.array([[DATES], [0 * DATES]])
    found = price(jm.Asian(50.0, 1.0, np.array([True, False]), times, 10, 110.0), MARKET, MODEL)
    mean = (1100 + 100 * np.exp(0.03 * DATES[(DATES > 0) & (DATES < 1)]).sum()) / 16
    assert_close(found, np.exp(-0.05) * np.array([[mean - 50, 0], [60, 0]]), atol=1e-10)


def test_nothing_to_average_gets_a_status():
    contract = jm.Asian(100.0, 1.0, True, np.array([DATES, 0 * DATES]))
    assert list(jm.check(contract, MARKET, MODEL)) == [0, jm.Status.INVALID_FIXINGS]


def test_greeks_at_a_rate_equal_to_the_yield():
    contract = jm.Asian(100.0, 1.0, False, DATES, 2, 95.0)
    nouns = contract, jm.Market(np.linspace(98, 103, 11), 0.03, 0.03), MODEL
    found = called(jm.greeks, *nouns)
    for name, slope in {"spot": found.delta, "vol": found.vega, "rate": found.rho}.items():
        assert_close(slope, difference(price, nouns, name, 1e-3), atol=1e-4, rtol=1e-4)
    assert_close(found.gamma[1:-1], np.diff(found.price, 2) / 0.25, atol=2e-5)
    sooner, later = (
        price(*changed(nouns, expiry=1 + h, times=DATES + h * (DATES > 0))) for h in (-1e-4, 1e-4)
    )
    assert_close(found.theta, (sooner - later) / 2e-4, atol=1e-3)


@sweep
def test_curves_are_a_change_of_clock():
    times, variances = [0.5, 1.0], np.array([0.04, 0.1])
    market, model = (
        jm.Market(100.0, jm.Curve(times, variances / 2)),
        jm.Curve(times, variances**0.5),
    )
    found = price(jm.Asian(100.0, 1.0, True, [0.25, 0.5, 0.75, 1]), market, jm.BlackScholes(model))
    on_clock = jm.Asian(100.0, 0.1, True, [0.01, 0.02, 0.06, 0.1])
    expected = path_references.asian(on_clock, jm.Market(100.0, 0.5), jm.BlackScholes(1.0))
    assert_close(found, expected, atol=1e-6)


def test_a_stochastic_variance_and_cash_are_refused():
    contract = jm.Asian(100.0, 1.0, True, DATES)
    with pytest.raises(TypeError, match="independent increments, such as Merton"):
        jm.price(contract, MARKET, jm.Heston(0.04, 2.0, 0.04, 0.5, -0.7))
    with pytest.raises(TypeError, match="cash dividends are for"):
        jm.price(contract, jm.Market(100.0, 0.05, 0.0, jm.Dividends([0.5], [1.0])), MODEL)
