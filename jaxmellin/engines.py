"""Which engine prices which contract under which model."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

from jax import Array

from jaxmellin.american import engine as american
from jaxmellin.american.collocation import Collocation
from jaxmellin.closed_form import european, perpetual, power
from jaxmellin.contracts import American, European, EuropeanStyle, Perpetual
from jaxmellin.mellin import engine as mellin
from jaxmellin.mellin.method import MellinContour
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.settings import Accuracy, Method
from jaxmellin.status import Fault


class Engine(NamedTuple):
    """Functions of (contract, market, model), whose fields are valid arrays of one dtype."""

    price: Callable[..., Array]
    boundary: Callable[..., Array] | None = None
    faults: Callable[..., list[Fault]] = lambda *_: []  # valid rows that it cannot value
    may_fail: bool = False  # whether `price` can also give NaN, for want of convergence


# Cached so that equal requests give the same object, which `jit` then recognises.
@lru_cache(maxsize=256)
def select(contract: Any, model: Any, method: Method | None, accuracy: Accuracy) -> Engine:
    """The engine for a class of contract and of model, or an error that names what works."""
    lognormal = model is BlackScholes
    if issubclass(contract, EuropeanStyle):
        if lognormal and method is None:
            formula = european if issubclass(contract, European) else power
            return Engine(formula.price, faults=formula.faults)
        if isinstance(method, MellinContour | None):
            contour = method or MellinContour()
            price, faults = (
                partial(mellin.price, contour, accuracy),
                partial(mellin.faults, contour),
            )
            return Engine(price, faults=faults, may_fail=True)
    elif not lognormal:
        raise TypeError(
            f"{contract.__name__} contracts are priced under BlackScholes only; "
            f"{model.__name__} prices European, Digital and Power ones"
        )
    elif issubclass(contract, American) and isinstance(method, Collocation | None):
        method = (method or Collocation())._at(accuracy)
        price, boundary = partial(american.price, method), partial(american.boundary, method)
        return Engine(price, boundary, american.faults)
    elif issubclass(contract, Perpetual) and method is None:
        return Engine(perpetual.price, perpetual.boundary, perpetual.faults)
    raise TypeError(
        f"{type(method).__name__} does not price {contract.__name__} contracts under "
        f"{model.__name__}; use method=None"
    )
