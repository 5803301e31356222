"""What the command and its page tell a trader."""

import re

import numpy as np
import pytest
from scipy import optimize, stats

import jaxmellin as jm
from jaxmellin.reports import by_expiry, worst
from jaxmellin.reports.densities import densities
from jaxmellin.reports.fit_plots import spread_residuals
from tests.support import DAX, ROOT, assert_close

STRIKES, EXPIRIES = np.tile(np.arange(70.0, 135, 2.5), 2), np.repeat([0.5, 1.0], 26)
VOLS = 0.2 - 0.1 * np.log(STRIKES / 100)


def black(strike, expiry, vol):
    """The side that is out of the money, at a spot of 100 and no rate."""
    sign, total = np.where(strike >= 100, 1, -1), vol * np.sqrt(expiry)
    d1 = np.log(100 / strike) / total + total / 2
    return sign * (100 * stats.norm.cdf(sign * d1) - strike * stats.norm.cdf(sign * (d1 - total)))


@pytest.fixture
def path(tmp_path):
    """A skewed chain, whose bids and asks are a vol point either side."""
    sides = (black(STRIKES, EXPIRIES, VOLS + shift) for shift in (-0.01, 0.01))
    rows = zip(STRIKES, EXPIRIES, np.where(STRIKES >= 100, "call", "put"), *sides, strict=True)
    lines = [",".join(map(str, row)) + ",100,0,0,european" for row in rows]
    header = "strike,expiry,type,bid,ask,spot,rate,dividend_yield,style"
    (found := tmp_path / "chain.csv").write_text("\n".join([header, *lines]))
    return found


def test_the_share_inside_is_beside_the_error(run, path, tmp_path):
    fit = jm.read_chain(path).calibrate(jm.BlackScholes)
    share = np.mean(abs(float(fit.model.vol) - VOLS) <= 0.01)
    assert 0.2 < share < 0.5 and fit.inside == pytest.approx(share)
    result = run("calibrate", path, "--model", "black-scholes", "--report", tmp_path / "fit.html")
    assert f"RMSE {100 * fit.rmse:.3f} vol points, {share:.1%} inside the spread" in result.out
    page = (tmp_path / "fit.html").read_text()
    assert f"inside the spread for {share:.1%}" in page and page.count("<img") == 5
    assert "Half-spreads" in page and "Half-spreads" in result.out
    plain = run("calibrate", DAX, "--model", "black-scholes").out
    assert "spread" not in plain and "Error in money" in plain


def test_a_chain_passes_its_own_arguments_unless_they_are_replaced(path):
    chain = jm.read_chain(path)
    nouns = jm.BlackScholes, chain.contract, chain.market, chain.vols
    weighted = jm.calibrate(*nouns, weights=chain.weights)
    assert chain.calibrate(jm.BlackScholes).model.vol == weighted.model.vol
    plain = chain.calibrate(jm.BlackScholes, weights=None, bid_vols=None, ask_vols=None)
    assert plain.inside is None and plain.model.vol == pytest.approx(chain.vols.mean())
    assert jm.read_chain(DAX).calibrate(jm.BlackScholes).inside is None
    with pytest.raises(TypeError, match="start must be a model"):
        chain.calibrate("heston")


@pytest.mark.sweep
def test_a_chain_uses_the_models_own_premiums():
    chain = jm.read_chain(ROOT / "examples" / "acme_chain.csv")
    expected = jm.calibrate(jm.Merton, *chain.american, chain.vols, weights=chain.weights)
    assert chain.calibrate(jm.Merton).rmse == expected.rmse


def test_errors_in_money_and_in_half_spreads(path):
    chain = jm.read_chain(path)
    fit = chain.calibrate(jm.BlackScholes)
    row = dict(zip(*worst.table(chain, fit)[:2], strict=True))
    days, strike = map(float, re.findall(r"[\d.]+", row["Worst quotes"]))
    vol = 0.2 - 0.1 * np.log(strike / 100)
    bid, ask, model = black(strike, days / 365, np.array([vol - 0.01, vol + 0.01, fit.model.vol]))
    assert_close(float(row["Mid price"]), (bid + ask) / 2, atol=0.005)
    assert_close(float(row["Error in money"]), model - (bid + ask) / 2, atol=0.005)
    (lines,) = spread_residuals(chain, fit).axes[0].collections
    halves = np.concatenate(lines.get_segments())[:, 1]
    assert (abs(halves) <= 1).tolist() == (abs(fit.model.vol - VOLS) <= 0.01).tolist()
    assert_close(float(row["Half-spreads"]), halves[fit.worst(1)[0]], atol=0.05)


def test_risk_reversals_and_butterflies_are_at_a_delta_of_a_quarter():
    model, market = jm.Heston(0.04, 1.5, 0.05, 0.6, -0.7), jm.Market(100.0, 0.05, 0.05)

    def vol(strike):
        return float(jm.model_vol(jm.European(strike, 0.5, True), market, model))

    def at(delta):
        def miss(strike):
            total = vol(strike) * 0.5**0.5
            return stats.norm.cdf(np.log(100 / strike) / total + total / 2) - delta

        return vol(optimize.brentq(miss, 70, 130))

    times, (put, call, middle) = np.array([0.5]), (at(0.75), at(0.25), vol(100.0))
    (found,) = by_expiry.smile_figures(by_expiry.model_smile(model, times), times)
    assert_close(found, [middle, call - put, (call + put) / 2 - middle], atol=1e-7)


def test_the_table_by_expiry_does_not_extend_the_quotes(path):
    chain = jm.read_chain(path, max_moneyness=1.13)  # short of the later 25-delta call
    fit = chain.calibrate(jm.BlackScholes)
    near, far = by_expiry.table(chain, fit)
    assert near[:4] == ("182.5 days", "100.000", "1.00000", "18")
    assert near[6:9] == far[6:9] == (f"{100 * fit.model.vol:.2f}", "0.00", "0.00")
    assert float(near[10]) < -1.5 and far[10:] == ("–", "–")


def test_the_densities_are_drawn_in_money(path):
    chain = jm.read_chain(path)
    fit = chain.calibrate(jm.BlackScholes)
    levels, values = densities(chain, fit).axes[0].lines[-1].get_data()
    vol = float(fit.model.vol)
    assert_close(values, stats.lognorm.pdf(levels, vol, scale=100 * np.exp(-(vol**2) / 2)), 1e-12)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--model", "surface", "--set", "vol_shift=0.1"], "no parameters, so takes no --set"),
        (["--model", "surface", "--fix", "kappa=2"], "takes no --fix"),
        (["--model", "surface", "--bound", "xi=:2"], "takes no --bound"),
        (["--model", "surface", "--feller"], "takes no --feller"),
        (["--model", "surface", "--smoothness", "0"], "--smoothness must be a positive number"),
        (["--model", "surface", "--smoothness", "nan"], "--smoothness must be a positive number"),
        (["--smoothness", "2"], "--smoothness is for --model surface"),
    ],
)
def test_flags_that_do_not_suit_the_model(run, flags, message):
    result = run("calibrate", DAX, *flags)
    assert result.code == 1 and message in result.err


def test_a_surface_is_compared_saved_and_reported(run, path, tmp_path):
    fit, report = tmp_path / "fit.json", tmp_path / "fit.html"
    models = "--model", "black-scholes", "--model", "surface"
    flags = "--smoothness", 2, "--bound", "vol=:1", "-o", fit, "--report", report
    result = run("calibrate", path, *models, *flags)
    assert result.code == 0 and "warning" not in result.err and "surface fits best" in result.out
    assert re.search(r"surface +[\d.]+ +100.0% +free form", result.out)
    page = report.read_text()
    assert "Parameters of black-scholes" in page and "Parameters of surface" not in page
    expected = jm.read_chain(path).calibrate(jm.Surface, smoothness=2).model
    assert_close(jm.load_fit(fit).model.weights, expected.weights, atol=1e-9)
    assert "surface on 52 quotes" in run("calibrate", path, "--start", fit, "-o", fit).out
    assert "takes no --pull" in run("calibrate", path, "--start", fit, "--pull", "1%").err


def test_arbitrage_in_the_quotes_is_named(run, tmp_path):
    vols = np.where(EXPIRIES < 1, 2 * VOLS, VOLS)
    rows = (",".join(map(str, row)) for row in zip(STRIKES, EXPIRIES, vols, strict=True))
    (path := tmp_path / "vols.csv").write_text("\n".join(["strike,expiry,vol", *rows]))
    flags = "--spot", 100, "--rate", 0, "--model", "surface", "--report", tmp_path / "fit.html"
    result = run("calibrate", path, *flags)
    assert re.search("warning: surface: .*variance falls.*strikes from 70 to 132.5", result.err)
    assert "Arbitrage in the quotes" in (tmp_path / "fit.html").read_text()
