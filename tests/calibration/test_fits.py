import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmellin as jm
from benchmarks.workloads import log_uniform
from tests.support import assert_close, called, dax, squares

OPTIMUM = [0.19566, 15.663, 0.07459, 3.3619, -0.5115]
MARKET = jm.Market(100.0, 0.02, 0.02)


def values(model):
    return np.array(jax.tree.leaves(model))


def surface(model, expiries=(1 / 12, 0.25, 0.5, 1, 2)):
    expiry, deviations = np.array(expiries)[:, None], np.linspace(-2.5, 2.5, 11)
    strike = 100 * np.exp(deviations * np.sqrt((model.v0 + model.theta) / 2 * expiry))
    contract = jm.European(strike, expiry, deviations > 0)
    price = called(jm.price, contract, MARKET, model)
    return contract, MARKET, called(jm.implied_vol, contract, MARKET, price).vol


@pytest.mark.parametrize("start", [jm.Heston, jm.Heston(0.01, 0.2, 0.02, 0.0, 1.0)])
def test_heston_reaches_the_published_dax_optimum(start):
    fit = jm.calibrate(start, *dax())
    assert fit.converged and not fit.feller
    assert squares(fit) <= 177.24
    assert_close(values(fit.model), OPTIMUM, rtol=5e-4)
    assert_close(fit.rmse**2 * 104e4, squares(fit), rtol=1e-12)


@pytest.mark.sweep
def test_bates_reaches_the_published_dax_optimum():
    fit = jm.calibrate(jm.Bates, *dax())
    assert fit.converged and squares(fit) <= 39.1


def test_noise_free_surfaces_are_recovered():
    random, recovered = np.random.default_rng(1), 0
    for _ in range(100):
        ends = [(0.01, 0.4), (0.2, 10), (0.01, 0.4), (0.1, 2)]
        truth = [log_uniform(random, *pair, 1)[0] for pair in ends] + [random.uniform(-0.95, 0.6)]
        fit = jm.calibrate(jm.Heston, *surface(jm.Heston(*truth)))
        recovered += bool(fit.converged) and np.allclose(
            values(fit.model), truth, rtol=1e-4, atol=0
        )
    assert recovered >= 99


def test_standard_errors_match_the_scatter_of_noisy_fits():
    truth = jm.Heston(0.04, 1.5, 0.06, 0.6, -0.7)
    contract, market, vols = surface(truth)
    noise = np.random.default_rng(2).normal(0, 0.002, (120, *vols.shape))
    fits = [jm.calibrate(truth, contract, market, vols + each) for each in noise]
    stated = np.mean([values(fit.standard_errors) for fit in fits], axis=0)
    assert_close(stated, np.std([values(fit.model) for fit in fits], axis=0), rtol=0.2)


def test_what_the_quotes_cannot_identify_shows():
    contract, market, vols = surface(jm.Heston(0.04, 1.5, 0.06, 0.6, -0.7), expiries=[0.1])
    vols = vols + np.random.default_rng(3).normal(0, 0.001, vols.shape)
    fit = jm.calibrate(jm.Heston, contract, market, vols)
    assert fit.standard_errors.theta > fit.model.theta
    without_noise = jm.calibrate(jm.Heston, *dax(), fixed={"xi": 0.0})
    assert without_noise.standard_errors.rho == np.inf


def test_fixed_and_bounded_parameters():
    start = jm.Heston(0.1, 2.0, 0.1, 0.5, -0.5)
    fit = jm.calibrate(start, *dax(), fixed=["kappa"], bounds={"xi": (None, 0.8), "rho": (-0.4, 0)})
    assert fit.converged and fit.model.kappa == 2 and fit.standard_errors.kappa == 0
    assert 0.79 < fit.model.xi <= 0.8 and -0.4 <= fit.model.rho < -0.39
    pinned = jm.calibrate(start, *dax(), fixed={"kappa": 2, "xi": 0.8, "rho": -0.4})
    assert_close(fit.rmse, pinned.rmse, rtol=1e-4)


@pytest.mark.parametrize("fixed", [{}, {"xi": 2.0}, {"xi": 2.0, "theta": 0.07}])
def test_feller_can_be_imposed(fixed):
    fit = jm.calibrate(jm.Heston, *dax(), feller=True, fixed=fixed)
    assert fit.converged and fit.feller
    assert_close(2 * fit.model.kappa * fit.model.theta, fit.model.xi**2, rtol=1e-3)


def test_weights_and_bad_rows():
    contract, market, vols = dax()
    spoiled, weights = vols.copy(), np.ones(104)
    spoiled[:2], weights[1] = (np.nan, 3.0), 0
    with pytest.warns(RuntimeWarning, match="1 of 104 rows are left out.*vol = nan"):
        fit = jm.calibrate(jm.Heston, contract, market, spoiled, weights=7 * weights)
    rest = jax.tree.map(lambda x: x[2:] if np.ndim(x) else x, (contract, market, vols))
    assert_close(values(fit.model), values(jm.calibrate(jm.Heston, *rest).model), rtol=1e-6)
    assert np.isnan(fit.residuals[:2]).all() and np.isfinite(fit.residuals[2:]).all()


def test_statuses():
    assert jm.calibrate(jm.Heston, *dax(), weights=0.0).status == jm.Status.NO_QUOTES
    bad = jm.calibrate(jm.Heston(-1.0, 1, 0.1, 0.5, 0), *dax())
    assert bad.status == jm.Status.INVALID_MODEL and np.isnan(bad.model.kappa)
    short = jm.calibrate(jm.Heston(0.1, 1, 0.1, 0.5, 0), *dax(), max_steps=2)
    assert short.status == jm.Status.NOT_CONVERGED and short.steps == 2


def test_variance_gamma_keeps_a_finite_forward():
    from jaxmellin.calibration.constraints import make_box, to_parameters

    points = np.random.default_rng(4).normal(0, 6, (500, 3))
    for fixed in ({}, {"nu": 2.0}, {"nu": 2.0, "theta": 0.4}):
        box = make_box(jm.VarianceGamma, fixed, {}, False, float)
        place = jax.jit(jax.vmap(lambda u, box: to_parameters(jm.VarianceGamma, box, u), (0, None)))
        sigma, theta, nu = place(points, box).T
        assert (nu * (theta + sigma**2 / 2) < 1).all() and (nu > 0).all()


@pytest.mark.slow
def test_the_optimum_is_differentiable_and_composes():
    contract, vols = jm.European(np.r_[90.0, 100, 110], 1.0, True), jnp.array([0.25, 0.2, 0.18])
    weights = np.r_[1.0, 2, 1]

    def fitted(vols):
        return jm.calibrate(jm.BlackScholes, contract, MARKET, vols, weights=weights).model.vol

    value, slope = jax.jit(jax.vmap(jax.value_and_grad(fitted)))(jnp.stack([vols, 2 * vols]))
    assert_close(value, np.r_[1.0, 2] * (weights @ vols) / 4, rtol=1e-4)
    assert_close(slope, np.tile(weights / 4, (2, 1)), rtol=1e-6)


@pytest.mark.parametrize(
    ("start", "options", "message"),
    [
        (jm.Heston, {"fixed": {"nu": 1}}, "has v0, kappa.* no 'nu'"),
        (jm.Heston, {"fixed": {"rho": 2}}, "rho cannot be fixed at 2"),
        (jm.Heston, {"fixed": ["rho"]}, "needs values"),
        (jm.Heston, {"bounds": {"xi": (2, 1)}}, "xi cannot lie in .* lower bound comes first"),
        (jm.Heston, {"fixed": {"kappa": 1, "theta": 0.1, "xi": 1}, "feller": True}, "Feller"),
        (jm.Merton, {"feller": True}, "for Heston and Bates"),
        (jm.BlackScholes([0.1, 0.2]), {}, "vmap"),
        (jm.Heston, {"optimizer": "adam"}, "optax.adam"),
        ("heston", {}, "start must be a model"),
    ],
)
def test_bad_requests(start, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jm.calibrate(start, *dax(), **options)
