"""Turn a verb's arguments into columns of numbers, or raise an error that names the cause."""

from itertools import islice
from numbers import Real
from types import UnionType
from typing import Any, Generic, NamedTuple, TypeVar, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.contracts import American, Bermudan, Contract
from jaxmellin.engines.engine import Engine
from jaxmellin.engines.settings import ACCURACIES, Accuracy, Method
from jaxmellin.engines.table import Request, refusal, select
from jaxmellin.market import AnyMarket, Curve, Dividends, Futures, Market
from jaxmellin.models.base import Model
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.models.sum import parts_of
from jaxmellin.record import Record, Values, column_names, fields
from jaxmellin.runtime.contexts import has_x64
from jaxmellin.runtime.kernel import Column, cached, is_remote
from jaxmellin.verbs.lists import Listed, spread
from jaxmellin.verbs.warning import warn

_ADVICE = {
    "expiry": "; it is in years from today",
    "times": "; they are in years from today",
    "dividend_yield": "; cash dividends go in dividends=",
}
# Rows that differ only in these can share most of their work.
_OWN = ("strike", "is_call", "spot", "price")

_OF_MARKET = ("rate", "dividend_yield", "dividends")

_Kinds = type | UnionType
_Contract = TypeVar("_Contract", bound=Contract, covariant=True)
_Third = TypeVar("_Third", bound=Record, covariant=True)


class Inputs(NamedTuple, Generic[_Contract, _Third]):
    """The three nouns, for one block of rows."""

    contract: _Contract
    market: Market
    model: _Third  # or the quotes, for the verbs that find a model


class Form(NamedTuple):
    """What the columns of a call mean."""

    kinds: tuple[type, ...]  # of the three nouns
    names: tuple[str, ...]  # of their fields; the columns of the `lists` follow
    shared: tuple[int, ...]
    lists: tuple[Listed, ...]

    def nouns(self, *columns: Array) -> Inputs[Any, Any]:
        """The nouns that flat columns stand for."""
        rest = iter(columns)
        values = [dict[str, Any](zip(column_names(k), rest, strict=False)) for k in self.kinds]
        values[0]["is_call"] = values[0]["is_call"] != 0
        for each in self.lists:
            own = values[{"times": 0, **dict.fromkeys(_OF_MARKET, 1)}.get(each.name, 2)]
            entries = list(islice(rest, each.sides * each.room))
            own[each.name] = each.noun(entries, own[each.name] if each.is_curve else None)
        return Inputs(*(kind(**own) for kind, own in zip(self.kinds, values, strict=True)))


class Call(NamedTuple):
    """A verb's checked arguments."""

    form: Form
    columns: list[Column]
    shape: tuple[int, ...]
    dtype: type[np.float32 | np.float64]
    on_futures: bool  # which stand here as a spot whose yield is the rate
    has_cash: bool  # dividends; not if they have fractions, and amounts that are known to be 0

    def request(self, model: type[Model], accuracy: Accuracy, method: Method | None) -> Request:
        """What to ask the table, for these contracts under a class of model."""
        if method is not None and not isinstance(method, Method):
            raise TypeError(f"method must be None or from jaxmellin.methods, not {method!r}")
        if self.dtype is np.float32 and accuracy == "high":
            accuracy = "standard"  # a finer grid only gathers more rounding error
        contract, lists = self.form.kinds[0], self.form.lists
        # Two boundaries take a negative rate and yield. Known to be absent, they compile nothing.
        rates = (self.columns[self.form.names.index(name)] for name in ("rate", "dividend_yield"))
        double = issubclass(contract, American) and not self.on_futures
        double = double and all(map(_may_be_negative, rates))
        asked = Request(contract, model, method, accuracy, self.has_cash, double)
        if not lists:
            return asked
        fractions = any(each.name == "dividends" and each.sides > 2 for each in lists)
        asked = asked._replace(fractions=fractions, curves=any(each.is_curve for each in lists))
        # Amounts that cannot be seen beside fractions are left to a status, where none can serve.
        unseen = fractions and is_remote(self.columns[len(self.form.names) :])
        return asked._replace(dividends=False) if unseen and refusal(asked) else asked


def _may_be_negative(x: Column) -> bool:
    if isinstance(x, float | int):
        return x < 0
    return is_remote([x]) or bool((np.asarray(x) < 0).any())


def prepare(
    contract: Contract, market: AnyMarket, model: Model, accuracy: Accuracy, method: Method | None
) -> tuple[Engine, Call]:
    """The engine and the columns for a call that has a model."""
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model such as BlackScholes(vol=0.2), not {model!r}")
    call = read(contract, market, model, accuracy)
    return select(call.request(type(model), accuracy, method)), call


def read(
    contract: Contract,
    market: AnyMarket,
    third: Record,
    accuracy: Accuracy,
    kinds: _Kinds = Contract,
) -> Call:
    """A contract of one of `kinds`, a market, and a model or quotes."""
    _require("contract", contract, kinds)
    _require("market", market, AnyMarket)
    if accuracy not in ACCURACIES:
        raise ValueError(f"accuracy must be 'fast', 'standard' or 'high', not {accuracy!r}")
    on_futures = isinstance(market, Futures)
    market = (
        Market(market.price, market.rate, market.rate) if isinstance(market, Futures) else market
    )
    nouns = contract, market, third
    form = _form(type(contract), type(market), type(third))
    given = [getattr(noun, name) for noun in nouns for name in column_names(type(noun))]
    lists = _lists(nouns, form.names, given)
    arrays = {name: {k: as_column(k, x) for k, x in own.items()} for name, own in lists.items()}
    spreads = [spread(name, sides) for name, sides in arrays.items()]
    for each, count, _ in spreads:
        if each.is_curve:
            given[form.names.index(each.name)] = count
    columns = list(map(as_column, form.names, given))
    spreads = [x for x in spreads if x[1] or x[0].name != "dividends"]  # an empty schedule is none
    listed = [column for *_, each in spreads for column in each]
    shapes = {x.shape for x in (*columns, *listed) if not isinstance(x, float | int)}
    try:
        shape = np.broadcast_shapes(*shapes) if shapes else ()
    except ValueError:
        named = [*zip(form.names, columns, strict=True)]
        named += [pair for sides in arrays.values() for pair in sides.items()]
        words = ", ".join(f"{name} {np.shape(x)}" for name, x in named if np.shape(x))
        raise ValueError(f"these shapes do not broadcast: {words}") from None
    has_cash = any(each.name == "dividends" for each, *_ in spreads)
    if has_cash and "fractions" in (paid := arrays["dividends"]):
        has_cash = is_remote([paid["amounts"]]) or bool(np.any(np.asarray(paid["amounts"]) != 0))
    if spreads:
        form = form._replace(lists=tuple(each for each, *_ in spreads))
    dtype = _dtype(given + [x for sides in lists.values() for x in sides.values()], accuracy)
    return Call(form, columns + listed, shape, dtype, on_futures, has_cash)


@cached
def _form(*kinds: type) -> Form:
    names = tuple(name for kind in kinds for name in column_names(kind))
    return Form(kinds, names, tuple(k for k, name in enumerate(names) if name not in _OWN), ())


def _lists(nouns: Any, names: tuple[str, ...], given: list[Values]) -> dict[str, dict[str, Values]]:
    """The sides of each field that has a list for each row."""
    contract, market, third = nouns
    found = {name: fields(x) for name, x in zip(names, given, strict=True) if type(x) is Curve}
    parts = parts_of(type(third)) if isinstance(third, Model) else ()
    allowed = [*_OF_MARKET, *(f"{prefix}vol" for kind, prefix in parts if kind is BlackScholes)]
    if wrong := [name for name in found if name not in allowed]:
        raise TypeError(f"a Curve can be a rate, a yield or BlackScholes's vol, but not {wrong[0]}")
    if market.dividends is not None:
        _require("dividends", market.dividends, Dividends)
        found["dividends"] = fields(market.dividends)
        if found["dividends"]["fractions"] is None:
            del found["dividends"]["fractions"]
    if isinstance(contract, Bermudan):
        found["times"] = {"times": contract.times}
    return found


def _require(name: str, value: object, kinds: _Kinds) -> None:
    if not isinstance(value, kinds):
        names = " or ".join(kind.__name__ for kind in get_args(kinds) or (kinds,))
        raise TypeError(f"{name} must be {names}, not {type(value).__name__}")


def _dtype(values: list[Values], accuracy: Accuracy) -> type[np.float32 | np.float64]:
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


def as_column(name: str, value: Values) -> Column:
    """One field as a number or an array. The runtime gives it the call's dtype."""
    if type(value) in ((bool,) if name == "is_call" else (float, int)):
        return value
    try:
        try:
            array = value if isinstance(value, Array) else np.asarray(value)
        except jax.errors.TracerArrayConversionError:
            array = jnp.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers") from error
    if name == "is_call":
        # Numbers are refused because -1, a common code for a put, would read as true.
        if array.dtype != np.bool_ and array.size:
            raise TypeError(f"is_call must be boolean, not {array.dtype}")
    elif array.dtype.kind not in "iuf" and not jnp.issubdtype(array.dtype, jnp.floating):
        items = np.ravel(array) if array.dtype == object else ()
        found = next((type(x).__name__ for x in items if not isinstance(x, Real)), array.dtype)
        raise TypeError(f"{name} must hold real numbers, not {found}{_ADVICE.get(name, '')}")
    return array
