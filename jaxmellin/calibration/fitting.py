"""From a surface to a fit, its status and its standard errors."""

from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxmellin.calibration import starts
from jaxmellin.calibration.constraints import Box, Scalar, Vector
from jaxmellin.calibration.loss import Loss
from jaxmellin.calibration.objective import Evaluation, QuoteTable, VolQuotes
from jaxmellin.calibration.search import Screen, Search, StartPlan, optimum
from jaxmellin.models.base import Model, dynamics_of, faults_of
from jaxmellin.models.dynamics import Increments
from jaxmellin.models.lists import every_span, has_spans
from jaxmellin.models.sum import parts_of
from jaxmellin.numerics import linear
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.shapes import Rows
from jaxmellin.record import column_names, domains, fields
from jaxmellin.runtime.direct import run_whole
from jaxmellin.runtime.kernel import bind, namespace
from jaxmellin.status import Fault, Status
from jaxmellin.verbs.screening import status_codes

_ROOM = 2**15  # quotes, for which one program serves; each further size is four times the last
_FEW = 1000  # quotes, which a program that is not optimised fits in about a second
# No quote is known better than this, in vol. Without it an exact fit would hide every doubt.
_LEAST_NOISE = 1e-5
_NO_EFFECT = 1e-28  # the mean square of the vols' slopes in a parameter that moves none
_Facts = tuple[Float[Array, "2"], Scalar, Bool[Array, ""]]


class FlatFit(NamedTuple):
    """A `Calibration` as flat arrays."""

    parameters: Vector
    errors: Vector
    residuals: Rows
    steps: Int[Array, ""]
    status: Int[Array, ""]
    feller: Bool[Array, ""]


@np.errstate(all="ignore")  # without quotes, the starts are 0/0
def fitted(
    search: Search, box: Box, surface: VolQuotes, plan: StartPlan, loss: Loss, robust: bool
) -> FlatFit:
    """The fit to a surface. `plan` has only the user's start, which may be invalid."""
    model, used = search.objective.model, surface.weight > 0
    xp = namespace(surface, box, plan, loss)
    known, first = domains(model).values(), plan.starts[0]
    typical = np.array([[domain.typical for domain in known]], first.dtype)
    valid = xp.stack([domain.holds(x) for domain, x in zip(known, first, strict=True)])
    chosen, alone = starts.choose(model, surface, robust)
    chosen = xp.where(used.any(), chosen, typical)
    if search.objective.is_costly:
        plan = plan._replace(screen=Screen(starts.sample(surface), xp.append(False, alone)))
    plan = plan._replace(starts=xp.vstack([xp.where(valid, first, typical[0]), chosen]))
    loss = loss._replace(anchor=xp.where(valid, loss.anchor, typical[0]))

    rows, quotes = len(used), QuoteTable(xp.stack(surface), None, loss)
    if xp is np:
        room = next(size for size in _ROOM * 4 ** np.arange(8) if size >= rows)
        table = np.zeros((len(surface), room), first.dtype)
        quotes = QuoteTable._make([table, np.int32(rows), loss])
        quotes.table[:, :rows] = surface
    ends = xp.stack([surface.expiry.min(initial=1), surface.expiry.max(initial=0)])
    facts = ends, used.sum().astype(first.dtype), valid.all()
    is_small = rows <= _FEW and search.optimizer is None and not search.objective.is_costly
    fit = FlatFit._make(run_whole(bind(_fit, search), box, quotes, plan, facts, is_small=is_small))

    exists = (fit.status != int(Status.NO_QUOTES)) & (fit.status != int(Status.INVALID_MODEL))
    is_short = exists & _has_fewer_options(
        surface, (box.low < box.high).sum(dtype=np.int32), len(known)
    )
    status = xp.where(is_short, np.int32(Status.UNDETERMINED), fit.status)
    parameters, errors = (xp.where(exists, x, np.nan) for x in fit[:2])
    residuals = xp.where(exists & used, fit.residuals[:rows], np.nan)
    return FlatFit(parameters, errors, residuals, fit.steps, status, exists & fit.feller)


def _has_fewer_options(surface: VolQuotes, count: Int[Array, ""], most: int) -> Bool[Array, ""]:
    """Whether under `count` pairs of strike and expiry have weight. `count` is at most `most`."""
    k, expiry, left, found = surface.log_strike, surface.expiry, surface.weight > 0, 0 * count
    for _ in range(most if len(k) else 0):
        first, found = left.argmax(), found + left.any().astype(count.dtype)
        left = left & ((k != k[first]) | (expiry != expiry[first]))
    return found < count


def _fit(search: Search, box: Box, quotes: QuoteTable, plan: StartPlan, facts: _Facts) -> FlatFit:
    """The compiled part of a fit: the search, its status and its standard errors.

    `facts` are the extreme expiries, the count of quotes, and whether the start is valid.
    """
    found = optimum(search, box, quotes, jax.lax.stop_gradient(plan))
    best, (expiries, count, valid) = jax.lax.stop_gradient((found.evaluation, facts))
    model = search.objective.model(*best.parameters)
    unsound = jnp.stack([~valid, *(fault.rows.any() for fault in faults_of(model, expiries))]).any()
    stuck = ~best.is_converged(count, search.objective.slack) | jnp.isnan(found.residuals).any()
    faults = [Fault(count == 0, Status.NO_QUOTES), Fault(unsound, Status.INVALID_MODEL)]
    free = box.low < box.high
    is_inert = free.any() & ~(free & (jnp.diag(best.gram)[:-1] >= _NO_EFFECT)).any()
    faults += [Fault(is_inert, Status.UNDETERMINED), Fault(stuck, Status.NOT_CONVERGED)]
    status = status_codes(faults, ())
    x, variances = fields(model), every_span(type(model))
    holds = [2 * x[v.kappa] * x[v.theta] >= x[v.xi] ** 2 for v in variances]
    feller = jnp.asarray(holds, bool).all()
    places = _order(type(model), box, best.parameters, quotes.loss.pull == 0)
    parameters, errors = found.evaluation.parameters[places], _standard_errors(best, count, box)
    return FlatFit(parameters, errors[places], found.residuals, found.steps, status, feller)


def _standard_errors(evaluation: Evaluation, quotes: Scalar, box: Box) -> Vector:
    """The roots of the diagonal of s² (JᵀWJ)⁻¹, for the residuals' variance s² and Jacobian J.

    W holds the weights. A parameter that the quotes leave undetermined gets infinity, and a fixed
    one 0.
    """
    free = box.low < box.high
    gram = jnp.where(free[:, None] & free[None], evaluation.gram[:-1, :-1], 0)
    size, spread = jnp.diag(gram), jnp.diag(linear.invert_gram(gram, 0.0))
    spare = quotes - free.sum().astype(size.dtype)
    # Beyond this inflation of its variance, a parameter is lost in the rounding of the others.
    unseen = (size < _NO_EFFECT) | (spread * size > by_precision(size, 1e12, 5e4)) | (spare <= 0)
    variance = jnp.maximum(evaluation.gram[-1, -1], _LEAST_NOISE**2) / spare
    return jnp.where(free, jnp.where(unseen, jnp.inf, jnp.sqrt(variance * spread)), 0)


def _order(
    model: type[Model], box: Box, parameters: Vector, may_move: Bool[Array, ""]
) -> Int[Array, " parameter"]:
    """The places of the parameters with a sum's faster factors first, so that fits compare.

    Factors that the user has fixed or bounded differently stay where they are. So do all, unless
    they `may_move`.
    """
    places = jnp.arange(len(parameters), dtype=jnp.int32)
    for factors in _like_factors(model):
        for first, second in combinations(map(jnp.asarray, factors), 2):
            alike = jnp.stack([(end[first] == end[second]).all() for end in box[:2]]).all()
            slower = parameters[places[first[0]]] < parameters[places[second[0]]]
            swapped = places.at[first].set(places[second]).at[second].set(places[first])
            places = jnp.where(may_move & alike & slower, swapped, places)
    return places


def _like_factors(model: type[Model]) -> list[list[list[int]]]:
    """Groups of factors that can change places: each is its parameters' places, its speed first.

    A declared variance is independent of the rest of its part, as under Bates, so they are two.
    """
    groups, every = defaultdict[type[Model] | None, list[list[int]]](list), column_names(model)
    for part, prefix in parts_of(model):
        increments, variances = dynamics_of(part)
        apart = variances if increments < Increments.INDEPENDENT and not has_spans(part) else ()
        rest = [name for name in column_names(part) if not any(name in v for v in apart)]
        factors: list[tuple[type[Model] | None, list[str], str | None]]
        factors = [(None, list(filter(None, v)), v.kappa) for v in apart]
        if rest:
            factors.append((part, rest, part._fit.speed))
        for group, names, speed in factors:
            ranked = sorted(names, key=lambda name: name != speed)
            groups[group].append([every.index(prefix + name) for name in ranked])
    return list(groups.values())
