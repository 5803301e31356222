"""European, digital and power options on a vertical contour, for a numerical log moment.

A stepped solver can't follow a contour that leans out of the strip. This one runs up from ½, which
is in every strip, and ends where the moments have died. A lognormal law with the same mean is taken
from the integrand, and priced in closed form. What is left has no poles, so one FFT gives it at
every strike (Carr and Madan 1999). The error is absolute: far wings have no relative accuracy.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

from jaxmellin.contracts import Digital, EuropeanStyle, Power
from jaxmellin.engines.closed_form import reduction
from jaxmellin.engines.engine import Engine, Request
from jaxmellin.engines.mellin.integrand import DIGITAL, VANILLA, Law, Payoff
from jaxmellin.engines.mellin.line import Interpolant, Line
from jaxmellin.engines.periodic import Period
from jaxmellin.engines.solves import each_distinct
from jaxmellin.market import Market
from jaxmellin.models.base import Model, faults_of
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import RowMask, Rows
from jaxmellin.runtime.kernel import BlockSize, bind
from jaxmellin.status import Fault, Status


class Rule(NamedTuple):
    """How finely to solve."""

    decay: float  # -ln |M| at the contour's end
    tolerance: float  # for each estimate of an error, per unit of strike


RULES = {"fast": Rule(12, 1e-6), "standard": Rule(17, 2e-8), "high": Rule(20, 2e-9)}
_SINGLE_RULE = Rule(12, 1e-5)
_FREQUENCIES = 256, 2048, 16384  # which are tried in turn, for ever longer periods in the strike


class _Found(NamedTuple):
    """What a solve gives each row."""

    excess: Rows  # of a call's expected payoff over that under the lognormal law
    variance: Rows  # of that law's Y
    growth: Rows  # ln E[exp(Y)], or its ceiling
    is_good: Rows  # 1 or 0


def _control_growth(found: _Found) -> Rows:
    """The lognormal law's ln E[exp(Y)]. Where the model has none, no pole needs to cancel."""
    return jnp.where(found.growth < reduction.log_ceiling(found.growth), found.growth, 0)


def _solve(rule: Rule, payoff: Payoff, law: Law, rows: RowMask, k: Rows) -> _Found:
    """The rows of one law, from the first period that is long enough for its tails."""
    model, expiry, power = law.model, law.expiry, 1 + 0 * law.expiry
    power = power if law.power is None else law.power
    # At z = power the integrand is 0/0.
    abscissa = jnp.where(abs(power - 0.5) < 0.125, 0.25, 0.5 + 0 * expiry)
    line = Line.of(model, expiry, abscissa, rule.decay)
    moments, zero = Interpolant.of(model, expiry, line), jnp.zeros_like(k)
    variance = line.variance * jax.lax.stop_gradient(power) ** 2
    blank = _Found(zero, variance + zero, law.log_growth() + zero, zero)
    growth, x = _control_growth(blank)[:1], k / power

    def attempt(count: int, _: _Found) -> _Found:
        length = math.tau * count / line.top
        period = Period.of(-0.5 * length, length, 4 * count, count)
        z, logs = line.at(period.frequencies) * (1 / power), moments.log_moment(period.frequencies)
        gap = logs.exp() - (z * growth + z * (z - 1) * (0.5 * variance)).exp()
        terms = gap / payoff.divisor(z) * np.resize([1, -1], count + 1).astype(k.dtype)
        table = period.masses(Pair(terms.real, -terms.imag).join())
        table *= period.nodes / (length * abs(power))
        is_inside = abs(x) < 0.49 * length
        inside = jnp.where(is_inside, x, 0)
        index, weights = period.stencil(inside)
        excess = (table[index] * weights).sum(axis=0) * jnp.exp(-line.abscissa * inside)
        tails = abs(table[np.arange(-count // 8, count // 8)]).max()
        is_good = (jnp.maximum(tails, moments.error) < rule.tolerance) & (
            logs.real[-1] < 3 - rule.decay
        )
        return blank._replace(excess=jnp.where(is_inside, excess, 0), is_good=is_good + zero)

    found = blank
    for count in _FREQUENCIES:
        is_done = (found.is_good[0] > 0) | _is_certain(variance[0])
        found = jax.lax.cond(is_done, lambda x: x, partial(attempt, count), found)
    return found


def _is_certain(variance: Rows) -> RowMask:
    return abs(variance) <= by_precision(variance, 1e-22, 1e-10)


def price(rule: Rule, contract: EuropeanStyle, market: Market, model: Model) -> Rows:
    """The discounted expected payoff; NaN where the model or the transform is not accurate."""
    reduced, law = reduction.reduce(contract, market), Law.of(contract, model)
    payoff, k = DIGITAL if isinstance(contract, Digital) else VANILLA, reduced.k
    solve = partial(_solve, rule if k.dtype == np.float64 else _SINGLE_RULE, payoff)
    # A power's growth counts even where the strike is 0.
    wanted = reduced.exists if law.power is None else (law.expiry > 0) & (law.power != 0)
    found = each_distinct(solve, wanted, law, k, lambda x: _Found(x, x, x, x))
    random = reduced.exists & ~_is_certain(found.variance)
    is_good = random & (found.is_good > 0)

    sign = jnp.where(contract.is_call, 1, -jnp.ones_like(k))
    spread, growth = jnp.sqrt(jnp.where(is_good, found.variance, 1)), _control_growth(found)
    low, excess = (growth - k) / spread - 0.5 * spread, jnp.where(is_good, found.excess, 0)
    if isinstance(contract, Digital):
        value = ndtr(sign * low) + sign * excess
    else:
        value = sign * (jnp.exp(growth - k) * ndtr(sign * (low + spread)) - ndtr(sign * low))
        value += excess
    value = reduced.price(value, jnp.exp(found.growth), random)
    return jnp.where(random & ~is_good, jnp.nan, value)


def faults(contract: EuropeanStyle, market: Market, model: Model) -> list[Fault]:
    """The rows whose model is inconsistent, or lacks a moment that is needed."""
    found = [*faults_of(model, contract.expiry), *reduction.faults(contract, market)]
    if isinstance(contract, Power):
        law = jax.lax.stop_gradient(Law.of(contract, model))
        growth = each_distinct(_growth, contract.is_call, law, law.expiry, lambda x: x)
        explodes = growth >= reduction.log_ceiling(growth)
        found.append(Fault(explodes, Status.MOMENT_EXPLODES, ("power", "expiry")))
    return found


def _growth(law: Law, rows: RowMask, like: Rows) -> Rows:
    return law.log_growth() + 0 * like


def engine(request: Request) -> Engine:
    """One FFT for each distinct model and expiry."""
    return Engine(
        bind(price, RULES[request.accuracy]), faults, BlockSize(1024, few=64), may_fail=True
    )
