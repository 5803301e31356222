"""`jaxmellin doctor`, and the precision of the other commands."""

import json
import os

import jax
import polars as pl
import pytest

from jaxmellin.batch import checkup
from tests.support import DAX, ROOT, assert_close


@pytest.fixture
def one_case(monkeypatch):
    monkeypatch.setattr(checkup, "CASES", checkup.CASES[:1])


@pytest.mark.sweep
def test_every_engine_is_within_its_bound(run):
    done = run("doctor", "--json")
    found = json.loads(done.out)
    assert [each for each in found["checks"] if not each["ok"]] == []
    assert (done.code, found["ok"], len(found["checks"])) == (0, True, 2 * len(checkup.CASES))
    assert found["versions"]["jax"] == jax.__version__
    assert found["cache"] == os.environ["JAXMELLIN_CACHE"]
    assert all(each["rows_per_second"] > 0 for each in found["checks"])


def test_a_wrong_value_or_a_crash_fails(run, monkeypatch):
    good = checkup.CASES[0]
    wrong = good._replace(expected=good.expected + 1e-6), good._replace(value=lambda _: 1 / 0)
    monkeypatch.setattr(checkup, "CASES", (good, *wrong))
    done = run("doctor", "--precision", "float64")
    assert done.code == 1 and "1 of 3 checks passed" in done.out
    assert "FAILED: over the bound" in done.out and "FAILED: ZeroDivisionError" in done.out


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="JAX uses an accelerator")
@pytest.mark.parametrize(("driver", "extra"), [("550.54.15", "cuda12"), ("580.65.06", "cuda13")])
def test_an_idle_gpu_gets_advice(run, one_case, monkeypatch, tmp_path, driver, extra):
    (program := tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho {driver}\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert f'pip install "jax[{extra}]=={jax.__version__}"' in run("doctor").out


@pytest.mark.parametrize(
    ("arguments", "column"),
    [
        (["price", ROOT / "examples" / "book.csv"], "price"),
        (["implied-vol", ROOT / "examples" / "quotes.csv"], "implied_vol"),
        (["boundary", "--rate", "5%", "--vol", "30%"], "collocation"),
    ],
)
def test_commands_in_float32(run, arguments, column):
    double, single = run(*arguments), run(*arguments, "--precision", "float32")
    assert "computed in float64" in double.err and "computed in float32" in single.err
    a, b = (pl.read_csv(done.out.encode())[column].drop_nulls() for done in (double, single))
    assert_close(b, a, rtol=2e-4)
    assert (a != b).any() and jax.config.jax_enable_x64


def test_calibration_in_float32(run):
    done = run("calibrate", DAX, "--precision", "float32")
    assert done.code == 0 and "computed in float32" in done.err
    assert "converged, RMSE 1.305 vol points" in done.out


def test_an_accelerator_gets_no_more_heston_solves_than_a_cpu():
    rows = {case.name: case.rows_on("gpu") for case in checkup.CASES}
    assert rows["American Heston"] == 4 and rows["American"] >= 2**20
