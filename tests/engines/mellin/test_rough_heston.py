"""Rough Heston, and the vertical contour that it needs."""

import math

import numpy as np
import pytest
from scipy import special

import jaxmellin as jm
from benchmarks import quantlib, stochastic_vol
from tests.support import assert_close, called, changed, difference

MARKET, MODEL = jm.Market(100.0, 0.05, 0.02), jm.RoughHeston(0.04, 2.0, 0.05, 0.35, -0.6, 0.1)
STRIKES = np.array([85.0, 100, 115])
sweep = pytest.mark.sweep


def price(*nouns, **options):
    return called(jm.price, *nouns, **options)


@pytest.mark.parametrize(
    ("rows", "steps", "error"), [(3, 800, 2e-4), pytest.param(6, 4000, 2e-5, marks=sweep)]
)
def test_against_quantlibs_adams_scheme(rows, steps, error):
    """The error is QuantLib's."""
    book = stochastic_vol.rough_book(rows)
    assert_close(
        price(*book), quantlib.value(stochastic_vol.rough_options(book, 128, steps))[0], error
    )


@pytest.mark.parametrize("z", [0.5 + 1j, 0.5 + 4j, 2.0 + 0j])
@pytest.mark.slow
def test_the_log_moment_against_its_power_series(z):
    """In powers of t^α, as in Callegaro, Grasselli and Pagès (2021)."""
    v0, kappa, theta, xi, rho, hurst = vars(MODEL).values()
    order, time, psi, total = hurst + 0.5, 0.1, [0], 0
    for k in range(80):
        square = sum(psi[j] * psi[k - j] for j in range(k + 1))
        term = z * (z - 1) / 2 * (k == 0) - (kappa - rho * xi * z) * psi[k] + xi**2 / 2 * square
        psi.append(term / special.poch(k * order + 1, order))
        for size, power in ((v0, 1), (kappa * theta, 1 + order)):
            total += size * term * time ** (k * order + power) / special.poch(k * order + 1, power)
    assert_close(MODEL.log_moment(np.complex128(z), time), total, rtol=5e-8)


def test_at_a_half_it_is_heston():
    random = np.random.default_rng(0)
    ends = (0.01, 0.1), (0.7, 6), (0.02, 0.1), (0.2, 1.5), (-0.9, 0.2)
    heston = [random.uniform(*each, 20) for each in ends]
    option = jm.European(STRIKES[:, None], np.geomspace(7 / 365, 2, 20), True)
    found = price(option, MARKET, jm.RoughHeston(*heston, 0.5))
    assert_close(found, price(option, MARKET, jm.Heston(*heston)), atol=2e-5)


@sweep
@pytest.mark.parametrize(
    "contract",
    [
        jm.Digital(STRIKES, 0.5, np.array([[True], [False]])),
        jm.Power(1.0, 0.5, np.array([[True], [False]]), np.array([-1, 0, 0.3, 0.5, 1, 2])),
    ],
)
def test_digitals_and_powers_at_a_half(contract):
    market = jm.Market(1.0 if isinstance(contract, jm.Power) else 100.0, 0.05)
    heston = 0.04, 2.0, 0.05, 0.6, -0.6
    found = price(contract, market, jm.RoughHeston(*heston, 0.5))
    assert_close(found, price(contract, market, jm.Heston(*heston)), atol=1e-6)


@sweep
def test_a_power_beyond_the_strip_gets_a_status():
    contract = jm.Power(1.0, 0.5, True, np.array([2.0, 60]))
    assert list(jm.check(contract, jm.Market(1.0, 0.0), MODEL)) == [0, jm.Status.MOMENT_EXPLODES]


def test_the_skew_steepens_as_a_power_of_the_expiry():
    """At the money it is ρξ T^(H - ½) / (2 √v0 Γ(H + 5/2)), for short T (Fukasawa 2011)."""
    model, expiry = jm.RoughHeston(0.04, 0.0, 0.0, 0.01, -0.6, 0.1), np.array([1 / 365, 7 / 365])
    option = jm.European(100 * np.exp([[-1e-3], [1e-3]]), expiry, True)
    down, up = jm.implied_vol(
        option, *(still := [jm.Market(100.0, 0.0)]), price(option, *still, model)
    ).vol
    assert_close((up - down) / 2e-3, -0.006 * expiry**-0.4 / (0.4 * math.gamma(2.6)), rtol=0.01)


@sweep
def test_greeks_at_a_week_and_a_fitted_xi():
    model = jm.RoughHeston(0.015, 1.0, 0.06, 0.9, -0.7, 0.1)
    nouns = jm.European(np.array([97.0, 100, 102]), 7 / 365, True), MARKET, model
    found = called(jm.greeks, *nouns)
    slopes = vars(found.model) | {"spot": found.delta, "expiry": -found.theta}
    for name, slope in slopes.items():
        bumped = difference(price, nouns, name, 1e-2 if name == "spot" else 1e-4)
        assert_close(slope, bumped, atol=1e-3 * abs(bumped).max())
    sides = (price(*changed(nouns, spot=spot)) for spot in (99.98, 100.02))
    assert_close(found.gamma, (sum(sides) - 2 * found.price) / 4e-4, rtol=1e-2)


def test_a_row_that_the_solver_cannot_vouch_for_gets_a_status():
    model = jm.RoughHeston(0.04, 0.1, 0.05, np.array([0.4, 50.0]), -1.0, 0.45)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        assert np.isnan(price(jm.European(100.0, 5.0, True), MARKET, model)[1])


@pytest.mark.parametrize("model", [MODEL, MODEL + jm.Kou(0.1, 1.0, 0.4, 10.0, 5.0)])
@pytest.mark.parametrize(
    "contract",
    [
        jm.American(100.0, 1.0, False),
        jm.Barrier(100.0, 1.0, False, 90.0),
        jm.Asian(100.0, 1.0, False, [1.0]),
        jm.ForwardStart(1.0, 1.0, False, 0.5),
    ],
)
def test_memory_rules_out_paths(contract, model):
    with pytest.raises(TypeError, match="prices Digital, European and Power"):
        jm.price(contract, MARKET, model)


@sweep
def test_it_adds_to_jumps():
    heston, jumps = (0.04, 2.0, 0.05, 0.6, -0.6), jm.Merton(0.0, 0.5, -0.1, 0.02)
    option = jm.European(STRIKES, 0.5, True)
    found = price(option, MARKET, jm.RoughHeston(*heston, 0.5) + jumps)
    assert_close(found, price(option, MARKET, jm.Heston(*heston) + jumps), atol=1e-5)
