"""Fits of piecewise and rough Heston, and their way through saved fits and books."""

import json

import numpy as np
import polars as pl
import pytest

import jaxmellin as jm
from jaxmellin.calibration.lists import flat_task, spans
from tests.support import DAX, ROOT, assert_close, called, vendor_file

MARKET = jm.Market(100.0, 0.03)
EXPIRIES = np.array([[0.1], [0.25], [0.5], [1.0], [1.5], [2.0]])
OPTIONS = jm.European(100 * np.exp(np.linspace(-0.35, 0.2, 9) * EXPIRIES**0.5), EXPIRIES, True)
TRUE = [
    jm.PiecewiseHeston(0.04, [3, 1.5], [0.03, 0.07], [0.9, 0.5], [-0.7, -0.5], [0.5, 2.0]),
    jm.RoughHeston(0.03, 1.0, 0.06, 0.4, -0.7, 0.12),
]
sweep = pytest.mark.sweep


@sweep
@pytest.mark.parametrize("true", TRUE, ids=lambda x: type(x).__name__)
def test_each_recovers_its_own_parameters(true):
    fixed = {"times": true.times} if hasattr(true, "times") else {}
    fit = jm.calibrate(
        type(true), OPTIONS, MARKET, jm.model_vol(OPTIONS, MARKET, true), fixed=fixed
    )
    assert fit.converged
    for name, value in vars(true).items():
        assert_close(getattr(fit.model, name), value, rtol=1e-3)


@sweep
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [jm.PiecewiseHeston, jm.RoughHeston])
def test_each_fits_spx_better_than_heston(kind):
    chain = jm.read_chain(vendor_file("chains", "cboe_modern_spx_2023-09-14.csv"))
    fit = chain.calibrate(kind)
    assert fit.converged
    assert fit.rmse < chain.calibrate(jm.Heston).rmse


def test_spans_are_expiries_that_are_spread_by_their_logs():
    assert spans(np.array([1, 2, 3, 4, 8, 9, 16, 0, np.nan]) / 8) == [0.25, 0.5, 1, 2]
    assert spans([0.5, 0.5, 1]) == [0.5, 1]


def test_a_lists_name_holds_or_bounds_all_its_entries():
    fixed, bounds = {"kappa": 2.0, "theta_2": 0.1, "times": [1, 2]}, {"xi": (0, 1)}
    task = flat_task(jm.PiecewiseHeston, fixed, bounds, EXPIRIES)
    assert task.fixed == {"kappa": 2.0, "theta_2": 0.1, "times_1": 1, "times_2": 2}
    assert task.bounds == {"xi_1": (0, 1), "xi_2": (0, 1)}
    with pytest.raises(ValueError, match="rho has 3 entries, but times has 2"):
        flat_task(jm.PiecewiseHeston, fixed | {"rho": [0, 0, 0]}, {}, EXPIRIES)


@pytest.mark.slow
def test_from_a_chain_to_a_saved_fit_to_a_book(run, tmp_path):
    path, page = tmp_path / "fit.json", tmp_path / "fit.html"
    flags = "--model", "piecewise-heston", "--set", "times=0.25,2", "--bound", "rho_2=-0.9:0"
    done = run("calibrate", DAX, *flags, "-o", path, "--report", page)
    assert done.code == 0, done.err
    assert "kappa_2" in done.out
    assert "kappa_2" in page.read_text()
    fit = jm.load_fit(path)
    assert fit.model.times == [0.25, 2]
    assert fit.rmse < jm.read_chain(DAX).calibrate(jm.Heston).rmse

    book = {"type": ["call"], "strike": [4500], "expiry": [0.5], "style": ["european"]}
    expected = called(jm.price, jm.European(4500.0, 0.5, True), fit.market(0.5), fit.model)
    with pytest.warns(UserWarning, match="took from the fit"):
        assert_close(jm.price_book(book, fit=fit)["price"], expected, rtol=1e-9)
    market = {name: float(x) for name, x in vars(fit.market(0.5)).items() if x is not None}
    assert_close(jm.price_book(book, model=fit.model, **market)["price"], expected, rtol=1e-9)
    pl.DataFrame(book | market).write_csv(tmp_path / "book.csv")
    lists = [f"--set={n}={','.join(map(str, np.ravel(x)))}" for n, x in vars(fit.model).items()]
    done = run("price", tmp_path / "book.csv", "--model", "piecewise-heston", *lists)
    assert_close(pl.read_csv(done.out.encode())["price"], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        ("kappa", [1.0], "kappa has 1 entries, but 2 standard errors"),
        ("xi", [1.0, -1.0], r"parameters.xi\[1\] must be finite and at least 0"),
        ("times", "soon", "parameters.times must be a list"),
    ],
)
def test_a_damaged_list_is_refused(tmp_path, key, value, said):
    sample = ROOT / "tests" / "formats" / "fit-2-spans.json"
    assert jm.load_fit(sample).model.times == [0.25, 2]
    content = json.loads(sample.read_text())
    content["parameters"][key] = value
    (tmp_path / "fit.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match=said):
        jm.load_fit(tmp_path / "fit.json")
