"""Prices and exercise regions by Fourier stepping, with one solve for all rows that can share.

A price is the Mellin engine's European price, plus a premium that `induction` steps back from
expiry by FFT. The premium is solved for a strike of 1, and read off at each row's spot.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from jaxmellin.contracts import American, Bermudan, European, Vanilla
from jaxmellin.engines import factors
from jaxmellin.engines.american.limits import has_one_boundary
from jaxmellin.engines.closed_form.symmetry import exercised_spots
from jaxmellin.engines.engine import Engine, Request
from jaxmellin.engines.forward import ForwardPath, flattened, rates_today
from jaxmellin.engines.fourier_stepping import reading, scope, strikes
from jaxmellin.engines.fourier_stepping.circle import One
from jaxmellin.engines.fourier_stepping.frame import ForwardFrame
from jaxmellin.engines.fourier_stepping.grid import GRADE, GridSize, Nest, span_ends
from jaxmellin.engines.fourier_stepping.induction import Layer, step_back
from jaxmellin.engines.fourier_stepping.strikes import Nouns
from jaxmellin.engines.mellin import engine as mellin
from jaxmellin.engines.terms import as_leaves, delays
from jaxmellin.market import Market
from jaxmellin.models.base import Model, dynamics_of
from jaxmellin.numerics.guards import by_precision, clip_value, ratio
from jaxmellin.numerics.shapes import Reals, RowMask, Rows
from jaxmellin.runtime.kernel import BlockSize, bind
from jaxmellin.runtime.rowwise import rowwise
from jaxmellin.runtime.sharing import in_turn
from jaxmellin.status import Fault

_HESTON_SIZES = {
    "fast": GridSize(512, 20, 24, 3e-5),
    "standard": GridSize(1280, 32, 56, 1e-5),
    "high": GridSize(3072, 72, 176, 2e-6),
}
_JUMP_SIZES = {
    "fast": GridSize(1024, 1, 32, 1e-5),
    "standard": GridSize(8192, 1, 160, 1e-6),
    "high": GridSize(24576, 1, 512, 1e-7),
}
_Read = Callable[[Nest, ForwardFrame, Layer, Rows], PyTree]


class Stepper(NamedTuple):
    """A grid for the premium, and the engine for the European price under it."""

    size: GridSize
    european: Engine
    shares_strikes: bool  # whether, with cash dividends, many strikes may be interpolated


def _per_strike(contract: Vanilla, market: Market, model: Model, strike: Rows) -> Nouns:
    """Nouns for a `ForwardFrame`, in which strikes differ only if there are cash dividends."""
    one, paid = jnp.ones_like(strike), market.dividends
    paid = paid and replace(paid, amounts=paid.amounts / strike[None])
    contract = replace(contract, strike=one, is_call=jnp.where(contract.is_call, -one, one))
    return contract, replace(market, spot=one, dividends=paid), model


def _frame(contract: Vanilla, market: Market) -> ForwardFrame:
    return ForwardFrame(ForwardPath.of(contract, market), contract.is_call)


def _solved(size: GridSize, read: _Read, nouns: Nouns, wanted: RowMask, x: Rows) -> PyTree:
    """What `read` finds in the `wanted` rows, and zeros in the others.

    If nothing changes with time, expiries up to one power of two share all but their last steps.
    The grid depends on that power alone, so a row's value does not depend on its neighbours.
    """
    early = isinstance(nouns[0], American)
    has_spans = any(len(x.spans.changes) for x in factors.variances_of(nouns[2]))
    is_flat = factors.is_stationary(nouns[2]) and not delays(nouns) and not has_spans
    leaves, rebuilt = as_leaves((replace(nouns[0], expiry=()), *nouns[1:]))

    def solve(wanted: RowMask, x: Rows, expiry: Rows, *leaves: Reals) -> PyTree:
        fixed = jax.lax.stop_gradient(expiry)
        horizon = jnp.exp2(jnp.ceil(jnp.log2(fixed) - 1e-6)) if is_flat else fixed

        def family(members: RowMask, found: PyTree, horizon: One, *leaves: Reals) -> PyTree:
            contract, market, model = rebuilt(leaves)
            nest = Nest.of(size, _frame(replace(contract, expiry=horizon), market), model)

            def one_expiry(rows: RowMask, state: tuple[Layer, PyTree], expiry: One) -> PyTree:
                frame = _frame(replace(contract, expiry=expiry), market)

                def until(layer: Layer, end: One) -> tuple[Layer, Layer]:
                    own, middle = nest, expiry - (layer.left[0] + end) / 2
                    if has_spans:
                        own = nest.at(factors.variances_of(model)[0], middle)
                    step = partial(step_back, early, own, frame, model)
                    layer = jax.lax.while_loop(lambda x: (x.left[0] < end).all(), step, layer)
                    return layer, layer

                ends = jnp.stack([expiry - nest.grids.step[0] / GRADE, expiry])
                if has_spans:
                    ends = span_ends(model, expiry)
                today, layers = jax.lax.scan(until, state[0], ends)  # which compiles one step
                new = read(nest, frame, today, x)
                found = jax.tree.map(partial(jnp.where, rows), new, state[1])
                return jax.tree.map(lambda x: x[0], layers), found

            return in_turn(
                one_expiry, members, (jax.vmap(Layer.at_expiry)(nest.grids), found), expiry
            )[1]

        blank = reading.Premium(*[0 * x] * 4) if read is reading.premium else (0 * x, 0 * x)
        return in_turn(family, wanted, blank, horizon, *leaves)

    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        return rowwise(solve, wanted, x, nouns[0].expiry, *leaves)


def _premium(
    size: GridSize, nouns: Nouns, strike: Rows, wanted: RowMask, x: Rows
) -> reading.Premium:
    return _solved(size, reading.premium, _per_strike(*nouns, strike), wanted, x)


def price(stepper: Stepper, contract: Vanilla, market: Market, model: Model) -> Rows:
    """The exact European price at the frame's forward, plus the premium."""
    spot, fixed, tiny = market.spot, jax.lax.stop_gradient, by_precision(market.spot, 1e-12, 1e-6)
    strike = contract.strike + tiny * fixed(jnp.where(contract.strike > 0, 0, spot + tiny))
    frame = _frame(*_per_strike(contract, market, model, strike)[:2])
    x = spot / (strike * frame.level(0 * spot))
    wanted = scope.needed(contract, market) & scope.in_range(contract, market, model)
    near = fixed(jnp.maximum(x, tiny))
    solve: strikes.Solve = partial(_premium, stepper.size)
    solve = partial(strikes.interpolated, solve) if stepper.shares_strikes else solve
    value, slope, curvature, inside = solve((contract, market, model), strike, wanted, near)
    value += (x - near) * (slope + 0.5 * (x - near) * curvature)
    if not market.dividends:
        value = clip_value(value, 0.0, jnp.inf)

    _, flat, average = flattened(contract, market, model)
    if market.dividends:
        forward = frame.level(0 * spot) * frame.path.growth(contract.expiry)
        flat = replace(flat, spot=flat.spot / forward)
    option = European(contract.strike, contract.expiry, contract.is_call)
    european = stepper.european.price(option, flat, average)
    value = european + strike * frame.path.discount(contract.expiry) * value
    if not isinstance(contract, American):
        return clip_value(value, 0.0, jnp.inf)
    payoff = frame.sign * (contract.strike - spot)
    exercised = ((inside > 0) | (value <= payoff)) & (payoff > 0) & wanted
    return jnp.where(exercised, payoff, clip_value(value, 0.0, jnp.inf))


def region(
    stepper: Stepper, contract: American | Bermudan, market: Market, model: Model
) -> tuple[Rows, Rows]:
    """The lowest and the highest spot at which to exercise, at today's variance.

    At expiry it is the limit that a diffusion has.
    """
    strike = jnp.where(contract.strike > 0, contract.strike, 1)
    wanted = (contract.expiry > 0) & scope.in_range(contract, market, model)
    early, size = isinstance(contract, American), stepper.size._replace(deepest=10.0)
    nouns = _per_strike(contract, market, model, strike)
    far, near = _solved(size, partial(reading.edges, early), nouns, wanted, jnp.ones_like(strike))
    rate, dividend_yield = rates_today(contract, market)
    limit = ratio(rate, dividend_yield, (rate > 0) & (dividend_yield > rate), 1)
    limit = jnp.where(has_one_boundary(rate, dividend_yield), limit, 0) if early else 0 * rate + 1
    return exercised_spots(contract, far, jnp.where(wanted, near, limit))


def faults(stepper: Stepper, contract: Vanilla, market: Market, model: Model) -> list[Fault]:
    """The European engine's faults, and the limits of the grid in the rows that need it."""
    needed, (_, flat, average) = scope.needed(contract, market), flattened(contract, market, model)
    option = European(contract.strike, contract.expiry, contract.is_call)
    ours = (replace(x, rows=x.rows & needed) for x in scope.limits(contract, market, model))
    return [*stepper.european.faults(option, flat, average), *ours]


def engine(request: Request) -> Engine:
    """The grid for the premium, on top of the Mellin engine's European price."""
    sizes = _HESTON_SIZES if dynamics_of(request.model).variances else _JUMP_SIZES
    shares = request.cash and request.accuracy != "high"  # whose error is below interpolation's
    stepper = Stepper(sizes[request.accuracy], mellin.engine(request), shares)
    edges = None if issubclass(request.contract, European) else bind(region, stepper)
    block_size = BlockSize(8192 // strikes.POINTS if request.cash else 8192, few=0, light=True)
    return Engine(bind(price, stepper), bind(faults, stepper), block_size, edges, may_fail=True)
