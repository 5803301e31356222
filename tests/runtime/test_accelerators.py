"""All that can be checked of a GPU or TPU without one."""

import re
import subprocess
import warnings

import jax
import numpy as np
import pytest

import jaxmellin as jm
from benchmarks import accelerators
from benchmarks.reference import heston_prices
from benchmarks.workloads import (
    dividend_book,
    heston_surface,
    negative_book,
    standard_book,
    wide_heston,
)
from jaxmellin.runtime import blocks, devices
from tests.support import assert_close, assert_finite, called, dax, option, single, squares

CALLS = {
    "price": lambda: (jm.price, dividend_book(20_000)),
    "greeks": lambda: (jm.greeks, standard_book(20_000)),
    "heston": lambda: (jm.greeks, wide_heston(20_000)),
    "implied_vol": lambda: (jm.implied_vol, (*standard_book(20_000)[:2], np.full(20_000, 9.0))),
    "calibrate": lambda: (lambda c, m, v: jm.calibrate(jm.Heston, c, m, v).model.xi, dax()),
}


@pytest.mark.parametrize("name", CALLS)
def test_verbs_lower_for_gpus_and_tpus_in_float32(name):
    verb, arguments = CALLS[name]()
    with jax.enable_x64(False):
        export = jax.export.export(jax.jit(verb), platforms=["cuda", "tpu"])
        text = export(*single(arguments)).mlir_module()
    assert not re.search(r"stablehlo\.(custom_call|send|recv|infeed|outfeed)|callback", text)
    assert "f64" not in re.findall(r"[x<](f\d\d)\b", text)
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products or name not in ("heston", "calibrate")
    assert all("HIGHEST, HIGHEST" in product for product in products)
    assert not re.search(r"tensor<10x13x64x", text)  # a CPU's chunk
    if name == "greeks":
        assert "tensor<10x13x6672xf32>" in text
    if name == "heston":
        assert "stablehlo.sine" in text and "tensor<20000x16x" in text
        assert "stablehlo.sort" not in text


@pytest.mark.parametrize("book", [standard_book(600), heston_surface()], ids=["american", "heston"])
def test_an_accelerators_choices_give_the_same_values(book, monkeypatch):
    expected, wide = called(jm.price, *book), blocks.wide
    monkeypatch.setattr(
        blocks, "wide", type("Always", (), {"value": True, "__call__": lambda *_: wide(True)})()
    )
    assert_close(
        jax.jit(lambda model: jm.price(*book[:2], model))(book.model), expected, atol=1e-10
    )


@pytest.fixture
def resident(monkeypatch):
    """Arrays pass for an accelerator's. Gives the sizes of those that NumPy then reads."""
    monkeypatch.setattr(devices, "_HOST", "elsewhere")
    read, asarray = [], np.asarray

    def spy(x, *more, **keywords):  # on a CPU, JAX's guard does not count this as a transfer
        if isinstance(x, jax.Array) and not isinstance(x, jax.core.Tracer):
            read.append(x.size)
        return asarray(x, *more, **keywords)

    monkeypatch.setattr(np, "asarray", spy)
    return read


def implied(contract, market, _):
    return jm.implied_vol(contract, market, 9.0, accuracy="fast")


@pytest.mark.parametrize(
    ("verb", "book"),
    [
        (jm.price, standard_book(5000)),
        (jm.price, dividend_book(20)),
        (jm.price, heston_surface()),
        (jm.greeks, option(jm.European, strike=[[90], [110]], vol=[0.1, 0.2, 0.3])),
        (jm.portfolio, option(jm.European, strike=[90, 110])),
        (jm.check, option(jm.European, vol=[0.2, -1])),
        (implied, option(jm.European, strike=[95, 105])),
    ],
)
def test_arrays_on_a_device_stay_there(verb, book, request):
    expected, there = called(verb, *book), jax.device_put(book)
    read = request.getfixturevalue("resident")
    with jax.transfer_guard("disallow"):
        found = verb(*there)
    assert read in ([], [1])
    jax.tree.map(lambda a, b: assert_close(a, b, atol=1e-11), jax.device_get(found), expected)


def test_a_bad_row_on_a_device_is_named(resident):
    book = jax.device_put(option(jm.European, vol=[0.2, -1, -2]))
    with jax.transfer_guard("disallow"), pytest.warns(RuntimeWarning, match="2 of 3.*vol = -1"):
        jm.price(*book)
    assert set(resident) <= {1}


@pytest.mark.sweep
@pytest.mark.parametrize("book", [dividend_book(140), negative_book(64)], ids=["cash", "double"])
def test_gamma_on_the_grid_in_float32(book):
    """It matters where it is over a tenth of a usual one at the money."""
    expected = called(jm.greeks, *book).gamma
    with jax.enable_x64(False):
        gamma = called(jm.greeks, *single(book)).gamma
    assert_close(gamma, expected, rtol=0.01, atol=2e-4)
    assert_close(gamma[expected > 2e-3], expected[expected > 2e-3], rtol=0.01)


def test_float32_on_the_standard_book():
    book = standard_book(4096, seed=9)
    expected = called(jm.price, *book)
    with jax.enable_x64(False):
        greeks = called(jm.greeks, *single(book))
    assert greeks.price.dtype == np.float32
    assert_close(greeks.price, expected, atol=2e-3)
    assert_finite(greeks)


@pytest.mark.sweep
def test_float32_with_dividends_and_implied_vols():
    book = dividend_book(140)
    expected = called(jm.price, *book)
    with jax.enable_x64(False), warnings.catch_warnings(action="ignore"):
        assert_close(jm.price(*single(book)), expected, atol=2e-3)
        book = standard_book(512, seed=10)
        greeks = called(jm.greeks, *single(book))
        vol = jm.implied_vol(*single(book[:2]), greeks.price, accuracy="fast").vol
    assert_close((np.asarray(vol) - book.model.vol)[greeks.vega > 1], 0, atol=1e-3)


@pytest.mark.sweep
def test_float32_on_the_wide_heston_workload():
    book = wide_heston(1200, seed=11)
    kept = np.flatnonzero((book.contract.expiry < 5) & (book.model.xi < 1.5))[:512]
    book = jax.tree.map(lambda x: x[kept] if np.ndim(x) else x, book)
    with jax.enable_x64(False):
        greeks = called(jm.greeks, *single(book))
    assert_close(greeks.price.ravel(), heston_prices(book), atol=2e-3, rtol=1e-6)
    assert_finite(greeks)


@pytest.mark.sweep
def test_float32_fits_the_dax_surface():
    with jax.enable_x64(False):
        fit = jm.calibrate(jm.Heston, *single(dax()))
    assert fit.converged and fit.rmse.dtype == np.float32 and squares(fit) < 1.001 * 177.233
    assert_close(jax.tree.leaves(fit.model), [0.19566, 15.663, 0.07459, 3.3619, -0.5115], rtol=0.01)


def test_the_tpu_is_skipped_aloud_only_when_its_compiler_is_missing(monkeypatch, capsys):
    def refused(platform):
        raise subprocess.CalledProcessError(1, "pip")

    monkeypatch.setattr(accelerators, "without_network", lambda: ["unshare", "-n"])
    monkeypatch.setattr(accelerators, "installed", lambda platform: None)
    assert accelerators.platforms() == {"cuda": [], "tpu": ["unshare", "-n"]}
    assert not capsys.readouterr().out

    monkeypatch.setattr(accelerators, "installed", refused)
    assert accelerators.platforms() == {"cuda": []}
    assert "could not install libtpu" in capsys.readouterr().out
    with pytest.raises(subprocess.CalledProcessError):  # CUDA's compiler is never optional.
        accelerators.main([])
