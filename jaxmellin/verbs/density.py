"""The verb `density`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.contracts import Digital, European
from jaxmellin.engines.closed_form import reduction
from jaxmellin.engines.engine import Engine
from jaxmellin.engines.forward import ForwardPath, flat_market
from jaxmellin.engines.settings import Accuracy, Method
from jaxmellin.kinds import Number
from jaxmellin.market import AnyMarket
from jaxmellin.models.base import Model
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.shapes import Rows
from jaxmellin.record import Numbers
from jaxmellin.runtime.devices import Devices, mesh_of, placed
from jaxmellin.runtime.kernel import namespace
from jaxmellin.verbs.inputs import Call, Inputs, as_column, prepare
from jaxmellin.verbs.model_vol import is_above_forward
from jaxmellin.verbs.price import price
from jaxmellin.verbs.screening import run
from jaxmellin.verbs.warning import quietly

_STEPS = 0.01, 0.05  # of a butterfly, as a share of the level over a year, in float64 and float32


def density(
    level: Numbers,
    expiry: Numbers,
    market: AnyMarket,
    model: Model,
    *,
    accuracy: Accuracy = "standard",
    method: Method | None = None,
    devices: Devices = None,
) -> Array:
    """The risk-neutral density of the spot at `expiry`, per unit of money.

    It is the second derivative of an undiscounted European price in its strike (Breeden and
    Litzenberger 1978). So it integrates to 1, and its mean is the forward.

    Args:
        level: The values of the spot. A warning calls one the strike.
        expiry: Years from today.
        market, model, accuracy, method, devices: As for `price`.

    Returns:
        The densities, in the broadcast shape of all the fields. A bad row is NaN. Where the spot
        is certain, as at an expiry of 0, there is no density to show, and the result is 0.

    >>> import jaxmellin as jm
    >>> market, model = jm.Market(spot=100.0, rate=0.05), jm.BlackScholes(vol=0.2)
    >>> print(jm.density([80.0, 100.0, 120.0], 1.0, market, model).round(4))
    [0.0112 0.0197 0.0124]
    """
    level = as_column("level", Number(), level)
    engine, call = prepare(European(level, expiry, True), market, model, accuracy, method)
    if not _has_cash(call, accuracy, method):
        engine, call = prepare(Digital(level, expiry, True), market, model, accuracy, method)
        return run(_digital_slope_verb, 1, engine, call, devices)[0]

    priced = partial(price, accuracy=accuracy, method=method, devices=devices)
    value = _butterfly(partial(priced, market=market, model=model), level, expiry, market, call)
    with quietly():
        discount = run(_discount_verb, 1, engine, call, devices)[0]
    value = value / namespace(value, discount).asarray(discount)
    return placed([value], call.columns, mesh_of(devices))[0]


def _has_cash(call: Call, accuracy: Accuracy, method: Method | None) -> bool:
    """Whether digitals in place of the call's European options would meet cash dividends."""
    form = call.form._replace(classes=(Digital, *call.form.classes[1:]))
    return call._replace(form=form).request(call.model, accuracy, method).cash


def _butterfly(
    priced: Callable[[European], Array],
    level: Numbers,
    expiry: Numbers,
    market: AnyMarket,
    call: Call,
) -> Array:
    """The second difference of a price in its strike, for cash dividends, which no digital takes.

    A second derivative would run through a grid's whole solve, and take minutes to compile.
    """
    xp = namespace(call.columns, call.shared)
    strike, years = (
        xp.broadcast_to(xp.asarray(x, call.dtype), call.shape) for x in (level, expiry)
    )
    is_random = (strike > 0) & (strike < np.inf) & (years > 0)
    root = xp.sqrt(xp.clip(xp.where(is_random, years, 1), 1e-4, 1))
    step = xp.where(is_random, strike, 1) * root * by_precision(strike, *_STEPS)
    options = European(strike, years, is_above_forward(strike, years, market))
    middle = xp.asarray(priced(options))
    with quietly():  # one warning is enough
        below, above = (
            xp.asarray(priced(replace(options, strike=strike + xp.where(is_random, shift, 0))))
            for shift in (-step, step)
        )
    value = (below - 2 * middle + above) / step**2
    return xp.where(value <= 0, 0, value)


def _digital_slope_verb(engine: Engine, inputs: Inputs[Any, Model]) -> list[Array]:
    """The slope of a digital's price in its strike, on the side that keeps its digits in a tail."""
    contract, market, model = inputs
    reduced = reduction.reduce(contract, flat_market(contract, market))
    is_call = contract.strike > reduced.forward

    def digital(strike: Rows) -> Rows:
        return engine.price(replace(contract, strike=strike, is_call=is_call), market, model)

    value, slope = jax.jvp(digital, (contract.strike,), (jnp.ones_like(contract.strike),))
    slope = jnp.where(is_call, -slope, slope) / reduced.discount
    return [jnp.where(jnp.isnan(value), jnp.nan, jnp.where(slope <= 0, 0, slope))]


def _discount_verb(_: Engine, inputs: Inputs[Any, Model]) -> list[Array]:
    contract, market, _model = inputs
    return [ForwardPath.of(contract, market).discount(contract.expiry)]
