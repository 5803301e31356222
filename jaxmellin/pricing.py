"""The verbs `price` and `exercise_boundary`."""

from jax import Array

from jaxmellin.contracts import Contract
from jaxmellin.engines import Engine
from jaxmellin.inputs import Inputs, prepare
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.screening import run
from jaxmellin.settings import Accuracy, Method


def price(
    contract: Contract,
    market: Market,
    model: Model,
    *,
    accuracy: Accuracy = "standard",
    method: Method | None = None,
) -> Array:
    """The price of each row of the broadcast inputs. A row that fails `check` is NaN.

    Args:
        contract: What is priced.
        market: The spot, the rate and the dividend yield.
        model: How the spot moves.
        accuracy: `"fast"`, `"standard"` or `"high"`.
        method: An object from `jaxmellin.methods`, or `None` for the best one.

    >>> import jaxmellin as jm
    >>> put = jm.American(strike=100.0, expiry=1.0, is_call=False)
    >>> market = jm.Market(spot=100.0, rate=0.05)
    >>> print(f"{jm.price(put, market, jm.BlackScholes(vol=0.2)):.4f}")
    6.0904
    """
    values: Array = run(price_verb, *prepare(contract, market, model, accuracy, method))
    return values


def exercise_boundary(
    contract: Contract,
    market: Market,
    model: Model,
    *,
    accuracy: Accuracy = "standard",
    method: Method | None = None,
) -> Array:
    """The critical spot with `contract.expiry` left to run; an array of expiries gives the curve.

    A put is exercised at or below it, and a call at or above it. Where early exercise never
    pays, it is 0 for a put and infinity for a call. The arguments are those of `price`.

    >>> import jaxmellin as jm
    >>> puts = jm.American(strike=100.0, expiry=[0.0, 0.25], is_call=False)
    >>> market = jm.Market(spot=100.0, rate=0.05)
    >>> print(jm.exercise_boundary(puts, market, jm.BlackScholes(vol=0.3)).round(2))
    [100.    78.78]
    """
    engine, inputs = prepare(contract, market, model, accuracy, method)
    if engine.boundary is None:
        raise TypeError(
            "only American and Perpetual contracts have an exercise boundary, "
            "and every method but Binomial gives it"
        )
    values: Array = run(boundary_verb, engine, inputs)
    return values


def price_verb(engine: Engine, inputs: Inputs) -> Array:
    """The price of valid inputs."""
    return engine.price(*inputs)


def boundary_verb(engine: Engine, inputs: Inputs) -> Array:
    """The exercise boundary of valid inputs."""
    assert engine.boundary
    return engine.boundary(*inputs)
