"""The verb `implied_vol`."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.contracts import Digital, European, Vanilla
from jaxmellin.engines.closed_form.symmetry import as_put
from jaxmellin.engines.engine import Engine
from jaxmellin.engines.forward import flat_market
from jaxmellin.engines.implied import black, digital, secant
from jaxmellin.engines.implied.bounds import price_range
from jaxmellin.engines.selection import select
from jaxmellin.engines.settings import Accuracy, Method
from jaxmellin.kinds import Number
from jaxmellin.market import AnyMarket
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.numerics import normal
from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.guards import by_precision, ratio
from jaxmellin.numerics.roots import implicit
from jaxmellin.record import Field, Numbers, Record, declare
from jaxmellin.runtime.devices import Devices, mesh_of, placed
from jaxmellin.runtime.kernel import Kernel, bind
from jaxmellin.runtime.rows import over_rows
from jaxmellin.status import Fault, Status
from jaxmellin.verbs.inputs import Form, Inputs, read, require
from jaxmellin.verbs.screening import screen_fields, status_codes, warn_of_statuses


class ImpliedVol(NamedTuple):
    """What `implied_vol` gives.

    Attributes:
        vol: Each row's vol, which is NaN unless its status is `OK`.
        status: Each row's `Status` code.

    >>> import jaxmellin as jm
    >>> call = jm.European(strike=100.0, expiry=1.0, is_call=True)
    >>> vol, status = jm.implied_vol(call, jm.Market(spot=100.0, rate=0.05), 10.4506)
    >>> print(f"{vol:.4f} {status}")
    0.2000 0
    """

    vol: Array
    status: Array


class _Quote(Record):
    price: Field[Numbers] = declare(Number(Status.INVALID_PRICE, low=0, shares_work=True))


Invertible = Vanilla | Digital  # the contracts that have an implied vol
_Inputs = Inputs[Vanilla, _Quote]


def implied_vol(
    contract: Invertible,
    market: AnyMarket,
    price: Numbers,
    *,
    accuracy: Accuracy = "standard",
    method: Method | None = None,
    devices: Devices = None,
) -> ImpliedVol:
    """The Black-Scholes vol at which `jaxmellin.price` gives `price`.

    A European vol comes from Householder's method, started as in Choi, Huh and Su (2023), and
    any other from a secant method. Derivatives come from the implicit function theorem.

    Args:
        contract: `European`, `American`, `Bermudan` or `Digital` options.
        market, accuracy, method, devices: As for `price`.
        price: The options' prices.

    Returns:
        An `ImpliedVol`. Where two vols give a digital's price, it has the lower.

    >>> import jaxmellin as jm
    >>> put = jm.American(strike=100.0, expiry=1.0, is_call=False)
    >>> result = jm.implied_vol(put, jm.Market(spot=100.0, rate=0.05), 6.0904)
    >>> print(f"{result.vol:.4f}", jm.Status(result.status).name)
    0.2000 OK
    """
    require("contract", contract, Invertible)
    call = read(contract, market, _Quote(price), accuracy)
    request = call.request(BlackScholes, accuracy, method)._replace(smooth=True)
    engine, rough = select(request), select(request._replace(accuracy="fast", method=None))
    stages = tuple(dict.fromkeys([rough, engine]))
    if isinstance(contract, European) and method is None and not request.cash:
        stages = ()
    solve, mesh = bind(_solve, engine, stages, call.form), mesh_of(devices)
    kernel = Kernel(solve, 1, 1, engine.block_size._replace(single=False), call.form.keys)
    status, vol = over_rows(kernel, call.columns, call.dtype, mesh)
    warn_of_statuses(status, call, "have no implied vol and are NaN")
    return ImpliedVol(*placed([vol, status.astype(np.int32)], call.columns, mesh))


def _solve(engine: Engine, stages: tuple[Engine, ...], form: Form, *columns: Array) -> list[Array]:
    safe, faults = screen_fields(form.nouns(*columns))
    contract, market, quote = fixed = jax.lax.stop_gradient(safe)
    if isinstance(contract, Digital):
        vol, limits = digital.vol(contract, flat_market(contract, market), quote.price)
    else:
        vol, limits = _refined(engine, stages, fixed, status_codes(faults, quote.price.shape) == 0)
    faults += engine.faults(contract, market, BlackScholes(vol))
    status = status_codes(faults + limits, vol.shape)
    vol = implicit(partial(_miss, engine), vol, safe)
    status = stored(status.astype(vol.dtype))
    return [status, jnp.where(status == 0, stored(vol), jnp.nan)]


def _refined(
    engine: Engine, stages: tuple[Engine, ...], inputs: _Inputs, valid: Array
) -> tuple[Array, list[Fault]]:
    """Start from the European vol, and refine it under each of `stages` in turn."""
    contract, market, quote = inputs
    floor, ceiling = price_range(contract, market)
    # The intrinsic value is a difference, so it carries the rounding of its larger term.
    slack = jnp.where(floor > 0, 4 * float(np.finfo(floor.dtype).eps) * ceiling, 0)
    limits = [
        Fault(contract.expiry == 0, Status.EXPIRED),
        Fault(quote.price < floor - slack, Status.BELOW_INTRINSIC),
        Fault(quote.price <= floor + slack, Status.NO_UNIQUE_VOL),
        Fault(quote.price >= ceiling, Status.ABOVE_MAXIMUM),
    ]
    wanted = valid & (status_codes(limits, floor.shape) == 0)
    guess, settled = _european_guess(inputs, floor, wanted), wanted
    for stage in stages:
        rough = stage != engine
        tolerance = by_precision(floor, 1e-6, 1e-4) if rough else by_precision(floor, 1e-9, 1e-5)
        price = partial(secant.price_of_rows, stage.price, inputs[:2])
        guess, settled = secant.refine(price, guess, floor, quote.price, wanted, tolerance)
    settled &= wanted & jnp.isfinite(guess.vol)
    return jnp.where(settled, guess.vol, 0.2), [*limits, Fault(~settled, Status.NOT_CONVERGED)]


def _miss(engine: Engine, vol: Array, inputs: _Inputs) -> Array:
    return engine.price(inputs.contract, inputs.market, BlackScholes(vol)) - inputs.model.price


def _european_guess(inputs: _Inputs, floor: Array, wanted: Array) -> secant.Guess:
    """The vol if the option were European, and had no cash dividends but the same forward."""
    contract, market, quote = inputs.contract, flat_market(*inputs[:2], escrowed=True), inputs.model
    expiry, put = contract.expiry, as_put(contract, market)
    least, most = price_range(European(contract.strike, expiry, contract.is_call), market)
    k = abs(put.log_moneyness()[0] + (put.rate - put.dividend_yield) * expiry)
    # Far in the money, `most - least` would cancel.
    room = jnp.where(least > 0, most * jnp.exp(-k), most)
    inside = wanted & (least < quote.price) & (quote.price < most)
    share = ratio(quote.price - least, room, inside, 0.9)
    s = black.implied_total_vol(k, share, ratio(most - quote.price, room, inside, 0.1))
    vega = room * normal.pdf(0.5 * s - k / s) * jnp.sqrt(expiry)
    slope = jax.jvp(partial(secant.level, floor=floor), (quote.price + 0 * vega,), (vega,))[1]
    return secant.Guess(s / jnp.sqrt(expiry), slope)
