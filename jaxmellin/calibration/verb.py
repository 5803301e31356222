"""The verb `calibrate`."""

import numbers
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmellin.calibration import doubts, wings
from jaxmellin.calibration.band import read_band
from jaxmellin.calibration.constraints import Bounds, Box, Vector, by_field, make_box
from jaxmellin.calibration.early import EarlyQuotes, settle
from jaxmellin.calibration.fitting import fitted
from jaxmellin.calibration.lists import flat_task, start_values
from jaxmellin.calibration.loss import ROBUST_SCALE, Loss, make_loss
from jaxmellin.calibration.objective import Objective
from jaxmellin.calibration.quotes import NO_CASH, Quotes, in_forward_units
from jaxmellin.calibration.result import Calibration
from jaxmellin.calibration.search import Search, StartPlan
from jaxmellin.calibration.surface.verb import calibrate_surface
from jaxmellin.contracts import European, Vanilla
from jaxmellin.engines.engine import Request
from jaxmellin.engines.mellin.engine import MellinContour
from jaxmellin.engines.selection import select
from jaxmellin.engines.settings import Accuracy
from jaxmellin.market import AnyMarket
from jaxmellin.models.base import Model, dynamics_of
from jaxmellin.models.lists import has_spans, lists_of, unflattened
from jaxmellin.models.surface import Surface
from jaxmellin.record import Numbers, domains, fields, kinds_of
from jaxmellin.runtime.kernel import is_traced, namespace
from jaxmellin.spelling import setting_name
from jaxmellin.status import Status
from jaxmellin.verbs.inputs import Call, read, require
from jaxmellin.verbs.warning import warn


class _Task(NamedTuple):
    """What all the European fits of one calibration have in common."""

    search: Search
    box: Box
    steps: np.int32
    loss: Loss
    robust: bool
    accuracy: Accuracy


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
    robust: bool = False,
    robust_scale: Numbers = ROBUST_SCALE,
    pull: Numbers = 0.0,
    bid_vols: Numbers | None = None,
    ask_vols: Numbers | None = None,
    smoothness: Numbers | None = None,
) -> Calibration:
    """Minimise the weighted squares of a model's errors in implied vol.

    The loss is Σ w (σ_model - σ_quote)² / Σ w, over the quotes' vols σ and weights w. All the
    broadcast rows form one surface. To fit many surfaces or starts, use `jax.vmap`. The optimum is
    differentiated implicitly. See docs/calibration.md.

    A `Surface` aims inside the band of bids and asks instead, and stale quotes never bend it. Its
    fit needs float64, and expiries that are not traced. See docs/surfaces.md.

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
            Those of a sum are named like `"heston.kappa"`, and a list's entries like `"kappa_2"`.
            Times are always held. A `PiecewiseHeston` that is given none takes four expiries.
        bounds: A mapping from parameters to `(low, high)`, where None is no bound.
        feller: Impose 2κθ ≥ ξ².
        max_steps: The most steps from each start. By default 200, or 5,000 for an optax optimiser.
        accuracy: The preset for the model's prices: `"fast"`, `"standard"` or `"high"`.
        robust: Replace each squared error r² with Cauchy's c² ln(1 + r²/c²), so that a few wild
            quotes do not bend the fit.
        robust_scale: That c, in vol: the error at which a quote has half its weight.
        pull: Holds the parameters near those of `start`, such as yesterday's fit. Moving one by a
            factor of e, or a signed one by its usual size, costs as much as this error in vol.
        bid_vols: The vols of the bids, where NaN or 0 is no bid. With `ask_vols`, they give the
            fit's share `inside` the spread.
        ask_vols: The vols of the asks, where NaN or infinity is no ask.
        smoothness: For a `Surface`, and 1 by default. Higher gives smoother densities, and lower
            follows the quotes more closely; 0.01 to 100 is the useful range. For a
            `PiecewiseHeston` it keeps neighbouring spans alike, and may be 0.

    Returns:
        A `Calibration`: the fitted model, its residuals and standard errors, and a status.
        Outside a trace, a warning tells of quotes that have no effect, that do not determine the
        fit, or that are so far off as to bend it.

    >>> import jaxmellin as jm
    >>> calls = jm.European(strike=[90.0, 100.0, 110.0], expiry=1.0, is_call=True)
    >>> fit = jm.calibrate(jm.BlackScholes, calls, jm.Market(100.0, 0.05), [0.22, 0.2, 0.18])
    >>> print(f"{fit.model.vol:.4f} {fit.rmse:.4f} {fit.converged}")
    0.2000 0.0163 True
    """
    model = start if isinstance(start, type) else type(start)
    if not issubclass(model, Model) or not (domains(model) or lists_of(model)):
        raise TypeError(f"start must be a model or a class of model such as Heston, not {start!r}")
    if model is not Surface and {*domains(model), *lists_of(model)} != kinds_of(model).keys():
        raise TypeError(f"calibrate fits models whose parameters are numbers, not {model.__name__}")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(f"optimizer must be None or such as optax.adam(0.05), not {optimizer!r}")
    if max_steps is None:
        max_steps = 200 if optimizer is None else 5000
    if not isinstance(max_steps, numbers.Integral) or max_steps < 0:
        raise ValueError(f"max_steps must be a whole number from 0 up, not {max_steps!r}")
    steps = np.int32(min(int(max_steps), 10**9))
    quotes = Quotes(vols, 1.0 if weights is None else weights)
    require("contract", contract, Vanilla)
    call = read(contract, market, quotes, accuracy)
    band = read_band(bid_vols, vols, ask_vols, quotes.weight, call.shape, call.dtype)
    if model is Surface:
        others = {"optimizer": optimizer, "fixed": fixed, "bounds": bounds, "feller": feller}
        for name, value in (others | {"pull": is_traced([pull]) or pull}).items():
            if value:
                raise ValueError(f"{setting_name(name)} is for a model's parameters, not a Surface")
        return calibrate_surface(contract, call, band, smoothness, steps)
    if smoothness is not None and not has_spans(model):
        name = setting_name("smoothness")
        raise ValueError(f"{name} is for a Surface or a model with spans, not {model.__name__}")
    fixed = _fixed_values(model, fixed, start_values(start))
    start, fixed, bounds = flat_task(start, fixed, bounds or {}, contract.expiry)
    model = start if isinstance(start, type) else type(start)
    is_early = not isinstance(contract, European)
    request = call.request(model, accuracy, MellinContour())
    if request.cash and not is_early:
        raise TypeError(NO_CASH)
    if is_early:
        select(call.request(model, accuracy, None))  # which refuses before any work is done
    given = {} if isinstance(start, type) else fields(start)
    if any(np.ndim(value) for value in given.values()):
        raise ValueError("start must hold single numbers; use jax.vmap for many starts")
    loss = make_loss(_first_parameters(model, given, call), robust, robust_scale, pull, smoothness)
    if not given and (is_traced([pull]) or pull):
        raise ValueError("pull is towards the start, which must then be a model and not a class")
    box = make_box(model, fixed, bounds, feller, call.dtype)
    engine = select(Request(European, model, None, request.accuracy))
    search = Search(Objective(engine, model), optimizer)
    task = _Task(search, box, steps, loss, robust, accuracy)

    def fit(start: Model | type[Model], vols: Numbers) -> Calibration:
        again = read(contract, market, replace(quotes, vol=vols), accuracy)
        return _fit(task, start, again)

    found = _fit(task, start, call)
    if is_early:
        numpy = namespace(found)
        columns = (numpy.asarray(x, call.dtype) for x in (quotes.vol, quotes.weight))
        found = settle(EarlyQuotes(contract, market, *columns, accuracy, fit), found)
    if band:
        found = replace(found, inside=band.share_inside(found.residuals))
    if not is_traced(jax.tree.leaves(found)):
        quoted = np.broadcast_to(np.asarray(vols, float), call.shape)
        describe = partial(_describe_row, contract, quoted)
        _warn(doubts.of_determination(found))
        _warn(None if robust else doubts.of_outliers(found, quoted, describe))
    whole = {name: unflattened(getattr(found, name)) for name in ("model", "standard_errors")}
    return jax.device_put(replace(found, **whole))


def _warn(text: str | None) -> None:
    if text:
        warn(text)


def _describe_row(contract: Vanilla, vols: np.ndarray, row: int) -> str:
    """The quote at a flat index, in words."""
    index = tuple(map(int, np.unravel_index(row, vols.shape)))
    terms = contract.strike, contract.expiry, vols
    strike, expiry, vol = (np.broadcast_to(np.asarray(x), vols.shape)[index] for x in terms)
    place = index if len(index) > 1 else row
    return f"row {place}, with strike {strike:g}, expiry {expiry:.4g} and vol {vol:.4g}"


def _first_parameters(model: type[Model], given: Mapping[str, Numbers], call: Call) -> Vector:
    """The `given` parameters in order, or the typical ones."""
    first = [given.get(name, domain.typical) for name, domain in domains(model).items()]
    return namespace(first).asarray(first, call.dtype)


def _fit(task: _Task, start: Model | type[Model], call: Call) -> Calibration:
    """One fit to European options with the call's vols and forwards."""
    model, given = task.search.objective.model, {} if isinstance(start, type) else fields(start)
    first = _first_parameters(model, given, call)
    plan = StartPlan._make([first[None], np.bool_(bool(given)), task.steps, None])
    surface, is_far = in_forward_units(call)
    fit = fitted(task.search, task.box, surface, plan, task.loss, task.robust)

    found, xp = model(*fit.parameters), namespace(surface, fit)
    residuals = wings.vol_errors(surface, fit.residuals, found, task.accuracy)
    square = (surface.weight * xp.where(surface.weight > 0, residuals, 0) ** 2).sum()
    rmse = xp.where(square == 0, 0, xp.sqrt(xp.where(square == 0, 1, square)))
    is_empty = fit.status == int(Status.NO_QUOTES)
    return Calibration(
        model=found,
        rmse=xp.where(is_empty, np.nan, rmse),
        residuals=residuals.reshape(call.shape),
        steps=fit.steps,
        status=xp.where(is_empty & is_far.any(), np.int32(Status.UNDETERMINED), fit.status),
        standard_errors=model(*fit.errors),
        feller=fit.feller if dynamics_of(model).variances else None,
        weights=surface.weight.reshape(call.shape),
    )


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
