"""`a + b`."""

import pickle
from functools import partial

import jax
import numpy as np
import pytest

import jaxmellin as jm
from tests.support import assert_close, called

price = partial(called, jm.price)
PUTS = jm.European(np.linspace(60, 150, 10), np.array([[0.02], [0.5], [4.0]]), False)
MARKET, HESTON = jm.Market(100.0, 0.03, 0.01), jm.Heston(0.04, 1.5, 0.05, 0.7, -0.7)


class Flat(jm.Model):
    variance: float = jm.parameter(0, typical=0.04)

    def log_moment(self, z, expiry):
        return z * (z - 1) * (self.variance * expiry / 2).astype(z.dtype)


@pytest.mark.slow
def test_heston_and_jumps_are_bates():
    jumps = 0.6, -0.12, 0.18
    ours = called(jm.greeks, PUTS, MARKET, HESTON + jm.Merton(0.0, *jumps))
    bates = called(jm.greeks, PUTS, MARKET, jm.Bates(*vars(HESTON).values(), *jumps))
    for name in ("price", "delta", "gamma", "theta", "vega", "rho"):
        assert_close(getattr(ours, name), getattr(bates, name), atol=1e-8)
    assert_close(ours.model.parts[0].xi, bates.model.xi, atol=1e-8)
    assert_close(ours.model.parts[1].jump_mean, bates.model.jump_mean, atol=1e-8)


def test_variances_add_with_a_users_model_too():
    def value(model):
        return jm.price(PUTS, MARKET, model)

    truth = price(PUTS, MARKET, jm.BlackScholes(0.3))
    model = jm.BlackScholes(0.1) + (Flat(0.04) + jm.BlackScholes(0.2))
    assert [*map(type, model.parts)] == [jm.BlackScholes, Flat, jm.BlackScholes]
    assert_close(jax.jit(value)(model), truth, atol=1e-10)


def test_a_part_can_have_a_curve():
    curve = jm.Curve([0.25, 1.0, 3.0], [0.1, 0.2, 0.15])
    whole = jm.Curve(curve.times, np.hypot(curve.values, 0.2))
    summed = price(PUTS, MARKET, jm.BlackScholes(curve) + jm.BlackScholes(0.2))
    assert_close(summed, price(PUTS, MARKET, jm.BlackScholes(whole)), atol=1e-10)


def test_strips_intersect():
    model = HESTON + jm.Kou(0.1, 1.0, 0.4, 3.0, 50.0)
    edges = [x.critical_abscissa(1.0, [False, True]) for x in (model, HESTON)]
    assert_close(edges[0], [edges[1][0], 3.0], rtol=1e-12)


def test_a_sum_is_a_noun_like_any_other():
    model = HESTON + jm.NIG(15.0, -5.0, 0.5)
    assert isinstance(model, jm.Sum) and type(model) is jm.Heston + jm.NIG
    copy = pickle.loads(pickle.dumps(model))
    assert type(copy) is type(model) and vars(copy) == vars(model)
    assert vars(jm.Sum(model.parts)) == vars(model)
    assert jm.check(PUTS, MARKET, HESTON + jm.NIG(15.0, 14.5, 0.5)).all()
    with pytest.raises(TypeError):
        HESTON + 0.2
    with pytest.raises(TypeError, match="must be models"):
        jm.Sum([HESTON, jm.NIG])
