"""One compilation serves every shape."""

import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmellin as jm
from tests.support import assert_close, called, compilations

MARKET, MODEL = jm.Market(100.0, 0.05), jm.BlackScholes(0.2)
HESTON = jm.Heston(0.04, 1.5, 0.05, 0.7, -0.7)
# Strikes and expiries. The first of each is the same.
TERMS = [
    (100.0, 1.0),
    (100, 1),
    ([100.0], np.float64(1)),
    ([100, 90.0, 110], [[1.0], [0.5]]),
    (np.linspace(100, 120, 5001), 1.0),
    (pd.Series([100.0, 95.0]), np.ones((3, 1, 1), int)),
    (jax.device_put(np.linspace(100, 80, 37)), (1.0,)),
]


@pytest.mark.parametrize(
    ("verb", "kind", "third"),
    [
        (jm.price, jm.European, MODEL),
        (jm.price, jm.American, MODEL),
        (jm.price, jm.European, HESTON),
        (jm.greeks, jm.American, MODEL),
        (jm.check, jm.American, MODEL),
        (jm.exercise_boundary, jm.American, MODEL),
        (jm.implied_vol, jm.European, 25.0),
    ],
)
def test_no_length_rank_or_mix_compiles_again(verb, kind, third):
    first = called(verb, kind([100.0, 101.0], 1.0, False), MARKET, third)
    verb(kind(100.0, 1.0, False), MARKET, third)  # other tests may have evicted the one-row program
    with compilations() as seen:
        for strike, expiry in TERMS:
            found = verb(kind(strike, expiry, False), MARKET, third)
            shape = np.broadcast_shapes(np.shape(strike), np.shape(expiry))
            for leaf, expected in zip(*map(jax.tree.leaves, (found, first)), strict=True):
                assert isinstance(leaf, jax.Array) and leaf.shape == shape
                assert leaf.dtype == expected.dtype
                assert_close(np.asarray(leaf).flat[0], expected[0], atol=1e-9)
        assert np.size(jax.tree.leaves(verb(kind([], 1.0, False), MARKET, third))[0]) == 0
    assert not seen


def test_nor_does_a_bad_row_a_schedule_or_a_portfolio():
    def paying(count):
        cash = jm.Dividends(np.full(count, 0.5), np.full(count, 7 / count))
        return jm.price(
            jm.European(100.0, 1.0, True), jm.Market(100, 0.06, 0, cash), jm.BlackScholes(0.3)
        )

    puts = jm.American([100.0, -1.0], 1.0, False)
    paying(1), jm.greeks(jm.American(100.0, 1.0, False), MARKET, MODEL)
    with compilations() as seen:
        assert_close([paying(count) for count in (2, 9, 32)], 11.106, atol=1e-3)
        assert_close(jm.portfolio(puts, MARKET, MODEL, [2, 0]).price, 2 * 6.0904, atol=1e-3)
        with pytest.warns(RuntimeWarning, match="strike = -1.0"):
            jm.greeks(puts, MARKET, MODEL)
    assert not seen


def test_nor_does_a_surface_of_another_size():
    def fitted(rows):
        calls = jm.European(np.linspace(80, 120, rows), 1.0, True)
        return float(jm.calibrate(jm.BlackScholes, calls, MARKET, 0.25).model.vol)

    fitted(3)
    with compilations() as seen:
        assert_close([fitted(rows) for rows in (1, 300, 20_000)], 0.25, atol=1e-9)
    assert not seen


def test_one_bad_option_is_explained():
    with pytest.warns(RuntimeWarning, match="strike = -1.0"):
        assert np.isnan(jm.price(jm.European(-1.0, 1.0, True), MARKET, MODEL))


def test_threads_that_start_together_compile_once():
    traces = []

    class Slow(jm.Digital):
        def __post_init__(self):
            if isinstance(self.strike, jax.core.Tracer):
                time.sleep(0.05)  # lets the other threads in
                traces.append(self)

    def delta(_):
        return jm.greeks(Slow(100.0, 1.0, True), MARKET, MODEL).price

    with compilations() as seen, ThreadPoolExecutor(4) as pool:
        assert_close(list(pool.map(delta, range(4))), 0.5323248, atol=1e-7)
    assert traces and len([about for about in seen if "jaxmellin" in str(about)]) <= 1
