"""Which engine prices which contract under which model."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

from jax import Array

from jaxmellin import methods
from jaxmellin.american import binomial, contour
from jaxmellin.american import engine as american
from jaxmellin.american.method import BoundaryMethod
from jaxmellin.closed_form import european, perpetual, power
from jaxmellin.contracts import American, European, EuropeanStyle, Perpetual
from jaxmellin.mellin import engine as mellin
from jaxmellin.methods import Binomial, Collocation, MellinContour
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.settings import Accuracy, Method
from jaxmellin.status import Fault


class Engine(NamedTuple):
    """Functions of (contract, market, model), whose fields are valid arrays of one dtype."""

    price: Callable[..., Array]
    faults: Callable[..., list[Fault]]  # valid rows that it cannot value
    boundary: Callable[..., Array] | None = None
    may_fail: bool = False  # whether `price` can also give NaN, for want of convergence


# Cached so that equal requests give the same object, which `jit` then recognises.
@lru_cache(maxsize=256)
def select(contract: Any, model: Any, method: Method | None, accuracy: Accuracy) -> Engine:
    """The engine for a class of contract and of model, or an error that names what works."""
    if model is not BlackScholes and not issubclass(contract, EuropeanStyle):
        raise TypeError(
            f"{contract.__name__} contracts are priced under BlackScholes only; "
            f"{model.__name__} prices European, Digital and Power ones"
        )
    if engine := _find(contract, model, method and method._at(accuracy), accuracy):
        return engine
    working = [
        n for n in methods.__all__ if _find(contract, model, getattr(methods, n)(), accuracy)
    ]
    raise TypeError(
        f"{type(method).__name__} does not price {contract.__name__} contracts under "
        f"{model.__name__}; use method=None, or {' or '.join(working)}"
    )


def _find(contract: Any, model: Any, method: Method | None, accuracy: Accuracy) -> Engine | None:
    if isinstance(method, Binomial):
        if model is not BlackScholes or not issubclass(contract, American | European):
            return None
        steps = method.steps or 0
        return Engine(partial(binomial.price, steps), partial(binomial.faults, steps))
    if issubclass(contract, American):
        return _american(method, accuracy)
    if method is None and issubclass(contract, Perpetual):
        return Engine(perpetual.price, perpetual.faults, perpetual.boundary)
    if method is None and model is BlackScholes:
        formula = european if issubclass(contract, European) else power
        return Engine(formula.price, formula.faults)

    method = method or MellinContour()
    if not isinstance(method, MellinContour):
        return None
    if issubclass(contract, Perpetual):
        price = partial(contour.perpetual_price, method, accuracy)
        return Engine(price, partial(contour.perpetual_faults, method), perpetual.boundary, True)
    return Engine(
        partial(mellin.price, method, accuracy), partial(mellin.faults, method), None, True
    )


def _american(method: Method | None, accuracy: Accuracy) -> Engine | None:
    if isinstance(method, MellinContour):
        method = contour.ContourPremium(contour=method, accuracy=accuracy)
    method = (method or Collocation())._at(accuracy)
    if not isinstance(method, BoundaryMethod):
        return None
    price, boundary = partial(american.price, method), partial(american.boundary, method)
    return Engine(price, partial(american.faults, method), boundary, method._may_fail)
