"""Heston's model with parameters that change by period."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp

from jaxmellin.kinds import Listed, Number
from jaxmellin.models.base import Model, parameter, with_higher_vol
from jaxmellin.models.dynamics import Dynamics, Increments, VarianceFields
from jaxmellin.models.heston import Heston
from jaxmellin.models.hints import ContourHints, Interval
from jaxmellin.numerics import riccati
from jaxmellin.numerics.guards import by_precision, ratio
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, Mask, Reals
from jaxmellin.record import Field, Numbers, declare, domains
from jaxmellin.status import Fault, Status


def _by_span(name: str) -> Listed:
    entry: Number = domains(Heston)[name]
    return Listed(entry, (entry.typical,), along="times")


def _asymptote(model: "PiecewiseHeston", expiry: Reals) -> tuple[Reals, Reals]:
    spans = model._spans(expiry)
    (kappa, theta, xi, rho), times = spans.values, spans.lengths(0 * expiry, expiry)
    # Today's variance belongs to the first span that has not passed.
    is_first = (times > 0) & (jnp.cumsum(times, axis=0) == times)
    totals = kappa * theta * times + jnp.where(is_first, model.v0[None], 0)
    turns = xi * expiry[None] > by_precision(expiry, 1e-12, 1e-7)  # or it stays Gaussian
    variance = model.v0 + (theta * jnp.minimum(kappa * times, 1)).sum(axis=0)
    return variance * expiry, ratio(-rho * totals, xi, turns, 0).sum(axis=0)


class PiecewiseHeston(Model):
    """Heston's variance, with parameters that are constant in each span of time.

    See Mikhailov and Nögel (2003). Vega is per unit of √v0, and theta draws the `times` closer.

    Args:
        v0: Today's variance.
        kappa, theta, xi, rho: As for `Heston`. Each is a plain number, or has the spans on its last
            axis. A value holds up to its time, and the last one continues.
        times: The spans' ends in years, on the last axis. They must not fall.

    >>> import jaxmellin as jm
    >>> model = jm.PiecewiseHeston(0.04, 1.5, [0.05, 0.08], [0.7, 0.4], -0.7, times=[1.0, 2.0])
    >>> print(f"{jm.price(jm.European(100.0, 1.0, True), jm.Market(100.0, 0.05), model):.4f}")
    10.1324
    """

    v0: Field[Numbers] = parameter(0, typical=0.04)
    kappa: Field[Numbers] = declare(_by_span("kappa"))
    theta: Field[Numbers] = declare(_by_span("theta"))
    xi: Field[Numbers] = declare(_by_span("xi"))
    rho: Field[Numbers] = declare(_by_span("rho"))
    times: Field[Numbers] = parameter(0, typical=[1.0], is_time=True)

    _dynamics = Dynamics(Increments.NONE, (VarianceFields(times="times"),))
    _contour = ContourHints(False, lambda model, expiry: model._strip(expiry, 16), _asymptote)
    _fit = Heston._fit._replace(speed=None)

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        """The Riccati equation's solution, carried back over the spans from expiry."""
        spans = self._spans(expiry)
        end = jnp.asarray(expiry, spans.changes.dtype)
        constant, per_variance = spans.solve(Pair.of(z), 0 * end, end)
        return (per_variance * self.v0 + constant).stored().join()

    def strip(self, expiry: Reals | float) -> Interval:
        """The real z for which that solution stays finite, by bisection. It has no derivatives."""
        return self._strip(expiry, 48)

    def _strip(self, expiry: Reals | float, steps: int) -> Interval:
        spans = jax.lax.stop_gradient(self._spans(expiry))
        zero = jnp.zeros_like(spans.values.xi[0])

        def is_finite(z: Reals) -> Mask:
            return spans.solve_real(z, zero, jax.lax.stop_gradient(zero + expiry), zero)[1]

        return riccati.strip(is_finite, zero, steps)

    def _spans(self, expiry: Reals | float) -> riccati.Spans:
        """The lists with their spans first, in a shape that they share with `expiry`."""
        lists = self.kappa, self.theta, self.xi, self.rho, self.times
        given = [1.0 * jnp.atleast_1d(jnp.asarray(x)) for x in lists]
        shape = jnp.broadcast_shapes((*jnp.shape(expiry), 1), *(x.shape for x in given))
        *values, ends = (jnp.moveaxis(jnp.broadcast_to(x, shape), -1, 0) for x in given)
        return riccati.Spans(riccati.Span(*values), ends[:-1])

    def shift_vol(self, shift: Reals) -> Self:
        """Raise √v0, which stops at 0."""
        return replace(self, v0=with_higher_vol(self.v0, 1.0, shift))

    def _faults(self, expiry: Reals) -> list[Fault]:
        falls = (jnp.diff(self.times, axis=-1) < 0).any(axis=-1)
        return [Fault(falls, Status.INVALID_MODEL, ("times",), "the spans' times must not fall")]
