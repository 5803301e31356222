"""The verb `portfolio`."""

from types import ModuleType

import numpy as np
from jax import Array

from jaxmellin.contracts import Contract
from jaxmellin.engines.settings import Accuracy, Method
from jaxmellin.kinds import Number
from jaxmellin.market import AnyMarket
from jaxmellin.models.base import Model
from jaxmellin.record import Numbers
from jaxmellin.runtime.devices import Devices, mesh_of, placed
from jaxmellin.runtime.kernel import where_stored
from jaxmellin.runtime.rows import over_rows
from jaxmellin.verbs.greeks import Greeks, assembled, holding_futures, verb_for
from jaxmellin.verbs.inputs import Call, as_column, prepare
from jaxmellin.verbs.screening import kernel, warn_of_faults


def portfolio(
    contract: Contract,
    market: AnyMarket,
    model: Model,
    quantity: Numbers = 1.0,
    *,
    accuracy: Accuracy = "standard",
    method: Method | None = None,
    devices: Devices = "all",
    second_order: bool = False,
) -> Greeks:
    """The total value and Greeks of a book, summed on the devices that price it.

    Args:
        contract, market, model, accuracy, method, devices: As for `price`.
        quantity: How many of each row are held. It broadcasts with the rows.
        second_order: Whether to add vanna, vomma and charm.

    Returns:
        A `Greeks` of single numbers. A bad row makes them NaN, unless its quantity is 0.

    >>> import jaxmellin as jm
    >>> pair = jm.European(strike=100.0, expiry=1.0, is_call=[True, False])
    >>> forward = jm.portfolio(pair, jm.Market(100.0, 0.05), jm.BlackScholes(0.2), [1, -1])
    >>> print(f"{forward.price:.4f} {forward.delta:.4f}")
    4.8771 1.0000
    """
    engine, call = prepare(contract, market, model, accuracy, method)
    held = quantities(quantity, call)
    each = kernel(*verb_for(call.model, second_order), engine, call.form)
    rows = over_rows(each, call.columns, call.dtype, mesh_of(devices), call.shared)
    codes, totals = where_stored(_totals, held, *rows)
    warn_of_faults(codes, engine, call)
    totals = holding_futures(totals) if call.on_futures else totals
    return assembled(call.model, placed(totals, [], None))


def quantities(quantity: Numbers, call: Call) -> Array | np.ndarray:
    """How many of each row are held, or an error if that does not broadcast with the rows."""
    held = as_column("quantity", Number(), quantity)
    try:
        np.broadcast_shapes(np.shape(held), call.shape)
    except ValueError:
        clash = f"quantity {np.shape(held)} does not broadcast with the rows {call.shape}"
        raise ValueError(clash) from None
    return held if isinstance(held, Array) else np.asarray(held, call.dtype)


def _totals(numpy: ModuleType, held: Array, *rows: Array) -> tuple[Array, list[Array]]:
    """The codes of the rows that are held, and the sum of each value."""
    held, *alike = numpy.broadcast_arrays(held.astype(rows[0].dtype), *rows)
    codes, *values = (numpy.where(held == 0, 0, x) for x in alike)
    return codes, [(held * x).sum() for x in values]
