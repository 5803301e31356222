"""The verb `model_vol`."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxmellin.contracts import Digital, European
from jaxmellin.engines.engine import Engine, Request
from jaxmellin.engines.forward import averaged
from jaxmellin.engines.mellin import vertical
from jaxmellin.engines.mellin.engine import MellinContour
from jaxmellin.engines.scope import LOGNORMAL
from jaxmellin.engines.settings import Accuracy, Method
from jaxmellin.market import AnyMarket, Curve
from jaxmellin.models.base import Model
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.numerics.guards import by_precision
from jaxmellin.record import Flags, Numbers
from jaxmellin.runtime.devices import Devices, mesh_of, placed
from jaxmellin.runtime.kernel import is_traced, namespace
from jaxmellin.status import Status
from jaxmellin.verbs.implied_vol import Invertible, implied_vol
from jaxmellin.verbs.inputs import Inputs, prepare, require
from jaxmellin.verbs.price import price
from jaxmellin.verbs.screening import run, warn_of_statuses
from jaxmellin.verbs.warning import quietly

# The usual error of a grid's price, as a share of the strike.
_GRID_ERRORS = {"fast": 1e-5, "standard": 2e-6, "high": 2e-7}
_MOST_DOUBT = 0.01  # the share of a vol by which its price's error may move it


def model_vol(
    contract: Invertible,
    market: AnyMarket,
    model: Model,
    *,
    accuracy: Accuracy = "standard",
    method: Method | None = None,
    devices: Devices = None,
) -> Array:
    """The Black-Scholes vol that gives each option the price that it has under `model`.

    A European call and put have one vol, which is read from the one that is out of the money. So
    it is as accurate deep in the money.

    Args:
        contract: `European`, `American`, `Bermudan` or `Digital` options.
        market, model, accuracy, method, devices: As for `price`.

    Returns:
        The vols, in the broadcast shape of all the fields. A row is NaN, with a warning, if it has
        no price, if no one vol gives its price, or if that price's error leaves the vol in doubt.

    >>> import jaxmellin as jm
    >>> calls = jm.European(strike=[80.0, 100.0, 120.0], expiry=1.0, is_call=True)
    >>> model = jm.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.6, rho=-0.7)
    >>> print(jm.model_vol(calls, jm.Market(spot=100.0, rate=0.05), model).round(3))
    [0.246 0.185 0.138]
    """
    require("contract", contract, Invertible)
    engine, call = prepare(contract, market, model, accuracy, method)
    request = call.request(call.model, accuracy, method)
    if engine.vol:
        return run(_given_verb, 1, engine, call, devices)[0]
    if _is_own_vol(request, model):
        return run(_own_verb, 1, engine, call, devices)[0]

    xp = namespace(call.columns, call.shared)
    if isinstance(contract, European | Digital) and _is_european(request):
        is_call = is_above_forward(contract.strike, contract.expiry, market)
        contract = replace(contract, is_call=xp.broadcast_to(is_call, call.shape))
    prices = price(contract, market, model, accuracy=accuracy, method=method, devices=devices)
    known = jax.lax.stop_gradient(prices) if is_traced([prices]) else xp.asarray(prices)
    unit = 1 if isinstance(contract, Digital) else xp.asarray(contract.strike, call.dtype)
    lowered = known - _error(request, known) * xp.broadcast_to(unit, call.shape).astype(call.dtype)
    with quietly():  # `price` has warned of its own bad rows
        found, lower = (
            implied_vol(contract, market, x, accuracy=accuracy, devices=devices)
            for x in (prices, lowered)
        )
    vol, status, other = map(xp.asarray, (*found, lower.vol))
    is_sure = abs(other - vol) <= _MOST_DOUBT * vol
    status = xp.where((status == 0) & ~is_sure, np.int32(Status.NO_UNIQUE_VOL), status)
    status = xp.where(xp.isnan(known), 0, status)
    warn_of_statuses(status, call, "have no vol, to within the error of their price, and are NaN")
    return placed([xp.where(is_sure, vol, np.nan)], call.columns, mesh_of(devices))[0]


def _given_verb(engine: Engine, inputs: Inputs[Any, Model]) -> list[Array]:
    assert engine.vol
    return [engine.vol(*inputs)]


def _own_verb(_: Engine, inputs: Inputs[Any, Any]) -> list[Array]:
    return [averaged(inputs.model, inputs.contract.expiry).vol]


def _is_european(request: Request) -> bool:
    """Whether a price needs only the forward and the law at expiry."""
    return issubclass(request.contract, European | Digital) and not request.cash


def _is_own_vol(request: Request, model: Model) -> bool:
    """Whether the model is Black-Scholes, at a vol whose average is all that matters."""
    if not (isinstance(model, BlackScholes) and LOGNORMAL.is_met(request.model)):
        return False
    return _is_european(request) or not isinstance(model.vol, Curve)


def is_above_forward(strike: Numbers, expiry: Numbers, market: AnyMarket) -> Flags:
    """Whether the call is the side that is out of the money: it is worthless at a vol of 0."""
    with quietly():
        payoff = price(European(strike, expiry, True), market, BlackScholes(0.0))
    return namespace(payoff).asarray(payoff) == 0


def _error(request: Request, like: Array) -> float:
    """The error of a price, as a share of its strike.

    A contour through the saddle point keeps its relative accuracy until the price underflows.
    """
    if not _is_european(request):
        return max(_GRID_ERRORS[request.accuracy], by_precision(like, 0, 1e-5))
    if request.model.vertical_contour:
        return by_precision(like, 0.1 * vertical.RULES[request.accuracy].tolerance, 1e-6)
    if request.method in (None, MellinContour()):
        return by_precision(like, 1e-280, 1e-28)
    return by_precision(like, 1e-10, 1e-5)
