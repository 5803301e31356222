"""The verb `calibrate`."""

import numbers
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmellin.calibration.constraints import Bounds, Box, by_field, make_box
from jaxmellin.calibration.early import EarlyQuotes, settle
from jaxmellin.calibration.fitting import fitted
from jaxmellin.calibration.objective import Objective, VolQuotes, total_vol
from jaxmellin.calibration.result import Calibration
from jaxmellin.calibration.search import Search, StartPlan
from jaxmellin.contracts import European, Vanilla
from jaxmellin.engines.closed_form import reduction
from jaxmellin.engines.closed_form.european import unit_put_price
from jaxmellin.engines.engine import Request
from jaxmellin.engines.forward import flat_market, pays_cash
from jaxmellin.engines.mellin.engine import MellinContour
from jaxmellin.engines.selection import select
from jaxmellin.engines.settings import Accuracy
from jaxmellin.kinds import Number
from jaxmellin.market import AnyMarket
from jaxmellin.models.base import VOL, Model, dynamics_of
from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.shapes import Rows
from jaxmellin.record import Field, Numbers, Record, declare, domains, fields, kinds_of
from jaxmellin.runtime.kernel import BlockSize, Kernel, bind, is_traced, namespace
from jaxmellin.runtime.rows import over_rows
from jaxmellin.status import Fault, Status
from jaxmellin.verbs.inputs import Call, Form, read, require
from jaxmellin.verbs.screening import screen_fields, status_codes, warn_of_statuses
from jaxmellin.verbs.warning import warn


class _Quotes(Record):
    vol: Field[Numbers] = declare(VOL)
    weight: Field[Numbers] = declare(Number(Status.INVALID_WEIGHT, low=0))


def calibrate(
    start: Model | type[Model],
    contract: Vanilla,
    market: AnyMarket,
    vols: Numbers,
    *,
    weights: Numbers | None = None,
    optimizer: Any = None,
    fixed: Mapping[str, Numbers] | Collection[str] = (),
    bounds: Bounds | None = None,
    feller: bool = False,
    max_steps: int | None = None,
    accuracy: Accuracy = "standard",
) -> Calibration:
    """Minimise the weighted squares of a model's errors in implied vol.

    The loss is Σ w (σ_model - σ_quote)² / Σ w, over the quotes' vols σ and weights w. All the
    broadcast rows form one surface. To fit many surfaces or starts, use `jax.vmap`. The optimum is
    differentiated implicitly. See docs/calibration.md.

    Args:
        start: A model, or a class of model to have a few starts chosen from the quotes.
        contract: The quoted options. If they can be exercised early, the fit is repeated until
            the model's own premiums settle.
        market: Their spot, rate and yield.
        vols: Their Black-Scholes vols, as `implied_vol` gives them for these contracts. An invalid
            row is left out, with a warning.
        weights: The w of the loss, equal by default. Only ratios matter, and 0 leaves a row out.
        optimizer: Any optax optimiser, or None for Levenberg-Marquardt.
        fixed: Parameters to hold: a mapping to their values, or names to keep from `start`.
            Those of a sum are named like `"heston.kappa"`.
        bounds: A mapping from parameters to `(low, high)`, where None is no bound.
        feller: Impose 2κθ ≥ ξ².
        max_steps: The most steps from each start. By default 200, or 5,000 for an optax optimiser.
        accuracy: The preset for the model's prices: `"fast"`, `"standard"` or `"high"`.

    Returns:
        A `Calibration`: the fitted model, its residuals and standard errors, and a status.

    >>> import jaxmellin as jm
    >>> calls = jm.European(strike=[90.0, 100.0, 110.0], expiry=1.0, is_call=True)
    >>> fit = jm.calibrate(jm.BlackScholes, calls, jm.Market(100.0, 0.05), [0.22, 0.2, 0.18])
    >>> print(f"{fit.model.vol:.4f} {fit.rmse:.4f} {fit.converged}")
    0.2000 0.0163 True
    """
    model = start if isinstance(start, type) else type(start)
    if not issubclass(model, Model) or not domains(model):
        raise TypeError(f"start must be a model or a class of model such as Heston, not {start!r}")
    if domains(model).keys() != kinds_of(model).keys():
        raise TypeError(f"calibrate fits models whose parameters are numbers, not {model.__name__}")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(f"optimizer must be None or such as optax.adam(0.05), not {optimizer!r}")
    if max_steps is None:
        max_steps = 200 if optimizer is None else 5000
    if not isinstance(max_steps, numbers.Integral) or max_steps < 0:
        raise ValueError(f"max_steps must be a whole number from 0 up, not {max_steps!r}")
    quotes = _Quotes(vols, 1.0 if weights is None else weights)
    require("contract", contract, Vanilla)
    call = read(contract, market, quotes, accuracy)
    is_early = not isinstance(contract, European)
    request = call.request(model, accuracy, MellinContour())
    if request.cash and not is_early:
        raise TypeError("a fit needs only forwards: put the cash dividends into dividend_yield")
    if is_early:
        select(call.request(model, accuracy, None))  # which refuses before any work is done
    given = {} if isinstance(start, type) else fields(start)
    if any(np.ndim(value) for value in given.values()):
        raise ValueError("start must hold single numbers; use jax.vmap for many starts")
    box = make_box(model, _fixed_values(model, fixed, given), bounds or {}, feller, call.dtype)
    engine = select(Request(European, model, None, request.accuracy))
    search = Search(Objective(engine, model), optimizer)
    steps = np.int32(min(int(max_steps), 10**9))

    def fit(start: Model | type[Model], vols: Numbers) -> Calibration:
        again = read(contract, market, replace(quotes, vol=vols), accuracy)
        return _fit(search, box, steps, start, again)

    found = _fit(search, box, steps, start, call)
    if is_early:
        numpy = namespace(found)
        columns = (numpy.asarray(x, call.dtype) for x in (quotes.vol, quotes.weight))
        found = settle(EarlyQuotes(contract, market, *columns, accuracy, fit), found)
    return jax.device_put(found)


def _fit(
    search: Search, box: Box, steps: np.int32, start: Model | type[Model], call: Call
) -> Calibration:
    """One fit to European options with the call's vols and forwards."""
    model, given = search.objective.model, {} if isinstance(start, type) else fields(start)
    first = [given.get(name, domain.typical) for name, domain in domains(model).items()]
    start_row = namespace(first).asarray([first], call.dtype)
    plan = StartPlan._make([start_row, np.bool_(bool(given)), steps, None])

    kernel = Kernel(bind(_quoted, call.form), 1, len(VolQuotes._fields), BlockSize(512, 8), ())
    codes, *columns = over_rows(kernel, call.columns, call.dtype)
    warn_of_statuses(codes, call, "are left out of the fit")
    if not is_traced(columns):  # the starts are read off the quotes on the host
        columns = jax.device_get(columns)
        _check_unit(VolQuotes(*columns))
    fit, rmse = fitted(search, box, VolQuotes(*(x.ravel() for x in columns)), plan)
    found = model(*fit.parameters), rmse, fit.residuals.reshape(call.shape), fit.steps, fit.status
    feller = fit.feller if dynamics_of(model).variances else None
    return Calibration(*found, model(*fit.errors), feller)


def _check_unit(surface: VolQuotes) -> None:
    """Object to vols in percent: one quote can be at several hundred, but hardly a surface."""
    used = np.asarray(surface.vol)[np.asarray(surface.weight) > 0]
    if len(used) and (usual := np.median(used)) > 3:
        text = f"the vols look like percentages, with a median of {usual:g}; 20% is 0.2 here"
        if usual > 5:
            raise ValueError(f"{text}, so divide them by 100")
        warn(text)


def _fixed_values(
    model: type[Model], fixed: Mapping[str, Numbers] | Collection[str], given: Mapping[str, Numbers]
) -> Mapping[str, Numbers]:
    """The fixed parameters' values, which are the start's where `fixed` has only names."""
    if isinstance(fixed, Mapping):
        return fixed
    if fixed and not given:
        raise ValueError('with a class as the start, fixed needs values, as in {"kappa": 2.0}')
    names = by_field(model, dict.fromkeys([fixed] if isinstance(fixed, str) else fixed))
    return {name: given.get(name, np.nan) for name in names}


def _quoted(form: Form, *columns: Rows) -> list[Rows]:
    """Each quote's status, and its part of a `VolQuotes`."""
    (contract, market, quotes), faults = screen_fields(form.nouns(*columns))
    if isinstance(contract, European):
        faults.append(Fault(pays_cash(contract, market), Status.OUTSIDE_METHOD))
    market = flat_market(contract, market, escrowed=True)
    contract = European(contract.strike, contract.expiry, contract.is_call)
    reduced = reduction.reduce(contract, market)
    faults += reduction.faults(contract, market)
    faults.append(Fault(~reduced.exists | (quotes.vol == 0), Status.NO_UNIQUE_VOL))
    codes = jnp.where(quotes.weight == 0, 0, status_codes(faults, reduced.k.shape))
    weight = jnp.where(codes == 0, quotes.weight, 0)
    pairs = (reduced.k, 0), (contract.expiry, 1), (quotes.vol, 0.2)
    k, expiry, vol = (jnp.where(weight > 0, x, harmless) for x, harmless in pairs)
    target = total_vol(abs(k), unit_put_price(abs(k), 0 * k, 0 * k, vol * jnp.sqrt(expiry)))
    return [codes.astype(k.dtype), *VolQuotes(k, expiry, stored(target), weight, vol)]
