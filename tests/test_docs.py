"""The manual's samples run and show the right values, and it lists all that is public."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import pytest
import typer

import jaxmellin as jm
from jaxmellin.batch.parsing import parse_method
from jaxmellin.cli.app import app
from jaxmellin.cli.options import METHOD_HELP
from tests.support import ROOT, assert_close
from tools.support_matrix import matrix

BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.S | re.M)
NUMBER = re.compile(r"-?\d+\.(\d+)")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SLOW = {"barriers", "calibrate", "models", "path-dependent", "risk", "surfaces"}
# These take minutes or several hosts, and have tests of their own. Here their flags are checked.
TESTED_ELSEWHERE = {"doctor", "warm", "--coordinator", "--cluster"}


def pages_with_samples():
    for page in PAGES:
        if re.search("^```python|^jaxmellin [a-z]+ .*-", page.read_text(), re.M):
            yield pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.stem in SLOW))


def run_python(code, names):
    """A line that ends in a number as its comment must have that value."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        exec(code, names)
        for line, shown, decimals in re.findall(r"^(\S.*?)  # (-?\d+\.(\d+))$", code, re.M):
            assert_close(eval(line, names), float(shown), atol=10.0 ** -len(decimals))


def run_shell(code, run):
    """All that our commands among the lines print."""
    printed = ""
    for line in code.replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "jaxmellin":
            done = run(*arguments, *["--help"] * bool(TESTED_ELSEWHERE & set(arguments)))
            assert done.code == 0, f"{line}\n{done.err}"
            printed += done.out + done.err
    return printed


@pytest.mark.filterwarnings("ignore::UserWarning")  # which are the readers' notes
@pytest.mark.parametrize("page", list(pages_with_samples()))
def test_samples(page, run, tmp_path, monkeypatch):
    """A titled block is saved under its title. Text after a command is a part of its output."""
    monkeypatch.chdir(tmp_path)
    assert run("examples").code == 0
    names, printed = {"jm": jm, "jax": jax, "__name__": "__main__"}, None
    for language, title, code in BLOCK.findall(page.read_text()):
        if title:
            Path(title).write_text(code)
        elif language == "python":
            run_python(code, names)
        elif language == "text" and printed:
            found = [float(x[0]) for x in NUMBER.finditer(printed)]
            for shown in NUMBER.finditer(code.replace(",", "")):
                assert min(abs(x - float(shown[0])) for x in found) <= 10.0 ** -len(shown[1]), shown
        printed = run_shell(code, run) if language == "sh" else None


def test_the_reference_lists_every_public_name_and_command():
    index = (ROOT / "docs" / "reference.md").read_text()
    names = {f"jm.{name}" for name in jm.__all__} - {"jm.methods", "jm.plots"}
    names |= {f"jm.{x}.{name}" for x in ("methods", "plots") for name in getattr(jm, x).__all__}
    names |= {f"jaxmellin {name}" for name in typer.main.get_command(app).commands}
    assert set(re.findall(r"`((?:jm\.|jaxmellin )[\w.-]+)`", index)) == names
    listed = METHOD_HELP.partition(".")[0].split(", ")
    assert [type(parse_method(name)).__name__ for name in listed] == jm.methods.__all__


def test_the_matrix_of_what_works_is_the_tables():
    assert matrix() in (ROOT / "docs" / "api.md").read_text(), "run tools/support_matrix.py"


def test_the_examples_are_copied_and_no_changed_file_is_replaced(run, tmp_path):
    folder = tmp_path / "new" / "examples"
    assert run("examples", folder).code == run("examples", folder).code == 0
    assert (folder / "book.csv").read_bytes() == (ROOT / "examples" / "book.csv").read_bytes()
    shutil.move(folder / "book.csv", folder / "quotes.csv")
    done = run("examples", folder)
    assert done.code == 1 and "quotes.csv differs" in done.err
    assert not (folder / "book.csv").exists()


def test_pricing_and_the_help_load_little():
    code = """
import sys, jaxmellin as jm, jaxmellin.cli.app
assert not {"jax", "polars", "numpy"} & sys.modules.keys()
jm.price, jm.greeks, jm.implied_vol, jm.calibrate
assert not {"polars", "pyarrow", "matplotlib", "optax", "optimistix"} & sys.modules.keys()
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
