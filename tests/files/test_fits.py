"""Reading a saved fit."""

import json
import re
from functools import reduce

import numpy as np
import pytest

import jaxmellin as jm
from tests.mixtures import SURFACE
from tests.support import ROOT, assert_close

OLD, NEW = (ROOT / "tests" / "formats" / f"fit-{n}.json" for n in (1, 2))
SMILE = ROOT / "tests" / "formats" / "fit-2-surface.json"


def test_a_fit_of_format_2_opens():
    fit = jm.load_fit(NEW)
    assert (fit.underlying, str(fit.date), fit.solved_spot) == ("ACME", "2024-03-14", 100)
    assert fit.converged and fit.determined and not fit.on_futures and fit.inside is None
    assert [*map(str, fit.ex_dates)] == ["2024-04-03", "2024-07-12", "2024-09-30"]
    assert fit.origin["source"]["name"] == "acme.csv" and fit.origin["version"] == "0.1.0"
    market = fit.market(fit.curves.expiries)
    assert_close(market.dividends.fractions, [0.01, 0.012, 0.012], atol=1e-15)
    assert_close(market.rate, 0.05, atol=1e-3)
    assert_close(market.dividend_yield, 0, atol=1e-3)


def test_a_saved_surface_opens():
    fit = jm.load_fit(SMILE)
    assert type(fit.model) is jm.Surface and fit.inside == 1
    assert fit.standard_errors.weights is None and fit.standard_errors.vol_shift == 0
    for name in ("expiries", "nodes", "weights", "variances"):
        assert_close(getattr(fit.model, name), getattr(SURFACE, name), rtol=1e-14)


def test_format_1_has_no_more_than_it_had():
    fit = jm.load_fit(OLD)
    assert fit.determined and not fit.on_futures and fit.market().dividends is None
    assert fit.underlying is fit.origin is fit.solved_spot is None


OF_BOTH = [
    (
        "curves.discount.0",
        97.48,
        "curves.discount[0] must be a discount factor in (0, 2], not 97.48",
    ),
    ("curves.discount.1", 0.0095, "curves.discount[1] is 0.0095"),
    ("curves.discount.0", "0.98", 'not "0.98"'),
    ("curves.forward.0", 10151.1, "curves.forward[0] is 10151.1"),
    ("curves.expiry.1", 365, "years in (0, 200]"),
    ("curves.forward", [100.0], "three lists of one length"),
    ("curves", [], "curves must be an object"),
    ("converged", "false", 'converged must be true or false, not "false"'),
    ("converged", 0, "true or false"),
    ("spot", "100", "spot must be a positive number"),
    ("spot", True, "spot must be a positive number"),
    ("spot", 10**400, "spot must be a positive number"),
    ("rmse", -0.1, "rmse must be a number from 0 up"),
    ("rmse", np.nan, "not NaN"),
    ("quotes_used", 2.5, "whole number"),
    ("dropped", {"crossed": "two"}, "dropped.crossed must be"),
    ("quote_date", "14/03/2024", "quote_date must be a date"),
    ("quote_date", 20240314, "quote_date must be a date"),
    ("model", None, "model must be text"),
    ("standard_errors", {}, "has no 'standard_errors."),
]
OF_NEW = [
    ("standard_errors.vol", -1, "from 0 up"),
    ("parameters.vol", True, "vol must be finite and not negative, not true"),
    ("solved_spot", 10_000, "within a factor of 2"),
    ("underlying", 5, "underlying must be text"),
    ("on_futures", "no", "true or false"),
    ("dividends.amount.0", 158.3, "from 0 to below the spot"),
    ("dividends.fraction.0", 2, "from 0 to below 1"),
    ("dividends.time", [0.1], "lists of one length"),
    ("dividends.ex_date.0", "2025-04-03", "the ex-date 2025-04-03 is not"),
    ("origin.source.name", [], "origin.source.name must be text"),
    ("inside", 97, "inside must be a share from 0 to 1"),
]
OF_SURFACE = [
    ("parameters.expiries.1", 0.05, "expiries must rise"),
    ("parameters.expiries", [0.1], "must have one shape"),
    ("parameters.nodes.0", [1.0], "parameters.nodes must be lists of one length"),
    ("parameters.nodes", [], "parameters.nodes must be lists of one length"),
    ("parameters.nodes", [1.0], "parameters.nodes[0] must be a list"),
    ("parameters.nodes.2.0", 0.5, "nodes[2] must have a mean of 1"),
    ("parameters.weights.1.0", 0.03, "weights[1] must sum to 1, not 1.01"),
    ("parameters.weights.1.0", -0.02, "parameters.weights[1][0] must be a number from 0 up"),
    ("parameters.variances.0.3", None, "must be a total variance"),
    ("parameters.variances.0.5", 0.5, "arbitrage: a call at"),
    ("parameters.vol_shift", "0", "vol_shift must be finite"),
    ("model", "surface+heston", "no model adds to it"),
]


@pytest.mark.parametrize(
    ("sample", "place", "value", "message"),
    [(OLD, *case) for case in OF_BOTH]
    + [(NEW, *case) for case in OF_BOTH + OF_NEW]
    + [(SMILE, *case) for case in OF_SURFACE],
    ids=lambda x: str(getattr(x, "stem", x))[:20],
)
def test_wrong_types_and_ranges_are_refused(tmp_path, sample, place, value, message):
    content = json.loads(sample.read_text())
    *keys, last = (int(key) if key.isdigit() else key for key in place.split("."))
    reduce(lambda part, key: part[key], keys, content)[last] = value
    (path := tmp_path / "fit.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match=re.escape(message)):
        jm.load_fit(path)


def test_a_key_that_is_given_twice_is_refused(tmp_path):
    (path := tmp_path / "fit.json").write_text(OLD.read_text().replace("{", '{"spot": 9,', 1))
    with pytest.raises(ValueError, match="has 'spot' twice"):
        jm.load_fit(path)
