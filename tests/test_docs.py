"""The manual's code samples run, and what it lists exists."""

import re
import subprocess
import sys

import jax
import pytest

import jaxmellin as jm
from jaxmellin.batch.parsing import parse_method
from jaxmellin.cli.options import METHOD_HELP
from tests.support import ROOT, assert_close
from tools.support_matrix import matrix

# The samples of models of one's own have their own tests.
PAGES = [ROOT / "README.md", *(p for p in sorted(ROOT.glob("docs/*.md")) if p.stem != "own-models")]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text()], ids=lambda p: p.stem
)
def test_python_samples(page, tmp_path, monkeypatch):
    """A line that ends in a number as its comment must have that value."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    names, checked = {"jm": jm, "jax": jax}, 0
    for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.S):
        exec(code, names)
        for line, shown, decimals in re.findall(r"^(\S.*?)  # (-?\d+\.(\d+))$", code, re.M):
            assert_close(eval(line, names), float(shown), atol=10.0 ** -len(decimals))
            checked += 1
    assert checked


def test_every_export_status_and_method_is_described():
    manual = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    statuses = [status.name.removeprefix("INVALID") for status in jm.Status]
    assert [
        name for name in (*jm.__all__, *jm.methods.__all__, *statuses) if name not in manual
    ] == []
    assert all(getattr(jm, name) for name in jm.__all__)
    listed = METHOD_HELP.partition(".")[0].split(", ")
    assert [type(parse_method(name)).__name__ for name in listed] == jm.methods.__all__


def test_the_matrix_of_what_works_is_the_tables():
    assert matrix() in (ROOT / "docs" / "api.md").read_text(), "run tools/support_matrix.py"


def test_pricing_and_the_help_load_little():
    code = """
import sys, jaxmellin as jm, jaxmellin.cli.app
assert not {"jax", "polars", "numpy"} & sys.modules.keys()
jm.price, jm.greeks, jm.implied_vol, jm.calibrate
assert not {"polars", "pyarrow", "matplotlib", "optax", "optimistix"} & sys.modules.keys()
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
