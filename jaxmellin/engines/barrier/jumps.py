"""A model's jumps, as rates of moving between the nodes of a grid in the spot.

The Lévy measure is the inverse Fourier transform of the jumps' log moment, so no model needs a
formula for it. A jump that lands between two nodes is shared between them. What is too small to
tabulate becomes a diffusion (Asmussen and Rosiński 2001), whose variance at each node makes the
whole exact for the square root of the spot.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmellin.engines.barrier.mesh import Nodes
from jaxmellin.engines.periodic import Period
from jaxmellin.engines.tails import Moments
from jaxmellin.models.base import Model
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Rows, Scalar
from jaxmellin.numerics.tridiagonal import Bands

_ENTRIES = 128  # of the table, for each cell of the grid
_BLUR, _CUT = 2, 12  # in entries: a normal filter's width, and the least jump that it leaves clean


class Jumps(NamedTuple):
    """Rates a year, from each node. The end nodes are never left."""

    near: Bands  # to its neighbours, and less the rate of leaving it, as columns
    far: Float[Array, "node node"]  # to each of the other nodes
    drift: Scalar  # which keeps the forward
    variance: Nodes


def _measure(jumps: Model, expiry: Rows, entries: int) -> tuple[Nodes, Nodes]:
    """Evenly spaced jumps y in the log spot, and the rate of each times exp(y / 2)."""
    fixed, horizon = jax.lax.stop_gradient((jumps, expiry))
    moments, one = Moments.of(fixed, horizon), jnp.ones_like(expiry)
    reach = moments.reach(fixed.log_moment(moments.z, horizon).real, by_precision(one, -18, -13))
    fall, rise = jnp.clip(reach, 2, 16)
    period = Period.of(-fall, fall + rise, entries, entries // 2)
    u, spacing = period.frequencies, period.length / entries
    exponent = jumps.log_moment(Pair(0.5 + 0 * u, u).join(), one).conj()
    masses = period.masses(
        exponent * period.point(0 * fall) * jnp.exp(-0.5 * (_BLUR * spacing * u) ** 2)
    )
    y = spacing * jnp.arange(entries, dtype=u.dtype) - fall
    return y, masses * jnp.clip(abs(y) / spacing - _CUT, 0, 1)


def on_nodes(jumps: Model, expiry: Rows, nodes: Nodes) -> Jumps:
    """The jumps of a model that has nothing else, on rising spots."""
    y, tilted = _measure(jumps, expiry, _ENTRIES * (len(nodes) - 1))
    # The rate of the jumps up to each y, times the jump's factor to the powers 0, ½ and 1.
    powers = np.array([[-0.5], [0], [0.5]], y.dtype)
    sums = jnp.cumsum(tilted * jnp.exp(powers * y), axis=1)
    ratios = nodes / nodes[:, None]
    place = jnp.clip(
        (jnp.log(ratios) - y[0]) * ((len(y) - 1) / (y[-1] - y[0])) - 0.5, 0, len(y) - 1
    )
    index = jnp.minimum(place.astype(jnp.int32), len(y) - 2)
    upto = sums[:, index] + (place - index) * (sums[:, index + 1] - sums[:, index])
    rate, root, mean = jnp.diff(upto, axis=2)  # of landing in each cell
    total, total_root, total_mean = sums[:, -1]

    up = (mean - ratios[:, :-1] * rate) / jnp.diff(ratios, axis=1)
    rates = jnp.pad(rate - up, [(0, 0), (0, 1)]) + jnp.pad(up, [(0, 0), (1, 0)])
    excess = (rates * jnp.sqrt(ratios)).sum(axis=1) - root.sum(axis=1)  # from sharing
    wanted = jumps.log_moment(Pair.of(0.5 + 0 * expiry).join(), 1 + 0 * expiry).real
    variance = 8 * (total_root + excess - 0.5 * (total + total_mean) - wanted)

    rates = rates.at[:, 0].add(upto[0, :, 0]).at[:, -1].add(total - upto[0, :, -1])
    rates = jnp.pad(rates[1:-1], [(1, 1), (0, 0)])
    gaps = np.subtract.outer(range(len(nodes)), range(len(nodes)))
    below, above = (
        jnp.where(gaps == side, rates, 0).sum(axis=1, keepdims=True) for side in (1, -1)
    )
    far = jnp.where(abs(gaps) > 1, rates, 0)
    near = Bands(below, -below - above - far.sum(axis=1, keepdims=True), above)
    return Jumps(near, far, total - total_mean, variance)
