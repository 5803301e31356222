"""Fits to quotes that can be exercised early."""

import io

import numpy as np
import polars as pl
import pytest

import jaxmellin as jm
from tests.support import ROOT, assert_close, called

TRUTH, MARKET = jm.Heston(0.05, 2.0, 0.07, 0.7, -0.65), jm.Market(100.0, 0.06, 0.01)
CHAIN, BOOK = (ROOT / "examples" / f"acme_{name}.csv" for name in ("chain", "book"))


def misses(model):
    return abs(np.array(list(vars(model).values())) / list(vars(TRUTH).values()) - 1)


@pytest.mark.slow
def test_american_prices_give_the_parameters_back():
    expiry = np.array([[0.15], [0.25], [0.7], [1.0]])
    strike = 100 * np.exp(0.25 * np.sqrt(expiry) * np.linspace(-2, 1.5, 9))
    quoted = jm.American(strike, expiry, strike > 100)
    vols = called(jm.implied_vol, quoted, MARKET, jm.price(quoted, MARKET, TRUTH)).vol
    fit = jm.calibrate(jm.Heston, quoted, MARKET, vols)
    assert fit.converged and fit.rmse < 1e-6 and misses(fit.model).max() < 1e-4
    guessed = jm.calibrate(jm.Heston, jm.European(**vars(quoted)), MARKET, vols)
    assert misses(guessed.model).max() > 5e-3
    with pytest.raises(TypeError, match="at most one stochastic variance"):
        jm.calibrate(jm.Heston + jm.Heston, quoted, MARKET, vols)


@pytest.mark.slow
def test_from_a_chain_to_a_fit_to_an_american_book(run, tmp_path):
    fitted = run("calibrate", CHAIN, "-o", tmp_path / "fit.json")
    assert "converged" in fitted.out and "from Black-Scholes" not in fitted.err
    assert misses(jm.load_fit(tmp_path / "fit.json").model).max() < 0.03
    table = pl.read_csv(io.StringIO(run("price", BOOK, "--fit", tmp_path / "fit.json").out))
    years = (
        table["expiry"].str.to_date() - pl.Series(["2026-01-02"]).str.to_date()
    ).dt.total_days()
    calls = (table["type"] == "call").to_numpy()
    contract = jm.American(table["strike"].to_numpy() * 1.0, years.to_numpy() / 365, calls)
    assert_close(table["price"], jm.price(contract, MARKET, TRUTH), atol=0.02)


@pytest.mark.slow
def test_a_model_without_an_american_engine_is_fitted_with_a_note(run):
    fitted = run("calibrate", CHAIN, "--model", "heston+heston")
    assert fitted.code == 0 and "takes the value of early exercise from Black-Scholes" in fitted.err
