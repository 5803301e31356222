"""Asian options, under any model with independent increments.

Write the sum of the fixings to come as its mean times B₁. From the last fixing back,

    Bₖ = Mₖ (aₖ + (1 - aₖ) Bₖ₊₁),

where Mₖ is the return over its forward in the k-th step, and aₖ is that fixing's share of the
forwards from it on (Carverhill and Clewlow 1990). The law of ln B lives on the nodes of an FFT. A
product is then a product of transforms, and for the sum each node's mass moves to its new place and
is shared among the nodes there. No strike and no spot enters, so one solve serves them all.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxmellin.contracts import Asian
from jaxmellin.engines import factors
from jaxmellin.engines.closed_form import reduction
from jaxmellin.engines.engine import SOLVE_BLOCK, Engine, Request, SpotAt
from jaxmellin.engines.forward import ForwardPath, averaged, flat_market
from jaxmellin.engines.periodic import Period, Spectrum
from jaxmellin.engines.solves import each_distinct
from jaxmellin.engines.tails import Moments
from jaxmellin.engines.terms import DateList, in_order, time_left
from jaxmellin.market import Market
from jaxmellin.models.base import Model, dynamics_of, faults_of
from jaxmellin.models.dynamics import Increments
from jaxmellin.numerics import elementary
from jaxmellin.numerics.guards import by_precision, clip_value, ratio
from jaxmellin.numerics.shapes import Entries, Index, RowMask, Rows
from jaxmellin.runtime.kernel import bind
from jaxmellin.status import Fault, Status


class _Rule(NamedTuple):
    """How finely to solve."""

    sizes: tuple[int, ...]  # counts of nodes, which are tried in turn
    log_chance: float  # of the tails that the nodes leave out
    tolerance: float  # for the change in a put, per unit of mean, on using a third of the band


_RULES = {
    "fast": _Rule((256, 2048, 16384), -14, 3e-5),
    "standard": _Rule((512, 4096, 32768), -18, 2e-7),
    "high": _Rule((2048, 16384, 131072), -24, 3e-8),
}


class _Put(NamedTuple):
    """E[max(k - B₁, 0)], and its first two derivatives in k."""

    value: Rows
    slope: Rows
    curvature: Rows
    is_good: Rows  # 1 or 0


def _fixings(contract: Asian) -> Entries:
    return cast(DateList, contract.times).within(contract.expiry)


def price(rule: _Rule, contract: Asian, market: Market, model: Model) -> Rows:
    """The price; NaN where no size of grid is fine enough."""
    times, one = _fixings(contract), jnp.ones_like(market.spot)
    unit = replace(market, spot=one)
    path = ForwardPath.until(contract.expiry, unit)
    count = (times > 0).sum(axis=0).astype(one.dtype) + contract.past_count
    growth = jnp.where(times > 0, jax.vmap(path.growth)(times), 0).sum(axis=0)
    # With no fixing at all, the limit at expiry 0 is the spot.
    mean = market.spot * ratio(growth, count, count > 0, 1)
    strike = contract.strike - ratio(contract.past_count * contract.past_mean, count, count > 0, 0)

    tiny, last = by_precision(one, 1e-12, 1e-6), times.max(axis=0)
    is_random = factors.total_variance(model, last) > by_precision(one, 1e-18, 1e-10)
    wanted = is_random & (last > 0) & (strike > tiny * mean) & (mean > tiny * strike)
    k = ratio(strike, mean, wanted, 1)
    near = jax.lax.stop_gradient(k)
    shared = contract.expiry, contract.times, unit, model
    put = each_distinct(partial(_solve, rule), wanted, shared, near, lambda x: _Put(x, x, x, x))
    value = mean * (put.value + (k - near) * (put.slope + 0.5 * (k - near) * put.curvature))

    payoff = jnp.maximum(jnp.where(contract.is_call, mean - strike, strike - mean), 0)
    value = clip_value(value + jnp.where(contract.is_call, mean - strike, 0), payoff, jnp.inf)
    value = path.discount(contract.expiry) * jnp.where(wanted, value, payoff)
    return jnp.where(wanted & (put.is_good == 0), jnp.nan, value)


def _solve(
    rule: _Rule, shared: tuple[Rows, DateList, Market, Model], rows: RowMask, k: Rows
) -> _Put:
    """The puts on one average, each from the first size of grid that resolves it."""
    expiry, dates, market, model = shared
    counted = dates.within(expiry)
    times, count = in_order(counted, expiry), (counted > 0).sum(dtype=jnp.int32)
    forwards = jax.vmap(ForwardPath.until(expiry, market).growth)(times[1:, None])[:, 0]
    forwards = jnp.where(jnp.arange(len(forwards)) < count, forwards, 0)

    last, law = jax.lax.stop_gradient((counted.max(axis=0), model))
    moments = Moments.of(law, last)
    # An average has no heavier tails than its last fixing.
    fall, rise = moments.reach(factors.log_moment(law, moments.z, last).real, rule.log_chance)
    # With a node at 0, where the law starts.
    spacing = (fall + rise) / (rule.sizes[0] - 16)
    low, length = -spacing * (jnp.ceil(fall / spacing) + 7), spacing * rule.sizes[0]
    tolerance = max(rule.tolerance, by_precision(k, 0, 1e-5))

    def attempt(nodes: int, found: _Put) -> _Put:
        period = Period.of(low, length, nodes, nodes // 2)
        spectrum = _average(period, model, times, forwards, count)
        tapered = spectrum * jnp.stack([period.taper(), period.taper(0.4)])
        new, rough = jnp.unstack(jax.vmap(partial(_read, period, k))(tapered))
        is_good = abs(new[0] - rough[0]) <= tolerance * jnp.maximum(k, 1)
        is_good &= (new[0] > k - 1 - 2 * tolerance * k) & (rise < by_precision(k, 300, 40))
        better = _Put(new[0], new[1], new[2], is_good.astype(k.dtype))
        return jax.tree.map(partial(jnp.where, found.is_good > 0), found, better)

    found = _Put(*[0 * k] * 4)
    for nodes in rule.sizes:
        is_done = (~rows | (found.is_good > 0)).all()
        found = jax.lax.cond(is_done, lambda x: x, partial(attempt, nodes), found)
    return found


def _average(
    period: Period,
    model: Model,
    times: Float[Array, " time"],
    forwards: Float[Array, " fixing"],
    count: Index,
) -> Spectrum:
    """The spectrum of ln B₁. `times` begin with 0, and `count` of the `forwards` are in use."""
    factor, zero = period.returns(model), 0 * period.low
    places = jnp.arange(period.nodes, dtype=zero.dtype)
    levels = jnp.exp(period.low + period.length / period.nodes * places)

    def add_fixing(done: Index, state: tuple[Spectrum, Rows]) -> tuple[Spectrum, Rows]:
        (spectrum, later), k = state, count - 1 - done
        total = later + forwards[k]
        index, weights = period.stencil(elementary.log((forwards[k] + later * levels) / total))
        moved = jnp.zeros_like(levels).at[index].add(weights * period.masses(spectrum), mode="clip")
        return period.spectrum(moved) * factor(times[k], times[k + 1], zero), total

    return jax.lax.fori_loop(jnp.int32(0), count, add_fixing, (period.point(zero), zero))[0]


def _read(period: Period, k: Rows, spectrum: Spectrum) -> Float[Array, "3 rows"]:
    """Each strike's put and its first two derivatives. Beyond the nodes it is the payoff."""
    y = jnp.log(k)
    inside = jnp.clip(y, period.low, period.low + period.length)
    chance, mean, density = period.below(spectrum, inside)
    payoff = jnp.stack([jnp.maximum(k - 1, 0), k > 1, 0 * k])
    return jnp.where(y == inside, jnp.stack([k * chance - mean, chance, density / k]), payoff)


def faults(contract: Asian, market: Market, model: Model) -> list[Fault]:
    """The rows that have nothing to average, or whose market or model is out of range."""
    expiry = contract.expiry
    is_empty = ~(_fixings(contract) > 0).any(axis=0) & (contract.past_count == 0) & (expiry > 0)
    detail = "no fixing is in (0, expiry], and past_count is 0"
    return [
        Fault(is_empty, Status.INVALID_FIXINGS, ("expiry",), detail),
        *faults_of(averaged(model, expiry), expiry),
        *reduction.faults(contract, flat_market(contract, market)),
        factors.memory_fault(model, expiry, "under this model, an Asian option needs"),
    ]


def lived(contract: Asian, _: Rows, spot_at: SpotAt, time: Rows) -> tuple[Asian, Rows]:
    """The contract once the fixings up to `time` are made. It has paid nothing."""
    times = _fixings(contract)
    is_made = (times > 0) & (time_left(times, time[None]) <= 0)
    count = contract.past_count + is_made.sum(axis=0).astype(time.dtype)
    made = jnp.where(is_made, jax.vmap(spot_at)(times), 0).sum(axis=0)
    mean = ratio(contract.past_count * contract.past_mean + made, count, count > 0, 0)
    return replace(contract, past_count=count, past_mean=mean), 0 * time


def engine(request: Request) -> Engine:
    """The recursion, on as many nodes as each average needs."""
    rule = _RULES[request.accuracy]
    if dynamics_of(request.model).increments == Increments.NORMAL:  # whose tails are short
        rule = rule._replace(sizes=rule.sizes[:2], log_chance=rule.log_chance - 6)
    return Engine(bind(price, rule), faults, SOLVE_BLOCK, may_fail=True, lived=lived)
