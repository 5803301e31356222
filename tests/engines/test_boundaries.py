"""Greeks on strikes that lie close together through the exercise boundary, for each grid."""

import numpy as np
import pytest

import jaxmellin as jm
from tests.support import called, changed, payoff

pytestmark = pytest.mark.sweep
VOLS = jm.BlackScholes(np.array([[0.08], [0.3]]))
CASES = {
    "cash": (jm.Market(100.0, 0.07, 0.01, jm.Dividends([0.6], [0.5])), VOLS),
    "curves": (jm.Market(100.0, 0.07, jm.Curve([0.5, 1], [0.0, 0.01])), VOLS),
    "two boundaries": (jm.Market(100.0, -0.005, -0.06), VOLS),
    "Kou": (jm.Market(100.0, 0.07, 0.01), jm.Kou(VOLS.vol, 1.0, 0.3, 25.0, 8.0)),
    "variance gamma": (jm.Market(100.0, 0.07, 0.01), jm.VarianceGamma(VOLS.vol, -0.15, 0.3)),
}


RINGS = pytest.mark.xfail(reason="with no diffusion, rho is 6% off at the last strike that is held")


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[RINGS] * (x == "variance gamma")) for x in CASES]
)
def test_greeks_have_their_signs_and_are_within_4_percent(name):
    strikes = 100 * np.exp(VOLS.vol * np.linspace(0, 2, 61))
    nouns = jm.American(strikes, 1.0, False), *CASES[name]
    found = called(jm.greeks, *nouns)
    assert (found.delta == -1).any(axis=1).all() and (found.delta > -0.9).any(axis=1).all()

    def bumped(field, step):
        value = next(getattr(noun, field) for noun in nouns if hasattr(noun, field))
        ends = [changed(nouns, **{field: value + h}) for h in (step, -step)]
        up, down = (called(jm.price, *each, accuracy="high") for each in ends)
        exercised = [x == payoff(*each[:2]) for x, each in zip((up, down), ends, strict=True)]
        return (up - down) / (2 * step), exercised[0] == exercised[1]

    for greek, field, step in [("delta", "spot", 0.01), ("rho", "rate", 1e-4)]:
        expected, on_one_side = bumped(field, step)  # without a diffusion, Greeks jump there
        error = abs(getattr(found, greek) - expected) / abs(expected).max(axis=1, keepdims=True)
        assert error[on_one_side].max() < 0.04, greek
    signs = {"delta": -1, "gamma": 1, "vega": 1, "rho": -1, "dividend_rho": 1}
    for greek, sign in signs.items():
        values = sign * getattr(found, greek)
        assert (values >= -1e-3 * values.max(axis=1, keepdims=True)).all(), greek
