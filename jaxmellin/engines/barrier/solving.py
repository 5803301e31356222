"""Knock-outs by a method that carries the law of the spot forward, and so serves every strike."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from jaxmellin.contracts import Barrier
from jaxmellin.engines import factors
from jaxmellin.engines.barrier.engine import KnockOut
from jaxmellin.engines.barrier.levels import first_hit
from jaxmellin.engines.forward import ForwardPath
from jaxmellin.engines.solves import each_distinct
from jaxmellin.engines.terms import DateList
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.shapes import RowMask, Rows


class Problem(NamedTuple):
    """What rows must have in common to share a solve. A solve gets it as one row."""

    expiry: Rows
    lower: Rows
    upper: Rows
    dates: DateList | None
    market: Market
    model: Model


class Strikes(NamedTuple):
    """What rows may differ in."""

    strike: Rows
    is_call: RowMask


class Solution(NamedTuple):
    """What a solve finds for each row. Its flags are 1 or 0."""

    payoff: Rows  # the mean at expiry, counting 0 for the paths that have reached a level
    hit: Rows  # the value today of 1 that is paid on reaching one
    survival: Rows  # the chance of reaching none
    is_sound: Rows
    is_in_reach: Rows

    @classmethod
    def blank(cls, zeros: Rows) -> "Solution":
        """That of rows that are not solved."""
        return cls(zeros, zeros, zeros, zeros, zeros)

    def distance(self, other: "Solution", size: Rows) -> Rows:
        """The largest difference from another, with payoffs in units of `size`.

        A rebate is taken to be a tenth of that.
        """
        rebate = jnp.maximum(abs(self.hit - other.hit), abs(self.survival - other.survival))
        return jnp.maximum(abs(self.payoff - other.payoff) / size, 0.1 * rebate)


Solve = Callable[[Problem, RowMask, Strikes], Solution]


def knock_out(
    solve: Solve, contract: Barrier, market: Market, model: Model, wanted: RowMask
) -> KnockOut:
    """The `wanted` rows' knock-outs. A spot that is not random follows its forward."""
    expiry, strike = contract.expiry, contract.strike
    path = ForwardPath.until(expiry, market)
    is_random = factors.total_variance(model, expiry) > by_precision(expiry, 1e-11, 1e-9)
    is_random &= market.spot > 0
    problem = Problem(
        expiry, contract.lower, contract.upper, vars(contract)["times"], market, model
    )
    strikes = Strikes(strike, contract.is_call)
    found = each_distinct(solve, wanted & is_random, problem, strikes, Solution.blank)

    when, discount = first_hit(contract, path), path.discount(expiry)
    is_hit = jnp.isfinite(when)
    certain = jnp.where(contract.knocks_in, 0, path.discount(jnp.where(is_hit, when, 0)))
    rebate = jnp.where(contract.knocks_in, discount * found.survival, found.hit)
    return KnockOut(
        jnp.where(is_random, discount * found.payoff, 0),
        jnp.where(is_random, rebate, certain),
        ~is_random | (found.is_sound > 0),
        jnp.where(is_random, found.is_in_reach > 0, is_hit),
    )
