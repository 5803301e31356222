"""Run by `test_devices.py`, in a process that has three CPU devices."""

import contextlib
from functools import partial

import jax
import numpy as np
import pytest

import jaxmellin as jm
from benchmarks.workloads import chain, standard_book
from tests.support import assert_close, option


def main():
    jax.config.update("jax_enable_x64", True)
    assert jax.local_device_count() == 3

    book = chain()
    spread = jm.price(*book, devices="all")
    assert len(spread.sharding.device_set) == 3
    assert_close(spread, jm.price(*book), atol=1e-12)

    for rows in (1, 2, 100):
        american, market, model = standard_book(rows)
        nouns = jm.European(**vars(american)), market, model
        greeks = jm.greeks(*nouns)
        jax.tree.map(
            lambda a, b: assert_close(a, b, 1e-12), jm.greeks(*nouns, devices="all"), greeks
        )
        quantity = np.linspace(-3, 5, rows)
        totals = jm.portfolio(*nouns, quantity)
        jax.tree.map(lambda a, b, n=quantity: assert_close(a, n @ b, 1e-9), totals, greeks)

    slope = jax.grad(lambda m: jm.price(*nouns[:2], m, devices=jax.devices()[1:]).sum())(model)
    assert_close(slope.vol, greeks.vega, atol=1e-11)
    contract, market, model = option(jm.European, strike=[90, 100, 110, 120])
    price = jm.price(contract, market, model)
    assert_close(jm.implied_vol(contract, market, price, devices="all").vol, 0.2, atol=1e-13)

    bad = option(jm.European, vol=[0.2, -1.0])
    with pytest.warns(RuntimeWarning, match="vol = -1"):
        assert np.isnan(jm.portfolio(*bad).price)
    assert_close(jm.portfolio(*bad, [2, 0]).price, 2 * price[1], atol=1e-12)


def meshes():
    """Sharded inputs, `jax.set_mesh` and a user's own `shard_map`, with either type of axis."""
    strike = np.linspace(80, 120, 300)

    def price(strike, kind=jm.European):
        return jm.price(kind(strike, 1.0, False), jm.Market(100.0, 0.05), jm.BlackScholes(0.2))

    def total(strike):
        return price(strike).sum()

    expected, slope, rows = (
        np.asarray(price(strike)),
        np.asarray(jax.grad(total)(strike)),
        jax.P("x"),
    )
    for kind in (jax.sharding.AxisType.Auto, jax.sharding.AxisType.Explicit):
        mesh = jax.make_mesh((3,), ("x",), (kind,))
        sharded = jax.device_put(strike, jax.NamedSharding(mesh, rows))
        own = jax.shard_map(price, mesh=mesh, in_specs=rows, out_specs=rows)
        assert price(sharded).sharding == sharded.sharding
        for context in (contextlib.nullcontext, jax.set_mesh):
            with context(mesh):
                for function in (price, jax.jit(price), own, jax.jit(own)):
                    assert_close(function(sharded), expected, atol=1e-12)
                assert_close(price(strike), expected, atol=1e-12)
                assert_close(jax.jit(jax.grad(total))(sharded), slope, atol=1e-12)
        with jax.set_mesh(mesh):  # without which JAX has no `grad` of a sum over an explicit axis
            assert_close(jax.grad(total)(sharded), slope, atol=1e-12)
    with jax.set_mesh(mesh):
        assert_close(jm.price(*option(jm.Perpetual)), 12.320033, atol=1e-6)  # a first compilation
        assert_close(jax.jit(jax.grad(lambda k: own(k).sum()))(sharded), slope, atol=1e-12)
        american = jax.shard_map(partial(price, kind=jm.American), in_specs=rows, out_specs=rows)
        assert_close(jax.jit(american)(sharded), price(strike, jm.American), atol=1e-10)


if __name__ == "__main__":
    main()
    meshes()
