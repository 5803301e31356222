"""Early exercise and cash dividends under models with independent increments, and sums."""

import math

import jax
import numpy as np
import pytest

import jaxmellin as jm
from benchmarks.workloads import american_jumps, bermudan_book, dividend_book
from tests.support import assert_close, called, changed, difference

MERTON = jm.Merton(0.15, 0.1, -0.9, 0.45)
PUTS = jm.American(100.0, 0.25, False), jm.Market(np.array([90.0, 100.0, 110.0]), 0.05)
# The usual benchmark, of d'Halluin, Forsyth and Labahn (2004), as later work quotes it
PUBLISHED = np.array([10.003822, 3.241251, 1.419803])


def price(*nouns, **how):
    return called(jm.price, *nouns, **how)


def test_merton():
    assert_close(price(*PUTS, MERTON), PUBLISHED, atol=2e-4)


def bermudan_put(exponent, spot, strike, expiry, rate, dates, nodes=2**14):
    """Backward induction by plain FFT convolution, from the yearly exponent ln E[exp(zX)]."""
    x, step = np.linspace(-4, 4, nodes, endpoint=False), expiry / dates
    z = 2j * np.pi * np.fft.rfftfreq(nodes, x[1] - x[0])
    factor = np.exp(step * (exponent(z) + z * (rate - exponent(1.0)) - rate))
    value = payoff = np.maximum(strike - spot * np.exp(x), 0)
    for left in reversed(range(dates)):
        held = np.fft.irfft(np.fft.rfft(value) * factor)
        value = np.where(abs(x) > 3, payoff, np.maximum(held, payoff * (left > 0)))
    return value[nodes // 2]


@pytest.mark.slow
def test_cgmy_against_ever_more_dates_of_exercise():
    c, g, m, y = parameters = 0.42, 4.37, 191.2, 1.0102

    def exponent(z):
        return c * math.gamma(-y) * ((m - z) ** y - m**y + (g + z) ** y - g**y)

    few, many = (bermudan_put(exponent, 90, 98, 0.25, 0.06, dates) for dates in (256, 512))
    found = price(jm.American(98.0, 0.25, False), jm.Market(90.0, 0.06), jm.CGMY(*parameters))
    assert_close(found, 2 * many - few, atol=3e-4)


def test_a_bermudan_put_under_variance_gamma():
    def exponent(z):
        return -np.log(1 + 0.2 * (0.14 * z - (0.12 * z) ** 2 / 2)) / 0.2

    put = jm.Bermudan(110.0, 1.0, False, np.arange(1, 11) / 10)
    found = price(put, jm.Market(100.0, 0.1), jm.VarianceGamma(0.12, -0.14, 0.2))
    assert_close(found, bermudan_put(exponent, 100, 110, 1.0, 0.1, 10, 2**19), atol=1e-7)


@pytest.mark.slow
def test_bates_without_noise_in_its_variance_is_merton():
    model = jm.Bates(0.0225, 1.0, 0.0225, 0.0, 0.0, 0.1, -0.9, 0.45)
    assert_close(price(*PUTS, model), PUBLISHED, atol=2e-3)


@pytest.mark.slow
def test_a_call_is_a_put_under_the_dual_model():
    """Fajardo and Mordecki (2006). Under CGMY, duality exchanges the two tails."""
    contract, market, model = american_jumps(jm.CGMY, 8, strikes=3)
    dual = (
        jm.American(market.spot, contract.expiry, ~contract.is_call),
        jm.Market(contract.strike, market.dividend_yield, market.rate),
        jm.CGMY(model.c, model.m - 1, model.g + 1, model.y),
    )
    assert_close(price(contract, market, model), price(*dual), atol=1e-3)


@pytest.mark.slow
def test_bermudan_options_on_curves_without_jumps():
    contract, market, model = book = bermudan_book(6)
    assert_close(price(contract, market, model + jm.Merton(0, 0, 0, 0.1)), price(*book), atol=1e-4)


@pytest.mark.slow
def test_european_options_with_cash_dividends_without_jumps():
    american, market, model = dividend_book(8)
    contract = jm.European(**vars(american))
    expected = price(contract, market, model)
    assert_close(price(contract, market, jm.Merton(model.vol, 0, 0, 0.1)), expected, atol=2e-4)


@pytest.mark.slow
def test_futures_under_jit_and_grad():
    nouns = PUTS[0], jm.Futures(PUTS[1].spot, 0.05), MERTON
    total = jax.jit(jax.value_and_grad(lambda *x: jm.price(nouns[0], *x).sum(), (0, 1)))
    value, (market, model) = total(*nouns[1:])
    carried = changed((*PUTS, MERTON), dividend_yield=0.05)
    assert_close(value, price(*carried).sum(), atol=1e-9)
    assert_close(market.price, difference(price, carried, "spot", 0.05), rtol=5e-3)
    assert_close(model.jump_rate, difference(price, carried, "jump_rate", 1e-3).sum(), rtol=5e-3)


class Remembering(jm.Model):
    """Black-Scholes, if it has no memory."""

    vol: float = jm.parameter(low=0, typical=0.2)
    memory: float = jm.parameter(low=0, typical=0.0)

    def log_moment(self, z, expiry):
        spread = 0.5 * self.vol**2 * expiry * z * (z - 1)
        return spread / (1 - self.memory * spread) ** 0.5


def test_a_users_model_needs_only_its_log_moment():
    expected = price(*PUTS, jm.BlackScholes(0.3))
    with jax.numpy_dtype_promotion("standard"), pytest.warns(RuntimeWarning, match="independent"):
        found = price(*PUTS, Remembering(0.3, np.array([[0.0], [0.5]])))
    assert_close(found[0], expected, atol=3e-4)
    assert np.isnan(found[1]).all()
