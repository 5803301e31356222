"""The expected payoff of broadcast rows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.engines.closed_form import reduction
from jaxmellin.engines.mellin.integrand import Law, Payoff
from jaxmellin.engines.mellin.inversion import Integrands, Rule, invert
from jaxmellin.engines.settings import Accuracy
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.pairs import Pair
from jaxmellin.runtime.rowwise import rowwise

# The step, and the tolerance for the change on doubling it.
_SMOOTH_RULES = {"fast": (0.18, 3e-3), "standard": (0.1, 3e-5), "high": (0.05, 1e-8)}
_STRICT_RULES = {"fast": (0.12, 1e-5), "standard": (0.055, 2e-9), "high": (0.04, 1e-11)}
_SINGLE_RULE = (0.12, 1e-4)


class Strikes(NamedTuple):
    """Calls and puts on Y - k. The arrays broadcast."""

    law: Law
    k: Array
    is_call: Array
    wanted: Array
    abscissa: Array | None  # in z; None leaves it to the engine


def expectation(
    payoff: Payoff, options: Strikes, accuracy: Accuracy, nodes: int | None
) -> tuple[Array, Array, Array]:
    """The expected payoff, ln E[exp(Y)], and whether the row was wanted and has any variance.

    The first is 0 where the last is false, and NaN where the integral does not converge.
    """
    dtype = options.k.dtype
    law, _, *choices = options
    leaves, structure = jax.tree.flatten((law, *jax.lax.stop_gradient(choices)))
    k, *columns = jnp.broadcast_arrays(options.k, *(leaf.astype(dtype) for leaf in leaves))
    # Off the saddle the terms cancel, which takes the finest step to survive.
    accuracy = accuracy if options.abscissa is None else "high"
    rules = _SMOOTH_RULES if options.law.has_single_scale else _STRICT_RULES
    rule = Rule(*(rules[accuracy] if dtype == np.float64 else _SINGLE_RULE), nodes)

    def flat(k: Array, *columns: Array) -> Any:
        law, is_call, wanted, abscissa = jax.tree.unflatten(structure, columns)
        growth = log_growth(law)
        variance, pivot = jax.lax.stop_gradient(law).asymptote()
        random = (wanted > 0) & ~(abs(variance) <= by_precision(k, 1e-22, 1e-10))
        side = jnp.where(k >= pivot, 1, -jnp.ones_like(k))
        rows = Integrands(law, k, is_call, jnp.exp(growth - k), abscissa, side)
        return invert(payoff, rule, rows, random), growth, random.astype(dtype)

    results = rowwise(flat, k.ravel(), *(c.ravel() for c in columns))
    value, growth, random = (result.reshape(k.shape) for result in results)
    return value, growth, random > 0


def log_growth(law: Law) -> Array:
    """ln M(1), capped where the moment is infinite, so that a put's price stays finite."""
    one = jnp.ones_like(law.expiry)
    if law.power is None:
        return jnp.zeros_like(one)
    growth, most = law.log_moment(Pair.of(one)).real, reduction.largest_log(one)
    high = jax.lax.stop_gradient(law).strip()[1]
    growth = jnp.where((high > 1) & (growth < most), growth, most)
    # The forward is the mean even where the strip ends just after it, and formulas cancel.
    return jnp.where((law.power == 1) & (high < 1.001), 0, growth)
