"""Jump models, and a model of the user's own."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, stats

import jaxmellin as jm
from benchmarks import quantlib
from benchmarks.workloads import heston_surface, log_uniform
from tests.support import (
    ROOT,
    assert_close,
    assert_finite,
    called,
    difference,
    from_table,
    published,
)

price = partial(called, jm.price)
MARKET = jm.Market(100.0, 0.0)


def black(forward, strike, variance, is_call):
    sign, spread = np.where(is_call, 1, -1), np.sqrt(variance) + 1e-100
    d1 = np.log(forward / strike) / spread + spread / 2
    return sign * (
        forward * stats.norm.cdf(sign * d1) - strike * stats.norm.cdf(sign * (d1 - spread))
    )


def merton_series(contract, model):
    jumps, expiry = np.arange(250)[:, None], contract.expiry
    growth = model.jump_mean + model.jump_vol**2 / 2
    forward = 100 * np.exp(jumps * growth - model.jump_rate * expiry * np.expm1(growth))
    variance = model.vol**2 * expiry + jumps * model.jump_vol**2
    values = black(forward, contract.strike, variance, contract.is_call)
    return (stats.poisson.pmf(jumps, model.jump_rate * expiry) * values).sum(axis=0)


@pytest.mark.parametrize("strikes", [1, 16])
@pytest.mark.parametrize(("vol", "jump_vol"), [(1, 1), (1, 0.02), (1, 0), (0, 1)])
def test_merton_series(vol, jump_vol, strikes):
    random = np.random.default_rng(60)
    ends = [(1 / 365, 10), (0.05, 0.6), (0.01, 5), (0.05, 0.5)]
    expiry, vols, rate, jump_vols = (
        log_uniform(random, *e, 512 // strikes).repeat(strikes) for e in ends
    )
    mean = random.uniform(-0.4, 0.2, 512 // strikes).repeat(strikes)
    model = jm.Merton(vol * vols, rate, mean, jump_vol * jump_vols)
    strike = 100 * np.exp(random.uniform(-4, 4, 512) * 0.25 * np.sqrt(expiry))
    contract = jm.European(strike, expiry, strike > 100)
    values, truth = price(contract, MARKET, model), merton_series(contract, model)
    assert_close(values, truth, atol=1e-8)
    assert_close(values[truth > 1e-10], truth[truth > 1e-10], rtol=1e-6)


def test_bates_against_quantlib():
    contract, market, heston = heston_surface()
    book = (contract, market, jm.Bates(*vars(heston).values(), 0.6, -0.12, 0.18))
    options = [
        quantlib.vanilla(
            c, ql.BatesEngine(quantlib.heston_model(m, v), 1e-12, 10**6), american=False
        )
        for c, m, v in list(quantlib.rows(book))[::7]
    ]
    assert_close(price(*book).ravel()[::7], quantlib.value(options)[0], atol=1e-8)


def test_published_variance_gamma():
    t = published("variance_gamma")
    values = price(*from_table(t, jm.VarianceGamma))
    assert_close(values, t["value"], atol=1e-2)
    assert_close(values[:2], t["value"][:2], atol=2e-9)


def test_variance_gamma_is_a_mixture_of_normals():
    random = np.random.default_rng(61)
    expiry, sigma, nu = (
        log_uniform(random, *e, 64) for e in [(1 / 365, 5), (0.05, 0.5), (0.01, 1)]
    )
    theta, strike = (
        random.uniform(-0.5, 0.2, 64),
        100 * np.exp(random.normal(size=64) * 0.2 * expiry**0.5),
    )
    growth = theta + sigma**2 / 2

    def given_clock(logit):
        tail = 1 / (1 + np.exp(logit))
        clock = stats.gamma.isf(tail, expiry / nu, scale=nu)
        forward = 100 * np.exp(growth * clock + expiry * np.log1p(-nu * growth) / nu)
        return tail * (1 - tail) * black(forward, strike, sigma**2 * clock, False)

    values = price(jm.European(strike, expiry, False), MARKET, jm.VarianceGamma(sigma, theta, nu))
    assert_close(values, integrate.quad_vec(given_clock, -32, 32, epsabs=1e-10)[0], atol=1e-8)


def test_variance_gamma_edges():
    call = jm.European(105.0, 1.0, True)
    assert_close(
        price(call, MARKET, jm.VarianceGamma(0.2, -0.3, 0.0)), black(100, 105, 0.04, True), 1e-9
    )
    with pytest.warns(RuntimeWarning, match="must be below 1"):
        assert np.isnan(price(call, MARKET, jm.VarianceGamma(0.2, 1.0, 2.0)))


@pytest.mark.parametrize(
    "model", [jm.Merton(0.2, 0.5, -0.1, 0.2), jm.VarianceGamma(0.2, -0.2, 0.3)]
)
def test_greeks_against_differences(model):
    nouns = (jm.European(np.array([80.0, 100, 125]), 0.4, False), MARKET, model)
    g = jm.greeks(*nouns)
    assert_finite(g)
    for name, slope in (vars(g.model) | {"spot": g.delta, "expiry": -g.theta}).items():
        assert_close(slope, difference(price, nouns, name, 1e-4), atol=1e-5, rtol=1e-5)


def test_the_manuals_own_model():
    (code,) = re.findall(
        r"```python\n([^`]*class Kou.*?)```",
        (ROOT / "docs/guides/add-a-model.md").read_text(),
        re.S,
    )
    names = {}
    with jax.numpy_dtype_promotion("standard"):
        exec(code, names)
        call, market, kou = names["call"], names["market"], names["model"]
        assert_close(jm.price(call, market, kou), 9.14732, atol=1e-5)  # Kou (2002)
        expected = difference(jm.price, (call, market, kou), "up_rate", 1e-3)
        assert_close(names["sensitivities"].up_rate, expected, rtol=1e-5)


def test_faults_of_models():
    class Drifting(jm.Model):
        vol: float

        def log_moment(self, z, expiry):
            return z * z * jnp.asarray(self.vol**2 * expiry / 2, z.dtype)

    call = jm.European(100.0, 1.0, True)
    with pytest.warns(RuntimeWarning, match="must be 0 at z = 1"):
        assert np.isnan(jm.price(call, MARKET, Drifting(0.2)))
    with pytest.warns(RuntimeWarning, match="rho = 1.5: rho must be finite and at least -1"):
        assert np.isnan(jm.price(call, MARKET, jm.Heston(0.1, 1, 0.1, 1, 1.5)))
    with pytest.raises(TypeError, match="under BlackScholes only"):
        jm.price(jm.Perpetual(100.0, True), MARKET, Drifting(0.2))
