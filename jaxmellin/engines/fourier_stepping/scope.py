"""Which rows need the grid, and in which its error has been measured to be small."""

import jax.numpy as jnp

from jaxmellin.contracts import American, Vanilla
from jaxmellin.engines import factors
from jaxmellin.engines.forward import ForwardPath, averaged
from jaxmellin.engines.fourier_stepping.variance import root_variance_spread
from jaxmellin.market import Market
from jaxmellin.models.base import Model, faults_of
from jaxmellin.numerics.shapes import RowMask
from jaxmellin.record import fields
from jaxmellin.status import Fault, Status

_SCOPE = "under this model, early exercise and cash dividends need"


def needed(contract: Vanilla, market: Market) -> RowMask:
    """The rows that may have a premium."""
    path = ForwardPath.of(contract, market)
    found = (path.amounts > 0).any(axis=0) | (path.dates > 0).any(axis=0)
    if isinstance(contract, American):
        sign = jnp.where(contract.is_call, -1, jnp.ones_like(path.spot))[None]
        gains = [sign * path.rate.levels, -sign * path.dividend_yield.levels, path.times]
        found |= (jnp.vstack(gains) > 0).any(axis=0)
    return found & (contract.expiry > 0) & (market.spot + contract.strike > 0)


def in_range(contract: Vanilla, market: Market, model: Model) -> RowMask:
    """The rows that are valid and within the `limits`."""
    invalid = faults_of(averaged(model, contract.expiry), contract.expiry)
    faults = [*limits(contract, market, model), *invalid]
    return ~jnp.stack([fault.rows for fault in faults]).any(axis=0)


def limits(contract: Vanilla, market: Market, model: Model) -> list[Fault]:
    """The rows beyond the measured range. Within it, errors reach about 1e-4 of the strike."""
    path, expiry = ForwardPath.of(contract, market), contract.expiry
    names = ("expiry", *fields(model))
    carry = jnp.maximum(abs(path.rate.integral(expiry)), abs(path.dividend_yield.integral(expiry)))
    variance = factors.total_variance(model, expiry)
    too_long = (expiry > 10) | (carry > 1.5)
    rules = {
        "at most 10 years, and a rate and dividend_yield within ±1.5 / expiry": too_long,
        "a variance of the log spot of at most 6": variance > 6,
        "cash dividends worth at most 3/4 of the spot": path.worth.sum(axis=0) > 0.75 * path.spot,
    }
    if stochastic := factors.variance_of(model):
        rules["at most 5 years"] = expiry > 5
        rule = "xi**2 * expiry of at most 9 + 3.6 * (2 * kappa - rho * xi) * expiry"
        rules[rule] = root_variance_spread(stochastic, expiry) > 9
    beyond = (Fault(x, Status.OUT_OF_RANGE, names, f"{_SCOPE} {rule}") for rule, x in rules.items())
    return [factors.memory_fault(model, expiry, _SCOPE), *beyond]
