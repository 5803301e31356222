"""The fractional Riccati equation of a rough variance (El Euch and Rosenbaum 2019).

With Iᵅ the Riemann-Liouville integral of order α, and F(ψ) = ½z(z - 1) - (κ - ρξz)ψ + ½ξ²ψ²,

    ψ = Iᵅ F(ψ),    ln E[(S/F)^z] = v₀ I¹F + κθ I^(1+α) F.

F is taken to be linear in each step, and integrated exactly. The step is implicit, since the
equation is stiff for large z, but it is only a quadratic. The times are the squares of even ones,
because ψ starts like t^α. The error then has terms in h², h^(2+α) and h^(3+α), which four meshes
remove. A sum of exponentials needs forty terms to be as accurate, more than a mesh has steps.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from jaxmellin.numerics import elementary
from jaxmellin.numerics.fusion import joined, stored
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.riccati import Span
from jaxmellin.numerics.shapes import Reals

_STEPS = (
    12,
    18,
    24,
    36,
)  # of each mesh. They go side by side, and the shorter ones then stand still.


class _Meshes(NamedTuple):
    """What the weights need of the times, as `[time, step, mesh]`."""

    log_time: np.ndarray  # with an axis of 1 for the steps
    log_reach: np.ndarray  # from the step's start to the time
    log_left: np.ndarray  # the share of that which is left at the step's end
    share: np.ndarray  # the reach over the step's length, or 0 for a step after the time


@cache
def _meshes() -> _Meshes:
    times = np.minimum(np.arange(_STEPS[-1] + 1)[:, None] / np.array(_STEPS), 1) ** 2
    lengths, reach = np.diff(times, axis=0), times[1:, None] - times[None, :-1]
    is_past = (reach > 0) & (lengths > 0)
    reach, lengths = (np.where(is_past, x, 1) for x in (reach, lengths))
    left = np.maximum(1 - lengths / reach, 1e-30)
    return _Meshes(np.log(times[1:, None]), np.log(reach), np.log(left), is_past * reach / lengths)


def _weights(order: Reals, times: slice) -> Reals:
    """The weight of F at each node in its integral up to some times: `[time, node, mesh, ...]`."""
    tables = [x[times].astype(order.dtype) for x in _meshes()]
    # As one long last axis, the powers are vectorised.
    log_time, log_reach, log_left, share = (x.reshape(*[1] * order.ndim, -1) for x in tables)
    power = order[..., None]
    # The mean, over each step, of the kernel's integral from there on.
    means = elementary.expm1((power + 1) * log_left) * (share * (-1 / (power + 1)))
    parts = elementary.exp(power * log_time), stored(means * elementary.exp(power * log_reach))
    shape = len(tables[0]), -1, len(_STEPS), *order.shape
    means = jnp.concatenate([jnp.moveaxis(x, -1, 0).reshape(shape) for x in parts], axis=1)
    later = jnp.concatenate([means[:, 1:], 0 * means[:, :1]], axis=1)
    return stored((means - later) * stored(jnp.exp(-gammaln(order + 1)))[None, None, None])


def solve(z: Pair, time: Reals, v0: Reals, span: Span, order: Reals) -> Pair:
    """The log moment on each mesh, `[mesh, ...]`. All the arrays must have one rank."""
    scale = jnp.where(time > 0, jnp.where(time > 0, time, 1) ** order, 0)
    shape = jnp.broadcast_shapes(*(x.shape for x in jax.tree.leaves((z, time, v0, span, order))))
    start, beta = z * (z - 1) * 0.5, span.kappa - z * (span.rho * span.xi)
    start, beta = jax.tree.map(
        lambda x: jnp.broadcast_to(x, (len(_STEPS), *shape)), (start.stored(), beta.stored())
    )
    bend, of_psi = (0.5 * span.xi**2)[None], _weights(order, slice(None)) * scale[None, None, None]
    plain, rough = (_weights(x, slice(-1, None)) for x in (0 * order + 1, order + 1))
    sizes = [x[None, None, None] for x in (v0 * time, span.kappa * span.theta * time * scale)]
    parts = of_psi, sizes[0] * plain + sizes[1] * rough
    lead = jnp.broadcast_shapes(*(x.shape[1:] for x in parts))
    # For each node, its weight in ψ at each later one, and then in the result.
    weights = jnp.concatenate([jnp.broadcast_to(x, (len(x), *lead)) for x in parts]).swapaxes(0, 1)

    def added(sums: Reals, weights: Reals, value: Pair) -> Reals:
        """A node's F goes into all the sums at once, which is quicker than a sum at each step."""
        return sums + weights[:, None] * stored(joined(value.real, value.imag))[None]

    def step(sums: Reals, now: tuple[Reals, Reals]) -> tuple[Reals, None]:
        place, weights = now
        own, past = weights[place], Pair(*sums[place])
        b, c = beta * own + 1, past + start * own
        psi = (c * 2 / (b + (b * b - c * (4 * own * bend)).sqrt())).stored()
        return added(sums, weights, start + psi * (psi * bend - beta)), None

    first = added(jnp.zeros((), time.dtype), weights[0], start)
    nodes = jnp.arange(_STEPS[-1], dtype=np.int32), weights[1:]
    return Pair(*jax.lax.scan(step, first, nodes)[0][-1])


def extrapolated(values: Pair, order: Reals) -> tuple[Pair, Pair]:
    """The limit of the meshes' values, and its last correction, which overstates its error."""
    log_steps = -np.log(np.array(_STEPS) / _STEPS[-1]).astype(order.dtype)
    powers = jnp.stack([0 * order + 2, order + 2, order + 3])[:, None]
    terms = list(jnp.exp(powers * log_steps.reshape(1, -1, *[1] * order.ndim)))
    for _ in range(len(terms)):  # each pass removes one term, and leaves one value fewer
        term, before = terms.pop(0), values
        gain = term[1:] / (term[:-1] - term[1:])
        values, terms = jax.tree.map(
            lambda x, gain=gain: x[1:] + gain * (x[1:] - x[:-1]), (values, terms)
        )
    best, last = jax.tree.map(lambda x: x[-1], (values, before))
    return best, best - last
