"""A fit's error is that of its vols, it says when not to trust it, and it can be steadied."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxmellin as jm
from tests.support import assert_close, called, dax

TRUTH, MARKET = jm.Heston(0.04, 1.5, 0.06, 0.6, -0.7), jm.Market(100.0, 0.02, 0.02)
EXPIRY = np.array([1 / 12, 0.25, 0.5, 1, 2])[:, None]
STRIKE = 100 * np.exp(0.2 * np.linspace(-2, 2, 9) * EXPIRY**0.5)
OPTIONS = jm.European(STRIKE, EXPIRY, STRIKE > 100)
THREE = jm.European(np.r_[90.0, 100, 110], 1.0, True)


def values(model):
    return np.array(jax.tree.leaves(model))


def vols_of(model, options=OPTIONS):
    return called(jm.implied_vol, options, MARKET, called(jm.price, options, MARKET, model)).vol


@pytest.mark.parametrize(("unit", "years"), [(100, 1), (0.01, 1), (100, 20)])
def test_strikes_in_another_unit_give_no_fit(unit, years):
    options = jm.European(unit * STRIKE, years * EXPIRY, True)
    with pytest.warns(RuntimeWarning, match=f"45 of 45 .* strike of {unit} times the forward"):
        fit = jm.calibrate(jm.Heston, options, MARKET, vols_of(TRUTH))
    assert fit.status == jm.Status.UNDETERMINED and not fit.converged
    assert np.isnan(fit.rmse) and np.isnan(values(fit.model)).all()


def test_a_quote_without_effect_does_not_dilute_the_error():
    options = jm.European(np.r_[90.0, 100, 110, 900], 1.0, True)
    with pytest.warns(RuntimeWarning, match="1 of 4 quotes are left out"):
        fit = called(jm.calibrate, jm.BlackScholes, options, MARKET, [0.22, 0.2, 0.18, 0.1])
    assert_close(fit.rmse, np.std([0.22, 0.2, 0.18]), rtol=1e-6)
    assert np.isnan(fit.residuals[3]) and fit.weights[3] == 0 and fit.worst()[-1] == 3


def test_the_error_is_true_where_the_models_price_vanishes():
    options, vols = jm.European(np.r_[100.0, 101, 30], 1.0, False), np.r_[0.05, 0.05, 0.4]
    with pytest.warns(RuntimeWarning, match="row 2, with strike 30"):
        fit = called(jm.calibrate, jm.BlackScholes, options, MARKET, vols, weights=[100, 100, 1])
    assert_close(fit.residuals, fit.model.vol - vols, atol=1e-9)
    assert_close(fit.rmse**2, np.average((fit.model.vol - vols) ** 2, weights=[100, 100, 1]), 1e-12)


def test_heston_errors_are_those_of_its_prices_in_a_thin_wing():
    held, vols = vars(jm.Heston(0.004, 1.5, 0.004, 0.05, -0.9)), np.full(STRIKE.shape, 0.2)
    wide = jm.European(STRIKE**1.5 / 10, EXPIRY, STRIKE > 100)
    fit = called(jm.calibrate, jm.Heston, wide, MARKET, vols, fixed=held)
    known = np.isfinite(own := vols_of(fit.model, wide))
    assert called(jm.price, wide, MARKET, fit.model)[known].min() < 1e-20
    assert_close(fit.residuals[known], own[known] - 0.2, atol=1e-4)


@pytest.mark.parametrize("copies", [1, 4])
def test_fewer_options_than_parameters_determine_nothing(copies):
    options = jm.European(np.tile(STRIKE[2, 3:6], copies), 0.5, True)
    vols = np.tile(vols_of(TRUTH)[2, 3:6], copies)
    with pytest.warns(RuntimeWarning, match="do not determine the fit"):
        assert jm.calibrate(jm.Heston, options, MARKET, vols).status == jm.Status.UNDETERMINED
    assert jm.calibrate(jm.Heston, options, MARKET, vols, fixed={"kappa": 2, "v0": 0.04}).converged


def test_a_parameter_that_moves_no_price_is_not_determined():
    fixed = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "xi": 0.0}
    with pytest.warns(RuntimeWarning, match="do not determine the fit"):
        assert jm.calibrate(jm.Heston, *dax(), fixed=fixed).status == jm.Status.UNDETERMINED


@pytest.mark.parametrize("place", [(2, 4), (0, 0), (4, 8)])
@pytest.mark.parametrize("wild", [2.0, 0.08])
def test_a_wild_quote_is_named_and_a_robust_fit_ignores_it(place, wild):
    vols = vols_of(TRUTH).copy()
    error, vols[place] = vols[place] - wild, wild
    if wild > 1:
        with pytest.warns(
            RuntimeWarning, match=rf"row \({place[0]}, {place[1]}\).* vol 2,.*robust="
        ):
            jm.calibrate(jm.Heston, OPTIONS, MARKET, vols)
    fit = called(jm.calibrate, jm.Heston, OPTIONS, MARKET, vols, robust=True)
    assert fit.converged and fit.worst(1) == np.ravel_multi_index(place, vols.shape)
    assert_close(values(fit.model), values(TRUTH), rtol=0.002 if wild > 1 else 0.03)
    assert_close(fit.rmse, abs(error) / 45**0.5, rtol=0.01)


def stated_loss(vol, vols, scale=0.02, pull=0.03, start=0.3):
    """The documented loss of a Black-Scholes fit. Its vol's margin is a tenth of 0.2."""
    cauchy = scale**2 * np.log1p(((vol - vols) / scale) ** 2)
    return cauchy.mean() + (pull * np.log((vol + 0.02) / (start + 0.02))) ** 2


def least(vols):
    options = {"xatol": 1e-11}
    return minimize_scalar(stated_loss, bounds=(0.15, 0.3), args=(vols,), options=options).x


@pytest.mark.slow
def test_the_loss_is_the_documented_one_and_is_differentiable():
    def fitted(vols):
        steady = {"robust": True, "robust_scale": 0.02, "pull": 0.03}
        fit = jm.calibrate(jm.BlackScholes(0.3), THREE, MARKET, vols, **steady)
        return fit.model.vol, fit.rmse

    vols = np.r_[0.26, 0.2, 0.19]
    (vol, rmse), slopes = jax.jit(jax.value_and_grad(fitted, has_aux=True))(jnp.asarray(vols))
    assert_close(vol, least(vols), rtol=1e-4)
    assert_close(rmse, np.sqrt(np.mean((vol - vols) ** 2)), rtol=1e-9)
    bumped = [(least(vols + step) - least(vols - step)) / 2e-4 for step in 1e-4 * np.eye(3)]
    assert_close(slopes, bumped, atol=2e-3)


def test_a_pull_steadies_what_the_quotes_leave_loose():
    """Two short expiries say little of kappa and theta, but much of v0."""
    options, today = (
        jm.European(STRIKE[:2], EXPIRY[:2], True),
        jm.Heston(0.05, 1.5, 0.06, 0.6, -0.7),
    )
    days = vols_of(today)[:2] + np.random.default_rng(5).normal(0, 0.003, (8, 2, 9))
    free, held = (
        np.array([values(jm.calibrate(TRUTH, options, MARKET, x, pull=p).model) for x in days])
        for p in (0.0, 0.005)
    )
    assert abs(np.log(free[:, 1] / 1.5)).max() > 1 and abs(np.log(held[:, 1] / 1.5)).max() < 0.1
    assert_close(held[:, 0], 0.05, rtol=0.05)


def test_a_pull_lets_go_of_a_bound():
    fit = jm.calibrate(
        jm.Heston(0.04, 0.0, 0.06, 0.6, -1.0), OPTIONS, MARKET, vols_of(TRUTH), pull=1e-4
    )
    assert fit.converged and fit.rmse < 1e-4


@pytest.mark.parametrize(
    ("start", "options", "message"),
    [
        (jm.Heston, {"pull": 0.01}, "a model and not a class"),
        (TRUTH, {"pull": -1}, "pull must be a vol from 0 up"),
        (TRUTH, {"pull": [0.1, 0.2]}, "single number"),
        (TRUTH, {"robust": 0.02}, "see robust_scale"),
        (TRUTH, {"robust": True, "robust_scale": np.nan}, "robust_scale must be"),
    ],
)
def test_bad_losses(start, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jm.calibrate(start, *dax(), **options)
