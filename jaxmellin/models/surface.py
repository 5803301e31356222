"""A volatility surface whose law at each expiry is a mixture of lognormals.

Laws that rise in convex order have no static arbitrage, and the rules for other times keep that
order. Between two expiries the law mixes theirs, in the shares that make the total implied variance
at the money a straight line in time. Before the first, its law shrinks towards the forward. Beyond
the last, the spot moves on as a lognormal, at the last vol at the money.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erf, erfinv
from jaxtyping import Float

from jaxmellin.kinds import Number, Shared
from jaxmellin.models.base import Model
from jaxmellin.models.dynamics import Dynamics, Increments
from jaxmellin.numerics import elementary, normal
from jaxmellin.numerics.guards import by_precision, clip_value, ratio
from jaxmellin.numerics.shapes import Complexes, Reals
from jaxmellin.record import Field, Numbers, declare
from jaxmellin.status import Fault, Status

Components = Float[Array, "components ..."]


class Mixture(NamedTuple):
    """The law of spot over forward, as lognormals on the first axis."""

    weights: Components
    log_nodes: Components  # the logs of their means
    variances: Components  # of their logs


class Surface(Model):
    """A model whose law at each expiry is free: a mixture of lognormals for spot over forward.

    `calibrate` makes one from quotes. As time passes, it stays fixed in time to expiry and in
    strike over forward. An American or Bermudan option takes its Black-Scholes price at the vol
    that gives the European option the surface's price.

    Args:
        expiries: In years, rising.
        nodes: The means of the lognormals, with a row for each expiry.
        weights: Their probabilities. Each row sums to 1, and gives its nodes a mean of 1.
        variances: The total variances of their logs.
        vol_shift: Added to every implied vol, which stops at 0. It alone broadcasts with the rows.

    >>> import jaxmellin as jm
    >>> surface = jm.Surface([1.0], nodes=[[0.8, 1.05]], weights=[[0.2, 0.8]],
    ...                      variances=[[0.09, 0.02]])
    >>> print(f"{surface.log_moment(2 + 0j, 1.0).real:.4f}")
    0.0391
    """

    expiries: Field[Numbers] = declare(Shared(low=0))
    nodes: Field[Numbers] = declare(Shared(low=0))
    weights: Field[Numbers] = declare(Shared(low=0))
    variances: Field[Numbers] = declare(Shared(low=0, high=1e3))
    vol_shift: Field[Numbers] = declare(Number(typical=0.0, unit="vol"), default=0.0)

    _dynamics = Dynamics(Increments.DEPENDENT)

    def log_moment(self, z: Complexes, expiry: Reals) -> Complexes:
        """ln Σ w x^z exp(½v z(z - 1)), over the weights, nodes and variances at `expiry`.

        It is NaN where `vol_shift` is not 0, since a shifted smile has no such form.
        """
        z, expiry, shift = jnp.broadcast_arrays(*map(jnp.asarray, (z, expiry, self.vol_shift)))
        law = self._mixture(expiry.astype(jnp.result_type(float, jnp.real(z))))
        weights, log_nodes, variances = (x.astype(z.dtype) for x in law)
        logs = z[None] * log_nodes + 0.5 * (z * (z - 1))[None] * variances
        largest = jnp.where(law.weights > 0, logs.real, -jnp.inf).max(axis=0)
        largest = jax.lax.stop_gradient(largest).astype(z.dtype)
        rest = logs - largest[None]
        total = (weights * jnp.exp(jnp.where(rest.real > 80, 80, rest))).sum(axis=0)
        return jnp.where(shift == 0, largest + jnp.log(total), jnp.nan)

    def shift_vol(self, shift: Reals) -> Self:
        """Raise every implied vol by `shift`."""
        return replace(self, vol_shift=jnp.add(jnp.asarray(self.vol_shift), shift))

    def _mixture(self, expiry: Reals) -> Mixture:
        """The law at any time, without `vol_shift`. An expiry belongs to the span before it."""
        times, nodes, weights, variances = self._tables(expiry.dtype)
        weights, nodes = _normalised(weights, nodes)
        at_the_money = 8 * erfinv(_at_the_money(nodes, weights, variances)) ** 2
        passed = jnp.searchsorted(times, expiry, method="compare_all")
        before, after = jnp.maximum(passed - 1, 0), jnp.minimum(passed, len(times) - 1)
        span = times[after] - times[before]
        elapsed = ratio(expiry - times[before], span, span > 0, 1)
        share = _later_share(elapsed, at_the_money[before], at_the_money[after])

        early = ratio(expiry, times[0], (passed == 0) & (expiry > 0), 1)
        width, early = (jnp.where(expiry > 0, x, 0)[None] for x in (jnp.sqrt(early), early))
        is_beyond = (passed == len(times)) & (times[-1] > 0)
        overtime = ratio(expiry - times[-1], times[-1], is_beyond, 0)

        def both(table: Reals) -> Components:
            return jnp.concatenate([table.T[:, before], table.T[:, after]])

        shares = jnp.repeat(jnp.stack([1 - share, share]), len(nodes.T), axis=0)
        return Mixture(
            both(weights) * shares,
            _log((1 - width) + width * both(nodes)),
            early * both(variances) + (overtime * at_the_money[-1])[None],
        )

    def _tables(self, dtype: np.dtype) -> list[Reals]:
        """The expiries, nodes, weights and variances, or an error if their shapes disagree."""
        names = "expiries", "nodes", "weights", "variances"
        times, *tables = (jnp.asarray(getattr(self, name), dtype) for name in names)
        shapes = {x.shape for x in tables}
        is_table = tables[0].ndim == 2 and tables[0].size and tables[0].shape[:1] == times.shape
        if len(shapes) > 1 or not is_table:
            found = ", ".join(
                f"{n} {x.shape}" for n, x in zip(names, [times, *tables], strict=True)
            )
            raise ValueError(
                "a Surface needs m expiries, and nodes, weights and variances of one shape (m, n), "
                f"not {found}"
            )
        return [times, *tables]

    def _faults(self, expiry: Reals) -> list[Fault]:
        times, nodes, weights, variances = self._tables(expiry.dtype)
        slack = by_precision(times, 1e-6, 2e-5)
        prices = _at_the_money(nodes, weights, variances)
        rules = {
            "a Surface's expiries must be above 0, and rise": jnp.diff(times, prepend=0) > 0,
            "a Surface's weights must sum to 1 at each expiry": abs(weights.sum(1) - 1) <= slack,
            "a Surface's nodes must have a mean of 1 at each expiry, or the forward is not the "
            "mean": abs((weights * nodes).sum(1) - 1) <= slack,
            "a Surface's total variance at the money must not fall between two expiries": (
                jnp.diff(prices) >= -slack
            ),
        }
        return [Fault(~x.all(), Status.INVALID_MODEL, ("expiry",), why) for why, x in rules.items()]


def _normalised(weights: Reals, nodes: Reals) -> tuple[Reals, Reals]:
    """Weights that sum to 1 and nodes with a mean of 1, so that rounding cannot break parity."""
    total = weights.sum(axis=1, keepdims=True)
    weights = ratio(weights, total, total > 0, 1 / len(nodes.T))
    mean = (weights * nodes).sum(axis=1, keepdims=True)
    return weights, ratio(nodes, mean, mean > 0, 1)


def _at_the_money(nodes: Reals, weights: Reals, variances: Reals) -> Reals:
    """Each expiry's undiscounted price at the forward, over the forward."""
    spread = jnp.sqrt(jnp.maximum(variances, by_precision(nodes, 1e-22, 1e-10)))
    d1 = _log(nodes) / spread + 0.5 * spread
    prices = (weights * (nodes * normal.cdf(d1) - normal.cdf(d1 - spread))).sum(axis=1)
    return clip_value(
        prices, by_precision(nodes, 1e-12, 1e-6), 1 - by_precision(nodes, 1e-12, 1e-6)
    )


def _later_share(elapsed: Reals, first: Reals, last: Reals) -> Reals:
    """The later law's share, once `elapsed` of the way between two total variances at the money."""
    between = (1 - elapsed) * first + elapsed * last
    low, middle, high = (erf(jnp.sqrt(x / 8)) for x in (first, between, last))
    # Between two prices that are all but equal, the share tends to the share of the time.
    differ = high - low > by_precision(low, 1e-7, 1e-3) * high
    return clip_value(
        jnp.where(differ, ratio(middle - low, high - low, differ, 0), elapsed), 0, 1.0
    )


def _log(nodes: Reals) -> Reals:
    """The log, kept finite at a node of 0."""
    return elementary.log(jnp.maximum(nodes, by_precision(nodes, 1e-100, 1e-15)))
