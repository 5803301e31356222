"""Forward starts, under independent increments and any number of square-root variances.

The payoff is the spot at the start times a European payoff in the return from then on. With the
spot as the unit of account, the price is thus a European one whose law is that of the return. For
independent increments its log moment is that of the period itself. A variance at the start is
random, and its Riccati equation goes on back to today (Lucic 2003; Kruse and Nögel 2005).
"""

from dataclasses import replace
from functools import reduce
from operator import add

import jax.numpy as jnp

from jaxmellin.contracts import European, ForwardStart
from jaxmellin.engines import factors
from jaxmellin.engines.closed_form import european
from jaxmellin.engines.engine import Engine, Request, SpotAt
from jaxmellin.engines.forward import ForwardPath, averaged
from jaxmellin.engines.mellin import engine as mellin
from jaxmellin.engines.mellin.integrand import Law
from jaxmellin.engines.scope import LOGNORMAL
from jaxmellin.engines.terms import time_left
from jaxmellin.market import Market
from jaxmellin.models.base import Model, contour_hints, dynamics_of
from jaxmellin.models.dynamics import Increments
from jaxmellin.models.hints import ContourHints, Interval
from jaxmellin.models.sum import common_strip, split
from jaxmellin.numerics import riccati
from jaxmellin.numerics.guards import ratio
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, Mask, Reals, RowMask, Rows
from jaxmellin.runtime.kernel import bind
from jaxmellin.status import Fault, Status


def _ripple(law: "_Return", z: Pair, time: Reals) -> Reals:
    hinted = ((part, contour_hints(type(part)).ripple) for part in split(law.model))
    return reduce(add, (ripple(part, z, time) for part, ripple in hinted if ripple), 0 * z.real)


class _Return(Model):
    """The law of a model's return from `start` on, with the spot at `start` as the unit."""

    model: Model
    start: Reals

    _contour = ContourHints(ripple=_ripple, inner=lambda law: law.model)

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        """That of the return over the `expiry` years after the start."""
        start, one = self.start, Pair.of(jnp.ones_like(self.start))
        if dynamics_of(type(self.model)).increments <= Increments.STATIONARY:
            total = Pair.of(factors.rest(self.model, z, expiry))
        else:
            ends = (factors.rest(self.model, z, time) for time in (start + expiry, start))
            total = Pair.of(next(ends)) - Pair.of(next(ends))
        for v0, spans in factors.variances_of(self.model):
            later, slope = spans.solve(Pair.of(z), start, start + expiry)
            earlier, slope = spans.solve(one, 0 * start, start, slope.stored(), is_real=True)
            total += later + earlier + slope * v0
        return total.stored().join()

    def strip(self, expiry: Reals | float) -> Interval:
        """Where the rest's moments are finite, and each variance's on the whole way back."""
        start, end, zero = self.start, self.start + expiry, 0 * self.start
        declared = [(x, dynamics_of(type(x))) for x in split(self.model)]
        # The strip of a declared part with a variance is that variance's own, which is found below.
        rests = [x for x, how in declared if not how.variances or how[0] > Increments.STATIONARY]
        strips: list[Interval] = [Law(part, end, None).strip(rough=True) for part in rests]
        for _, spans in factors.variances_of(self.model):

            def is_finite(z: Reals, spans: riccati.Spans = spans) -> Mask:
                slope, so_far = spans.solve_real(z, start, end, zero)
                return so_far & spans.solve_real(zero + 1, zero, start, slope)[1]

            strips.append(riccati.strip(is_finite, start, steps=16))
        return common_strip(strips)


class _SmoothReturn(_Return):
    """The return of a model whose transform decays on one scale."""

    _contour = ContourHints(single_scale=True)


def _is_set(contract: ForwardStart) -> RowMask:
    """The rows whose strike is known. One that starts today without a `start_spot` is not."""
    return (contract.start <= 0) & ~jnp.isnan(contract.start_spot)


def _from_start(
    contract: ForwardStart, market: Market, model: Model
) -> tuple[European, Market, Model, Rows]:
    """The European option from the start on, in today's money; its market and model; the start."""
    is_set, end = _is_set(contract), contract.expiry
    start = jnp.where(is_set | (contract.start < 0), 0, contract.start)
    time, path = jnp.where(start > end, 0, end - start), ForwardPath.until(end, market)
    spot = market.spot * path.growth(start) * path.discount(start)
    strike = contract.moneyness * jnp.where(is_set, contract.start_spot, spot)
    rate, dividend_yield = (
        ratio(curve.integral(end) - curve.integral(start), time, time > 0, 0)
        for curve in (path.rate, path.dividend_yield)
    )
    flat = Market(spot * path.left(start, end), rate, dividend_yield)
    return European(strike, time, contract.is_call), flat, averaged(model, end, start), start


def price(vanilla: Engine, contract: ForwardStart, market: Market, model: Model) -> Rows:
    """The price, by an engine for European options."""
    option, flat, law, start = _from_start(contract, market, model)
    if not LOGNORMAL.is_met(type(model)):
        law = (_SmoothReturn if contour_hints(type(model)).single_scale else _Return)(law, start)
    return vanilla.price(option, flat, law)


def faults(vanilla: Engine, contract: ForwardStart, market: Market, model: Model) -> list[Fault]:
    """The rows whose start is late, or past without its spot, and the European engine's."""
    start, expiry, names = contract.start, contract.expiry, ("start", "expiry")
    is_lost = (start < 0) & ~_is_set(contract)
    return [
        Fault(time_left(expiry, start) < 0, Status.INVALID_START, names),
        Fault(is_lost, Status.INVALID_START, names, "start is past, so start_spot must be given"),
        *vanilla.faults(*_from_start(contract, market, model)[:3]),
        factors.memory_fault(model, expiry, "under this model, a forward start needs"),
    ]


def lived(
    contract: ForwardStart, _: Rows, spot_at: SpotAt, time: Rows
) -> tuple[ForwardStart, Rows]:
    """The contract with its strike set, if it starts by `time`. It has paid nothing."""
    starts = ~_is_set(contract) & (contract.start >= 0) & (time_left(contract.start, time) <= 0)
    spot = jnp.where(starts, spot_at(contract.start), contract.start_spot)
    return replace(contract, start_spot=spot), 0 * time


def engine(request: Request) -> Engine:
    """The Black-Scholes formula or the Mellin engine, on the law of the return."""
    vanilla = (european if LOGNORMAL.is_met(request.model) else mellin).engine(request)
    size = vanilla.block_size._replace(single=request.is_flat and vanilla.block_size.single)
    priced, checked = bind(price, vanilla), bind(faults, vanilla)
    return Engine(priced, checked, size, may_fail=vanilla.may_fail, lived=lived)
