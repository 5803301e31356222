"""A surface that is saved, and books that are priced from it."""

import io
import warnings

import jax
import numpy as np
import polars as pl
import pytest

import jaxmellin as jm
from tests.mixtures import SURFACE, assert_no_arbitrage
from tests.support import ROOT, assert_close, called, vendor_file

EXAMPLES, SAVED = ROOT / "examples", ROOT / "tests" / "formats" / "fit-2-surface.json"
MARKET = jm.Market(100.0, 0.03)
STYLES = {
    "european": jm.European(95.0, 0.7, False),
    "digital": jm.Digital(95.0, 0.7, False),
    "power": jm.Power(95.0, 0.7, False, 1.02),
    "american": jm.American(95.0, 0.7, False),
    "bermudan": jm.Bermudan(95.0, 0.7, False, [0.25, 0.5]),
}


def book(styles):
    terms = {"type": "put", "strike": 95, "expiry": 0.7, "power": 1.02}
    return pl.DataFrame({"style": styles, **terms, "exercise_dates": "0.25;0.5"})


@pytest.mark.parametrize(
    ("styles", "names"),
    [
        (["european", "digital", "power", "american"], ["price"]),
        (["european"], ["price", "delta", "theta", "vega"]),
        pytest.param([*STYLES], ["price", "gamma", "theta", "vega"], marks=pytest.mark.sweep),
        pytest.param(["bermudan"], ["price"], marks=pytest.mark.sweep),
    ],
)
@pytest.mark.slow
def test_the_command_prices_each_style_from_a_saved_surface(run, tmp_path, styles, names):
    book(styles).write_csv(tmp_path / "book.csv")
    result = run("price", tmp_path / "book.csv", "--fit", SAVED, *["--greeks"] * bool(names[1:]))
    assert result.code == 0, result.err
    for row in pl.read_csv(io.StringIO(result.out)).iter_rows(named=True):
        found = called(jm.greeks if names[1:] else jm.price, STYLES[row["style"]], MARKET, SURFACE)
        expected = [getattr(found, name, found) for name in names]
        assert_close([row[name] for name in names], expected, rtol=1e-7)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_surface_comes_from_a_fit_or_an_instance_and_never_from_columns(run, tmp_path):
    rows, market = book(["european"]), {"spot": 100, "rate": 0.03, "dividend_yield": 0}
    shifted = SURFACE.shift_vol(0.01)
    for given, model in (({"fit": SAVED}, SURFACE), ({"model": shifted}, shifted)):
        found = jm.price_book(rows, **given, **market)["price"]
        assert_close(found, jm.price(STYLES["european"], MARKET, model), rtol=1e-12)
    with pytest.raises(ValueError, match="a surface comes from a fit, not from columns; pass fit="):
        jm.price_book(rows, model=jm.Surface, **market)
    result = run("price", EXAMPLES / "book.csv", "--model", "surface")
    assert result.code and "comes from a fit, not from columns; pass --fit" in result.err


def priced_again(tmp_path, source, **settings):
    """A chain's saved surface, and the share of its kept quotes that a book gets inside."""
    chain = jm.read_chain(source, **settings)
    band = {"bid_vols": chain.bid_vols, "ask_vols": chain.ask_vols}
    calibration = jm.calibrate(jm.Surface, chain.contract, chain.market, chain.vols, **band)
    jm.save_fit(tmp_path / "fit.json", chain, calibration)
    fit = jm.load_fit(tmp_path / "fit.json")
    jax.tree.map(np.testing.assert_array_equal, fit.model, calibration.model)
    assert fit.inside == calibration.inside and chain.style == "american"

    kept = chain.quotes.filter(pl.col("dropped").is_null())
    side = pl.when("is_call").then(pl.lit("call")).otherwise(pl.lit("put"))
    shares = []
    for expiry in ("expiry", "expiry_date"):  # in the chain's own years, and as a book has them
        rows = kept.select("strike", expiry=expiry, type=side)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            prices = jm.price_book(rows, fit=fit, style="american", date=fit.date, strict=True)[
                "price"
            ]
        shares.append(prices.is_between(kept["bid"], kept["ask"]).mean())
    return fit, min(shares)


@pytest.mark.parametrize(
    "dividends", [None, pytest.param(EXAMPLES / "dividends.csv", marks=pytest.mark.sweep)]
)
@pytest.mark.filterwarnings("ignore:the forward drops")  # it has a yield, not those dividends
def test_an_american_chain_prices_back_into_its_spreads(tmp_path, dividends):
    fit, inside = priced_again(tmp_path, EXAMPLES / "acme_chain.csv", dividends=dividends)
    assert inside >= 0.95
    assert_no_arbitrage(fit.model)


SPY = {"ex_date": ["2023-09-15", "2023-12-15", "2024-03-15", "2024-06-21"], "amount": [1.6] * 4}
AAPL = {"ex_date": ["2019-11-07", "2020-02-07", "2020-05-08"], "amount": [0.77, 0.77, 0.82]}


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore:the quotes allow arbitrage", "ignore:the forward drops")
@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(
    ("name", "dividends"),
    [("cboe_modern_spy_2023-09-14.csv", SPY), ("cboe_mid_aapl_2019-08-23.dat", AAPL)],
)
def test_real_american_chains_price_back_into_their_spreads(tmp_path, name, dividends, given):
    source = vendor_file("chains", name)
    fit, inside = priced_again(tmp_path, source, dividends=dividends if given else None)
    assert inside >= 0.95
    assert_no_arbitrage(fit.model)
