"""Power options under a surface.

Each lognormal of the mixture stays lognormal when raised to a power n, so the price is a sum of
Black prices. A shift of the vols has no such sum. But the payoff is a portfolio of European options
(Carr and Madan 1998): |n| S^(n-1) of them at its kink, and its second derivative at each strike
where it pays. The shift changes the price by as much as it changes theirs.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmellin.contracts import Power
from jaxmellin.engines.closed_form import reduction
from jaxmellin.engines.surface import lognormal, smile
from jaxmellin.market import Market
from jaxmellin.models.surface import Components, Mixture, Surface
from jaxmellin.numerics.guards import by_precision, ratio
from jaxmellin.numerics.shapes import Reals, Rows
from jaxmellin.status import Fault, Status

_POINTS = 96  # of the quadrature on each side of the kink
_REACH = 9  # total vols
_Changes = tuple[Rows, Rows, Rows]  # from the strikes below the kink, at it, and above it


def price(contract: Power, market: Market, model: Surface) -> Rows:
    """The price of power calls and puts."""
    reduced, power = reduction.reduce(contract, market), contract.power
    time = smile.floored_expiry(contract.expiry, model)
    law, k = model._mixture(time), reduced.k
    log_means = _log_means(law, power)
    log_means = jnp.minimum(log_means, reduction.log_ceiling(k))
    receives, pays = lognormal.legs(contract.is_call[None], log_means, k[None])
    spreads = lognormal.spread_of(power[None] ** 2 * law.variances)
    value = (law.weights * lognormal.price(pays - receives, receives - k[None], spreads)).sum(
        axis=0
    )
    growth = (law.weights * jnp.exp(log_means)).sum(axis=0)

    shift = model.vol_shift * jnp.sqrt(time)
    below, at_kink, above = _changes_if_shifted(law, power, ratio(k, power, power != 0, 0), shift)
    paying = jnp.where(contract.is_call == (power > 0), above, below)
    value += (at_kink + jnp.where(contract.is_call, paying, -paying)) * jnp.exp(-k)
    growth = jnp.where(contract.expiry > 0, growth + below + above, 1)
    return reduced.price(value, growth, reduced.exists)


def _log_means(law: Mixture, power: Rows) -> Components:
    """ln E[(S/F)^power] under each lognormal."""
    return power[None] * law.log_nodes + (0.5 * power * (power - 1))[None] * law.variances


def _changes(law: Mixture, power: Rows, kink: Rows, shift: Rows) -> _Changes:
    """What a `shift` of the total vols adds to E[(S/F)^power], and to the options at the kink.

    The strikes are F exp(c sinh x), for Gauss-Legendre points x and the law's own width c.
    """
    core, reach = jax.lax.stop_gradient(_extent(law, power, shift))
    end = jnp.arcsinh(reach / core)
    middle = jnp.clip(jnp.arcsinh(kink / core), -end, end)
    points, masses = np.polynomial.legendre.leggauss(_POINTS)
    shares, weights = (jnp.asarray(x / 2, kink.dtype)[:, None] for x in (points + 1, masses))
    lengths = (-end - middle)[None], (end - middle)[None]
    places = jnp.concatenate([middle[None] + shares * length for length in lengths])
    sizes = jnp.concatenate([weights * abs(length) for length in lengths])

    @jax.checkpoint
    def change(k: Rows) -> Rows:
        """That of a European option at ln(strike / F) = k, times strike^(power - 1), for F = 1."""
        spread = smile.total_vol(law, k)
        receives, pays = lognormal.legs(k >= 0, jnp.zeros_like(k), k)
        terms = pays - receives, receives + (power - 1) * k
        shifted = lognormal.floored(spread + shift)
        return lognormal.price(*terms, shifted) - lognormal.price(*terms, spread)

    found = jax.lax.map(change, jnp.concatenate([core[None] * jnp.sinh(places), kink[None]]))
    curvature = (power * (power - 1) * core)[None] * jnp.cosh(places)
    below, above = (found[:-1] * curvature * sizes).reshape(2, _POINTS, -1).sum(axis=1)
    return below, abs(power) * found[-1], above


def _extent(law: Mixture, power: Rows, shift: Rows) -> tuple[Rows, Rows]:
    """The deviation of ln(S/F), and how far from 0 the replicating options still count."""
    core = lognormal.spread_of((law.weights * (law.log_nodes**2 + law.variances)).sum(axis=0))
    widest = jnp.maximum(lognormal.spread_of(law.variances.max(axis=0)), core)
    widest += jnp.maximum(shift, 0)
    reach = abs(law.log_nodes).max(axis=0) + widest * (_REACH + (abs(power) + 1) * widest)
    return core, jnp.minimum(reach, by_precision(core, 200, 25))


@jax.custom_jvp
def _changes_if_shifted(law: Mixture, power: Rows, kink: Rows, shift: Rows) -> _Changes:
    """`_changes`, which a block without a shift is spared unless it is differentiated."""
    nothing = (jnp.zeros_like(shift),) * 3
    return jax.lax.cond((shift != 0).any(), _changes, lambda *_: nothing, law, power, kink, shift)


@_changes_if_shifted.defjvp
def _changes_jvp(primals: tuple[Reals, ...], steps: tuple[Reals, ...]) -> tuple[_Changes, _Changes]:
    return jax.jvp(_changes, primals, steps)


def faults(contract: Power, market: Market, model: Surface) -> list[Fault]:
    """The rows of a damaged surface, and those whose numbers would overflow."""
    law = model._mixture(contract.expiry)
    added = jnp.maximum(model.vol_shift, 0) * jnp.sqrt(contract.expiry)
    law = law._replace(variances=(jnp.sqrt(law.variances) + added[None]) ** 2)
    size = jnp.where(law.weights > 0, _log_means(law, contract.power), 0).max(axis=0)
    wild = Fault(size > reduction.log_ceiling(size), Status.OUT_OF_RANGE, ("power", "expiry"))
    return [*smile.faults(contract, market, model), *reduction.faults(contract, market), wild]
