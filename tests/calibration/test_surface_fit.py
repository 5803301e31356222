"""The fit of a surface, against SciPy's Black prices, Heston's vols and finite differences."""

import os
import subprocess
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtr

import jaxmellin as jm
from jaxmellin.numerics.block_tridiagonal import cholesky
from tests.support import vendor_file

MARKET = jm.Market(100.0, 0.0)
EXPIRY = np.array([7, 30, 91, 365])[:, None] / 365
DEVIATIONS = np.linspace(-3.5, 2, 40)
STRIKE = 100 * np.exp(0.2 * DEVIATIONS * np.sqrt(EXPIRY))
OPTIONS = jm.European(STRIKE, EXPIRY, STRIKE >= 100)


def svi(rho=-0.6, eta=0.8, vol=0.2, strike=STRIKE, expiry=EXPIRY):
    """The SSVI of Gatheral and Jacquier (2014), which has no arbitrage at these parameters."""
    theta = vol**2 * expiry
    x = eta / np.sqrt(theta * (1 + theta)) * np.log(strike / 100)
    return np.sqrt(theta / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)) / expiry)


def fitted(vols, half=None, options=OPTIONS, **keywords):
    band = {} if half is None else {"bid_vols": vols - half, "ask_vols": vols + half}
    return jm.calibrate(jm.Surface, options, MARKET, vols, **band, **keywords)


def black(forward, strike, variance):
    d1 = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return forward * ndtr(d1) - strike * ndtr(d1 - np.sqrt(variance))


def calls(surface, strikes):
    """Each expiry's prices, over the forward, at its row of `strikes`."""
    nodes, weights, variances = (
        np.asarray(x)[:, None] for x in (surface.nodes, surface.weights, surface.variances)
    )
    return (weights * black(nodes, strikes[..., None], variances)).sum(axis=-1)


def assert_no_arbitrage(surface):
    weights, nodes = np.asarray(surface.weights), np.asarray(surface.nodes)
    assert weights.min() >= 0
    np.testing.assert_allclose([weights.sum(1), (weights * nodes).sum(1)], 1, atol=1e-11)
    assert np.diff(calls(surface, np.exp(np.linspace(-3, 2, 2001))[None]), axis=0).min() > -1e-12


def peaks(surface, deviations):
    """How many peaks each expiry's density has, at some multiples of its deviation."""
    tables = map(np.asarray, (surface.nodes, surface.weights, surface.variances))
    counts = []
    for x, q, v in zip(*tables, strict=True):
        logs = deviations[:, None] * np.sqrt(q @ (np.log(x) ** 2 + v))
        density = (np.exp(-((logs - np.log(x) + v / 2) ** 2) / (2 * v)) / np.sqrt(v)) @ q
        counts.append(int((np.diff(np.sign(np.diff(density))) < 0).sum()))
    return np.array(counts)


@pytest.mark.parametrize("seed", range(4))
def test_noisy_quotes_are_priced_inside_their_spread_without_arbitrage(seed):
    rng = np.random.default_rng(seed)
    half = rng.uniform(1e-3, 5e-3) * (1 + DEVIATIONS**2 / 4)
    vols = svi(rng.uniform(-0.8, 0.2), rng.uniform(0.3, 1)) + half * rng.uniform(-0.7, 0.7, (4, 40))
    fit = fitted(vols, half)
    assert fit.converged and fit.inside == 1
    prices = calls(fit.model, STRIKE / 100)
    bid, ask, own = (
        black(1, STRIKE / 100, (vols + x) ** 2 * EXPIRY)
        for x in (-half, half, np.asarray(fit.residuals))
    )
    assert ((bid < prices) & (prices < ask)).all()
    np.testing.assert_allclose(prices, own, atol=1e-12)
    assert_no_arbitrage(fit.model)
    assert (peaks(fit.model, np.linspace(-3, 2, 400)) == 1).all()


def test_a_table_is_fitted_to_its_vols_and_the_strikes_between():
    fit = fitted(svi(), weights=1.0 * (np.arange(40) % 3 == 0))
    assert fit.inside is None and fit.rmse < 1e-5
    np.testing.assert_allclose(jm.model_vol(OPTIONS, MARKET, fit.model), svi(), atol=5e-4)


@pytest.mark.parametrize(
    ("strikes", "vols"),
    [([100.0], [0.2]), ([80.0], [0.2]), ([90.0, 100, 110], [0.24, 0.2, 0.19]), ([60.0, 400], 1.5)],
)
def test_a_handful_of_quotes_gives_a_sensible_smile(strikes, vols):
    fit = fitted(np.array(vols), options=jm.European(strikes, 0.5, True))
    assert fit.converged and fit.rmse < 1e-6
    spread = np.mean(vols) * np.sqrt(0.5)
    levels = np.exp(np.linspace(-2, 2, 9) * spread)[None]
    low, high = (black(1, levels, (x * spread) ** 2) for x in (0.8, 1.7))
    assert ((low < calls(fit.model, levels)) & (calls(fit.model, levels) < high)).all()


@pytest.mark.parametrize("half", [None, 2e-3])
def test_a_stale_quote_is_named_and_does_not_bend_its_neighbours(half):
    stale = svi()
    stale[2, 25] += 0.03
    with pytest.warns(RuntimeWarning, match=f"91.0 days.*butterfly.*strike {STRIKE[2, 25]:g}"):
        bent = fitted(stale, half)
    moves = stale + np.asarray(bent.residuals) - svi() - np.asarray(fitted(svi(), half).residuals)
    assert abs(moves).max() < 2e-4


def test_a_total_variance_that_falls_is_named_and_leaves_no_arbitrage():
    vols = svi() * np.array([1, 1, 0.5, 1])[:, None]
    with pytest.warns(RuntimeWarning, match=r"variance falls from .*30.0 days.*91.0 days.*strikes"):
        fit = fitted(vols, 1e-3)
    assert_no_arbitrage(fit.model)


def test_a_wrong_forward_is_named_with_its_error():
    true = jm.Market(np.array([100, 100, 100.2, 100])[:, None], 0.0)
    prices = jm.price(OPTIONS, true, jm.BlackScholes(svi()))
    vols = np.asarray(jm.implied_vol(OPTIONS, MARKET, prices).vol)
    with pytest.warns(RuntimeWarning, match=r"91.0 days.*put at 98.*call at 100.*0.2% too low"):
        fitted(vols, 5e-4)


def test_an_unfinished_fit_says_so_and_has_no_arbitrage():
    with warnings.catch_warnings(action="ignore"):
        fit = fitted(svi(), 1e-3, max_steps=2)
    assert fit.status == jm.Status.NOT_CONVERGED
    assert_no_arbitrage(fit.model)


def test_smoothness_trades_peaks_for_closeness():
    vols = svi() + np.random.default_rng(0).uniform(-6e-4, 6e-4, (4, 40))
    with warnings.catch_warnings(action="ignore"):
        rough, smooth = (fitted(vols, smoothness=x) for x in (0.01, 100))
    assert rough.rmse < smooth.rmse
    counts = [peaks(x.model, np.linspace(-3, 2, 400)).sum() for x in (rough, smooth)]
    assert counts[0] > counts[1]


def test_one_sided_quotes_and_bad_rows():
    vols, bid, ask = svi(), svi() - 1e-3, svi() + 1e-3
    bid[:, :3], ask[:, -3:], vols[1, 9] = np.nan, np.nan, np.nan
    with pytest.warns(RuntimeWarning, match="1 of 160 rows are left out"):
        fit = fitted(vols, bid_vols=bid, ask_vols=ask)
    assert fit.inside == 1 and np.isnan(fit.residuals).sum() == 1
    empty = fitted(svi(), weights=0.0)
    assert empty.status == jm.Status.NO_QUOTES and np.isnan(empty.rmse)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [({"smoothness": 0}, "above 0"), ({"feller": True}, "feller"), ({"fixed": {"a": 1}}, "fixed")],
)
def test_bad_settings_are_named(keywords, words):
    with pytest.raises(ValueError, match=words):
        fitted(svi(), **keywords)


def test_what_a_surface_cannot_take_is_refused():
    with pytest.raises(ValueError, match="float32"):
        fitted(np.float32([0.2]), options=jm.European(np.float32(90), np.float32(1), True))
    with pytest.raises(TypeError, match="expiries decide"):
        jax.eval_shape(lambda t: fitted(0.2, options=jm.European(90.0, t, True)), 1.0)
    with pytest.raises(ValueError, match="smoothness is for a Surface"):
        jm.calibrate(jm.Heston, OPTIONS, MARKET, svi(), smoothness=2)


@pytest.mark.sweep
def test_the_risk_to_each_quote_is_that_of_bumping_it():
    book = jm.European(np.array([93.0, 104.0]), np.array([0.4, 0.1]), False)

    def value(vols):
        return jm.price(book, MARKET, fitted(vols, 2e-3).model).sum()

    rng = np.random.default_rng(1)
    vols = svi() + rng.uniform(-1e-3, 1e-3, (4, 40))
    risk, step = np.asarray(jax.jit(jax.grad(value))(vols)), 1e-6 * rng.normal(size=vols.shape)
    bumped = (value(vols + step) - value(vols - step)) / 2
    assert (risk * step).sum() == pytest.approx(float(bumped), rel=1e-4)
    vega = jm.greeks(book, MARKET, fitted(vols, 2e-3).model).vega
    assert risk.sum() == pytest.approx(float(vega.sum()), rel=0.01)


@pytest.mark.sweep
def test_many_surfaces_are_fitted_under_vmap():
    several = np.stack([svi(), svi(-0.3, 0.5, 0.25)])
    several[1, 0] = np.nan  # a whole expiry
    fits = jax.jit(jax.vmap(lambda vols: fitted(vols, 1e-3)))(several)
    assert np.all(fits.converged) and np.all(np.asarray(fits.inside) == 1)
    np.testing.assert_allclose(fits.residuals[0], fitted(svi(), 1e-3).residuals, atol=1e-9)


@pytest.mark.sweep
def test_a_kept_fit_runs_in_a_process_that_has_not_linked_lapack(tmp_path):
    script = (
        "import jax; jax.config.update('jax_enable_x64', True); import jaxmellin as jm\n"
        "fit = jm.calibrate(jm.Surface, jm.European(90.0, 1.0, True), jm.Market(100.0, 0.0), 0.2)\n"
        "assert fit.converged"
    )
    for _ in range(2):
        env = os.environ | {"JAXMELLIN_CACHE": str(tmp_path)}
        assert subprocess.run([sys.executable, "-c", script], env=env, check=False).returncode == 0
    assert list(tmp_path.iterdir())


def test_a_block_tridiagonal_system_is_solved():
    rng = np.random.default_rng(0)
    root = np.tril(rng.normal(size=(12, 12)), -1) * (np.tri(12, k=-4) == 0) + 3 * np.eye(12)
    matrix, right = root @ root.T, rng.normal(size=12)
    blocks = matrix.reshape(3, 4, 3, 4).swapaxes(1, 2)
    diagonal, below = blocks[[0, 1, 2], [0, 1, 2]], blocks[[0, 1, 2], [2, 0, 1]]
    found = jax.jit(lambda: cholesky(diagonal, below).solve(jnp.reshape(right, (3, 4))))()
    np.testing.assert_allclose(np.ravel(found), np.linalg.solve(matrix, right))


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("cboe_modern_spx_2023-09-14.csv", 0.99),
        ("cboe_old_spx_2011-01-24.csv", 0.99),
        ("yfinance_spx_2026-01-30.csv", 0.99),
        ("datashop_spx_2019-05-14.csv", 0.99),
        ("cboe_modern_spy_2023-09-14.csv", 0.95),
        ("cboe_mid_spx_2020-03-20.dat", 0.95),
        ("deribit_btc_2024-03-12_book_summary.csv", 0.9),
    ],
)
def test_real_chains_are_priced_inside_their_spread(name, least):
    fit = jm.read_chain(vendor_file("chains", name), min_days=1).calibrate(jm.Surface)
    assert fit.converged and fit.inside >= least
    assert_no_arbitrage(fit.model)


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore")
def test_strikes_and_expiries_that_are_left_out_come_back():
    chain = jm.read_chain(vendor_file("chains", "cboe_modern_spx_2023-09-14.csv"))
    kept, expiry = np.arange(len(chain.vols)) % 2 == 0, chain.contract.expiry
    surface = chain.calibrate(jm.Surface, weights=kept * chain.weights).model
    vols = np.asarray(jm.model_vol(chain.contract, chain.market, surface))
    assert ((chain.bid_vols <= vols) & (vols <= chain.ask_vols))[~kept].mean() >= 0.98
    assert (peaks(surface, np.linspace(-2, 1, 400)) == 1).all()

    times = np.unique(expiry)
    at_the_money = jm.European(1.0, times, True), jm.Market(1.0, 0.0)
    true = np.asarray(jm.model_vol(*at_the_money, surface))
    sparse = chain.calibrate(jm.Surface, weights=np.isin(expiry, times[::2]) * chain.weights).model
    line = np.sqrt(np.interp(times, times[::2], (true**2 * times)[::2]) / times)
    errors = abs(np.asarray(jm.model_vol(*at_the_money, sparse)) - true)
    assert errors[1:-1:2].mean() < abs(line - true)[1:-1:2].mean() + 1e-4
