"""Which engine prices which contract under which model."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

from jax import Array

from jaxmellin.american import engine as american
from jaxmellin.american.collocation import Collocation
from jaxmellin.closed_form import european, perpetual
from jaxmellin.contracts import American, European, Perpetual
from jaxmellin.settings import Accuracy, Method
from jaxmellin.status import Fault


class Engine(NamedTuple):
    """Functions of (contract, market, model), whose fields are valid arrays of one dtype."""

    price: Callable[..., Array]
    boundary: Callable[..., Array] | None = None
    faults: Callable[..., list[Fault]] = lambda *_: []  # valid rows that it cannot value


# Cached so that equal requests give the same object, which `jit` then recognises.
@lru_cache(maxsize=256)
def select(contract: Any, model: Any, method: Method | None, accuracy: Accuracy) -> Engine:
    """The engine for these classes of contract and model, or a TypeError that names what does work."""
    if issubclass(contract, American) and isinstance(method, Collocation | None):
        method = (method or Collocation())._at(accuracy)
        price, boundary = partial(american.price, method), partial(american.boundary, method)
        return Engine(price, boundary, american.faults)
    if issubclass(contract, European) and method is None:
        return Engine(european.price, faults=european.faults)
    if issubclass(contract, Perpetual) and method is None:
        return Engine(perpetual.price, perpetual.boundary, perpetual.faults)
    raise TypeError(
        f"{type(method).__name__} does not price {contract.__name__} contracts under "
        f"{model.__name__}; use method=None"
    )
