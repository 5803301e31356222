"""Find the rows that cannot be valued, and keep them from spoiling the others.

A kernel's first result is each row's code: 0, or its first fault's status plus `CODES` times that
fault's place in the list.
"""

from collections.abc import Callable, Container, Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.contracts import Contract
from jaxmellin.engines.engine import Engine
from jaxmellin.kinds import Domain, Number, Shared
from jaxmellin.models.base import Model
from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.shapes import RowMask
from jaxmellin.record import fields, kinds_of
from jaxmellin.runtime.devices import Devices, is_global, mesh_of, placed
from jaxmellin.runtime.kernel import (
    Column,
    Kernel,
    bind,
    cached,
    is_traced,
    where_stored,
)
from jaxmellin.runtime.rows import over_rows
from jaxmellin.status import Fault, Status
from jaxmellin.verbs import lists
from jaxmellin.verbs.inputs import Call, Form, Inputs
from jaxmellin.verbs.warning import is_quiet, warn

CODES = 64
Verb = Callable[[Engine, Inputs[Contract, Model]], Sequence[Array]]  # the values of valid rows
Finish = Callable[[list[Array]], list[Array]] | None  # a last touch, before they are placed


def run(
    verb: Verb,
    values: int,
    engine: Engine,
    call: Call,
    devices: Devices = None,
    finish: Finish = None,
) -> list[Array]:
    """Apply a verb to the good rows. Bad rows get NaN and, outside a trace, one warning."""
    mesh, each = mesh_of(devices), kernel(verb, values, engine, call.form)
    codes, *results = over_rows(each, call.columns, call.dtype, mesh, call.shared)
    warn_of_faults(codes, engine, call)
    return placed(finish(results) if finish else results, call.columns, mesh)


def price_verb(engine: Engine, inputs: Inputs[Contract, Model]) -> list[Array]:
    """The price of valid inputs."""
    return [engine.price(*inputs)]


@cached
def kernel(verb: Verb | None, values: int, engine: Engine, form: Form) -> Kernel:
    """The codes, and the verb's `values` with NaN in the bad rows. Without a verb, just codes."""
    block_size = (
        engine.block_size if verb is price_verb else engine.block_size._replace(single=False)
    )
    return Kernel(bind(guarded, verb, engine, form), 1, values, block_size, form.keys)


def guarded(verb: Verb | None, engine: Engine, form: Form, *columns: Array) -> list[Array]:
    """The function of a `kernel`."""
    safe, faults = _screen(engine, form, *columns)
    # Fused into the runtime's table of results, their work would not be vectorised.
    results = list(map(stored, verb(engine, safe))) if verb else []
    if results:
        faults.append(_unforeseen(engine, jnp.isnan(results[0])))
    codes = stored(status_codes(faults, columns[-1].shape, CODES).astype(columns[-1].dtype))
    return [codes, *(jnp.where(codes > 0, jnp.nan, x) for x in results)]


def _screen(engine: Engine, form: Form, *columns: Array) -> tuple[Inputs[Any, Any], list[Fault]]:
    safe, faults = screen_fields(form.nouns(*columns))
    return safe, faults + engine.faults(*safe)


def _unforeseen(engine: Engine, rows: RowMask) -> Fault:
    if engine.may_fail:
        return Fault(rows, Status.NOT_CONVERGED, ("strike", "expiry"))
    return Fault(rows, Status.OUT_OF_RANGE, ("spot", "strike", "expiry"), "the result overflows")


def screen_fields(inputs: Inputs[Any, Any]) -> tuple[Inputs[Any, Any], list[Fault]]:
    """The inputs with bad values replaced, and the faults that concern one field."""
    faults, records = [], list[Any]()
    for record in inputs:
        values = fields(record)
        for name, kind in kinds_of(type(record)).items():
            if isinstance(value := values[name], lists.EntryList):
                values[name], broken = lists.screen(value, kind)
                faults += [Fault(rows, status, ("strike", "expiry")) for rows, status in broken]
            elif isinstance(kind, Domain):
                valid = kind.holds(value)
                rows = ~valid.all() if isinstance(kind, Shared) else ~valid
                faults.append(Fault(rows, kind.status, (name,), kind.rule(name)))
                values[name] = jnp.where(valid, value, kind.typical)
        records.append(type(record)(**values))
    return Inputs(*records), faults


def status_codes(faults: list[Fault], shape: tuple[int, ...], per_place: int = 0) -> Array:
    """The status of each row's first fault, plus `per_place` times that fault's place."""
    codes = jnp.zeros(shape, jnp.int32)
    for place, fault in reversed(list(enumerate(faults))):
        codes = jnp.where(fault.rows, fault.status + per_place * place, codes)
    return codes


def listed_faults(engine: Engine, call: Call) -> list[Fault]:
    """The faults that a call's codes refer to, without their rows."""
    shapes = *map(np.shape, call.shared), *[(1,)] * len(call.columns)
    return _listed_faults(engine, call.form, shapes, call.dtype)


@cached
def _listed_faults(
    engine: Engine, form: Form, shapes: tuple[tuple[int, ...], ...], dtype: type
) -> list[Fault]:
    like = [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes]
    faults = jax.eval_shape(lambda *row: _screen(engine, form, *row)[1], *like)
    return [*faults, _unforeseen(engine, faults[0].rows)]


def _first_code(codes: Column, call: Call) -> int:
    """That of the first bad row, if there is one to warn of. Nothing else leaves a device."""
    if isinstance(codes, np.ndarray) and not np.count_nonzero(codes):
        return 0
    # Under `grad` the codes can be known while the columns are not.
    if is_traced([codes, *call.columns, *call.shared]) or is_global(codes) or is_quiet.get():
        return 0
    return int(jax.device_get(where_stored(_at_first, codes, codes)[0])) if np.size(codes) else 0


def _at_first(numpy: ModuleType, codes: Array, *columns: Array) -> list[Array]:
    """Each column's value in the first bad row, then that row's place, and the count of them."""
    place = (codes > 0).argmax()
    values = [numpy.broadcast_to(x, codes.shape).ravel()[place] for x in columns]
    return [*values, place, numpy.count_nonzero(codes)]


def warn_of_faults(codes: Column, engine: Engine, call: Call) -> None:
    """Outside a trace, warn once, naming the first bad row."""
    if code := _first_code(codes, call):
        fault = listed_faults(engine, call)[code // CODES]
        text = _first_bad_row(codes, "cannot be valued and are NaN", call, fault.fields)
        warn(f"{text}: {fault.message}. jaxmellin.check gives every row's status.")


def warn_of_statuses(statuses: Column, call: Call, outcome: str) -> None:
    """Outside a trace, warn once of the first bad row of a kernel that gives plain statuses."""
    if code := _first_code(statuses, call):
        text = _first_bad_row(statuses, outcome, call, None)
        warn(f"{text}: {Status(code).message}.")


def _first_bad_row(codes: Column, outcome: str, call: Call, names: Container[str] | None) -> str:
    """In words, with the values of the fields in `names`, or else of all that are numbers."""
    curves = {each[:2] for each in call.form.lists}
    named = {
        name: x
        for (noun, name, kind), x in zip(call.form.columns, call.columns, strict=False)
        if isinstance(kind, Number)
        and (noun, name) not in curves
        and (names is None or name in names)
    }
    *values, place, count = jax.device_get(where_stored(_at_first, codes, *named.values()))
    index = tuple(map(int, np.unravel_index(place, np.shape(codes))))
    shown = ", ".join(f"{name} = {call.dtype(x)}" for name, x in zip(named, values, strict=True))
    return (
        f"{count} of {np.size(codes)} rows {outcome}. The first is row "
        f"{index if len(index) > 1 else place}{shown and ', with '}{shown}"
    )
