"""The table of which engine serves which contract, market, model and method."""

import math
from collections.abc import Callable
from types import ModuleType, NoneType, UnionType
from typing import Any, NamedTuple

from jaxmellin.contracts import (
    American,
    Bermudan,
    Contract,
    Digital,
    European,
    EuropeanStyle,
    Perpetual,
    Power,
    Vanilla,
)
from jaxmellin.engines.american import engine as american
from jaxmellin.engines.american.method import BoundaryMethod
from jaxmellin.engines.american.methods import binomial, contour
from jaxmellin.engines.american.methods.collocation import Collocation
from jaxmellin.engines.closed_form import european, perpetual, power
from jaxmellin.engines.engine import Engine
from jaxmellin.engines.finite_difference import engine as grid
from jaxmellin.engines.finite_difference import lattice
from jaxmellin.engines.finite_difference.method import FiniteDifference
from jaxmellin.engines.finite_difference.region import at_expiry, region
from jaxmellin.engines.forward import averaging
from jaxmellin.engines.fourier_stepping import engine as stepping
from jaxmellin.engines.fourier_stepping.grid import Size
from jaxmellin.engines.mellin import engine as mellin
from jaxmellin.engines.mellin.method import MellinContour
from jaxmellin.engines.settings import Accuracy, Method
from jaxmellin.models.base import Model
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.models.heston import variances
from jaxmellin.runtime.kernel import BlockSize, bind, cached


class Request(NamedTuple):
    """All that decides the engine."""

    contract: type[Contract]
    model: type[Model]
    method: Any  # a Method, or None
    accuracy: Accuracy
    dividends: bool = False  # in cash
    two_boundaries: bool = False  # whether some rows may have them
    fractions: bool = False  # whether the dividends have them
    curves: bool = False

    @property
    def is_flat(self) -> bool:
        """Whether nothing changes in an option's life."""
        return not (self.dividends or self.fractions or self.curves)

    @property
    def averages_do(self) -> bool:
        """Whether a flat market gives the exact price."""
        return issubclass(self.contract, EuropeanStyle) and not self.dividends


# The grid's nodes where it is the default. Two boundaries are held to a smaller error than cash
# dividends, and European options have no boundary to resolve.
_DOUBLE_NODES = {"fast": 161, "standard": 481, "high": 801}
_EUROPEAN_NODES = {"fast": 65, "standard": 129, "high": 257}
_CASH_NODES = {"fast": 129, "standard": 193, "high": 641}
_CURVE_NODES = {"fast": 113, "standard": 241, "high": 641}
_BERMUDAN_NODES = {"fast": 193, "standard": 641, "high": 1201}
_HESTON_SIZES = {
    "fast": Size(512, 20, 24, 3e-5),
    "standard": Size(1280, 32, 56, 1e-5),
    "high": Size(3072, 72, 176, 2e-6),
}
_JUMP_SIZES = {
    "fast": Size(1024, 1, 32, 1e-5),
    "standard": Size(8192, 1, 160, 1e-6),
    "high": Size(24576, 1, 512, 1e-7),
}
_FORMULA, _SLOW = BlockSize(block=512, blocks=32, single=True), BlockSize(block=128)


def _formula(module: ModuleType) -> Engine:
    return Engine(module.price, module.faults, _FORMULA, getattr(module, "region", None))


def _boundary(method: BoundaryMethod) -> Engine:
    price, faults = bind(american.price, method), bind(american.faults, method)
    return Engine(
        price, faults, method._block_size, bind(american.region, method), method._may_fail
    )


def _grid(nodes: int | None, selects: grid.Selector, other: Engine) -> Engine:
    assert nodes
    split = grid.Split(nodes, selects, other)
    edges = other.region and bind(region, split)
    return Engine(bind(grid.price, split), bind(grid.faults, split), _SLOW, edges)


def _european(request: Request) -> Engine:
    if request.dividends:
        return _grid(_EUROPEAN_NODES[request.accuracy], grid.with_dividends, _formula(european))
    return _formula(european)


def _timed(nodes: int | None, request: Request) -> Engine:
    """The grid, for a Bermudan option or an American one with curves."""
    limits = _formula(european)._replace(region=at_expiry)
    if issubclass(request.contract, American):
        limits = limits._replace(region=bind(american.region, Collocation()._at("fast")))
        return _grid(nodes, grid.with_time, limits)
    edges = _grid(nodes, grid.with_time, limits).region
    return _grid(nodes, grid.with_dates, limits)._replace(region=edges)


def _bermudan(request: Request) -> Engine:
    return _timed(_BERMUDAN_NODES[request.accuracy], request)


def _american(request: Request) -> Engine:
    if request.curves:
        usual = FiniteDifference()._at(request.accuracy).nodes
        pays = request.dividends or request.fractions
        return _timed(usual if pays else _CURVE_NODES[request.accuracy], request)
    engine = _boundary(Collocation()._at(request.accuracy))
    if request.two_boundaries:
        split = grid.Split(_DOUBLE_NODES[request.accuracy], grid.with_two_boundaries, engine)
        engine = _grid(*split)._replace(
            price=bind(lattice.price, split), block_size=engine.block_size
        )
    if not request.is_flat:
        return _grid(_CASH_NODES[request.accuracy], grid.with_dividends, engine)
    return engine._replace(block_size=engine.block_size._replace(single=True))


def _finite_difference(request: Request) -> Engine:
    is_timed = request.curves and issubclass(request.contract, American)
    if is_timed or issubclass(request.contract, Bermudan):
        return _timed(request.method.nodes, request)
    limits = select(Request(request.contract, request.model, None, request.accuracy))
    return _grid(request.method.nodes, grid.with_any_spread, limits)


def _tree(request: Request) -> Engine:
    steps = request.method.steps
    return Engine(bind(binomial.price, steps), bind(binomial.faults, steps), _SLOW)


def _mellin(request: Request) -> Engine:
    method = request.method or MellinContour()
    price = bind(mellin.price, method, request.accuracy)
    return Engine(price, bind(mellin.faults, method), BlockSize(block=1024), may_fail=True)


def _stepping(request: Request) -> Engine:
    size = (_HESTON_SIZES if variances(request.model) else _JUMP_SIZES)[request.accuracy]
    stepper = stepping.Stepper(size, _mellin(request))
    price, faults = bind(stepping.price, stepper), bind(stepping.faults, stepper)
    edges = None if issubclass(request.contract, European) else bind(stepping.region, stepper)
    return Engine(price, faults, BlockSize(block=8192), edges, may_fail=True)


def _contour_premium(request: Request) -> Engine:
    method = contour.ContourPremium(contour=request.method, accuracy=request.accuracy)
    return _boundary(method._at(request.accuracy))


def _perpetual_contour(request: Request) -> Engine:
    price = bind(contour.perpetual_price, request.method, request.accuracy)
    faults = bind(contour.perpetual_faults, request.method)
    return Engine(price, faults, _SLOW, perpetual.region, may_fail=True)


class _Row(NamedTuple):
    contracts: type | UnionType
    model: type[Model]  # that very class, or `Model` for any
    methods: type | UnionType
    timed: bool  # whether it takes dividends and curves, beyond their averages
    build: Callable[[Request], Engine]
    most_variances: float = math.inf  # stochastic ones

    def serves(self, request: Request) -> bool:
        return (
            issubclass(request.contract, self.contracts)
            and self.model in (request.model, Model)
            and len(variances(request.model)) <= self.most_variances
            and isinstance(request.method, self.methods)
            and (self.timed or request.is_flat or request.averages_do)
        )


# The first row that serves a request has it.
_TABLE = (
    _Row(European, BlackScholes, NoneType, True, _european),
    _Row(Digital | Power, BlackScholes, NoneType, False, lambda _: _formula(power)),
    _Row(European | Digital | Power, Model, MellinContour | None, False, _mellin),
    _Row(Perpetual, BlackScholes, NoneType, False, lambda _: _formula(perpetual)),
    _Row(Perpetual, BlackScholes, MellinContour, False, _perpetual_contour),
    _Row(American, BlackScholes, NoneType, True, _american),
    _Row(American, BlackScholes, BoundaryMethod, False, lambda asked: _boundary(asked.method)),
    _Row(American, BlackScholes, MellinContour, False, _contour_premium),
    _Row(Bermudan, BlackScholes, NoneType, True, _bermudan),
    _Row(American | Bermudan | European, BlackScholes, FiniteDifference, True, _finite_difference),
    _Row(American | European, BlackScholes, binomial.Binomial, False, _tree),
    _Row(American | Bermudan | European, Model, NoneType, True, _stepping, most_variances=1),
)


@cached
def select(request: Request) -> Engine:
    """The engine, or a `TypeError` that names what does work."""
    if why := refusal(request):
        raise TypeError(why)
    method = request.method and request.method._at(request.accuracy)
    engine = next(row for row in _TABLE if row.serves(request)).build(
        request._replace(method=method)
    )
    return averaging(engine) if request.averages_do and not request.is_flat else engine


def refusal(request: Request) -> str | None:
    """Why no engine serves a request, if none does."""
    contract, model = request.contract.__name__, request.model.__name__
    if any(row.serves(request) for row in _TABLE):
        return None
    is_stepped = issubclass(request.contract, Vanilla) and not request.averages_do
    if is_stepped and (count := len(variances(request.model))) > 1:
        return (
            f"early exercise and cash dividends need at most one stochastic variance, and {model} "
            f"has {count}; use a sum such as Heston + Kou, or European options with a yield"
        )
    how = "with method=None, or under BlackScholes with FiniteDifference"
    if request.dividends:
        return f"cash dividends are for American, Bermudan and European contracts {how}"
    if not request.is_flat and not refusal(request._replace(fractions=False, curves=False)):
        scope = f"European exercise, and for American and Bermudan contracts {how}"
        return f"curves and proportional dividends are for {scope}"
    trials = {name: request._replace(method=kind()) for name, kind in Method._named.items()}
    working = [name for name in sorted(trials) if any(row.serves(trials[name]) for row in _TABLE)]
    if not any(row.serves(request._replace(method=None)) for row in _TABLE):
        return f"{contract} contracts are priced under BlackScholes only; {model} prices all others"
    method, instead = type(request.method).__name__, "use method=None"
    instead += f", or {' or '.join(working)}" if working else ""
    return f"{method} does not price {contract} contracts under {model}; {instead}"
