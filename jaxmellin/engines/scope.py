"""How a row of `table.py` states what its engine needs of a model and of a market."""

from collections.abc import Callable
from enum import IntEnum
from types import UnionType
from typing import NamedTuple

from jaxmellin.contracts import Contract
from jaxmellin.engines.engine import Engine, Request
from jaxmellin.models.base import Model, dynamics_of, is_overridden
from jaxmellin.models.dynamics import Dynamics, Increments
from jaxmellin.record import has_shared_fields


class Need(NamedTuple):
    """What an engine needs a model to declare, and the models that do, in words."""

    is_met: Callable[[type[Model]], bool]
    words: str


def _is_by_row(model: type[Model]) -> bool:
    return not has_shared_fields(model)


def _is_mixture(model: type[Model]) -> bool:
    """Another `log_moment` voids an inherited mixture."""
    return hasattr(model, "_mixture") and not is_overridden(model, "_mixture")


def _is_markov(model: type[Model]) -> bool:
    """An `UNDECLARED` model passes here, and the engine tests each of its rows."""
    increments, variances = dynamics_of(model)
    return _is_by_row(model) and increments <= Increments.UNDECLARED and len(variances) <= 1


LOGNORMAL = Need(lambda model: dynamics_of(model) == Dynamics(Increments.NORMAL), "BlackScholes")
ANY_LAW = Need(_is_by_row, "any model whose parameters are numbers")
MIXTURE = Need(_is_mixture, "Surface")
MARKOV = Need(
    _is_markov,
    "a model with independent increments beside at most one stochastic variance, "
    "such as Heston + Kou",
)


class Markets(IntEnum):
    """The markets that an engine serves. Each takes in the one before."""

    FLAT = 0
    AVERAGED = 1  # curves and proportional dividends, which reach it as their averages to expiry
    CURVES = 2  # the same, but they reach it whole
    ANY = 3  # cash dividends too

    @classmethod
    def needed_by(cls, request: Request) -> "Markets":
        """The least that can serve a request."""
        return cls.FLAT if request.is_flat else cls.ANY if request.cash else cls.AVERAGED


class Row(NamedTuple):
    """What one engine serves, and the function that builds it for a request."""

    contracts: list[type[Contract]]
    need: Need
    methods: type | UnionType
    markets: Markets
    build: Callable[[Request], Engine]
    dated: bool | None = None  # whether the contract must have its dates, if it may lack them
