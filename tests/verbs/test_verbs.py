"""What every verb promises: broadcasting, composition, and clear refusals."""

import subprocess
import sys
from dataclasses import FrozenInstanceError
from datetime import date

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmellin as jm
from tests.support import assert_close, assert_finite, called, changed, option

PUT = option(jm.American)


class Counting(jm.methods.Collocation):
    """Tells how many boundaries are solved, a batch at a time."""

    def _boundary(self, put, is_call):
        jax.debug.callback(lambda vol: SOLVED.append(len(vol)), put.vol)
        return super()._boundary(put, is_call)


SOLVED = []


def test_a_chain_solves_each_boundary_once_in_any_shape_or_order():
    strike, options = np.linspace(70, 130, 1300), {"accuracy": "fast", "method": Counting()}
    expiry = np.array([[0.1], [1], [2]])
    chain = option(jm.American, strike=strike, is_call=strike > 100, expiry=expiry, q=0.03)
    order = np.random.default_rng(0).permutation(3900)
    flat = jax.tree.map(lambda x: np.broadcast_to(x, (3, 1300)).ravel()[order], chain)
    expected = called(jm.price, *chain, accuracy="fast", method=jm.methods.Collocation())
    for nouns, values in ((chain, expected), (flat, expected.ravel()[order])):
        SOLVED.clear()
        assert_close(jm.price(*nouns, **options), values, atol=1e-11)
        assert 1 <= len(SOLVED) <= 3  # one batch for each core, where unshared rows take 16


def test_jit_and_vmap_trace_once():
    traces = []

    @jax.jit
    def prices(vols):
        traces.append(vols)
        return jax.vmap(lambda vol: jm.price(*PUT[:2], jm.BlackScholes(vol)))(vols)

    for vols in ([0.1, 0.2], [0.3, 0.4]):
        assert_close(
            prices(jnp.array(vols)), called(jm.price, *option(jm.American, vol=vols)), atol=1e-11
        )
    assert len(traces) == 1


def test_lists_integers_and_empty_batches():
    market, model = jm.Market(100, 0), jm.BlackScholes(0)
    assert jm.price(jm.European([90, 110], 1, [True, False]), market, model).tolist() == [10, 10]
    assert jm.greeks(jm.European([], 1, []), market, model).delta.shape == (0,)
    assert jm.price(jm.American(np.ones((0, 3)), 1, True), market, model).shape == (0, 3)


@pytest.mark.parametrize(
    ("field", "value", "status"),
    [
        ("spot", -1.0, jm.Status.INVALID_SPOT),
        ("strike", np.nan, jm.Status.INVALID_STRIKE),
        ("expiry", np.inf, jm.Status.INVALID_EXPIRY),
        ("rate", np.nan, jm.Status.INVALID_RATE),
        ("dividend_yield", -np.inf, jm.Status.INVALID_DIVIDEND_YIELD),
        ("vol", -0.2, jm.Status.INVALID_VOL),
        ("vol", 1e200, jm.Status.OUT_OF_RANGE),
        ("rate", -1e6, jm.Status.OUT_OF_RANGE),
        ("dividend_yield", -6.0, jm.Status.OUT_OF_RANGE),
    ],
)
def test_one_bad_row_spoils_nothing(field, value, status):
    clean = option(jm.American, q=-0.02)
    contract, market, model = jax.tree.map(lambda x: np.full(3, x), clean)
    (vars(contract) | vars(market) | vars(model))[field][1] = value
    assert list(jm.check(contract, market, model)) == [0, status, 0]
    with pytest.warns(RuntimeWarning, match=f"row 1, with.* {field} = ") as caught:
        values = jm.price(contract, market, model)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert np.isnan(values[1])
    assert_close(values[::2], called(jm.price, *clean), atol=1e-11)
    gradient = _gradient_of_good_rows((market, model), contract)
    assert_finite(gradient)
    g = called(jm.greeks, *clean)
    expected = np.outer([g.delta, g.rho, g.dividend_rho, g.vega], [1, 0, 1])
    assert_close(jax.tree.leaves(gradient), expected, rtol=1e-9)


@jax.jit
@jax.grad
def _gradient_of_good_rows(nouns, contract):
    return jnp.nansum(jm.price(contract, *nouns))


def test_a_bad_row_is_nan_in_every_greek():
    with pytest.warns(RuntimeWarning, match="vol = -1"):
        result = called(jm.greeks, *option(jm.European, vol=[0.2, -1]))
    assert all(np.isnan(leaf).tolist() == [False, True] for leaf in jax.tree.leaves(result))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: jm.price(PUT[1], PUT[0], PUT[2]), TypeError, "contract must be European or"),
        (lambda: jm.price(*PUT[:2], 0.2), TypeError, "model must be"),
        (lambda: jm.price(*PUT, accuracy="best"), ValueError, "'fast', 'standard' or 'high'"),
        (lambda: jm.price(*PUT, method="collocation"), TypeError, "jaxmellin.methods"),
        (lambda: jm.price(*changed(PUT, is_call=-1)), TypeError, "is_call must be boolean"),
        (lambda: jm.price(*changed(PUT, spot="100")), TypeError, "spot must hold real numbers"),
        (lambda: jm.price(*changed(PUT, expiry=date(2030, 1, 1))), TypeError, "not date; .* years"),
        (
            lambda: jm.price(PUT[0], jm.Market(100, 0, jm.Dividends(0.5, 1)), PUT[2]),
            TypeError,
            "not Dividends; .* dividends=",
        ),
        (lambda: jm.price(*changed(PUT, spot=[100.0, None])), TypeError, "not NoneType"),
        (lambda: jm.price(*changed(PUT, vol=None)), TypeError, "vol must hold real numbers"),
        (
            lambda: jm.price(*changed(PUT, spot=[1, 2], vol=[1, 2, 3])),
            ValueError,
            r"spot \(2,\), vol",
        ),
        (lambda: jm.exercise_boundary(*option(jm.European)), TypeError, "Bermudan and Perpetual"),
        (
            lambda: jm.price(*option(jm.European), method=jm.methods.Collocation()),
            TypeError,
            "None",
        ),
        (lambda: jm.methods.Collocation(nodes=1), ValueError, "nodes must be from 2 to 64"),
        (lambda: jm.methods.Collocation(steps=2.5), TypeError, "steps must be an integer"),
        (lambda: setattr(PUT[0], "strike", 1), FrozenInstanceError, "strike"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_import_is_light_and_float32_warns_once():
    code = """
import sys, warnings, jax, numpy as np, jaxmellin as jm
assert not jax.config.jax_enable_x64
assert not {"polars", "typer", "rich", "matplotlib", "QuantLib"} & set(sys.modules)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    for strike in (100.0, np.float64(100), np.float64(90)):
        call = jm.European(strike, 1.0, True)
        value = jm.price(call, jm.Market(100.0, 0.05), jm.BlackScholes(0.2))
        print(value.dtype, len(caught))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["float32", "0", "float32", "1", "float32", "1"]


@pytest.mark.parametrize("spot", [100.0, np.array([[90.0], [110.0]])])
def test_a_batch_large_enough_to_be_sliced(spot):
    strike = np.linspace(50, 150, 300_007)
    contract, market, model = option(jm.European, strike=strike, spot=spot)
    few = changed((contract, market, model), strike=strike[::-1000])
    assert_close(jm.price(contract, market, model)[..., ::-1000], called(jm.price, *few), 1e-12)
    slope = jax.grad(lambda k: jm.price(jm.European(k, 1.0, False), market, model).sum())(strike)
    digital = called(jm.price, jm.Digital(**vars(few[0])), market, model)
    assert_close(slope[::-1000], np.atleast_2d(digital).sum(axis=0), atol=1e-12)
