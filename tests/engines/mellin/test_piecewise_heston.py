"""Heston's model with parameters that change by span."""

import numpy as np
import pytest
from scipy import integrate

import jaxmellin as jm
from benchmarks import quantlib, stochastic_vol
from tests.support import assert_close, called, changed

MARKET, HESTON = jm.Market(100.0, 0.05, 0.02), jm.Heston(0.05, 2.0, 0.06, 0.6, -0.6)
TIMES = np.array([0.2, 0.55, 2.0])
EQUAL = jm.PiecewiseHeston(0.05, *np.outer([2.0, 0.06, 0.6, -0.6], np.ones(3)), TIMES)
MODEL = jm.PiecewiseHeston(
    0.05, [2.0, 4, 1], [0.06, 0.03, 0.1], [0.6, 1.0, 0.4], [-0.6, -0.2, -0.8], TIMES
)
STRIKES = np.array([85.0, 100, 115])
sweep = pytest.mark.sweep


def price(*nouns, **options):
    return called(jm.price, *nouns, **options)


def test_the_wide_ranges_against_quantlib():
    """QuantLib's logarithm jumps in a few rows, so in those the equation's own solution decides."""
    book = stochastic_vol.piecewise_book(60)
    errors = abs(price(*book) - quantlib.value(stochastic_vol.piecewise_options(book))[0])
    assert (errors > 1e-8).sum() <= 2


def by_steps(model, z, expiry):
    """The log moment by a general solver of differential equations, which takes no logarithm."""
    state, ends = np.zeros(2, complex), [0, *np.minimum(model.times[:-1], expiry), expiry]
    for k in reversed(range(len(model.times))):
        kappa, theta, xi, rho = (x[k] for x in (model.kappa, model.theta, model.xi, model.rho))

        def slopes(_, y, speed=kappa - rho * xi * z, bend=xi**2 / 2, level=kappa * theta):
            return [level * y[1], z * (z - 1) / 2 - speed * y[1] + bend * y[1] ** 2]

        span = 0, ends[k + 1] - ends[k]
        state = integrate.solve_ivp(slopes, span, state, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    return state[0] + model.v0 * state[1]


def test_the_logarithm_never_jumps():
    lists = [0.8, 0.09, 0.19], [0.48, 0.006, 0.001], [0.25, 1.8, 3.3], [0.58, 0.8, 0.12]
    model, z = jm.PiecewiseHeston(0.4, *lists, [6, 13.7, 30]), 0.5 + 1j * np.geomspace(0.1, 20, 12)
    assert_close(model.log_moment(z, 26.0), [by_steps(model, x, 26.0) for x in z], atol=1e-8)


def test_equal_spans_are_heston():
    option = jm.European(STRIKES, np.array([[0.1], [0.55], [3.0]]), True)
    assert_close(price(option, MARKET, EQUAL), price(option, MARKET, HESTON), atol=1e-10)
    ours, theirs = (x.critical_abscissa(1.0, [True, False]) for x in (EQUAL, HESTON))
    assert_close(ours, theirs, rtol=1e-9)


def test_the_strip_ends_where_the_moment_explodes():
    edge = float(MODEL.critical_abscissa(1.0, True))
    sizes = [by_steps(MODEL, edge * (1 - gap), 1.0).real for gap in (1e-3, 1e-5)]
    assert sizes[1] > 2 * sizes[0] > 0
    powers = jm.Power(1.0, 1.0, True, edge * np.array([0.9, 1.01]))
    assert list(jm.check(powers, jm.Market(1.0, 0.0), MODEL)) == [0, jm.Status.MOMENT_EXPLODES]


def test_greeks_have_each_span_and_theta_draws_the_times_closer():
    nouns = jm.European(STRIKES, 1.0, True), MARKET, MODEL
    found = called(jm.greeks, *nouns)
    assert isinstance(found.model, jm.PiecewiseHeston)
    for name in ("kappa", "theta", "xi", "rho", "times"):
        steps = 1e-5 * np.eye(3)[:, None]
        up, down = (
            price(*changed(nouns, **{name: getattr(MODEL, name) + h})) for h in (steps, -steps)
        )
        assert_close(getattr(found.model, name).T, (up - down) / 2e-5, atol=1e-5)
    sooner, later = (price(*changed(nouns, expiry=1 + h, times=TIMES + h)) for h in (-1e-5, 1e-5))
    assert_close(found.theta, (sooner - later) / 2e-5, atol=1e-5)


def test_bad_lists():
    option = jm.European(100.0, 1.0, True)
    with pytest.raises(ValueError, match="kappa has 2 entries, but times has 3"):
        jm.price(option, MARKET, *changed([MODEL], kappa=[1.0, 2.0]))
    for change in ({"times": [TIMES, TIMES[::-1]]}, {"xi": [[1, 1, 1], [1, -1, 1]]}):
        with pytest.warns(RuntimeWarning, match=r"must not fall|xi_2 must be"):
            assert list(np.isnan(price(option, MARKET, *changed([MODEL], **change)))) == [0, 1]


CONTRACTS = [
    jm.American(STRIKES, 1.0, False),
    pytest.param(jm.Bermudan(STRIKES, 1.0, False, [0.3, 0.55, 0.8]), marks=sweep),
    pytest.param(jm.Barrier(STRIKES, 1.0, True, 80.0, 140.0, rebate=1.0), marks=sweep),
    pytest.param(jm.ForwardStart(STRIKES / 100, 1.0, True, 0.3), marks=sweep),
]


@pytest.mark.parametrize("contract", CONTRACTS, ids=lambda x: type(x).__name__)
@pytest.mark.slow
def test_other_contracts_follow_the_spans(contract):
    """Equal spans are Heston, and a variance with no noise is a curve of vols."""
    assert_close(price(contract, MARKET, EQUAL), price(contract, MARKET, HESTON), atol=2e-3)
    model = jm.PiecewiseHeston(0.04, [0, 3, 1], [0, 0.12, 0.01], [0] * 3, [0] * 3, TIMES)
    times = np.arange(1, 33) / 32
    totals = [-8 * by_steps(model, 0.5, time).real for time in times]
    curve = jm.BlackScholes(jm.Curve(times, np.sqrt(totals / times)))
    assert_close(price(contract, MARKET, model), price(contract, MARKET, curve), atol=3e-3)


@sweep
def test_a_far_barrier_and_an_early_exercise_worth_nothing_are_european():
    european = price(jm.European(STRIKES, 1.0, False), MARKET, MODEL)
    barrier = jm.Barrier(STRIKES, 1.0, False, upper=220.0)
    assert_close(price(barrier, MARKET, MODEL), european, atol=3e-3)
    american = jm.American(STRIKES, 1.0, False), MARKET, MODEL
    assert_close(price(*american), price(*american, accuracy="high"), atol=2e-3)


@sweep
def test_a_span_that_passes_in_a_scenario():
    option = jm.European(100.0, 1.0, True)
    later = changed((option, MARKET, MODEL), expiry=0.6, times=[0, 0.15, 1.6])
    change = called(jm.pnl, option, MARKET, MODEL, jm.Scenario(days=146))
    assert_close(change, price(*later) - price(option, MARKET, MODEL), atol=1e-9)
