import io
import json
import re
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import jaxmellin as jm
from benchmarks.chains import cboe_text, quotes, smile
from tests.support import DAX, assert_close, vendor_file

SAVED = Path(__file__).parents[1] / "formats" / "fit-1.json"


def test_calibrate_save_report_and_price(run, tmp_path):
    fit, report = tmp_path / "fit.json", tmp_path / "fit.html"
    source = tmp_path / "<b>dax.csv"
    source.write_text(DAX.read_text() + "4468.17,<script>alert(1)</script>,1,0.03,0,0.2\n")
    result = run("calibrate", source, "-o", fit, "--report", report)
    assert result.code == 0 and "104 quotes: converged" in result.out
    saved = json.loads(fit.read_text())
    assert (saved["format_version"], saved["model"], saved["quotes_used"]) == (2, "heston", 104)
    assert saved["dropped"] == {"unreadable": 1}
    assert_close(saved["rmse"], (177.233 / 104) ** 0.5 / 100, rtol=1e-5)
    page = report.read_text()
    assert "<script" not in page and "&lt;script&gt;" in page and "&lt;b&gt;dax.csv" in page
    assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"] * 4

    book = tmp_path / "book.csv"
    pl.read_csv(DAX).select("strike", "expiry", rho=9).write_csv(book)
    priced = run("price", book, "--fit", fit, "--type", "call", "--style", "european")
    table, given = pl.read_csv(io.StringIO(priced.out)), pl.read_csv(DAX)
    contract = jm.European(given["strike"].to_numpy(), given["expiry"].to_numpy(), True)
    vols = jm.implied_vol(
        contract, jm.load_fit(fit).market(contract.expiry), table["price"].to_numpy()
    )
    assert_close(
        1e4 * ((vols.vol - given["implied_vol"].to_numpy()) ** 2).sum(), 177.233, atol=1e-3
    )


@pytest.mark.slow
def test_constraints_and_one_short_expiry(run, tmp_path):
    result = run("calibrate", DAX, "--fix", "kappa=2", "--bound", "rho=-0.3:", "--feller")
    assert re.search(r"kappa +2.0000  fixed.*rho +-0.[23].*condition holds", result.out, re.S)
    assert "2 more between these, of 8 expiries" in result.err
    calls = vendor_file("chains", "yfinance_aapl_2025-06_calls_bare.csv")
    assert "pass --spot and --rate" in run("calibrate", calls).err
    result = run("calibrate", calls, "--spot", 196, "--rate", "4.3%")
    assert result.code == 0 and ": converged" in result.out and "poorly identified" in result.out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--fix", "kappa"], "--fix must be like kappa=2"),
        (["--fix", "rho=3"], "rho cannot be fixed at 3"),
        (["--set", "rho=3"], "--set: rho must be finite and at least -1 and at most 1"),
        (["--set", "rho=0", "--fix", "rho=0"], "by both --fix and --set"),
        (["--bound", "nu=1:2"], "no 'nu'"),
        (["--report", "/no/such/folder/fit.html"], "folder does not exist"),
        (["--min-days", "9000"], "no quote is left"),
    ],
)
def test_bad_flags_write_nothing(run, tmp_path, flags, message):
    result = run("calibrate", DAX, "-o", tmp_path / "fit.json", *flags)
    assert result.code == 1 and message in result.err and not list(tmp_path.iterdir())


def test_set_gives_the_start(run, monkeypatch):
    starts, calibrate = [], jm.calibrate

    def spy(start, *quotes, **keywords):
        starts.append(start)
        return calibrate(start, *quotes, **keywords)

    monkeypatch.setattr(jm, "calibrate", spy)
    result = run("calibrate", DAX, "--set", "kappa=10", "--set", "rho=-50%", "--equal-weights")
    assert (starts[0].kappa, starts[0].rho) == (10, -0.5)
    assert re.search(r": converged.*rho +-0.511", result.out, re.S)


def test_a_fit_of_format_1_opens():
    fit = jm.load_fit(SAVED)
    assert fit.model.kappa == 2.5 and fit.standard_errors.theta == np.inf
    assert (str(fit.date), fit.quotes_used, fit.dropped) == ("2024-03-14", 40, {"crossed": 2})
    market = fit.market(np.r_[0.1, 0.5, 0.75, 1, 2])
    assert_close(market.rate, [0.04, 0.04, 0.035 / 0.75, 0.05, 0.05], atol=1e-9)
    assert_close(market.dividend_yield, 0.01, atol=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 3', "format_version 3, which is newer"),
        ('"format_version"', '"version"', "not a saved fit"),
        ('"heston"', '"sabr"', "model must be one of"),
        ('"rho": -0.7', '"rho": -7', "rho must be"),
        ('"rho": -0.7', '"rho": "x"', "rho must be"),
        ('"spot"', '"S"', "has no 'spot'"),
        ("[0.5, 1.0]", "[1.0, 0.5]", "must rise"),
        ("}\n}", "", "not JSON"),
    ],
)
def test_bad_fits_are_refused(run, tmp_path, old, new, message):
    (path := tmp_path / "fit.json").write_text(SAVED.read_text().replace(old, new))
    result = run("price", DAX, "--fit", path)
    assert result.code == 1 and message in result.err


def test_saving_and_plotting_from_python(tmp_path):
    chain = jm.read_chain(DAX)
    result = jm.calibrate(jm.Heston, chain.contract, chain.market, chain.vols)
    jm.save_fit(tmp_path / "fit.json", chain, result)
    fit = jm.load_fit(tmp_path / "fit.json")
    assert fit.model.xi == result.model.xi and fit.converged and fit.date is None
    assert len(jm.plots.smiles(chain, result).axes[0].texts) == 9
    assert jm.plots.smiles(chain, result)._repr_png_().startswith(b"\x89PNG")  # for a notebook
    (lines,) = jm.plots.residuals(chain, result).axes[0].collections
    assert_close(np.concatenate(lines.get_segments())[:, 1], 100 * result.residuals, atol=1e-12)
    assert len(jm.plots.term_structure(chain, result).axes) == 3


def test_implied_vols_of_a_book(run, tmp_path):
    (path := tmp_path / "book.csv").write_text(
        "id,type,style,spot,strike,expiry,rate,premium\n"
        "a,call,european,100,100,1,5%,10.450584\n"
        "b,put,american,100,100,1,5%,6.090371\n"
        "c,put,american,80,100,1,5%,19\n"
        "d,put,perpetual,80,100,1,5%,0.5\n"
    )
    result = run("implied-vol", path)
    table = pl.read_csv(io.StringIO(result.out))
    assert_close(table["implied_vol"][:2], 0.2, atol=1e-6)
    assert "below the intrinsic" in table["status"][2] and "no implied vol" in table["status"][3]
    assert "found vols for 2 of 4 rows" in result.err
    example = pl.read_csv(io.StringIO(run("implied-vol", DAX.with_name("quotes.csv")).out))
    assert_close(example["implied_vol"], [0.28, 0.25, 0.18, 0.16], atol=5e-4)


def test_a_saved_fit_is_not_taken_for_a_calibration(tmp_path):
    chain, saved = jm.read_chain(DAX), jm.load_fit(SAVED)
    for function in (jm.plots.smiles, partial(jm.save_fit, tmp_path / "fit.json")):
        with pytest.raises(TypeError, match="what calibrate returns, not a Fit"):
            function(chain, saved)


def test_implied_vols_of_a_chain_keep_every_quote(run, tmp_path):
    given = quotes([0, 30, 200], np.arange(80.0, 125, 5))
    (path := tmp_path / "chain.csv").write_text(cboe_text(given))
    table = pl.read_csv(io.StringIO(run("implied-vol", path).out))
    assert table["type"].to_list() == given["type"].to_list()
    assert set(table["status"]) >= {"ok", "expired", "one-sided"}
    good = table.filter(pl.col("status") == "ok", pl.col("bid_vol").is_not_null())
    assert_close(
        good["implied_vol"], smile(good["Strike"].to_numpy(), good["years"].to_numpy()), 1e-3
    )
    assert (good["bid_vol"] < good["ask_vol"]).all()
