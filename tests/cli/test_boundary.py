"""`jaxmellin boundary`, and `--method`."""

import polars as pl
import pytest

from tests.support import ROOT, assert_close

OPTION = ["--rate", "5%", "--vol", 0.3, "--expiry", 0.25]


def test_several_methods_with_the_limits(run):
    names = ["collocation", "flat-boundary", "zhang-li:order=2"]
    done = run("boundary", *OPTION, *(f"--method={name}" for name in names))
    table = pl.read_csv(done.out.encode())
    assert table.columns == ["expiry", *names, "limit_at_expiry", "limit_at_infinity"]
    assert_close(table.row(0)[:4], [0, 100, 100, 100])
    assert_close(table.row(-1), [0.25, 78.78, 79.37, 77.49, 100, 52.63], atol=0.01)  # Table 5.2


def test_plot_and_gaps(run, tmp_path):
    plot = tmp_path / "b.svg"
    done = run("boundary", *OPTION[:4], "--method", "zhang-li:order=2", "--plot", plot)
    assert (done.code, done.out) == (0, "")
    assert "too long for ZhangLi" in done.err
    assert "limit at infinity, 52.6316" in plot.read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--method", "binomial"], "no exercise boundary"),
        (["--method", "guess"], "must be one of"),
        (["--method", "recursion:step=3"], "takes steps, not step"),
        (["--method", "recursion:steps=0"], "steps must be from 1"),
        (["--vol", "30"], "--vol-unit"),
        (["--strike", "-1"], "strike must be"),
        (["--rate", "-0.01", "--dividend-yield", "-0.02"], "two exercise boundaries"),
        (["--plot", "b.gif"], "must end in .png"),
    ],
)
def test_refusals(run, arguments, cause):
    done = run("boundary", *OPTION, *arguments)
    assert (done.code, done.out, done.err.count("\n")) == (1, "", 1)
    assert cause in done.err


def test_price_by_a_method(run):
    done = run("price", ROOT / "examples/book.csv", "--method", "binomial:steps=500")
    error = abs(pl.read_csv(done.out.encode())["price"][1] - 6.125728)
    assert 1e-4 < error < 1e-2
    assert "not for perpetual rows" in done.err
