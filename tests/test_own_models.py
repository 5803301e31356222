"""A user's model with lists and a numerical log moment, which an installed package offers."""

import importlib
import json
import re
import sys
import warnings

import jax
import numpy as np
import pytest

import jaxmellin as jm
from tests.support import ROOT, assert_close, called

MARKET = jm.Market(100.0, 0.05)
MANUAL = (ROOT / "docs" / "guides" / "add-a-model.md").read_text()
SOURCE = re.search(r"```python\n([^`]*class SeasonalHeston.*?)```", MANUAL, re.S)[1]


@pytest.fixture(scope="module")
def seasonal(tmp_path_factory):
    """The manual's model, installed with the manual's entry point beside one that must not load."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "my_models.py").write_text(SOURCE)
    (folder / "never.py").write_text("raise SystemExit")
    (about := folder / "my_models-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: my-models\nVersion: 1\n")
    group, name, value = re.search(r'points."(.*)"]\n(.*) = "(.*)"', MANUAL).groups()
    others = (
        "never = never:Model\nheston = never:Model\nnumber = math:pi\ngone = no_such_module:Model"
    )
    (about / "entry_points.txt").write_text(f"[{group}]\n{name} = {value}\n{others}\n")
    with pytest.MonkeyPatch.context() as patch, jax.numpy_dtype_promotion("standard"):
        patch.syspath_prepend(folder)
        with jax.numpy_rank_promotion("allow"):
            yield importlib.import_module("my_models").SeasonalHeston
    del sys.modules["my_models"]


def test_its_prices_and_greeks_are_hestons_when_the_seasons_are_flat(seasonal):
    option = jm.European(np.array([90.0, 100, 110]), 1.0, True)
    found = called(jm.greeks, option, MARKET, seasonal(0.04, 0.5, -0.6, [0.05, 0.0]))
    expected = called(jm.greeks, option, MARKET, jm.Heston(0.04, 2.0, 0.05, 0.5, -0.6))
    for name in ("price", "delta", "gamma", "vega"):
        assert_close(getattr(found, name), getattr(expected, name), atol=1e-5)
    assert_close(found.model.levels[:, 0], expected.model.theta, atol=1e-4)


@pytest.mark.sweep
def test_it_is_fitted_saved_and_named(seasonal, run, tmp_path):
    expiry, true = np.repeat([0.25, 0.5, 1.0], 5), seasonal(0.04, 0.5, -0.6, [0.05, 0.02])
    strike = np.tile(np.linspace(85, 115, 5), 3)
    vols = np.asarray(jm.model_vol(jm.European(strike, expiry, True), MARKET, true))
    table = np.column_stack([strike, expiry, vols])
    np.savetxt(
        chain := tmp_path / "c.csv", table, delimiter=",", header="strike,expiry,vol", comments=""
    )
    flags = "--spot", 100, "--rate", 0.05, "--model", "seasonal-heston", "-o", tmp_path / "fit.json"
    assert run("calibrate", chain, *flags).code == 0
    fit = jm.load_fit(tmp_path / "fit.json")
    assert isinstance(fit.model, seasonal)
    assert_close(fit.model.levels, true.levels, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("os", "needs that package to be installed"),
        ("never:Model", "seasonal-heston, or a sum"),
        ("number", "math:pi, which is no subclass of Model"),
        ("gone", "could not be loaded from no_such_module"),
    ],
)
def test_a_fit_imports_only_the_entry_point_that_it_names(seasonal, tmp_path, name, said):
    sample = ROOT / "tests" / "formats" / "fit-2.json"
    assert isinstance(jm.load_fit(sample).model, jm.Model)
    (path := tmp_path / "fit.json").write_text(
        json.dumps(json.loads(sample.read_text()) | {"model": name})
    )
    with pytest.raises(ValueError, match=said):
        jm.load_fit(path)
    assert "never" not in sys.modules


def test_a_model_that_does_not_say_what_its_vol_is_gets_a_warning():
    class Clone(jm.Model):
        variance: float = jm.parameter(0, typical=0.04)

        def log_moment(self, z, expiry):
            return z * (z - 1) * (self.variance * expiry / 2).astype(z.dtype)

    with pytest.raises(
        RuntimeWarning, match="move its first field, variance; define its shift_vol"
    ):
        jm.greeks(jm.European(100.0, 1.0, True), MARKET, jm.BlackScholes(0.1) + Clone(0.04))


class OwnMerton(jm.Model):
    vol: float = jm.parameter(low=0, typical=0.2)
    rate_of_jumps: float = jm.parameter(low=0, typical=0.5)
    mean: float = jm.parameter(typical=-0.05)
    spread: float = jm.parameter(low=0, typical=0.1)

    def log_moment(self, z, expiry):
        def exponent(z):
            jump = jax.numpy.exp(self.mean * z + (self.spread * z) ** 2 / 2)
            return (self.vol * z) ** 2 / 2 + self.rate_of_jumps * (jump - 1)

        return expiry * (exponent(z) - z * exponent(1))


def test_a_transform_that_dies_and_revives_is_right_or_has_a_status():
    """Many jumps of about one size. The first row's price is that of Merton's Poisson series."""
    lows, highs = np.log([70, 0.1, 0.02, 0.5, 0.05, 0.003]), np.log([130, 3, 0.3, 15, 0.3, 0.1])
    drawn = np.exp(np.random.default_rng(0).uniform(lows, highs, (200, 6)))
    strike, expiry, vol, rate, fall, spread = np.vstack([[90, 2, 0.05, 3, 0.2, 0.01], drawn]).T
    puts, parameters = jm.European(strike, expiry, False), (vol, rate, -fall, spread)
    with jax.numpy_dtype_promotion("standard"), warnings.catch_warnings(action="ignore"):
        found = called(jm.price, puts, MARKET, OwnMerton(*parameters))
    priced = ~np.isnan(found)
    assert priced.mean() > 0.95
    assert_close(found[0], 9.626267, atol=1e-6)
    assert_close(
        found[priced], called(jm.price, puts, MARKET, jm.Merton(*parameters))[priced], 1e-6
    )
