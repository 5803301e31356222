"""Which rows of each contract go to the grid, on how many nodes, and what prices the others."""

from jaxmellin.engines.american import engine as american
from jaxmellin.engines.american.methods.collocation import Collocation
from jaxmellin.engines.closed_form import european
from jaxmellin.engines.engine import GRID_BLOCK, Engine, Request
from jaxmellin.engines.finite_difference import engine as grid
from jaxmellin.engines.finite_difference import ladder, lattice
from jaxmellin.engines.finite_difference.region import at_expiry, region
from jaxmellin.engines.settings import Accuracy, Method
from jaxmellin.runtime.kernel import bind

# The nodes where no method was given. Two boundaries are held to a smaller error than cash
# dividends, and European options have no boundary to resolve.
Nodes = dict[Accuracy, int]
_TWO_BOUNDARY_NODES: Nodes = {"fast": 161, "standard": 481, "high": 801}
_EUROPEAN_NODES: Nodes = {"fast": 65, "standard": 129, "high": 257}
_CASH_NODES: Nodes = {"fast": 129, "standard": 193, "high": 641}
_CURVE_NODES: Nodes = {"fast": 113, "standard": 241, "high": 641}
_GENERAL_NODES: Nodes = {"fast": 129, "standard": 257, "high": 641}
_BERMUDAN_NODES: Nodes = {"fast": 193, "standard": 577, "high": 1537}


class FiniteDifference(Method):
    """Step the value back from expiry on a grid in the log spot, for calls and puts.

    It is the default under Black-Scholes wherever there are cash dividends or two exercise
    boundaries, for American options with curves, and for Bermudan ones. The nodes drift with the
    log spot, which leaves the heat equation, and an explicit step over seven of them matches six
    moments of the normal distribution. See "The grid" in docs/mathematics.md.

    Attributes:
        nodes: Points in the spot, from 33 to 4,097, or None for 129, 257 or 641 by `accuracy`.
            The cost grows as their cube, and the error falls about as fast.

    Returns:
        A method to pass as `method=`, to `price` or `greeks` for example.

    >>> import jaxmellin as jm
    >>> jm.methods.FiniteDifference(nodes=513)
    FiniteDifference(nodes=513)
    """

    nodes: int | None = None

    _presets = {accuracy: {"nodes": nodes} for accuracy, nodes in _GENERAL_NODES.items()}
    _counts = {"nodes": (33, 4097)}


def european_engine(request: Request) -> Engine:
    """The grid for rows with cash dividends, or under `FiniteDifference` for all but the limits."""
    rows = grid.with_variance if request.method else grid.with_dividends
    return _split(request, _EUROPEAN_NODES, rows, european.engine(request))


def flat_american_engine(request: Request) -> Engine:
    """Collocation, and the lattice for any rows that have two exercise boundaries."""
    engine = _collocation(request, request.accuracy)
    if request.two_boundaries:
        split = grid.Split(_TWO_BOUNDARY_NODES[request.accuracy], grid.with_two_boundaries, engine)
        price, faults = bind(lattice.price, split), bind(grid.faults, split)
        engine = Engine(price, faults, engine.block_size, bind(region, split))
    return engine._replace(block_size=engine.block_size._replace(single=True))


def american_engine(request: Request) -> Engine:
    """The grid for rows with curves or dividends, or under `FiniteDifference` for all."""
    if request.curves:
        nodes = _GENERAL_NODES if request.cash or request.fractions else _CURVE_NODES
        expired = european.engine(request)._replace(region=_collocation(request, "fast").region)
        return _split(request, nodes, grid.unexpired, expired)
    if request.method:
        limits = flat_american_engine(request._replace(two_boundaries=False))
        return _split(request, _GENERAL_NODES, grid.with_variance, limits)
    return _split(request, _CASH_NODES, grid.with_dividends, flat_american_engine(request))


def bermudan_engine(request: Request) -> Engine:
    """The grid for rows that have a date of exercise or a cash dividend before expiry."""
    formula = european.engine(request)._replace(region=at_expiry)
    edges = _split(request, _BERMUDAN_NODES, grid.unexpired, formula).region
    return _split(request, _BERMUDAN_NODES, grid.with_dates, formula)._replace(region=edges)


def _collocation(request: Request, accuracy: Accuracy) -> Engine:
    # The error of `fast` is far above float32's, which takes half the time.
    in_single = request.accuracy == "fast" and not request.smooth
    return american.engine(request._replace(method=Collocation()._at(accuracy)), in_single)


def _split(request: Request, nodes: Nodes, rows: grid.Selector, other: Engine) -> Engine:
    """The grid for the `rows`, on the method's nodes or else `nodes`, and `other` for the rest."""
    split = grid.Split(getattr(request.method, "nodes", nodes[request.accuracy]), rows, other)
    edges = other.region and bind(region, split)
    engine = Engine(bind(grid.price, split), bind(grid.faults, split), GRID_BLOCK, edges)
    return engine._replace(price_near=bind(ladder.price, split)) if request.cash else engine
