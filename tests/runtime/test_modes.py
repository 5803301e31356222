"""Every way of calling, and every mode of JAX. All tests run with rank promotion set to raise."""

from functools import partial

import jax
import numpy as np
import pytest

import jaxmellin as jm
from benchmarks.workloads import heston_surface, negative_book, standard_book
from jaxmellin.runtime import contexts
from tests.support import assert_close, called, changed, option


def test_direct_jit_and_vmap_agree_with_one_boundary_or_two():
    book = jax.tree.map(np.append, standard_book(5000), negative_book(3))
    expected = called(jm.price, *book)
    assert_close(jax.vmap(jm.price)(*book), expected, atol=1e-12)
    traced = jax.jit(jax.vmap(jm.price)).trace(*book)
    assert_close(traced.lower().compile()(*book), expected, atol=1e-10)
    assert "callback" not in traced.lower().as_text()


def test_nested_vmap_on_any_axis():
    def price(strike, vol):
        return jm.price(
            jm.European(strike, [[0.5], [1.0]], True), jm.Market(100, 0.05), jm.BlackScholes(vol)
        )

    strike, vol = np.linspace(80, 120, 12).reshape(3, 4), np.r_[0.1, 0.2, 0.3, 0.4, 0.5]
    mapped = jax.vmap(jax.vmap(price, (1, None)), (None, 0))
    expected = np.array([[price(column, each) for column in strike.T] for each in vol])
    for function in (mapped, jax.jit(mapped)):
        assert_close(function(strike, vol), expected, atol=1e-12)


def test_rank_promotion_raise():
    chain = option(jm.American, strike=[90.0, 100.0], expiry=[[0.5], [1.0]])
    with jax.numpy_rank_promotion("raise"):
        assert_close(called(jm.greeks, *chain).price[1, 1], 6.0904, atol=1e-4)


def test_debug_nans_sees_bad_rows_alone():
    book, surface = standard_book(5000), heston_surface()
    european = jm.European(**vars(book.contract)), *book[1:]
    with jax.debug_nans(True):
        values = [jm.greeks(*book).gamma, jm.price(*surface), jm.price(*option(jm.American))]
        values.append(jm.implied_vol(*option(jm.European)[:2], [5.0, 6.0]).vol)
        values.append(jax.grad(lambda model: jm.price(*european[:2], model).sum())(book.model).vol)
        assert all(np.isfinite(x).all() for x in values)
        with pytest.raises(FloatingPointError):
            jm.price(*changed(book, vol=np.append(book.model.vol[:-1], -1)))


@pytest.mark.slow
def test_disable_jit():
    puts = option(jm.American, strike=[90.0, 100.0])
    fast = partial(jm.price, accuracy="fast", method=jm.methods.Collocation())  # all in float64
    expected = called(fast, *puts)
    with jax.disable_jit():
        assert_close(fast(*puts), expected, atol=1e-9)
        assert_close(jm.price(*option(jm.European, is_call=True)), 10.4505835722, atol=1e-9)


def test_arrays_on_the_device_pass_a_transfer_guard():
    nouns = jax.device_put(option(jm.European, strike=np.full(9000, 100.0), is_call=True))
    with jax.transfer_guard("disallow"):
        values = jm.price(*nouns)
    assert_close(values, 10.4505835722, atol=1e-9)


def test_contexts_hold_in_worker_threads():
    seen = []

    def look(_):
        seen.append(
            [contexts.current(n) for n in ("enable_x64", "numpy_rank_promotion", "debug_nans")]
        )

    with jax.enable_x64(False), jax.numpy_rank_promotion("warn"), jax.debug_nans(True):
        contexts.side_by_side(look, range(4), threads=2)
    assert seen == [[False, "warn", True]] * 4
