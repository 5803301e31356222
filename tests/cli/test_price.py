"""`jaxmellin price`, end to end."""

import os
import pty
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import jaxmellin as jm
from benchmarks import quantlib
from tests.support import ROOT, assert_close, called, option, vendor_file

EXAMPLE = ROOT / "examples" / "book.csv"
NOTE = "note: computed in float64 on the CPU"
HEADER = "id,type,style,spot,strike,expiry,rate,dividend_yield,vol"
EUROPEAN = "call,european,100,100,1,0.05,0,0.2"  # worth 10.4505835722


def book(tmp_path, *rows, header=HEADER):
    path = tmp_path / "book.csv"
    path.write_text("\n".join([header, *rows, ""]))
    return path


def test_example_with_greeks(run):
    done = run("price", EXAMPLE, "--greeks")
    assert (done.code, done.err) == (0, f"{NOTE}\npriced 9 of 9 rows\n")
    for given, written in zip(EXAMPLE.read_text().splitlines(), done.out.splitlines(), strict=True):
        assert written.startswith(given + ",")
    row = pl.read_csv(done.out.encode()).row(1, named=True)
    expected = called(
        jm.greeks, *option(jm.American, expiry=167 / 365, rate=0.04, q=0.01, vol=0.25)
    )
    names = ["price", "delta", "gamma", "theta", "vega", "rho", "dividend_rho"]
    assert list(row)[10:] == [*names, "status"]
    assert_close([row[n] for n in names], [getattr(expected, n) for n in names], rtol=1e-12)


def test_bad_rows_keep_their_place(run, tmp_path):
    rows = [
        f"a,{EUROPEAN}",
        "b,put,perpetual,100,100,1,-0.01,0.02,0.2",
        "c,put,e,1,1,1,0,0,-1",
        "d,?,e,1,1,1,0,0,0.2",
    ]
    done = run("price", book(tmp_path, *rows * 600))
    result = pl.read_csv(done.out.encode())
    assert done.code == 0
    assert result["id"].to_list() == list("abcd") * 600
    assert_close(result["price"][::4], 10.4505835722, atol=1e-10)
    assert result["price"].null_count() == 1800
    assert [s.split()[0] for s in result["status"][-4:]] == ["ok", "a", "vol", "type"]
    assert "priced 600 of 2,400 rows; 1,800 bad" in done.err
    assert "600 (first at line 4): vol must be" in done.err


@pytest.mark.parametrize(("name", "read"), [("o.csv", pl.read_csv), ("o.parquet", pl.read_parquet)])
def test_output_file(run, tmp_path, name, read):
    done = run("price", book(tmp_path, f"x,{EUROPEAN}"), "-o", tmp_path / name)
    assert (done.code, done.out) == (0, "")
    assert_close(read(tmp_path / name)["price"], 10.4505835722, atol=1e-10)


def test_users_columns_are_never_overwritten(run, tmp_path):
    done = run("price", book(tmp_path, f"007,{EUROPEAN},1.50,x,y", header=f"{HEADER},price,,id"))
    header, row = done.out.splitlines()
    assert header == f"{HEADER},price,,id,jaxmellin_price,status"
    assert row.startswith(f"007,{EUROPEAN},1.50,x,y,10.45")


def test_formulas(run, tmp_path):
    path = book(tmp_path, f"=1+1,{EUROPEAN}", f"-1e-3,{EUROPEAN}", f"-cmd|x,{EUROPEAN}")
    assert "--escape-formulas" in run("price", path).err
    written = pl.read_csv(run("price", path, "--escape-formulas").out.encode())
    assert written["id"].to_list() == ["'=1+1", "-1e-3", "'-cmd|x"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.csv"], "No such file"),
        ([EXAMPLE, "-o", "absent/out.csv"], "folder does not exist"),
        ([EXAMPLE, "-o", "out.xls"], "must end in .csv or"),
        ([ROOT / "Makefile", "-o", "out.csv"], "no header"),
    ],
)
def test_a_bad_file_gets_one_line(run, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    done = run("price", *arguments)
    assert (done.code, done.out, done.err.count("\n")) == (1, "", 1)
    assert cause in done.err
    assert not list(tmp_path.iterdir())


def test_terminal_shows_a_table_and_a_bar(tmp_path):
    command = [sys.executable, "-m", "jaxmellin", "price", book(tmp_path, f"[red]x,{EUROPEAN}")]
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "TERM": "xterm", "COLUMNS": "60"}
    ours, theirs = pty.openpty()
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        screen = b""
        while b"priced" not in screen:
            screen += os.read(ours, 65536)
    os.close(ours)
    assert all(text in screen.decode() for text in ("Valuing", "[red]x", "10.450584", "───"))


@pytest.mark.skipif(sys.platform != "linux", reason="moves the cache with XDG_CACHE_HOME")
def test_a_second_run_compiles_nothing(tmp_path):
    cached = []
    for rows in (1, 700):
        command = [
            sys.executable,
            "-m",
            "jaxmellin",
            "price",
            book(tmp_path, *[f"x,{EUROPEAN}"] * rows),
        ]
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
        del environment["JAXMELLIN_CACHE"]
        subprocess.run(command, env=environment, check=True, capture_output=True)
        kept = tmp_path.glob("cache/jaxmellin/*")
        cached.append({p: p.stat().st_ino for p in kept})
    assert cached[0]
    assert cached[0] == cached[1]


def test_listed_spy_options_agree_with_quantlib(run):
    done = run("price", vendor_file("books", "spy_2023-09-14.csv"), "--greeks")
    assert done.err.endswith(f"no time left; see --date\n{NOTE}\npriced 7,292 of 7,292 rows\n")
    t = pl.read_csv(done.out.encode(), try_parse_dates=True, infer_schema_length=None)
    days = (t["expiry"] - t["quote_date"]).dt.total_days().to_numpy()
    nouns = option(
        jm.American, spot=t["spot"], strike=t["strike"], expiry=days / 365, vol=t["vol"],
        is_call=t["type"] == "call", rate=t["rate"], q=t["dividend_yield"],
    )  # fmt: skip
    peer, _ = quantlib.value(
        quantlib.american_options(nouns, quantlib.AMERICAN_SCHEMES["standard"])
    )
    priced = np.isfinite(peer) & (days > 0)  # QuantLib takes today's expiries as over
    assert priced.sum() > 6500
    assert_close(t["price"].to_numpy()[priced], peer[priced], atol=2e-3)


def test_a_model_from_columns_and_flags(run, tmp_path):
    terms = "100,100,1,0.01,0.02,0.04,4"
    header = "type,style,spot,strike,expiry,rate,dividend_yield,v0,kappa"
    path = book(tmp_path, f"call,european,{terms}", f"put,perpetual,{terms}", header=header)
    done = run("price", path, "--model", "heston", "--theta", 0.25, "--xi", 1, "--rho", -0.5)
    result = pl.read_csv(done.out.encode())
    assert_close(result["price"][0], 16.070154917028834, atol=1e-8)  # Lewis's value
    assert "under BlackScholes only" in result["status"][1]
    assert "pass --theta, --xi, --rho" in run("price", path, "--model", "heston").err
    assert "takes no --nu" in run("price", path, "--model", "heston", "--nu", 1).err


def test_set_does_what_a_parameters_own_flag_does(run, tmp_path):
    path = book(tmp_path, "x,call,european,100,100,1,0.05,0", header=HEADER.removesuffix(",vol"))
    for flags in (["--set", "vol=20%"], ["--set", "vol=20", "--vol-unit", "percent"]):
        result = pl.read_csv(run("price", path, *flags).out.encode())
        assert_close(result["price"], 10.4505835722, atol=1e-10)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "vol"], "--set must be NAME=VALUE, not 'vol'"),
        (["--set", "vol=high"], "--set vol must be a number, not 'high'"),
        (["--set", "vol=20"], "--set vol: vol 20 could be a percentage; pass --vol-unit"),
        (["--set", "nu=1"], "merton has vol, jump_rate, jump_mean, jump_vol, but no 'nu'"),
        (["--set", "jump-rate=1", "--set", "jump_rate=2"], "jump_rate is given twice"),
        (["--set", "jump_rate=1", "--jump-rate", 1], "by both --jump-rate and --set"),
    ],
)
def test_bad_settings(run, flags, message):
    done = run("price", EXAMPLE, "--model", "merton", *flags)
    assert (done.code, done.out) == (1, "") and message in done.err


def test_a_fit_leaves_nothing_to_set(run):
    done = run("price", EXAMPLE, "--fit", ROOT / "tests/formats/fit-1.json", "--set", "v0=0.1")
    assert done.code == 1 and "so --set cannot be used" in done.err


def test_power_and_digital_rows(run, tmp_path):
    rows = ["a,call,power,10,100,0.5,0.08,0.06,0.1,2", "b,put,digital,100,80,0.75,0.06,0.06,0.35,"]
    result = pl.read_csv(run("price", book(tmp_path, *rows, header=f"{HEADER},power")).out.encode())
    assert_close(result["price"], [6.7862, 0.26710], atol=1e-4)


def test_greeks_include_each_parameter(run, tmp_path):
    flags = ["--jump-rate", 0, "--jump-mean", 0.1, "--jump-vol", 0.1, "--greeks"]
    done = run("price", book(tmp_path, f"x,{EUROPEAN}"), "--model", "merton", *flags)
    result = pl.read_csv(done.out.encode())
    assert result.columns[-5:] == ["d_vol", "d_jump_rate", "d_jump_mean", "d_jump_vol", "status"]
    assert_close(result["d_vol"], 37.5240347, atol=1e-6)


def test_a_quantity_is_noted_and_points_to_risk(run, tmp_path):
    (book := tmp_path / "book.csv").write_text("type,strike,expiry,Qty\ncall,100,1,-3\n")
    result = run("price", book, "--style", "european", "--spot", 100, "--rate", 0, "--vol", 0.2)
    assert result.code == 0 and "'Qty' was not used" in result.err
    assert "jaxmellin risk" in result.err
