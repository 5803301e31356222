"""Every entry of the table keeps the conventions.

An entry is a row of the table with one of its contracts, methods, kinds of model and markets. The
first entry of each engine runs under `make test-slow`, and the others with `--all`.
"""

import dataclasses
import itertools
import warnings
from typing import NamedTuple

import jax
import numpy as np
import pytest

import jaxmellin as jm
from jaxmellin.engines.scope import Markets
from jaxmellin.engines.selection import row_for
from jaxmellin.engines.table import TABLE
from jaxmellin.kinds import Dates, Time
from jaxmellin.record import domains, fields, kinds_of
from jaxmellin.verbs.inputs import read
from tests.mixtures import SURFACE
from tests.support import assert_close, assert_finite, called, changed, single

TERMS = {
    "strike": np.array([104.0, 97.0]),
    "expiry": 0.2,
    "is_call": np.array([False, True]),
    "times": [0.05, 0.1, 0.15],
    "power": 1.02,
    "lower": 80.0,
    "upper": 130.0,
    "knocks_in": np.array([True, False]),
    "rebate": 1.0,
    "knocked": False,
    "past_count": 2.0,
    "past_mean": 101.0,
    "moneyness": np.array([1.04, 0.97]),
    "start": 0.07,
    "start_spot": None,
}
MODELS = jm.BlackScholes(0.4), jm.Heston(0.12, 2.0, 0.1, 0.6, -0.6), jm.Merton(0.35, 0.5, -0.1, 0.1)
MODELS += SURFACE, jm.RoughHeston(0.12, 2.0, 0.1, 0.4, -0.6, 0.2)
METHODS = None, *(getattr(jm.methods, name)() for name in jm.methods.__all__)
CURVE = jm.Curve([0.12, 1.0], [0.03, 0.05])
MARKETS = {
    "flat": jm.Market(100.0, 0.04, 0.0),
    "negative": jm.Market(100.0, -0.01, -0.04),
    "cash": jm.Market(100.0, 0.04, 0.01, jm.Dividends([0.08], [2.0])),
    "curves": jm.Market(100.0, CURVE, 0.01, jm.Dividends([0.08], fractions=[0.02])),
    "all": jm.Market(100.0, CURVE, 0.01, jm.Dividends([0.08], [2.0], [0.01])),
}
# A surface's engines pass the market on to the same few functions, whatever the contract.
UNDER_SURFACE = {
    jm.European: ("flat", "all"),
    jm.Digital: ("flat", "cash"),
    jm.Power: ("curves", "cash"),
    jm.American: ("flat", "all"),
    jm.Bermudan: ("flat",),
}


class Entry(NamedTuple):
    nouns: tuple
    method: object

    def run(self, verb, nouns):
        with warnings.catch_warnings(action="ignore"):
            return called(verb, *nouns, method=self.method)


def entries():
    """One for each distinct engine that the table builds. A model stands for its dynamics."""
    engines = set()
    for row in TABLE:
        for kind, method, model, name in itertools.product(row.contracts, METHODS, MODELS, MARKETS):
            # A row that serves a contract with its dates or without is given them under jumps.
            is_dated = row.dated or (row.dated is None and model is MODELS[2])
            terms = TERMS | {"times": None} if kind is jm.Barrier and not is_dated else TERMS
            nouns = kind(**{field: terms[field] for field in kinds_of(kind)}), MARKETS[name], model
            request = read(*nouns, "standard").request(type(model), "standard", method)
            is_lattice = kind is jm.American and method is None and model is MODELS[0]
            is_repeat = (name == "negative" and not is_lattice) or (name, row.markets) == (
                "curves",
                Markets.ANY,
            )
            # The Mellin engine treats these alike, whichever way it is asked for.
            is_repeat |= model is not MODELS[0] and method is not None
            is_repeat |= (
                model is not MODELS[1] and name in ("curves", "all") and row.need.is_met(jm.Heston)
            )
            is_repeat |= model is SURFACE and name not in UNDER_SURFACE.get(kind, ())
            if row_for(request) is row and not is_repeat:
                words = kind.__name__, type(model).__name__, name, method and type(method).__name__
                marks = [pytest.mark.sweep] * (row.build in engines)
                engines.add(row.build)
                yield pytest.param(
                    Entry(nouns, method), id="-".join(filter(None, words)), marks=marks
                )


ENTRIES = list(entries())


def test_every_row_and_contract_has_an_entry():
    nouns = [each.values[0] for each in ENTRIES]
    requests = [read(*n, "standard").request(type(n[2]), "standard", method) for n, method in nouns]
    walked = {(TABLE.index(row_for(request)), request.contract) for request in requests}
    assert walked == {(k, kind) for k, row in enumerate(TABLE) for kind in row.contracts}


@pytest.mark.slow
@pytest.mark.parametrize("entry", ENTRIES)
def test_conventions(entry):
    good = entry.run(jm.greeks, entry.nouns)
    assert_finite(good)
    a_bad_row_spoils_no_other(entry, good)
    limits_are_values(entry)
    gradients_agree_with_bumps(entry, good)
    narrow = entry.run(jm.price, single(entry.nouns))
    assert narrow.dtype == np.float32
    assert_close(narrow, good.price, atol=1e-3)


def numbers(nouns):
    """Each field that is a plain number or an array of them, with its kind."""
    every = [(n, k, getattr(noun, n)) for noun in nouns for n, k in domains(type(noun)).items()]
    return [each for each in every if not isinstance(each[2], jm.Curve | None)]


def a_bad_row_spoils_no_other(entry, good):
    """The call's row is spoilt by each field in turn."""
    for name, _, value in numbers(entry.nouns):
        prices = entry.run(
            jm.price, spoilt := changed(entry.nouns, **{name: np.array([1, np.nan]) * value})
        )
        assert_close(prices[0], good.price[0], atol=1e-7)
        assert np.isnan(prices[1]), name
    for found, expected in zip(
        *map(jax.tree.leaves, (entry.run(jm.greeks, spoilt), good)), strict=True
    ):
        assert_close(found[0], expected[0], atol=1e-7, rtol=1e-7)
        assert np.isnan(found[1])


def limits_are_values(entry):
    """With a field or all the variance at 0, the Greeks are finite and the price is continuous."""
    contract, market, model = entry.nouns
    limits = [
        {name: 1} for name, kind, _ in numbers([contract, market]) if kind.unit and name != "upper"
    ]
    limits = [x | {"start": 1} if "expiry" in x else x for x in limits]  # which cannot be later
    variance = {"variances": 1} if model is SURFACE else type(model)._fit.variance_powers
    for powers in [*limits, variance]:
        values = {n: x for noun in entry.nouns for n, x in fields(noun).items() if n in powers}
        at, beside = (
            changed(entry.nouns, **{n: x * scale ** powers[n] for n, x in values.items()})
            for scale in (0.0, 1e-12)
        )
        found, expected = entry.run(jm.greeks, at), entry.run(jm.price, beside)
        assert all(np.isfinite(x).all() for x in jax.tree.leaves(found)), powers
        covered = np.isfinite(expected)  # a method's range can end just short of the limit
        assert_close(found.price[covered], expected[covered], atol=2e-3)


def later(nouns, years):
    """The nouns after some time has passed, along the curves' own forward rates."""

    def moved(value, kind):
        if isinstance(value, jm.Curve):
            times, values = np.asarray(value.times), np.asarray(value.values)
            return jm.Curve(times - years, (times * values - years * values[0]) / (times - years))
        if isinstance(value, jm.Dividends):
            return dataclasses.replace(value, times=np.asarray(value.times) - years)
        is_time = isinstance(kind, Time | Dates) and value is not None
        return np.asarray(value) - years if is_time else value

    return [
        type(noun)(**{n: moved(getattr(noun, n), k) for n, k in kinds_of(type(noun)).items()})
        for noun in nouns
    ]


def gradients_agree_with_bumps(entry, good):
    def bumped(name, step):
        value = next(getattr(noun, name) for noun in entry.nouns if hasattr(noun, name))
        if isinstance(value, jm.Curve):
            return changed(entry.nouns, **{name: jm.Curve(value.times, np.add(value.values, step))})
        return changed(entry.nouns, **{name: value + step})

    slopes = {"spot": good.delta, "rate": good.rho, "time": good.theta}
    slopes |= {name: getattr(good.model, name) for name in domains(type(good.model))}
    if entry.nouns[1].dividend_yield:  # at 0 a call has a kink
        slopes["dividend_yield"] = good.dividend_rho
    for name, slope in slopes.items():
        step = {"spot": 1.0, "kappa": 0.05, "xi": 0.01, "rho": 0.01}.get(name, 2e-3)
        up, down = (
            entry.run(jm.price, later(entry.nouns, h) if name == "time" else bumped(name, h))
            for h in (step, -step)
        )
        expected = (up - down) / (2 * step)
        np.testing.assert_allclose(
            slope, expected, atol=0.01 * abs(expected).max() + 1e-9, err_msg=name
        )
        if name == "spot" and not isinstance(entry.method, jm.methods.Binomial):  # which is jagged
            assert_close(good.gamma, (up + down - 2 * good.price) / step**2, rtol=0.03, atol=1e-5)
