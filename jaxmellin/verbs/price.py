"""The verbs `price`, `exercise_boundary` and `exercise_region`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxmellin.contracts import American, CallOrPut, Contract
from jaxmellin.engines import ex_date
from jaxmellin.engines.american.limits import has_two_boundaries
from jaxmellin.engines.engine import Engine
from jaxmellin.engines.forward import rates_today
from jaxmellin.engines.selection import select
from jaxmellin.engines.settings import Accuracy, Method
from jaxmellin.market import AnyMarket, Market
from jaxmellin.models.base import Model, dynamics_of
from jaxmellin.models.dynamics import Increments
from jaxmellin.runtime.devices import Devices
from jaxmellin.runtime.kernel import bind
from jaxmellin.status import Fault, Status
from jaxmellin.verbs.inputs import Call, Inputs, prepare
from jaxmellin.verbs.screening import price_verb, run


def price(
    contract: Contract,
    market: AnyMarket,
    model: Model,
    *,
    accuracy: Accuracy = "standard",
    method: Method | None = None,
    devices: Devices = None,
) -> Array:
    """The value today of each option, by the Mellin-transform methods of Frontczak (2010).

    Args:
        contract: What is priced, such as a `European` or an `American`.
        market: The spot, the rate and the dividends; or `Futures`.
        model: How the spot moves, such as `BlackScholes` or `Heston`.
        accuracy: `"fast"`, `"standard"` or `"high"`.
        method: An object from `jaxmellin.methods`, or `None` for the best one.
        devices: `"all"` or a list of JAX devices, to spread the rows over them.

    Returns:
        The prices, in the broadcast shape of all the fields. A row that fails `check` is NaN.

    >>> import jaxmellin as jm
    >>> put = jm.American(strike=100.0, expiry=1.0, is_call=False)
    >>> market = jm.Market(spot=100.0, rate=0.05)
    >>> print(f"{jm.price(put, market, jm.BlackScholes(vol=0.2)):.4f}")
    6.0904
    """
    return run(price_verb, 1, *prepare(contract, market, model, accuracy, method), devices)[0]


def exercise_boundary(
    contract: Contract,
    market: AnyMarket,
    model: Model,
    *,
    accuracy: Accuracy = "standard",
    method: Method | None = None,
    before_ex_date: bool = False,
) -> Array:
    """The critical spot with `contract.expiry` left to run (Frontczak 2010, chapter 5).

    A put is exercised at or below it, and a call at or above it. An array of expiries gives the
    whole curve.

    Args:
        contract, market, model, accuracy, method: As for `price`.
        before_ex_date: For an `American`, give the boundary in the last moment before the next
            ex-date, with the dividend still in the spot. That is when a call on a stock is
            exercised. With no ex-date in its life, a row is never exercised before one.

    Returns:
        Each row's spot. Where early exercise never pays, it is 0 for a put and infinity for a call.

    >>> import jaxmellin as jm
    >>> puts = jm.American(strike=100.0, expiry=[0.0, 0.25], is_call=False)
    >>> market = jm.Market(spot=100.0, rate=0.05)
    >>> print(jm.exercise_boundary(puts, market, jm.BlackScholes(vol=0.3)).round(2))
    [100.    78.78]
    >>> call = jm.American(strike=100.0, expiry=0.25, is_call=True)
    >>> market = jm.Market(spot=100.0, rate=0.05, dividends=jm.Dividends([1 / 365], [3.0]))
    >>> spot = jm.exercise_boundary(call, market, jm.BlackScholes(0.3), before_ex_date=True)
    >>> print(f"{spot:.1f}")
    114.9
    """
    engine, call = prepare_boundary(contract, market, model, accuracy, method)
    if before_ex_date:
        if not isinstance(contract, American):
            raise TypeError(
                f"before_ex_date is for American contracts, not {type(contract).__name__}"
            )
        if dynamics_of(type(model)).increments > Increments.STATIONARY:
            name = type(model).__name__
            raise TypeError(
                f"before_ex_date needs a model that is known not to change with time, not {name}"
            )
        engine = engine._replace(region=bind(ex_date.region, engine.price))
    return run(_boundary_verb, 1, engine, call)[0]


def prepare_boundary(
    contract: Contract, market: AnyMarket, model: Model, accuracy: Accuracy, method: Method | None
) -> tuple[Engine, Call]:
    """`prepare`, refusing the rows whose exercise region has two edges."""
    call = prepare(contract, market, model, accuracy, method)[1]
    engine = select(call.request(call.model, accuracy, method)._replace(two_boundaries=False))
    return _with_region(engine, model)._replace(
        faults=bind(_refusing_two_edges, engine.faults)
    ), call


def _refusing_two_edges(
    faults: Callable[..., list[Fault]], contract: CallOrPut, market: Market, model: Model
) -> list[Fault]:
    double = has_two_boundaries(*rates_today(contract, market))
    refused = Fault(double, Status.DOUBLE_BOUNDARY, ("rate", "dividend_yield"))
    return [*faults(contract, market, model), refused]


class ExerciseRegion(NamedTuple):
    """What `exercise_region` gives: the option is exercised at spots from `lower` to `upper`.

    If there is no such spot, both edges are 0 for a put and infinity for a call.

    Attributes:
        lower: The lowest spot. With one boundary, it is 0 for a put.
        upper: The highest spot. With one boundary, it is infinite for a call.

    >>> import jaxmellin as jm
    >>> put, market = jm.Perpetual(strike=100.0, is_call=False), jm.Market(100.0, 0.05)
    >>> print(f"{jm.exercise_region(put, market, jm.BlackScholes(0.2)).upper:.2f}")
    71.43
    """

    lower: Array
    upper: Array


def exercise_region(
    contract: Contract,
    market: AnyMarket,
    model: Model,
    *,
    accuracy: Accuracy = "standard",
    method: Method | None = None,
) -> ExerciseRegion:
    """The lowest and the highest spot at which to exercise, with `contract.expiry` left to run.

    Under negative rates an option can have two boundaries (Battauz, De Donno and Sbuelz 2015).

    Args:
        contract, market, model, accuracy, method: As for `price`.

    Returns:
        An `ExerciseRegion`.

    >>> import jaxmellin as jm
    >>> put = jm.Perpetual(strike=100.0, is_call=False)
    >>> market = jm.Market(spot=100.0, rate=-0.01, dividend_yield=-0.06)
    >>> lower, upper = jm.exercise_region(put, market, jm.BlackScholes(vol=0.2))
    >>> print(f"{lower:.2f} {upper:.2f}")
    33.33 50.00
    """
    engine, call = prepare(contract, market, model, accuracy, method)
    return ExerciseRegion(*run(_region_verb, 2, _with_region(engine, model), call))


def _with_region(engine: Engine, model: Model) -> Engine:
    if engine.region is None and dynamics_of(type(model)).increments == Increments.DEPENDENT:
        raise TypeError(
            f"{type(model).__name__} gives only the law at each expiry, so it has no exercise "
            "boundary; for that at an option's own vol, pass BlackScholes(model_vol(…))"
        )
    if engine.region is None:
        raise TypeError(
            "only American, Bermudan and Perpetual contracts have an exercise boundary, "
            "and every method but Binomial gives it"
        )
    return engine


def _boundary_verb(engine: Engine, inputs: Inputs[Any, Model]) -> list[Array]:
    return [jnp.where(inputs.contract.is_call, *_region_verb(engine, inputs))]


def _region_verb(engine: Engine, inputs: Inputs[Contract, Model]) -> tuple[Array, Array]:
    assert engine.region
    lower, upper = engine.region(*inputs)
    return jnp.where(jnp.isnan(upper), jnp.nan, lower), upper
