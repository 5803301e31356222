import io
import json
import re

import jax
import numpy as np
import polars as pl
import pytest

import jaxmellin as jm
from tests.support import DAX, ROOT, assert_close, called, dax, vendor_file

MARKET = jm.Market(100.0, 0.02, 0.02)
FAST, SLOW = jm.Heston(0.02, 8.0, 0.015, 1.0, -0.7), jm.Heston(0.015, 0.6, 0.04, 0.3, -0.5)


def surface(model):
    expiry, deviations = np.geomspace(0.05, 4, 8)[:, None], np.linspace(-2.5, 2, 13)
    contract = jm.European(100 * np.exp(0.2 * deviations * expiry**0.5), expiry, deviations > 0)
    price = called(jm.price, contract, MARKET, model)
    return contract, MARKET, called(jm.implied_vol, contract, MARKET, price).vol


@pytest.mark.sweep
def test_two_factors_are_recovered_with_the_faster_first():
    quotes = surface(SLOW + FAST)
    for start in (jm.Heston + jm.Heston, SLOW + FAST):
        fit = jm.calibrate(start, *quotes)
        assert fit.converged
        assert_close(jax.tree.leaves(fit.model), jax.tree.leaves(FAST + SLOW), rtol=1e-3)


@pytest.mark.slow
def test_constraints_address_a_part():
    kind = jm.Heston + jm.Heston
    limits = {"fixed": {"heston2.kappa": 0.5}, "bounds": {"heston1.rho": (-0.3, None)}}
    fit = jm.calibrate(kind, *dax(), feller=True, **limits)
    first, second = fit.model.parts
    assert second.kappa == 0.5 and fit.standard_errors.parts[1].kappa == 0 and first.rho >= -0.3
    assert fit.feller and all(2 * x.kappa * x.theta >= x.xi**2 for x in fit.model.parts)
    with pytest.raises(ValueError, match="name one, as heston1_kappa or heston2_kappa"):
        jm.calibrate(kind, *dax(), fixed={"kappa": 2.0})


@pytest.mark.slow
def test_a_sum_fits_no_worse_than_its_part():
    kind = jm.Heston + jm.Heston
    assert jm.calibrate(kind, *dax()).rmse <= (177.24 / 104) ** 0.5 / 100
    assert jm.calibrate(kind, *surface(FAST)).rmse < 1e-5


def test_what_the_quotes_cannot_identify_has_a_large_error():
    fit = jm.calibrate(jm.BlackScholes + jm.BlackScholes, *dax())
    assert fit.converged
    assert_close(np.hypot(*jax.tree.leaves(fit.model)), dax()[2].mean(), rtol=2e-3)
    assert max(jax.tree.leaves(fit.standard_errors)) > 1


@pytest.mark.sweep
def test_a_real_surface():
    chain = jm.read_chain(vendor_file("chains", "cboe_modern_spx_2023-09-14.csv"))
    quotes = chain.contract, chain.market, chain.vols
    fit = jm.calibrate(jm.Heston + jm.Bates, *quotes, weights=chain.weights)
    assert fit.converged and fit.rmse < 0.0023


@pytest.mark.slow
def test_the_command_compares_and_saves_the_best(run, tmp_path):
    fit, report = tmp_path / "fit.json", tmp_path / "fit.html"
    models = "--model", "black-scholes", "--model", "heston+heston"
    result = run(
        "calibrate", DAX, *models, "--fix", "heston2.kappa=1", "-o", fit, "--report", report
    )
    assert result.code == 0 and f"heston+heston fits best, and is saved in {fit}" in result.out
    assert re.search(r"\nheston\+heston +[\d.]+ .* 9 .*\nblack-scholes .* 1 ", result.out)
    saved = json.loads(fit.read_text())
    assert saved["model"] == "heston+heston" and saved["parameters"]["heston2_kappa"] == 1
    assert "black-scholes" in report.read_text()

    book = tmp_path / "book.csv"
    pl.read_csv(DAX).select("strike", "expiry").write_csv(book)
    priced = run("price", book, "--fit", fit, "--type", "call", "--style", "european")
    contract, _, vols = dax()
    prices = pl.read_csv(io.StringIO(priced.out))["price"].to_numpy()
    found = called(jm.implied_vol, contract, jm.load_fit(fit).market(contract.expiry), prices).vol
    assert_close(np.sqrt(((found - vols) ** 2).mean()), saved["rmse"], rtol=1e-6)


def test_a_saved_sum_opens():
    path = ROOT / "tests" / "formats" / "fit-1-sum.json"
    model = jm.load_fit(path).model
    assert [*map(type, model.parts)] == [jm.Heston, jm.Kou]
    assert jax.tree.leaves(model) == [*json.loads(path.read_text())["parameters"].values()]
