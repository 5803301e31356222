"""How a row of `table.py` states what its engine needs of a model and of a market."""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import partial
from types import UnionType
from typing import NamedTuple

from jaxmellin.contracts import Contract
from jaxmellin.engines.engine import Engine, Request
from jaxmellin.models.base import Model, dynamics_of, is_overridden
from jaxmellin.models.dynamics import Dynamics, Increments
from jaxmellin.models.sum import parts_of
from jaxmellin.record import has_shared_fields


class Need(NamedTuple):
    """What an engine needs a model to declare, and the models that do, in words."""

    is_met: Callable[[type[Model]], bool]
    words: str


def _has_formula(model: type[Model]) -> bool:
    """Whether a model's parameters are of each row, and its log moment holds for any z."""
    return not has_shared_fields(model) and not model.vertical_contour


def _is_mixture(model: type[Model]) -> bool:
    """Another `log_moment` voids an inherited mixture."""
    return hasattr(model, "_mixture") and not is_overridden(model, "_mixture")


def _is_markov(most_variances: float, model: type[Model]) -> bool:
    """An `UNDECLARED` model passes here, and the engine tests each of its rows."""
    increments, variances = dynamics_of(model)
    is_independent = increments <= Increments.UNDECLARED
    return _has_formula(model) and is_independent and len(variances) <= most_variances


def _is_jump_diffusion(model: type[Model]) -> bool:
    increments, variances = dynamics_of(model)
    diffuses = bool(variances) or any(part.model._diffusion for part in parts_of(model))
    return diffuses and increments <= Increments.STATIONARY and len(variances) <= 1


LOGNORMAL = Need(lambda model: dynamics_of(model) == Dynamics(Increments.NORMAL), "BlackScholes")
ANY_LAW = Need(_has_formula, "any model whose log moment is a formula")
VERTICAL = Need(lambda model: model.vertical_contour, "a model with a vertical_contour")
MIXTURE = Need(_is_mixture, "Surface")
MARKOV = Need(
    partial(_is_markov, 1),
    "a model with independent increments beside at most one stochastic variance, "
    "such as Heston + Kou",
)
INDEPENDENT = Need(partial(_is_markov, 0), "a model with independent increments, such as Merton")
AFFINE = Need(
    partial(_is_markov, math.inf), "a model with independent increments beside any Heston factors"
)
JUMP_DIFFUSION = Need(
    _is_jump_diffusion,
    "a diffusion with at most one stochastic variance and any of our jumps, such as Bates",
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
