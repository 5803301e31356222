"""Split a model into its stochastic variances, if any, and a rest with independent increments."""

from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmellin.engines.forward import averaged
from jaxmellin.engines.terms import StepFunction, delays, steps
from jaxmellin.kinds import Averaging
from jaxmellin.models.base import Model, dynamics_of
from jaxmellin.models.dynamics import Increments
from jaxmellin.models.lists import spans_of
from jaxmellin.models.sum import split
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.riccati import Span, Spans
from jaxmellin.numerics.shapes import Complexes, Reals, RowMask, Rows
from jaxmellin.record import fields
from jaxmellin.status import Fault, Status


class Variance(NamedTuple):
    """A square-root variance: today's, and the parameters of each span of time."""

    v0: Rows
    spans: Spans

    def log_moment(self, z: Complexes, start: Reals, end: Reals) -> Complexes:
        """Log moment of its share of the return from `start`, where it is `v0`, to `end`."""
        constant, per_variance = self.spans.solve(Pair.of(z), start, end)
        return (per_variance * self.v0 + constant).stored().join()


def variances_of(model: Model) -> list[Variance]:
    """Each of the model's square-root variances."""
    found = []
    for names in dynamics_of(type(model)).variances:
        v0, spans = getattr(model, names.v0), spans_of(type(model), names)
        values = (jnp.stack([getattr(model, getattr(x, n)) for x in spans]) for n in Span._fields)
        ends = [getattr(model, span.times) for span in spans[:-1]]
        found.append(Variance(v0, Spans(Span(*values), jnp.stack([v0, *ends])[1:])))
    return found


def variance_of(model: Model) -> Variance | None:
    """The model's first square-root variance, if it has any."""
    return next(iter(variances_of(model)), None)


def is_stationary(model: Model) -> bool:
    """Whether the law of a step, but for any variance's share, depends on its length alone."""
    return _increments(model) <= Increments.STATIONARY and not delays(model)


def log_moment(model: Model, z: Complexes, time: Reals) -> Complexes:
    """Log moment from today to `time`, of a model whose vol may be a curve."""
    return averaged(model, time).log_moment(z, time)


def rest(model: Model, z: Complexes, time: Reals) -> Complexes:
    """Log moment of the model without its stochastic-variance factor, from today to `time`."""
    begun = time > 0
    others = (part for part in split(model) if _increments(part) != Increments.NONE)
    each = (_rest(part, z, jnp.where(begun, time, 1)) for part in others)
    return jnp.where(begun, reduce(jnp.add, each, jnp.zeros_like(z)), 0)


def _increments(model: Model) -> Increments:
    return dynamics_of(type(model)).increments


def _rest(part: Model, z: Complexes, time: Reals) -> Complexes:
    """Log moment of one part of a sum, less that of its stochastic variance if it has one."""
    whole, variance = log_moment(part, z, time), variance_of(part)
    return whole - variance.log_moment(z, 0 * time, time) if variance else whole


def diffusions_of(model: Model) -> list[StepFunction]:
    """The variance a year of each Brownian part that is not a stochastic variance's."""
    vols = (getattr(part, part._diffusion) for part in split(model) if part._diffusion)
    return [steps(vol, Averaging.VARIANCE) for vol in vols]


def jumps_of(model: Model) -> Model | None:
    """A model of ours with its Brownian parts and its variances at 0, if that leaves anything."""
    parts = []
    for part in split(model):
        increments, variances = dynamics_of(type(part))
        if increments == Increments.STATIONARY:
            names = [part._diffusion, *(name for x in variances for name in (x.v0, x.theta))]
            parts.append(replace(part, **{n: 0 * getattr(part, n) for n in names if n}))
    return reduce(add, parts) if parts else None


def over_steps(model: Model, z: Complexes, times: Reals) -> Complexes:
    """For one row, `rest` over each step between some rising times, as `[step, z]`."""
    if is_stationary(model):
        return jnp.diff(times)[:, None] * rest(model, z, jnp.ones_like(times[:1]))
    return jnp.diff(jax.vmap(lambda time: rest(model, z, time))(times[:, None]), axis=0)


def total_variance(model: Model, time: Rows) -> Rows:
    """About the variance of the log spot at a time, from its moment of order ½."""
    return -8 * log_moment(model, Pair.of(0.5 + 0 * time).join(), time).real


def memory_fault(model: Model, expiry: Rows, needing: str) -> Fault:
    """The rows of a model of a user's own whose increments may not be independent."""
    detail = (
        f"{needing} independent increments, which its log_moment does not show; "
        "if it has them, set independent_increments = True in its class"
    )
    names = "expiry", *fields(model)
    return Fault(_has_memory(model, expiry), Status.OUTSIDE_METHOD, names, detail)


def _has_memory(model: Model, expiry: Rows) -> RowMask:
    """The rows in which the model may depend on the path, apart from its stochastic variance.

    A log moment cannot prove that it does not. We trust one that is a function of z times a
    function of time, as that of a Lévy process on a known clock is and a stochastic vol's is not.
    """
    found, time = jnp.zeros_like(expiry, bool), jnp.where(expiry > 0, expiry, 1)
    for part in split(jax.lax.stop_gradient(model)):
        if _increments(part) == Increments.UNDECLARED:
            points = [Pair(0 * time + 0.5, 0 * time + height).join() for height in (0, 5)]
            (a, b), (c, d) = ([_rest(part, z, t) for z in points] for t in (time, time / 3))
            size = abs(a * d) + time**2 * 1e-4
            found |= abs(a * d - b * c) > by_precision(time, 1e-8, 1e-4) * size
    return found
