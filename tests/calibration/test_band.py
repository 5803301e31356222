"""The share of a fit that is inside the spread."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmellin as jm

CALLS, MARKET = jm.European([80.0, 90.0, 100.0, 110.0, 120.0], 1.0, True), jm.Market(100.0, 0.05)
VOLS = np.array([0.24, 0.22, 0.2, 0.18, 0.16])  # to which Black-Scholes fits 0.2


def fit(vols=VOLS, **keywords):
    return jm.calibrate(jm.BlackScholes, CALLS, MARKET, vols, **keywords)


@pytest.mark.parametrize(("width", "share"), [(0.01, 0.2), (0.03, 0.6), (0.05, 1.0)])
def test_the_share_counts_the_model_vols_in_the_band(width, share):
    found = fit(bid_vols=VOLS - width, ask_vols=VOLS + width)
    assert found.inside == pytest.approx(share)
    assert found.model.vol == fit().model.vol
    assert fit().inside is None


def test_a_missing_side_sets_no_limit_and_unused_quotes_do_not_count():
    bids, asks = [np.nan, 0.0, 0.19, 0.17, 0.15], [0.25, 0.23, 0.21, np.inf, 0.17]
    assert fit(bid_vols=bids, ask_vols=asks).inside == pytest.approx(4 / 5)
    assert fit(bid_vols=bids, ask_vols=asks, weights=[0, 1, 1, 1, 0]).inside == 1
    assert fit(bid_vols=bids, ask_vols=[np.nan, *asks[1:]]).inside == pytest.approx(3 / 4)
    assert np.isnan(fit(bid_vols=np.nan, ask_vols=np.nan).inside)


def test_a_bad_band_is_named():
    with pytest.raises(ValueError, match="both bid_vols and ask_vols"):
        fit(bid_vols=VOLS)
    with pytest.raises(ValueError, match=r"ask_vols has the shape \(2,\)"):
        fit(bid_vols=VOLS, ask_vols=[0.3, 0.3])
    with pytest.raises(TypeError, match="bid_vols must be numbers"):
        fit(bid_vols="low", ask_vols=VOLS)
    crossed = {"bid_vols": VOLS + np.array([0, 0.02, 0, 0, 0]), "ask_vols": VOLS + 0.01}
    with pytest.raises(ValueError, match=r"in 1 of 5 quotes, first in row 1: 0\.24 and 0\.23"):
        fit(**crossed)
    assert fit(**crossed, weights=[1, 0, 1, 0, 1]).inside == pytest.approx(1 / 3)
    with pytest.warns(RuntimeWarning, match="5 of 5 vols are not between"):
        fit(bid_vols=100 * VOLS - 1, ask_vols=100 * VOLS + 1)


def test_the_band_can_be_traced():
    def share(width):
        return fit(bid_vols=VOLS - width, ask_vols=VOLS + width).inside

    shares = jax.jit(jax.vmap(share))(jnp.array([0.01, 0.03, 0.05]))
    np.testing.assert_allclose(shares, [0.2, 0.6, 1.0])
