"""The exercise region today, by searching for the spots at which the grid exercises."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxmellin.contracts import American, Bermudan
from jaxmellin.engines.american.limits import has_two_boundaries
from jaxmellin.engines.closed_form.symmetry import exercised_spots
from jaxmellin.engines.finite_difference.engine import Split, spot_values
from jaxmellin.engines.finite_difference.induction import SpotValues
from jaxmellin.engines.forward import rates_today
from jaxmellin.engines.terms import average, delays
from jaxmellin.kinds import Averaging
from jaxmellin.market import Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.numerics.guards import ratio
from jaxmellin.numerics.shapes import Reals, Rows

_PROBES, _ROUNDS = 8, 6  # for each edge
_DEEPEST = 14.0  # in logs, where a spot is as good as 0 or infinite
_Nouns = tuple[American | Bermudan, Market, BlackScholes]
_Brackets = Float[Array, "end edge rows"]


def region(
    split: Split, contract: American | Bermudan, market: Market, model: BlackScholes
) -> tuple[Rows, Rows]:
    """The lowest and the highest spot at which to exercise.

    The search is in the depth, ±ln(spot/strike), which is positive in the money. Until it finds
    a spot inside, it closes in on the one with the least time value. A Bermudan option is taken as
    if today were one of its dates.
    """
    market = dataclasses.replace(market, spot=contract.strike)
    chosen, wanted = split.rows(contract, market, model)
    rate, dividend_yield = jax.lax.stop_gradient(rates_today(contract, market))
    is_bermudan = isinstance(contract, Bermudan)
    double = has_two_boundaries(rate, dividend_yield) & (not is_bermudan)
    deepest = jnp.where(double, jnp.log(ratio(dividend_yield, rate, double, 1)), _DEEPEST)
    sign = jnp.where(contract.is_call, 1, -jnp.ones_like(deepest))
    shares = jnp.asarray(np.linspace(0, 1, _PROBES), deepest.dtype)[None, :, None]

    def probe(depth: Reals, nouns: _Nouns) -> tuple[Reals, SpotValues]:
        """The values at `depth[..., row]`, and their time values as a share of the lesser leg."""
        repeat = partial(jnp.tile, reps=depth.size // len(sign))
        (option, at, vol), side, asked = jax.tree.map(repeat, (nouns, sign, wanted))
        strike = jax.lax.stop_gradient(option.strike)
        spot = strike * jnp.exp(side * depth.ravel())
        local = spot_values(split.nodes, option, dataclasses.replace(at, spot=spot), vol, asked)
        excess = (local.value - abs(spot - strike)) / jnp.minimum(spot, strike)
        return jax.tree.map(lambda x: x.reshape(depth.shape), (excess, local))

    def narrow(brackets: _Brackets, _: None) -> tuple[_Brackets, Bool[Array, "edge rows"]]:
        """Probe each bracket, and keep the part with the edge. The shallow edge is first."""
        depths = brackets[0][:, None] + (brackets[1] - brackets[0])[:, None] * shares
        excess, local = probe(depths, jax.lax.stop_gradient((contract, market, model)))
        inside = local.exercised > 0
        found, best = inside.any(axis=1), excess.argmin(axis=1)
        first, last = inside[0].argmax(axis=0), _PROBES - 1 - inside[1, ::-1].argmax(axis=0)
        ends = jnp.stack([jnp.stack([first - 1, last]), jnp.stack([first, last + 1])])
        ends = jnp.clip(jnp.where(found, ends, jnp.stack([best - 1, best + 1])), 0, _PROBES - 1)
        return jnp.take_along_axis(depths, ends.swapaxes(0, 1), axis=1).swapaxes(0, 1), found

    whole = jnp.stack([0 * deepest, deepest])[:, None].repeat(2, axis=1)
    brackets, found = jax.lax.scan(narrow, whole, length=_ROUNDS)
    depth = brackets.mean(axis=0)

    # Delta is ±1 on an edge, which gives the edge's derivatives from the values just outside it.
    spread = average(model.vol, contract.expiry, Averaging.VARIANCE) * jnp.sqrt(contract.expiry)
    away = 0.0 if is_bermudan else 2e-4 + 5 / split.nodes * jax.lax.stop_gradient(spread)
    _, local = probe(jnp.stack([depth[0] - away, depth[1] + away]), (contract, market, model))
    bend = jax.lax.stop_gradient(local.curvature - local.slope)
    miss = ratio(local.slope, bend, (bend > 0) & (local.exercised == 0), 0)
    if is_bermudan:  # whose value crosses the payoff
        spots = jax.lax.stop_gradient(contract.strike)[None] * jnp.exp(sign[None] * depth)
        gap = jax.lax.stop_gradient(local.slope) - sign[None] * spots
        miss = ratio(local.value + (sign * contract.strike)[None], gap, gap != 0, 0)
    shift = miss + jnp.log(jnp.where(contract.strike > 0, contract.strike, 1))[None]
    near, far = jnp.exp(sign[None] * (shift - jax.lax.stop_gradient(shift)) - depth)

    exists = found[-1].all(axis=0)
    if is_bermudan or delays((market.rate, market.dividend_yield)):  # later rates can end it too
        double |= depth[1] < _DEEPEST - 1
    ours = exercised_spots(contract, jnp.where(exists & double, far, 0), jnp.where(exists, near, 0))
    assert split.other.region
    theirs = split.other.region(*split.rest(chosen, contract, market, model))
    return jnp.where(chosen, ours[0], theirs[0]), jnp.where(chosen, ours[1], theirs[1])


def at_expiry(contract: Bermudan, market: Market, model: BlackScholes) -> tuple[Rows, Rows]:
    """The exercise region at expiry, which is wherever the option is in the money."""
    return exercised_spots(contract, jnp.zeros_like(market.spot), jnp.ones_like(market.spot))
