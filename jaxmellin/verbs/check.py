"""The verb `check`."""

from types import ModuleType

import numpy as np
from jax import Array

from jaxmellin.contracts import Contract
from jaxmellin.engines.engine import Engine
from jaxmellin.engines.settings import Accuracy, Method
from jaxmellin.market import AnyMarket
from jaxmellin.models.base import Model
from jaxmellin.runtime.devices import placed
from jaxmellin.runtime.kernel import where_stored
from jaxmellin.runtime.rows import over_rows
from jaxmellin.verbs.inputs import Call, prepare
from jaxmellin.verbs.screening import CODES, kernel, listed_faults, price_verb


def check(
    contract: Contract,
    market: AnyMarket,
    model: Model,
    *,
    accuracy: Accuracy = "standard",
    method: Method | None = None,
) -> Array:
    """Whether each row can be valued, and if not, why the other verbs give NaN there.

    Args:
        contract, market, model, accuracy, method: As for `price`.

    Returns:
        An integer array of `Status` codes, in the broadcast shape of all the fields.

    >>> import jaxmellin as jm
    >>> puts = jm.American(strike=[100.0, -1.0], expiry=1.0, is_call=False)
    >>> codes = jm.check(puts, jm.Market(spot=100.0, rate=0.05), jm.BlackScholes(vol=0.2))
    >>> [jm.Status(code).message for code in codes]
    ['ok', 'strike must be finite and not negative']
    """
    engine, call = prepare(contract, market, model, accuracy, method)
    # Only pricing a row shows whether it converges.
    screen = kernel(price_verb if engine.may_fail else None, engine.may_fail, engine, call.form)
    codes = over_rows(screen, call.columns, call.dtype, None, call.shared)[0]
    return placed([where_stored(_statuses, codes)], call.columns, None)[0]


def _statuses(_: ModuleType, codes: Array) -> Array:
    return codes.astype(np.int32) % CODES


def reasons(engine: Engine, call: Call) -> np.ndarray:
    """For rows that a verb has left NaN, why. The words can say more than a status does."""
    codes = over_rows(
        kernel(None, 0, engine, call.form), call.columns, call.dtype, None, call.shared
    )[0]
    codes = np.asarray(codes)
    faults = listed_faults(engine, call)
    places = np.where(codes > 0, codes // CODES, -1).astype(int)
    return np.array([fault.message for fault in faults], object)[places, ...]
