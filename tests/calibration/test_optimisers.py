import jax
import numpy as np
import optax
import pytest

import jaxmellin as jm
from tests.support import assert_close, dax, squares


@pytest.mark.parametrize("optimizer", [optax.adam(0.1), optax.lbfgs()], ids=["adam", "lbfgs"])
@pytest.mark.slow
def test_optax_reaches_the_dax_optimum(optimizer):
    fit = jm.calibrate(jm.Heston(0.1, 1.0, 0.1, 0.5, -0.5), *dax(), optimizer=optimizer)
    assert fit.converged and squares(fit) <= 177.24


@pytest.mark.slow
def test_vmap_over_starts_and_surfaces():
    contract, market, vols = dax()
    starts = jm.Heston(*np.array([[0.1, 1, 0.1, 0.5, -0.5], [0.3, 5, 0.02, 2, 0], [0.1] * 5]).T)
    fit = jax.vmap(lambda start, vols: jm.calibrate(start, contract, market, vols))
    fits = jax.jit(fit)(starts, np.stack([vols, vols, 0 * vols + 0.3]))
    assert_close(1e4 * (fits.residuals**2).sum(axis=1), [177.233, 177.233, 0], atol=2e-3)
    assert_close(fits.model.v0[2], 0.09, rtol=1e-3)
