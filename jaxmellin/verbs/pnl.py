"""The verb `pnl`."""

from collections.abc import Callable
from functools import partial
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.contracts import Contract
from jaxmellin.engines.engine import Engine
from jaxmellin.engines.moves import moved
from jaxmellin.engines.selection import select
from jaxmellin.engines.settings import Accuracy, Method
from jaxmellin.kinds import Number
from jaxmellin.market import AnyMarket, Market
from jaxmellin.models.base import Model
from jaxmellin.record import Numbers, domains, fields
from jaxmellin.runtime.devices import Devices, mesh_of, placed
from jaxmellin.runtime.kernel import (
    BlockSize,
    Column,
    Kernel,
    bind,
    cached,
    is_remote,
    is_traced,
    namespace,
    where_stored,
)
from jaxmellin.runtime.rows import over_rows
from jaxmellin.scenario import Scenario
from jaxmellin.verbs.greeks import warn_of_vega
from jaxmellin.verbs.inputs import Call, Form, as_column, may_be_negative, prepare, require
from jaxmellin.verbs.portfolio import quantities
from jaxmellin.verbs.screening import guarded, price_verb, warn_of_faults

_AT_ONCE = 2**17  # rows times scenarios
_LADDER_BLOCK = BlockSize(512)  # for a grid, of which several dozen rows share each
_MOVES = len(domains(Scenario))
# From some rows' quantities and columns, to their codes and their total change in each scenario.
_Part = Callable[[list[Column]], tuple[Array, Array]]


def pnl(
    contract: Contract,
    market: AnyMarket,
    model: Model,
    scenario: Scenario,
    quantity: Numbers = 1.0,
    *,
    accuracy: Accuracy = "standard",
    method: Method | None = None,
    devices: Devices = None,
) -> Array:
    """The change in a book's total value in each scenario, by full revaluation.

    As days pass, ex-dates, pillars and dates of exercise draw closer. A dividend that goes ex
    lowers the spot, and an option that expires is worth its payoff. Nothing is exercised on the
    way, and no interest is earned. Memory does not grow with the rows times the scenarios.

    Args:
        contract, market, model, accuracy, method, devices: As for `price`.
        scenario: The moves. Each applies to every row.
        quantity: How many of each row are held. It broadcasts with the rows.

    Returns:
        The changes, in the scenario's shape. A bad row makes them NaN, unless its quantity is 0.

    >>> import jaxmellin as jm
    >>> put = jm.American(strike=100.0, expiry=1.0, is_call=False)
    >>> moves = jm.Scenario(spot=[-0.1, 0.0, 0.1], days=7)
    >>> print(jm.pnl(put, jm.Market(100.0, 0.05), jm.BlackScholes(0.2), moves, 100).round())
    [ 537.   -4. -315.]
    """
    call = prepare(contract, market, model, accuracy, method)[1]
    moves, held = checked_moves(scenario), quantities(quantity, call)
    if is_remote([moves[1]]) or np.any(moves[1]):
        warn_of_vega(call.model)
    request = call.request(call.model, accuracy, method)
    if isinstance(market, Market) and not request.curves and may_be_negative(scenario.rate):
        request = request._replace(two_boundaries=may_be_negative(market.dividend_yield))
    engine, shape = select(request), np.broadcast_shapes(np.shape(held), call.shape)
    if not np.ndim(moves[0]):  # there are no spots to share work
        engine = engine._replace(price_near=None)
    kernel, mesh = _kernel(engine, call.form, call.on_futures), mesh_of(devices)
    listed, in_shape = _listed(moves, kernel, call)

    def part(flat: list[Column]) -> tuple[Array, Array]:
        held, *rows = (x if isinstance(x, float) else x[:, None] for x in flat)
        found = over_rows(kernel, [*rows, *listed], call.dtype, mesh, call.shared)
        return where_stored(_changes, held, *found)

    columns = [_flat(x, shape) for x in call.columns]
    held = namespace(held).broadcast_to(held, shape).ravel().astype(call.dtype)
    size = max(_AT_ONCE // np.size(listed[0]), 1)
    in_parts = _scanned if is_traced([held, *columns, *moves, *call.shared]) else _in_turn
    codes, total = in_parts(part, [held, *columns], size)
    if not is_traced([total]):
        warn_of_faults(codes.reshape(shape), engine, call)
    return placed([in_shape(total)], [], None)[0]


def checked_moves(scenario: Scenario) -> list[Column]:
    """A scenario's columns. One that is known to be invalid is an error."""
    require("scenario", scenario, Scenario)
    moves = {name: as_column(name, Number(), x) for name, x in fields(scenario).items()}
    try:
        np.broadcast_shapes(*map(np.shape, moves.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(x)}" for name, x in moves.items())
        raise ValueError(f"the scenario's shapes do not broadcast: {shapes}") from None
    for name, domain in domains(Scenario).items():
        if not is_remote([moves[name]]):
            values = np.asarray(moves[name], float)
            if len(bad := values[~np.asarray(domain.holds(values))]):  # type: ignore[arg-type]
                advice = "; it is relative, so -0.1 is a fall of a tenth" * (name == "spot")
                raise ValueError(f"a scenario's {domain.rule(name)}, not {bad[0]:g}{advice}")
    return list(moves.values())


def _listed(
    moves: list[Column], kernel: Kernel, call: Call
) -> tuple[list[Array], Callable[[Array], Array]]:
    """The scenarios in a list that starts with no move, and the way back for their results.

    Those that differ only in the spot are neighbours, and so can share their work.
    """
    numpy, shape = namespace(moves), np.broadcast_shapes(*map(np.shape, moves))
    axes = kernel.axes([()] * len(call.columns) + [*map(np.shape, moves)], len(shape))
    whole = (numpy.broadcast_to(numpy.asarray(x, call.dtype), shape) for x in moves)
    listed = [numpy.pad(x.transpose(axes).ravel(), (1, 0))[None] for x in whole]
    ordered, undo = [shape[axis] for axis in axes], np.argsort(axes).tolist()
    return listed, lambda results: results.reshape(ordered).transpose(undo)


@cached
def _kernel(engine: Engine, form: Form, on_futures: bool) -> Kernel:
    """Each row's code and price after its own scenario, whose columns come last."""
    moves = enumerate(domains(Scenario).values(), -_MOVES)
    keys = *form.keys, *(place for place, kind in moves if not kind.shares_work)
    size = _LADDER_BLOCK if engine.price_near else engine.block_size._replace(single=False)
    return Kernel(bind(_revalued, engine, form, on_futures), 1, 1, size, keys)


def _revalued(engine: Engine, form: Form, on_futures: bool, *columns: Array) -> list[Array]:
    pairs = list(zip(domains(Scenario).values(), columns[-_MOVES:], strict=True))
    scenario = Scenario(*(jnp.where(kind.holds(x), x, 0) for kind, x in pairs))
    move = partial(moved, engine, scenario, on_futures)

    def price(contract: Contract, market: Market, model: Model) -> Array:
        near = engine.price_near and partial(engine.price_near, market.spot)
        nouns, cash = move(contract, market, model)
        return (near or engine.price)(*nouns) + cash

    later = engine._replace(price=price, faults=lambda *nouns: engine.faults(*move(*nouns)[0]))
    codes, value = guarded(price_verb, later, form, *columns[:-_MOVES])
    is_valid = jnp.stack([kind.holds(x) for kind, x in pairs]).all(axis=0)
    return [codes, jnp.where(is_valid, value, jnp.nan)]


def _changes(numpy: ModuleType, held: Array, codes: Array, values: Array) -> tuple[Array, Array]:
    """The code of each row that is held, today or else in some scenario; and the total changes."""
    worst = numpy.where(codes[:, :1] > 0, codes[:, :1], codes.max(axis=1, keepdims=True))
    is_moot = (held == 0) & (worst > 0)
    changes = numpy.where(is_moot, 0, values[:, 1:] - values[:, :1])
    return numpy.where(is_moot, 0, worst)[:, 0], (held * changes).sum(axis=0)


def _flat(column: Column, shape: tuple[int, ...]) -> Column:
    """A column with one number for each row of a flat book, or a float if all have the same."""
    if np.ndim(column) or is_remote([column]):
        return namespace(column).broadcast_to(column, shape).ravel()
    return float(column)


def _in_turn(part: _Part, columns: list[Column], size: int) -> tuple[Array, Array]:
    """The codes and the total, from known rows, `size` at a time."""

    def some(start: int) -> tuple[Array, Array]:
        return part([x if isinstance(x, float) else x[start : start + size] for x in columns])

    first, total = some(0)
    codes = [first]
    for found, change in map(some, range(size, np.size(columns[0]), size)):
        codes.append(found)
        total = total + change
    return namespace(codes).concatenate(codes), total


def _scanned(part: _Part, columns: list[Column], size: int) -> tuple[Array, Array]:
    """The same from traced rows. Reverse mode recomputes each part, so that it keeps none."""
    rows = np.size(columns[0])
    if rows <= size:
        return part(columns)
    count = -(-rows // size)
    varying = {k: x for k, x in enumerate(columns) if np.ndim(x)}
    parts = {k: jnp.pad(x, (0, -rows % count)).reshape(count, -1) for k, x in varying.items()}

    @jax.checkpoint
    def one(some: dict[int, Array]) -> tuple[Array, Array]:
        return part([some.get(k, x) for k, x in enumerate(columns)])

    def add(total: Array, some: dict[int, Array]) -> tuple[Array, Array]:
        codes, change = one(some)
        return total + change, codes

    like = jax.eval_shape(one, {k: x[0] for k, x in parts.items()})[1]
    total, codes = jax.lax.scan(add, jnp.zeros(like.shape, like.dtype), parts)
    return codes.ravel()[:rows], total
