"""The verb `greeks`."""

from collections.abc import Callable, Sequence
from functools import partial
from types import ModuleType
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.contracts import Contract
from jaxmellin.engines.engine import Engine, Nouns
from jaxmellin.engines.settings import Accuracy, Method
from jaxmellin.engines.terms import Pillars, delayed
from jaxmellin.kinds import Time
from jaxmellin.market import AnyMarket
from jaxmellin.models.base import Model
from jaxmellin.models.lists import unflattened, whole_class
from jaxmellin.models.sum import parts_of
from jaxmellin.numerics.fusion import stored
from jaxmellin.record import Record, domains, fields, kinds_of
from jaxmellin.runtime.devices import Devices
from jaxmellin.runtime.kernel import where_stored
from jaxmellin.verbs.inputs import Inputs, prepare
from jaxmellin.verbs.screening import Verb, run
from jaxmellin.verbs.warning import warn

_PLAIN = 7  # the fields before `model`
_Tree = TypeVar("_Tree")
_Record = TypeVar("_Record", bound=Record)


class Greeks(Record):
    """What `greeks` gives: a price and its derivatives, each with the full broadcast shape.

    Attributes:
        price: The price.
        delta: Its derivative in the spot.
        gamma: Its second derivative in the spot.
        theta: Its change per year of calendar time, as the expiry and all other dates come closer.
        vega: Its derivative per unit of vol (1.0 is 100 points).
        rho: Its derivative per unit of rate. Like vega, it shifts a whole curve in parallel.
        dividend_rho: Its derivative per unit of dividend yield; 0 for `Futures`.
        model: A model whose fields hold the derivative in each parameter. A list has one for each
            entry, on its last axis.
        vanna: The derivative of vega in the spot, if `second_order` was asked for.
        vomma: The derivative of vega in the vol, if `second_order` was asked for.
        charm: The change of delta per year of calendar time, if `second_order` was asked for.

    >>> import jaxmellin as jm
    >>> call = jm.European(strike=100.0, expiry=1.0, is_call=True)
    >>> found = jm.greeks(call, jm.Market(spot=100.0, rate=0.05), jm.BlackScholes(vol=0.2))
    >>> print(f"{found.delta:.4f} {found.model.vol:.2f}")
    0.6368 37.52
    """

    price: Array
    delta: Array
    gamma: Array
    theta: Array
    vega: Array
    rho: Array
    dividend_rho: Array
    model: Model
    vanna: Array | None = None
    vomma: Array | None = None
    charm: Array | None = None


def greeks(
    contract: Contract,
    market: AnyMarket,
    model: Model,
    *,
    accuracy: Accuracy = "standard",
    method: Method | None = None,
    second_order: bool = False,
    devices: Devices = None,
) -> Greeks:
    """Each row's price and its derivatives, by forward-mode automatic differentiation.

    They are the exact derivatives of the price that `price` computes.

    Args:
        contract, market, model, accuracy, method, devices: As for `price`.
        second_order: Whether to add vanna, vomma and charm.

    Returns:
        A `Greeks`, in which a row that fails `check` is NaN.

    >>> import jaxmellin as jm
    >>> put = jm.American(strike=100.0, expiry=1.0, is_call=False)
    >>> result = jm.greeks(put, jm.Market(spot=100.0, rate=0.05), jm.BlackScholes(vol=0.2))
    >>> print(f"{result.delta:.4f} {result.vega:.2f}")
    -0.4111 37.49
    """
    engine, call = prepare(contract, market, model, accuracy, method)
    verb, count = verb_for(call.model, second_order)
    finish = holding_futures if call.on_futures else None
    return assembled(call.model, run(verb, count, engine, call, devices, finish))


def verb_for(model: type[Model], second_order: bool) -> tuple[Verb, int]:
    """The function that gives the Greeks of valid rows, and how many values it gives."""
    warn_of_vega(model)
    if second_order:
        return _with_second_order, count_of(model) + 3
    return greeks_verb, count_of(model)


def warn_of_vega(model: type[Model]) -> None:
    """Warn if a part of a model doesn't say what its vol is, so that its first field stands in."""
    for part in (whole_class(x.model) for x in parts_of(model)):
        first = next(iter(kinds_of(part)), "vol")
        if part.shift_vol is Model.shift_vol and first not in ("vol", "vols", "sigma"):
            warn(
                f"{part.__name__} does not say what its vol is, so vega and a scenario's vol move "
                f"its first field, {first}; define its shift_vol"
            )


def holding_futures(values: list[Array]) -> list[Array]:
    """The Greeks in a futures price, from those in a spot whose yield is the rate."""
    return [*values[:5], *where_stored(_as_one_rate, *values[5:_PLAIN]), *values[_PLAIN:]]


def _as_one_rate(numpy: ModuleType, rho: Array, dividend_rho: Array) -> list[Array]:
    return [numpy.asarray(rho + dividend_rho), numpy.asarray(0 * abs(dividend_rho))]


def count_of(model: type[Model]) -> int:
    """How many values `greeks_verb` gives."""
    return _PLAIN + len(domains(model))


def assembled(model: type[Model], values: Sequence[Array]) -> Greeks:
    """The `Greeks` that a verb's values stand for. A shared field of the model gets None."""
    by_model = dict(zip(domains(model), values[_PLAIN:], strict=False))
    slopes = unflattened(model(**dict.fromkeys(kinds_of(model)) | by_model))
    names = [name for name in kinds_of(Greeks) if name != "model"]
    others = zip(names, [*values[:_PLAIN], *values[count_of(model) :]], strict=False)
    return Greeks(model=slopes, **dict(others))


class _Shifts(NamedTuple):
    """One number to add to every row, for each input that has a Greek but the spot."""

    rate: Array
    dividend_yield: Array
    time: Array  # to the expiry, and to every other date
    parameters: list[Array]


def greeks_verb(engine: Engine, inputs: Inputs[Contract, Model]) -> list[Array]:
    """The default Greeks of valid inputs, in the order of their fields.

    A row depends on one element of each field, so shifting a whole field by a scalar gives
    every row's own derivative in one forward pass.
    """
    contract, market, model = inputs
    zero, names = jnp.zeros((), market.spot.dtype), list(domains(type(model)))

    def shifted_price(spot: Array, shifts: _Shifts) -> Array:
        moved = _shift(market, spot=spot, rate=shifts.rate, dividend_yield=shifts.dividend_yield)
        nouns = contract, moved, _shift(model, **dict(zip(names, shifts.parameters, strict=True)))
        return engine.price(*_postponed(nouns, shifts.time))

    origin = _Shifts(zero, zero, zero, [zero] * len(names))

    def first_order(spot: Array) -> tuple[Array, tuple[Array, Callable[..., Array]]]:
        value, linear = jax.linearize(shifted_price, spot, origin)
        # Not `linear` of zeros and a one: the mixed derivatives would be computed, to meet a 0.
        return _slope(lambda step: linear(step, origin))(zero), (value, linear)

    delta, gamma, (value, linear) = jax.jvp(first_order, (zero,), (zero + 1,), has_aux=True)
    directions = jax.tree.unflatten(
        jax.tree.structure(origin), np.eye(3 + len(names), dtype=zero.dtype)
    )
    rho, dividend_rho, by_time, *by_model = stored(jax.vmap(partial(linear, zero))(directions))
    bumped = fields(model.shift_vol(zero))
    if any(bumped[name] is not x for name, x in fields(model).items() if name not in names):
        # A shared field moves with the vol.
        vega = _slope(lambda shift: engine.price(contract, market, model.shift_vol(shift)))(zero)
    else:
        moves = map(fields(_slope(model.shift_vol)(zero)).__getitem__, names)
        per_vol = (x.shift if isinstance(x, Pillars) else x for x in moves)
        vega = sum(map(jnp.multiply, by_model, per_vol), zero)
    return [value, delta, gamma, -by_time, vega, rho, dividend_rho, *by_model]


def _postponed(nouns: Nouns, delay: Array) -> Nouns:
    """The nouns with every time that they hold later by `delay`."""
    later = [
        _shift(
            noun, **{n: delay for n, kind in domains(type(noun)).items() if isinstance(kind, Time)}
        )
        for noun in nouns
    ]
    return delayed(cast(Nouns, later), jnp.broadcast_to(delay, nouns[1].spot.shape))


def _with_second_order(engine: Engine, inputs: Inputs[Contract, Model]) -> list[Array]:
    contract, market, model = inputs
    zero = jnp.zeros((), market.spot.dtype)

    def shifted_price(spot: Array, vol: Array) -> Array:
        return engine.price(contract, _shift(market, spot=spot), model.shift_vol(vol))

    def vega(spot: Array, vol: Array) -> Array:
        return _slope(partial(shifted_price, spot))(vol)

    def theta(spot: Array) -> Array:
        nouns = contract, _shift(market, spot=spot), model
        return -_slope(lambda delay: engine.price(*_postponed(nouns, delay)))(zero)

    vanna, vomma = (_slope(f)(zero) for f in (partial(vega, vol=zero), partial(vega, zero)))
    return [*greeks_verb(engine, inputs), vanna, vomma, _slope(theta)(zero)]


def _shift(record: _Record, /, **shifts: Array) -> _Record:
    """The record with a shift added to each field that is named."""
    return type(record)(
        **{n: x + shifts[n] if n in shifts else x for n, x in fields(record).items()}
    )


def _slope(function: Callable[[Array], _Tree]) -> Callable[[Array], _Tree]:
    return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))[1]
