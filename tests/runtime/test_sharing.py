"""Blocks and sharing must not change a value or a derivative."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmellin.runtime import devices
from jaxmellin.runtime.kernel import BlockSize, Kernel
from jaxmellin.runtime.rows import over_rows
from jaxmellin.runtime.sharing import Stages, map_shared, tiles
from tests.support import assert_close

STAGES = Stages(
    lambda a, b: jnp.stack([a * b, jnp.sin(a)]), lambda s, x: s[0] * x**2 + s[1], (16, 32)
)
KERNEL = Kernel(
    lambda a, b, x: [map_shared(STAGES, [a, b], x, x != 0)], 0, 1, BlockSize(128), (0, 1)
)


def in_blocks(*columns):
    return over_rows(KERNEL, columns, np.float64)[0]


@pytest.mark.parametrize(
    ("own", "rows"),
    [((), ()), ((301,), (301,)), ((), (300,)), ((131, 1), (3,)), ((3, 1, 2), (70, 1))],
)
def test_equals_plain_broadcasting(own, rows):
    random = np.random.default_rng(0)

    def plain(a, b, x):
        a, b, x = jnp.broadcast_arrays(a, b, x)
        return a * b * x**2 + jnp.sin(a)

    def results(function):
        gradient = jax.grad(lambda *args: jnp.cos(function(*args)).sum(), (0, 1, 2))
        return lambda *args: (function(*args), jax.jvp(gradient, args, args))

    # Few values, so that rows share which do not broadcast.
    a, b = random.integers(1, 5, size=(2, *own)) / 4
    args = (a, b, random.normal(size=rows))
    actual, expected = (jax.jit(results(f))(*args) for f in (in_blocks, plain))
    jax.tree.map(lambda x, y: assert_close(x, y, atol=1e-9), actual, expected)
    assert_close(in_blocks(*args), expected[0], atol=1e-12)


@pytest.mark.parametrize("rows", [1, 127, 129, 4001])
def test_cores_share_out_rows_that_do_not_divide(rows, monkeypatch):
    monkeypatch.setattr(devices, "cores", lambda: 3)
    a, x = np.arange(rows)[:, None] / rows, np.r_[1.0, 2]
    assert_close(in_blocks(a, 2.0, x), 2 * a * x**2 + np.sin(a), atol=1e-13)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_tiles_hold_each_large_group_once_and_in_order(dtype):
    random = np.random.default_rng(1)
    key = random.permutation(np.repeat([0.5, 1, 2, 3], [3, 4, 33, 60])).astype(dtype)
    x = random.normal(size=100).astype(dtype)
    order, lengths = map(np.asarray, jax.jit(tiles, static_argnums=(2, 3))([key], x, 4, 32))
    found = [order[place : place + lengths[place]] for place in np.flatnonzero(lengths)]
    assert sorted(map(len, found)) == [4, 16, 17, 30, 30]
    assert sorted(np.concatenate(found)) == list(np.flatnonzero(key >= 1))
    assert all(len(set(key[tile])) == 1 and (np.diff(x[tile]) > 0).all() for tile in found)
