"""Early exercise under the Heston models that real chains give, whose variance lingers near 0."""

import numpy as np
import pytest

import jaxmellin as jm
from benchmarks.workloads import fitted_heston
from tests.support import assert_close, called, difference

# The strikes are next to the boundary.
MODELS = (
    [0.005, 3, 0.05, 1.5, -0.9],
    [0.015, 3, 0.05, 1, -0.8],
    [0.0176, 4.4489, 0.0132, 3.5136, -1],
)
NEAR = (
    jm.American(np.array([106.841, 111.22, 101.669]), np.array([1.0, 1, 2]), False),
    jm.Market(100.0, np.array([0.05, 0.05, 0.08])),
    jm.Heston(*np.transpose(MODELS)),
)


@pytest.mark.slow
def test_a_price_next_to_a_boundary_that_is_all_but_a_kink():
    """The value is that of a single circle of 30,720 nodes. One of 1,280 gives 2.05."""
    assert_close(called(jm.price, *NEAR)[2], 2.0766, atol=1e-3)


@pytest.mark.sweep
def test_rho_next_to_the_boundary():
    """Within 1% of the largest rho, of those from more than twice the nodes and steps."""
    found = called(jm.greeks, *NEAR)
    assert_close(found.rho[:2], [-8.27, -1.15], atol=0.2)
    assert (found.dividend_rho > 0).all()


@pytest.mark.sweep
def test_the_workload_is_within_its_bounds():
    book = fitted_heston(4, seed=1, strikes=81)
    error = abs(called(jm.price, *book) - called(jm.price, *book, accuracy="high"))
    assert (error < np.where(book.contract.expiry <= 1, 2e-3, 5e-3)).all()


@pytest.mark.sweep
def test_greeks_have_their_signs_and_agree_with_bumps_through_the_boundary():
    book = fitted_heston(5, seed=2, strikes=161)
    found, side = called(jm.greeks, *book), np.where(book.contract.is_call, 1, -1)
    signs = {"delta": side, "gamma": 1, "theta": -1, "vega": 1, "rho": side, "dividend_rho": -side}
    for name, sign in signs.items():
        greek = getattr(found, name)
        slack = 1e-3 * abs(greek).max(axis=1, keepdims=True)
        slack += 5e-3 * (name == "theta")  # the price's own error, over a year
        assert (sign * greek >= -slack).all(), name
    for name, field in {"delta": "spot", "rho": "rate", "dividend_rho": "dividend_yield"}.items():
        bumped = difference(lambda *x: called(jm.price, *x), book, field, 1e-3)
        error = abs(getattr(found, name) - bumped) / abs(bumped).max(axis=1, keepdims=True)
        assert error.max() < 0.04, name
