"""What a new model, contract or vendor takes: the manual's examples, on a copy of the package."""

import json
import os
import re
import shutil
import subprocess
import sys
import textwrap

import polars as pl
import pytest

import jaxmellin as jm
from jaxmellin._exports import hyphenated
from tests.support import ROOT, assert_close

KOU = {"vol": 0.16, "jump_rate": 1.0, "up_share": 0.4, "up_rate": 10.0, "down_rate": 5.0}


def sample(page, pattern):
    return re.search(pattern, (ROOT / "docs" / page).read_text(), re.S | re.M)[0]


@pytest.fixture
def package(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "jaxmellin", tmp_path / "jaxmellin", ignore=ignore)


def python(package, *arguments):
    home = package.parent
    environment = os.environ | {"PYTHONPATH": str(home), "XDG_CACHE_HOME": str(home / "cache")}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True)


@pytest.mark.slow
def test_a_new_model_is_one_file_and_one_line(package, tmp_path):
    # Renamed, so that it clashes with no model of the package.
    source = sample("guides/add-a-model.md", r"^class Kou.*?(?=\n\n\n)").replace("Kou", "NewKou")
    (package / "models" / "new_kou.py").write_text(f"import jaxmellin as jm\n{source}\n")
    with (package / "__init__.pyi").open("a") as exports:
        exports.write("from jaxmellin.models.new_kou import NewKou as NewKou\n")

    def run(line):
        return python(package, "-m", "jaxmellin", *line.split())

    (tmp_path / "book.csv").write_text(
        "type,style,spot,strike,expiry,rate,dividend_yield,vol,up rate\n"
        "call,european,100,98,0.5,0.05,0,0.16,10\n"
    )
    price = "price book.csv --model new-kou --jump-rate 1 --set up-share=40%"
    assert "no column for down_rate; pass --set down_rate" in run(price).stderr
    result = pl.read_csv(run(f"{price} --set down_rate=5 --greeks").stdout.encode())
    assert_close(result["price"], 9.14732, atol=1e-5)
    assert result.columns[-6:-1] == [f"d_{name}" for name in KOU]

    # With the jumps off, the fit must find the vol of a flat smile.
    quotes = {"strike": [90, 100, 110], "expiry": 0.5, "vol": 0.25, "spot": 100, "rate": 0.05}
    pl.DataFrame(quotes).write_csv(tmp_path / "chain.csv")
    held = " ".join(f"--fix {n}={x}" for n, x in (KOU | {"jump_rate": 0}).items() if n != "vol")
    done = run(f"calibrate chain.csv --model new-kou {held} --set vol=30% -o fit.json")
    assert done.returncode == 0, done.stderr
    saved = json.loads((tmp_path / "fit.json").read_text())
    assert saved["model"] == "new-kou"
    assert_close(saved["parameters"]["vol"], 0.25, atol=1e-6)
    (tmp_path / "fit.json").write_text(json.dumps(saved | {"parameters": KOU}))
    result = pl.read_csv(run("price book.csv --fit fit.json --greeks").stdout.encode())
    assert_close(result["price"], 9.14732, atol=1e-5)


@pytest.mark.slow
def test_a_new_contract_is_its_class_its_engine_and_one_row(package, tmp_path):
    def append(path, text):
        with (package / path).open("a") as stream:
            stream.write(f"\n{text}\n")

    append("contracts.py", sample("architecture.md", r"^class Gap.*?(?=^```)"))
    append("engines/gap.py", sample("architecture.md", r"^import jax.numpy.*?(?=^```)"))
    row = sample("architecture.md", r"^Row\(\[Gap\].*?engine\)")
    imports = "from jaxmellin.contracts import Gap\nfrom jaxmellin.engines import gap"
    append("engines/table.py", f"{imports}\nTABLE.append({row})")
    (tmp_path / "book.csv").write_text(
        "type,style,spot,strike,expiry,rate,dividend_yield,vol,Trigger,floored\n"
        "call,gap,50,57,6M,9%,0,0.2,50,\n"
        "call,Gap,50,57,0.5,0.09,0,0.2,50,yes\n"
        "put,european,50,57,0.5,0.09,0,0.2,,\n"
        "call,gap,50,57,0.5,0.09,0,0.2,,no\n"
        "call,gap,50,57,0.5,0.09,0,0.2,-1,no\n"
    )
    done = python(package, "-m", "jaxmellin", "price", "book.csv", "--greeks")
    result, market = (
        pl.read_csv(done.stdout.encode()),
        (jm.Market(50.0, 0.09), jm.BlackScholes(0.2)),
    )
    # It is a call struck at the trigger, less seven digital calls.
    call, digital = (
        jm.greeks(kind(50.0, 0.5, True), *market) for kind in (jm.European, jm.Digital)
    )
    floored = jm.greeks(jm.European(57.0, 0.5, True), *market)
    for name in ("price", "delta", "gamma", "theta", "vega", "rho"):
        expected = getattr(call, name) - 7 * getattr(digital, name), getattr(floored, name)
        assert_close(result[name][:2], expected, atol=1e-10)
    reasons = ["trigger is missing", "trigger must be finite and at least 0"]
    assert result["status"].to_list() == ["ok", "ok", "ok", *reasons]
    done = python(package, "-m", "jaxmellin", "price", "book.csv", "--set", "trigger=50")
    assert_close(pl.read_csv(done.stdout.encode())["price"][3], result["price"][0], atol=1e-12)


def test_names_for_flags():
    names = ["NIG", "CGMY", "VarianceGamma", "BoundaryODE"]
    assert [*map(hyphenated, names)] == ["nig", "cgmy", "variance-gamma", "boundary-ode"]


def test_a_new_vendor_is_one_file(package, tmp_path):
    imports = "from jaxmellin.chains.layouts.base import Layout\n"
    source = sample("chains.md", r"^class Acme.*?(?=^```)")
    (package / "chains" / "layouts" / "acme.py").write_text(imports + source)
    (tmp_path / "chain.csv").write_text(
        "type,strike,expiry,acme_buy,acme_sell\ncall,110,1,6.030088,6.050088\n"
    )
    code = """
        import jaxmellin as jm
        chain = jm.read_chain("chain.csv", spot=100, rate=0.05)
        print(f"{chain.notes[0]}: {chain.vols[0]:.4f}")
    """
    done = python(package, "-c", textwrap.dedent(code))
    assert done.stdout == "read the Acme layout, with European quotes: 0.2000\n", done.stderr
