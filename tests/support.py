"""Helpers for the tests."""

import contextlib
import dataclasses
from pathlib import Path

import jax
import numpy as np
import polars as pl
import pytest

import jaxmellin as jm

ROOT = Path(__file__).parents[1]
DAX = ROOT / "examples" / "dax.csv"


def published(name):
    frame = pl.read_csv(ROOT / "tests" / "published" / f"{name}.csv", infer_schema_length=None)
    return {column.name: column.to_numpy() for column in frame}


def vendor_file(folder, name):
    """A real download. Vendors' data can't be shipped, so a test that needs it may skip."""
    path = ROOT.parent / "shared" / folder / name
    if not path.exists():
        pytest.skip(f"the vendor's file {name} is not here")
    return path


def called(verb, *nouns, **options):
    """A verb's results as NumPy arrays, whose arithmetic compiles nothing."""
    return jax.tree.map(np.asarray, verb(*nouns, **options))


def single(tree):
    """The same numbers in float32."""
    return jax.tree.map(lambda x: x if np.asarray(x).dtype == bool else np.float32(x), tree)


def with_dividends(nouns, times, amounts):
    return changed(nouns, dividends=jm.Dividends(np.array(times, float), np.array(amounts, float)))


@contextlib.contextmanager
def compilations():
    """A list that gets an entry for each program that XLA compiles."""
    seen = []

    def listen(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def option(kind, *, spot=100.0, strike=100.0, expiry=1.0, is_call=False, rate=0.05, q=0.0, vol=0.2):
    """The three nouns of a Black-Scholes option."""
    spot, strike, expiry, rate, q, vol = (
        np.asarray(x, float) for x in (spot, strike, expiry, rate, q, vol)
    )
    terms = (strike,) if kind is jm.Perpetual else (strike, expiry)
    return kind(*terms, np.asarray(is_call)), jm.Market(spot, rate, q), jm.BlackScholes(vol)


def changed(nouns, **values):
    """The nouns with some fields replaced."""
    return tuple(
        dataclasses.replace(noun, **{k: v for k, v in values.items() if hasattr(noun, k)})
        for noun in nouns
    )


def difference(function, nouns, name, step):
    """The central difference of `function(*nouns)` in one field."""
    value = next(getattr(noun, name) for noun in nouns if hasattr(noun, name))
    up, down = (function(*changed(nouns, **{name: value + h})) for h in (step, -step))
    return (up - down) / (2 * step)


def payoff(contract, market):
    return np.maximum(np.where(contract.is_call, 1, -1) * (market.spot - contract.strike), 0)


def assert_close(actual, expected, atol=0.0, rtol=0.0):
    np.testing.assert_allclose(actual, expected, atol=atol, rtol=rtol, equal_nan=False)


def assert_finite(tree):
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree))


def from_table(t, model, kind=jm.European, **overrides):
    """The three nouns of a published table's rows."""
    t = t | overrides
    if "type" in t:
        t["is_call"] = t["type"] == "call"

    def build(noun):
        values = {f.name: np.asarray(t[f.name]) for f in dataclasses.fields(noun) if f.name in t}
        return noun(**{n: v if n == "is_call" else v.astype(float) for n, v in values.items()})

    return build(kind), build(jm.Market), build(model)


def dax():
    """The arguments of `calibrate` after the start."""
    t = {column.name: column.to_numpy() for column in pl.read_csv(DAX)}
    return (
        jm.European(t["strike"], t["expiry"], True),
        jm.Market(4468.17, t["rate"]),
        t["implied_vol"],
    )


def squares(fit):
    """The sum of squared errors in vol points, as published."""
    return 1e4 * float((fit.residuals**2).sum())
