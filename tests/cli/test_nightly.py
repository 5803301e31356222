"""`jaxmellin calibrate` as a job that nobody watches."""

import hashlib
import json
import re
from importlib.metadata import version

import polars as pl
import pytest

import jaxmellin as jm
from tests.support import DAX, ROOT, assert_close

YESTERDAY = ROOT / "tests" / "formats" / "fit-1.json"


def test_a_run_starts_from_its_own_file_and_keeps_its_origin(run, tmp_path):
    (path := tmp_path / "fit.json").write_bytes(YESTERDAY.read_bytes())
    flags = "--start", path, "-o", path, "--max-rmse", "4%", "--pull", "2%", "--min-days", 0
    result = run("calibrate", DAX, *flags, "--date", "2024-03-15")
    fit, chain, old = jm.load_fit(path), jm.read_chain(DAX), jm.load_fit(YESTERDAY).model
    assert result.code == 0 and "warning" not in result.err
    expected = jm.calibrate(old, chain.contract, chain.market, chain.vols, pull=0.02).model
    assert_close(fit.model.kappa, expected.kappa, rtol=1e-9)
    assert 2.5 < fit.model.kappa < 6  # and 15.7 without the pull

    def stamp(name, file):
        return {"name": name, "sha256": hashlib.sha256(file.read_bytes()).hexdigest()}

    settings = {"start": stamp("fit.json", YESTERDAY), "start_parameters": vars(old), "min_days": 0}
    settings |= {"pull": "2%", "max_rmse": "4%", "date": "2024-03-15", "precision": "float64"}
    source = stamp("dax.csv", DAX)
    assert fit.origin == {"source": source, "version": version("jaxmellin"), "settings": settings}
    assert str(tmp_path) not in path.read_text()
    late = run("calibrate", DAX, "--start", path, "--date", "2024-04-12")
    assert "warning: --start: the fit, of 2024-03-15, is 28 days old" in late.err


def test_an_error_over_the_limit_keeps_yesterdays_file(run, tmp_path):
    (path := tmp_path / "fit.json").write_bytes(YESTERDAY.read_bytes())
    result = run("calibrate", DAX, "-o", path, "--report", tmp_path / "a.html", "--max-rmse", 0.013)
    assert result.code == 3 and "RMSE of 1.305% is over --max-rmse 0.013" in result.err
    assert [*tmp_path.iterdir()] == [path] and path.read_bytes() == YESTERDAY.read_bytes()


def test_too_few_quotes_fail_the_limit_and_are_remembered(run, tmp_path):
    pl.read_csv(DAX)[40:43].write_csv(chain := tmp_path / "chain.csv")
    assert run("calibrate", chain, "--max-rmse", "5%").code == 3
    result = run("calibrate", chain, "-o", tmp_path / "fit.json")
    assert "NOT DETERMINED" in result.out and "do not determine the fit" in result.err
    fit = jm.load_fit(tmp_path / "fit.json")
    assert not fit.converged and not fit.determined
    both = run("calibrate", chain, "--model", "heston", "--model", "black-scholes")
    assert "black-scholes fits best" in both.out


@pytest.mark.parametrize("unit", [100, 0.01])
def test_strikes_in_another_unit_are_an_error(run, tmp_path, unit):
    pl.read_csv(DAX).with_columns(pl.col("strike") * unit).write_csv(chain := tmp_path / "a.csv")
    wide = "--min-moneyness", 1e-4, "--max-moneyness", 1e4
    result = run("calibrate", chain, *wide, "-o", tmp_path / "fit.json")
    assert result.code == 1 and "are the strikes in the spot's unit" in result.err
    assert [*tmp_path.iterdir()] == [chain]


def test_the_worst_quote_is_named_by_its_line(run, tmp_path):
    table = pl.read_csv(DAX)
    table[50, "implied_vol"] = 2.0
    table.write_csv(chain := tmp_path / "chain.csv")
    strike = f"{table['strike'][50]:g}"
    assert re.search(
        f"warning: .* {strike} .* at line 52, .* --robust", run("calibrate", chain).err
    )
    robust = run("calibrate", chain, "--robust-scale", "5%", "--report", tmp_path / "fit.html")
    assert "warning" not in robust.err and re.search(r"rho +-0.5", robust.out)
    assert re.search(rf"Worst quotes.*\n.* {strike} \w+ +52 +200.00%", robust.out)
    assert "<td>52</td><td>200.00%</td>" in (tmp_path / "fit.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--pull", "1%"], "--pull needs --start"),
        (["--max-rmse", "1.5"], "could be vol points; write 1.5% or 150%"),
        (["--max-rmse", "nan"], "--max-rmse must be"),
        (["--robust-scale", "0"], "--robust-scale must be from"),
        (["--start", "missing.json"], "--start: missing.json: cannot read"),
        (["--start", YESTERDAY, "--model", "bates"], "--start is a fit of heston"),
    ],
)
def test_bad_flags(run, tmp_path, flags, message):
    result = run("calibrate", DAX, "-o", tmp_path / "fit.json", *flags)
    assert result.code == 1 and message in result.err and not list(tmp_path.iterdir())


def test_a_book_beyond_the_fitted_expiries_is_warned_of(run, tmp_path):
    run("calibrate", DAX, "--max-days", 100, "-o", tmp_path / "fit.json")
    result = run("price", DAX, "--fit", tmp_path / "fit.json", "--type", "C", "--style", "E")
    assert "after the fit's last expiry, of 77 days" in result.err


def test_python_keeps_an_origin_too(tmp_path):
    chain, settings = jm.read_chain(DAX), {"bounds": {"xi": (0.1, float("inf"))}, "feller": True}
    result = jm.calibrate(jm.Heston, chain.contract, chain.market, chain.vols, **settings)
    jm.save_fit(path := tmp_path / "fit.json", chain, result, source=DAX, settings=settings)
    origin = json.loads(path.read_text())["origin"]
    assert origin["source"]["sha256"] == hashlib.sha256(DAX.read_bytes()).hexdigest()
    assert origin["settings"] == {"bounds": {"xi": [0.1, "inf"]}, "feller": True}
