"""The binomial tree of Cox, Ross and Rubinstein (1979).

In each of n steps the log spot moves up or down by σ√(T/n), with the odds that keep the forward.
Going back from expiry, a node is worth the discounted mean of the two after it, or for an American
option the payoff if that is more. Calls are priced as puts, by symmetry.
"""

from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxmellin.contracts import American, European
from jaxmellin.engines.american.limits import deterministic_price
from jaxmellin.engines.closed_form import european
from jaxmellin.engines.closed_form.symmetry import as_put
from jaxmellin.engines.engine import GRID_BLOCK, Engine, Request
from jaxmellin.engines.settings import Method
from jaxmellin.market import Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.numerics.shapes import Index, RowMask, Rows, Scalar
from jaxmellin.runtime.blocks import map_wanted, width
from jaxmellin.runtime.kernel import bind
from jaxmellin.runtime.rowwise import rowwise
from jaxmellin.status import Fault, Status

_Option = American | European
_Level = Float[Array, " node"]  # the values at one time in the tree


class Binomial(Method):
    """The tree of Cox, Ross and Rubinstein (1979), for American and European options.

    It needs no boundary, so it also prices options that have two. A tree's price is piecewise
    linear in the spot, so derivatives in the spot are those of the parabola through the root
    and its two neighbours.

    Args:
        steps: Steps in time. The cost grows as their square, and the error falls as one over them.

    >>> import jaxmellin as jm
    >>> jm.methods.Binomial(steps=500)
    Binomial(steps=500)

    Pass it as `method=` to `price` or `greeks`.
    """

    steps: int | None = None

    _presets = {"fast": {"steps": 200}, "standard": {"steps": 2000}, "high": {"steps": 10_000}}
    _counts = {"steps": (1, 100_000)}


def price(steps: int, contract: _Option, market: Market, model: BlackScholes) -> Rows:
    """The tree's price, or the limit where nothing is random."""
    put, early = as_put(contract, market), isinstance(contract, American)
    log_spot, parameters, random, too_coarse = _inputs(steps, contract, market, model)
    frozen = jax.lax.stop_gradient(log_spot)
    trees = partial(map_wanted, jax.vmap(partial(_tree, steps, early)), width(1, 256))
    value, slope, curvature, exercised = rowwise(trees, random & ~too_coarse, frozen, *parameters)
    moved = jnp.expm1(log_spot - frozen)  # zero, but not in its derivatives
    value = put.strike * (value + moved * (slope + moved * curvature))
    value = jnp.where(exercised > 0, put.strike - put.spot, value)
    if early:
        return jnp.where(random, value, deterministic_price(put, contract.expiry))
    return jnp.where(random, value, european.put_price(put, contract.expiry, model.vol))


def faults(steps: int, contract: _Option, market: Market, model: BlackScholes) -> list[Fault]:
    """The rows for which the tree's probabilities would leave [0, 1]."""
    _, _, random, too_coarse = _inputs(steps, contract, market, model)
    shown = ("rate", "dividend_yield", "expiry", "vol")
    detail = "Binomial needs more steps than expiry * ((rate - dividend_yield) / vol)**2"
    coarse = Fault(random & too_coarse, Status.OUTSIDE_METHOD, shown, detail)
    return [*european.faults(contract, market, model), coarse]


def _inputs(
    steps: int, contract: _Option, market: Market, model: BlackScholes
) -> tuple[Rows, tuple[Rows, ...], RowMask, RowMask]:
    """ln(S/K) and (rT, qT, σ√T) as puts, the random rows, and those with too few steps."""
    put = as_put(contract, market)
    log_spot, exists = put.log_moneyness()
    spread, random = european.total_vol(model.vol, contract.expiry)
    rate, dividend_yield = put.rate * contract.expiry, put.dividend_yield * contract.expiry
    too_coarse = abs(rate - dividend_yield) > spread * steps**0.5
    return log_spot, (rate, dividend_yield, spread), random & exists, too_coarse


def _tree(
    steps: int, early: bool, log_spot: Scalar, rate: Scalar, dividend_yield: Scalar, vol: Scalar
) -> tuple[Scalar, ...]:
    """A unit put's value, its parabola's two coefficients, and 1 if it is exercised at once.

    The parabola is in the spot's relative move, and passes through the root's two neighbours.
    """
    move, span = vol / steps**0.5, steps + 3
    up = (jnp.expm1((rate - dividend_yield) / steps) - jnp.expm1(-move)) / (2 * jnp.sinh(move))
    discount = jnp.exp(-rate / steps)
    # The nodes k steps before expiry are every other level from the k-th.
    levels = jnp.arange(4 * span, dtype=vol.dtype).reshape(-1, 2).T - (steps + 2)
    gains = -jnp.expm1(jnp.minimum(log_spot + move * levels, 1))
    gain = partial(jax.lax.dynamic_slice, gains, slice_sizes=(1, span))

    def step(values: _Level, k: Index) -> tuple[_Level, None]:
        above = jnp.pad(values[1:], (0, 1))
        held = discount * (values + up * (above - values))
        now = gain((k % 2, k // 2))[0]
        return (jnp.where(now > held, now, held) if early else held), None

    values = jax.lax.scan(step, jnp.maximum(gains[0, :span], 0), jnp.arange(1, steps + 1))[0]
    low, middle, high = values[:3]
    fall, rise = jnp.expm1(-2 * move), jnp.expm1(2 * move)
    below, beyond = (low - middle) / fall, (high - middle) / rise
    curvature = (beyond - below) / (rise - fall)
    exercised = (middle == gains[steps % 2, steps // 2 + 1]) & (middle > 0) & early
    return middle, beyond - curvature * rise, curvature, exercised.astype(vol.dtype)


def engine(request: Request) -> Engine:
    """The tree, with the steps of the request's `Binomial`."""
    steps = cast(Binomial, request.method).steps
    return Engine(bind(price, steps), bind(faults, steps), GRID_BLOCK)
