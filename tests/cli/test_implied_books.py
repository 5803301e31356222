"""`implied-vol --greeks`, its twin in Python, and the way back through `price`."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import jaxmellin as jm
from benchmarks.chains import TODAY, cboe_text, quotes, smile
from tests.support import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def table():
    return quotes([92, 183], np.arange(90.0, 115, 5))


@pytest.mark.parametrize("kind", ["book", "book with vols", "plain chain", "cboe"])
def test_the_output_gives_the_prices_back(kind, table, run, tmp_path):
    path, vols, back = (tmp_path / name for name in ("in.csv", "vols.csv", "back.csv"))
    market = {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.02} if "book" in kind else {}
    own = table.with_columns(date=TODAY, style=pl.lit("european"), **market)
    own = own.with_columns(implied_vol=0.9) if "vols" in kind else own
    path.write_text(cboe_text(table) if kind == "cboe" else own.write_csv())
    run("implied-vol", path, "--greeks", "-o", vols)
    found = pl.read_csv(vols)
    twin = jm.implied_vol_book(path, greeks=True)
    assert twin.columns == found.columns
    assert_frame_equal(twin[:, -7:], found[:, -7:])

    years = (table["expiry"] - TODAY).dt.total_days().to_numpy() / 365
    strike, is_call = table["strike"].to_numpy(), (table["type"] == "call").to_numpy()
    nouns = jm.European(strike, years, is_call), jm.Market(100.0, 0.05, 0.02)
    exact = jm.greeks(*nouns, jm.BlackScholes(smile(strike, years)))
    for name in ("delta", "gamma", "theta", "vega", "rho"):
        assert_close(found[name], getattr(exact, name), rtol=1e-3)

    assert not run("price", vols, "-o", back).code
    assert_close(pl.read_csv(back)["price"], (table["bid"] + table["ask"]) / 2, atol=1e-9)


def test_a_frame_keeps_its_kind_and_a_bad_row_its_place():
    book = {"type": ["put", "put"], "strike": [100, 100], "expiry": [1, 1], "price": [5.5735, 200]}
    market = {"spot": 100, "rate": 0.05, "style": "european"}
    with pytest.warns(RuntimeWarning, match="1 of 2 rows have no vol"):
        found = jm.implied_vol_book(book, greeks=True, **market)
    assert_close([found["implied_vol"][0], found["delta"][0]], [0.2, -0.36317], atol=1e-5)
    assert np.isnan(found["delta"][1]) and found["status"][1] != "ok"
    with pytest.raises(ValueError, match="have no vol"):
        jm.implied_vol_book(book, strict=True, **market)
    with pytest.raises(TypeError, match="takes no vol="):
        jm.implied_vol_book(book, vol=0.2)
