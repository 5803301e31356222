"""From a surface to a fit and its verdict."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.calibration import starts
from jaxmellin.calibration.constraints import Box
from jaxmellin.calibration.objective import QuoteTable, VolQuotes, is_converged
from jaxmellin.calibration.ordering import order
from jaxmellin.calibration.search import Plan, Screen, Search, optimum
from jaxmellin.calibration.uncertainty import standard_errors
from jaxmellin.models.base import dynamics_of
from jaxmellin.record import domains, fields
from jaxmellin.runtime.direct import run_whole
from jaxmellin.runtime.kernel import bind, namespace
from jaxmellin.status import Fault, Status
from jaxmellin.verbs.screening import status_codes

_ROOM = 2**15  # quotes, for which one program serves; each further size is four times the last


class Fitted(NamedTuple):
    """A `Calibration` as flat arrays."""

    parameters: Array
    errors: Array
    residuals: Array
    steps: Array
    status: Array
    feller: Array


@np.errstate(all="ignore")  # without quotes, the starts are 0/0
def fitted(search: Search, box: Box, surface: VolQuotes, plan: Plan) -> tuple[Fitted, Array]:
    """The fit and its rmse. `plan` has only the user's start, and the weights may have any sum."""
    model, xp, used = search.objective.model, namespace(surface, box, plan), surface.weight > 0
    total = xp.where(used.any(), surface.weight.sum(), 1)
    surface = surface._replace(weight=surface.weight / total)
    known, first = domains(model).values(), plan.starts[0]
    typical = np.array([[domain.typical for domain in known]], first.dtype)
    valid = xp.stack([domain.holds(x) for domain, x in zip(known, first, strict=True)])
    chosen, alone = starts.choose(model, surface)
    chosen = xp.where(used.any(), chosen, typical)
    if search.objective.is_sum:
        plan = plan._replace(screen=Screen(starts.sample(surface), xp.append(False, alone)))
    plan = plan._replace(starts=xp.vstack([xp.where(valid, first, typical[0]), chosen]))

    rows, quotes = len(used), QuoteTable(xp.stack(surface), None)
    if xp is np:
        room = next(size for size in _ROOM * 4 ** np.arange(8) if size >= rows)
        quotes = QuoteTable._make([np.zeros((len(surface), room), first.dtype), np.int32(rows)])
        quotes.table[:, :rows] = surface
    ends = xp.stack([surface.expiry.min(initial=1), surface.expiry.max(initial=0)])
    facts = ends, used.sum().astype(first.dtype), valid.all()
    fit = Fitted._make(run_whole(bind(_fit, search), box, quotes, plan, facts))

    exists = (fit.status == int(Status.OK)) | (fit.status == int(Status.NOT_CONVERGED))
    square = (surface.weight * fit.residuals[:rows] ** 2).sum()
    rmse = xp.where(square == 0, 0, xp.sqrt(xp.where(square == 0, 1, square)))
    parameters, errors, rmse = (xp.where(exists, x, np.nan) for x in (*fit[:2], rmse))
    residuals = xp.where(exists & used, fit.residuals[:rows], np.nan)
    return Fitted(parameters, errors, residuals, fit.steps, fit.status, exists & fit.feller), rmse


def _fit(
    search: Search, box: Box, quotes: QuoteTable, plan: Plan, facts: Sequence[Array]
) -> Fitted:
    """`facts` are the extreme expiries, the count of quotes, and whether the start is valid."""
    found = optimum(search, box, quotes, jax.lax.stop_gradient(plan))
    best, (expiries, count, valid) = jax.lax.stop_gradient((found.evaluation, facts))
    model = search.objective.model(*best.parameters)
    unsound = jnp.stack([~valid, *(fault.rows.any() for fault in model._faults(expiries))]).any()
    stuck = ~is_converged(best, count, search.objective.slack) | jnp.isnan(found.residuals).any()
    faults = [Fault(count == 0, Status.NO_QUOTES), Fault(unsound, Status.INVALID_MODEL)]
    status = status_codes([*faults, Fault(stuck, Status.NOT_CONVERGED)], ())
    x, variances = fields(model), dynamics_of(type(model)).variances
    feller = jnp.asarray(
        [2 * x[v.kappa] * x[v.theta] >= x[v.xi] ** 2 for v in variances], bool
    ).all()
    places = order(type(model), box, best.parameters)
    parameters, errors = found.evaluation.parameters[places], standard_errors(best, count, box)
    return Fitted(parameters, errors[places], found.residuals, found.steps, status, feller)
