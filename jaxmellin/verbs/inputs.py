"""Turn a verb's arguments into columns of numbers, or raise an error that names the cause."""

import operator
from collections.abc import Callable
from itertools import islice
from numbers import Real
from types import NoneType, UnionType
from typing import Any, Generic, NamedTuple, TypeVar, cast, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.contracts import Contract
from jaxmellin.engines.engine import Engine, Request
from jaxmellin.engines.selection import row_for, select, styles
from jaxmellin.engines.settings import ACCURACIES, Accuracy, Method
from jaxmellin.kinds import Dates, Flag, Kind, Number, Payments, Shared, Time
from jaxmellin.market import AnyMarket, Curve, Dividends, Futures, Market
from jaxmellin.models.base import Model
from jaxmellin.models.lists import flat
from jaxmellin.record import Numbers, Record, kinds_of
from jaxmellin.runtime.contexts import has_x64
from jaxmellin.runtime.kernel import Column, cached, is_remote
from jaxmellin.verbs.lists import ListShape, gather, to_columns
from jaxmellin.verbs.warning import warn

_Contract = TypeVar("_Contract", bound=Contract, covariant=True)
_Model = TypeVar("_Model", bound=Record, covariant=True)
_KINDS = get_args(Kind)


class Inputs(NamedTuple, Generic[_Contract, _Model]):
    """The three nouns, for one block of rows."""

    contract: _Contract
    market: Market
    model: _Model  # or the quotes, for the verbs that find a model


class Slot(NamedTuple):
    """A field of one of a call's nouns."""

    noun: int  # 0 for the contract, 1 for the market and 2 for the model
    name: str
    kind: Kind


@cached
def slots(classes: tuple[type[Record], ...], *kinds: type[Kind]) -> list[Slot]:
    """The fields of some classes of noun that are of one of these kinds, in order."""
    every = (Slot(k, *pair) for k, noun in enumerate(classes) for pair in kinds_of(noun).items())
    return [slot for slot in every if isinstance(slot.kind, kinds)]


class Form(NamedTuple):
    """What a kernel's arguments mean: the shared fields, then the columns, then the lists'."""

    classes: tuple[type[Record], ...]  # of the three nouns
    lists: tuple[ListShape, ...]

    @property
    def columns(self) -> list[Slot]:
        """The fields that have one column each."""
        return slots(self.classes, Number, Flag)

    @property
    def keys(self) -> tuple[int, ...]:
        """The places of the columns in which rows must agree to share their work."""
        kinds = enumerate(slot.kind for slot in self.columns)
        return tuple(k for k, kind in kinds if isinstance(kind, Number) and not kind.shares_work)

    def nouns(self, *arrays: Array) -> Inputs[Any, Any]:
        """The nouns that a kernel's arguments stand for."""
        rest, values = iter(arrays), [dict[str, Any]() for _ in self.classes]
        for noun, name, kind in (*slots(self.classes, Shared), *self.columns):
            values[noun][name] = next(rest) != 0 if isinstance(kind, Flag) else next(rest)
        for noun, name, sides, capacity in self.lists:
            kind, entries = kinds_of(self.classes[noun])[name], list(islice(rest, sides * capacity))
            values[noun][name] = gather(kind, entries, sides, values[noun].get(name))
        contract, market, model = (cls(**x) for cls, x in zip(self.classes, values, strict=True))
        return Inputs(cast(Contract, contract), cast(Market, market), model)


class Call(NamedTuple):
    """A verb's checked arguments."""

    form: Form
    columns: list[Column]
    shared: list[Column]
    shape: tuple[int, ...]
    dtype: type[np.float32 | np.float64]
    on_futures: bool  # which stand here as a spot whose yield is the rate
    market: dict[str, bool]  # the fields of a `Request` that describe it

    @property
    def model(self) -> type[Model]:
        """The class of the model, in its flat form."""
        return cast(type[Model], self.form.classes[2])

    def request(self, model: type[Model], accuracy: Accuracy, method: Method | None) -> Request:
        """What to ask the table, for these contracts under a class of model."""
        if method is not None and not isinstance(method, Method):
            raise TypeError(f"method must be None or from jaxmellin.methods, not {method!r}")
        if self.dtype is np.float32 and accuracy == "high":
            accuracy = "standard"  # a finer grid only gathers more rounding error
        contract = cast(type[Contract], self.form.classes[0])
        asked = Request(contract, model, method, accuracy, **self.market)
        # Amounts that cannot be seen beside fractions are left to a status, where none can serve.
        unseen = asked.fractions and is_remote(self.columns[len(self.form.columns) :])
        return asked._replace(cash=False) if unseen and not row_for(asked) else asked


def prepare(
    contract: Contract, market: AnyMarket, model: Model, accuracy: Accuracy, method: Method | None
) -> tuple[Engine, Call]:
    """The engine and the columns for a call that has a model."""
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model such as BlackScholes(vol=0.2), not {model!r}")
    call = read(contract, market, flat(model), accuracy)
    return select(call.request(call.model, accuracy, method)), call


def read(contract: Contract, market: AnyMarket, model: Record, accuracy: Accuracy) -> Call:
    """Check a contract, a market, and a model or some quotes, and turn them into columns."""
    if not isinstance(contract, Contract):
        require("contract", contract, tuple(styles().values()))
    require("market", market, AnyMarket)
    if accuracy not in ACCURACIES:
        raise ValueError(f"accuracy must be 'fast', 'standard' or 'high', not {accuracy!r}")
    on_futures = isinstance(market, Futures)
    if isinstance(market, Futures):
        market = Market(market.price, market.rate, market.rate)
    nouns = contract, market, model
    classes = type(contract), type(market), type(model)
    every = [getattr(nouns[k], n) for k, n, _ in slots(classes, *_KINDS)]
    if form := _plain_form(classes, tuple(map(type, every))):
        numbers, described = (
            [x for x in every if x is not None],
            _describe(form, market, on_futures),
        )
        return Call(form, numbers, [], (), _dtype([], accuracy), on_futures, described)
    values = {(k, n): getattr(nouns[k], n) for k, n, _ in slots(classes, Number, Flag, Shared)}
    given, lists, listed, named = list(values.values()), [], [], list[tuple[str, Column]]()
    for noun, name, kind in slots(classes, Number, Dates, Payments):
        if raw := _sides(name, kind, getattr(nouns[noun], name)):
            sides = {side: as_column(side, *pair) for side, pair in raw.items()}
            values[noun, name], capacity, entries = to_columns(
                name, kind, sides
            )  # the count of entries
            given += [x for _, x in raw.values()]
            if values[noun, name] or not isinstance(kind, Payments):  # an empty schedule is none
                lists.append(ListShape(noun, name, len(sides), capacity))
                listed += entries
                named += sides.items()
    form = Form(classes, tuple(lists))
    columns = [as_column(name, kind, values[k, name]) for k, name, kind in form.columns]
    shared = [as_column(name, kind, values[k, name]) for k, name, kind in slots(classes, Shared)]
    shapes = {x.shape for x in (*columns, *listed) if not isinstance(x, float | int)}
    try:
        shape = np.broadcast_shapes(*shapes) if shapes else ()
    except ValueError:
        named[:0] = zip((slot.name for slot in form.columns), columns, strict=True)
        words = ", ".join(f"{name} {np.shape(x)}" for name, x in named if np.shape(x))
        raise ValueError(f"these shapes do not broadcast: {words}") from None
    dtype, described = _dtype(given, accuracy), _describe(form, market, on_futures)
    return Call(form, columns + listed, shared, shape, dtype, on_futures, described)


@cached
def _plain_form(classes: tuple[type[Record], ...], types: tuple[type, ...]) -> Form | None:
    """The form of one option from Python's numbers, which need no check. Otherwise None."""
    allowed: dict[type, tuple[type, ...]] = {Flag: (bool,), Payments: (NoneType,)}
    allowed |= dict.fromkeys((Number, Time), (float, int))
    pairs = zip(slots(classes, *_KINDS), types, strict=True)
    is_plain = all(given in allowed.get(type(slot.kind), ()) for slot, given in pairs)
    return Form(classes, ()) if is_plain else None


def _sides(name: str, kind: Kind, value: Any) -> dict[str, tuple[Kind, Numbers]]:
    """The kind and the value of each array of a field that has a list a row; else nothing."""
    if isinstance(kind, Dates):
        return {} if value is None and kind.without else {name: (Time(), value)}
    if isinstance(kind, Payments) and value is not None:
        require(name, value, Dividends)
    elif not isinstance(value, Curve):
        return {}
    elif not (isinstance(kind, Number) and kind.curve):
        raise TypeError(
            f"a Curve can be a rate, a yield or BlackScholes's vol, but not {name}; "
            "a model with a log_moment of its own takes none"
        )
    arrays = {part: (own, getattr(value, part)) for part, own in kinds_of(type(value)).items()}
    return {part: x for part, x in arrays.items() if part != "fractions" or x[1] is not None}


def _describe(form: Form, market: Market, on_futures: bool) -> dict[str, bool]:
    """The fields of a `Request` that tell which engines can serve a market."""
    # Two boundaries take a negative rate and yield. Known to be absent, they compile nothing.
    is_negative = map(may_be_negative, (market.rate, market.dividend_yield))
    found = {"two_boundaries": not on_futures and all(is_negative)}
    for noun, name, *_ in form.lists:
        kind = kinds_of(form.classes[noun])[name]
        if isinstance(kind, Number):
            found["curves"] = True
        elif isinstance(kind, Dates):
            found["dated"] = True
        elif isinstance(kind, Payments) and (paid := market.dividends):
            found["fractions"] = paid.fractions is not None
            found["cash"] = not found["fractions"] or _may_be(operator.ne, paid.amounts)
    return found


def may_be_negative(value: Numbers | Curve) -> bool:
    """Whether some number is below 0, or might be, since it cannot be seen. No curve is."""
    return _may_be(operator.lt, value)


def _may_be(compare: Callable[[Any, int], Any], value: Numbers | Curve) -> bool:
    """Whether some number compares so with 0, or might, since it cannot be seen. No curve does."""
    if isinstance(value, float | int | Curve):
        return not isinstance(value, Curve) and compare(value, 0)
    column = as_column("", Number(), value)
    return is_remote([column]) or bool(compare(np.asarray(column), 0).any())


def require(name: str, value: object, classes: type | UnionType | tuple[type, ...]) -> None:
    """Raise a `TypeError` that lists the classes, unless the argument `name` is of one."""
    if not isinstance(value, classes):
        each = classes if isinstance(classes, tuple) else get_args(classes) or (classes,)
        names = " or ".join(cls.__name__ for cls in each)
        raise TypeError(f"{name} must be {names}, not {type(value).__name__}")


def _dtype(values: list[Numbers], accuracy: Accuracy) -> type[np.float32 | np.float64]:
    """float32 if x64 is off, or if the typed floats are all that narrow; else float64."""
    arrays = [v for v in values if type(v) not in (float, bool, int)]
    typed = {v.dtype for v in arrays if isinstance(v, np.ndarray | np.generic)}
    typed |= {v.dtype for v in arrays if isinstance(v, Array) and not v.weak_type}
    sizes = {dtype.itemsize for dtype in typed if jnp.issubdtype(dtype, jnp.floating)}
    if has_x64():
        return np.float32 if sizes and max(sizes) <= 4 else np.float64
    if 8 in sizes or accuracy == "high":
        warn(_FLOAT32, once=True)
    return np.float32


_FLOAT32 = (
    "JAX has x64 off, so prices are computed in float32, to within 2e-5 of the strike. "
    'For float64, call jax.config.update("jax_enable_x64", True) first.'
)


def as_column(name: str, kind: Kind, value: Numbers | None) -> Column:
    """One field as a number or an array. The runtime gives it the call's dtype."""
    is_flag = isinstance(kind, Flag)
    if isinstance(value, float | int) and type(value) in ((bool,) if is_flag else (float, int)):
        return value
    if value is None and isinstance(kind, Number) and kind.absent is not None:
        return kind.absent
    try:
        try:
            array = value if isinstance(value, Array) else np.asarray(value)
        except jax.errors.TracerArrayConversionError:
            array = jnp.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers") from error
    if is_flag:
        # Numbers are refused because -1, a common code for a put, would read as true.
        if array.dtype != np.bool_ and array.size:
            raise TypeError(f"{name} must be boolean, not {array.dtype}")
    elif array.dtype.kind not in "iuf" and not jnp.issubdtype(array.dtype, jnp.floating):
        items = np.ravel(array) if array.dtype == object else ()
        found = next((type(x).__name__ for x in items if not isinstance(x, Real)), array.dtype)
        advice = "; it is in years from today" * isinstance(kind, Time)
        advice += "; cash dividends go in dividends=" * isinstance(value, Dividends)
        raise TypeError(f"{name} must hold real numbers, not {found}{advice}")
    return array
