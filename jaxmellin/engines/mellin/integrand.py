"""What is integrated: a model's moments times a payoff's transform.

Write the payoff in Y - k, where Y = power · ln(S/F) and the option is at the money at Y = k.
With M(z) = E[exp(zY)], its expectation is the integral of

    M(z) exp(-zk) / (2πi divisor(z))

upwards along a contour that crosses the real axis within the payoff's strip. In the notation
of Frontczak (2010), z is -ω for puts (5.12) and ω for calls (5.84-5.88).
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmellin.contracts import EuropeanStyle, Power
from jaxmellin.engines.closed_form.reduction import log_ceiling
from jaxmellin.models.base import Model, contour_hints, dynamics_of
from jaxmellin.models.dynamics import Increments
from jaxmellin.models.hints import ContourHints
from jaxmellin.models.sum import common_strip, split
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Reals, Rows


class Law(NamedTuple):
    """The distribution of Y = power · ln(S/F) in each row, by its moments M(z) = E[exp(zY)]."""

    model: Model
    expiry: Reals
    power: Reals | None  # None stands for 1

    @classmethod
    def of(cls, contract: EuropeanStyle, model: Model) -> "Law":
        """The law that a contract pays on."""
        return cls(model, contract.expiry, contract.power if isinstance(contract, Power) else None)

    def log_moment(self, z: Pair) -> Pair:
        """ln M(z). The rows are on the first axis of `z`."""
        model, expiry, z = self._aligned(z)
        return Pair.of(model.log_moment(z.join(), expiry))

    @property
    def has_single_scale(self) -> bool:
        """Whether the model says that its transform decays on one scale."""
        return contour_hints(type(self.model)).single_scale

    @property
    def may_revive(self) -> bool:
        """Whether a part's transform is a user's formula, which could die away and come back."""
        return _has_unknown_part(self.model)

    def ripple(self, z: Pair) -> Reals | float:
        """How far ln |M(z)| may lie below its envelope."""
        model, expiry, z = self._aligned(z)
        each = [hints.ripple(part, z, expiry) for part, hints in _hinted(model) if hints.ripple]
        return reduce(jnp.add, each) if each else 0.0

    def asymptote(self) -> tuple[Rows, Rows]:
        """Roughly the variance of ln S, and the k₀ of M(z) ~ exp(z k₀) far from the real axis."""
        each = ((h.asymptote or _probed_asymptote)(x, self.expiry) for x, h in _hinted(self.model))
        variance, pivot = (reduce(jnp.add, terms) for terms in zip(*each, strict=True))
        return variance, pivot if self.power is None else pivot * self.power

    def log_growth(self) -> Rows:
        """ln M(1), capped where the moment is infinite, so that a put's price stays finite."""
        one = jnp.ones_like(self.expiry)
        if self.power is None:
            return jnp.zeros_like(one)
        growth, most = self.log_moment(Pair.of(one)).real, log_ceiling(one)
        high = jax.lax.stop_gradient(self).strip()[1]
        growth = jnp.where((high > 1) & (growth < most), growth, most)
        # The forward is the mean even where the strip ends just after it, and formulas cancel.
        return jnp.where((self.power == 1) & (high < 1.001), 0, growth)

    def _aligned(self, z: Pair) -> tuple[Model, Reals, Pair]:
        """The model and expiry, with axes added to match `z`, and `z` times the power."""
        extra = (None,) * (z.real.ndim - 1)
        model, expiry, power = jax.tree.map(lambda x: x[:, *extra], self)
        return model, expiry, z if power is None else z * power

    def strip(self, *, rough: bool = False) -> tuple[Reals, Reals]:
        """The ends of the interval of real z in which M(z) is finite. A `rough` one is quicker."""
        finders = [(x, (rough and h.quick_strip) or type(x).strip) for x, h in _hinted(self.model)]
        edges = common_strip(strip(part, self.expiry) for part, strip in finders)
        low, high = (edge + jnp.zeros_like(self.expiry) for edge in edges)
        if self.power is None:
            return low, high
        low, high = low / self.power, high / self.power
        return jnp.minimum(low, high), jnp.maximum(low, high)


def _hinted(model: Model) -> list[tuple[Model, ContourHints]]:
    """Each independent part of a model, with its hints for the contour."""
    return [(part, contour_hints(type(part))) for part in split(model)]


def _has_unknown_part(model: Model) -> bool:
    """Whether the `log_moment` of some part is not that of a model that declares its dynamics."""
    return any(
        _has_unknown_part(hints.inner(part))
        if hints.inner
        else part.independent_increments
        or dynamics_of(type(part)).increments is Increments.UNDECLARED
        for part, hints in _hinted(model)
    )


def _probed_asymptote(model: Model, expiry: Rows) -> tuple[Rows, Rows]:
    """`Law.asymptote` for a model with no hint, from its moments at z = ½ and far above that."""
    far = by_precision(expiry, 1e12, 1e7)
    heights = jnp.stack([jnp.zeros_like(expiry), jnp.full_like(expiry, far)])
    points = Pair(jnp.full_like(heights, 0.5), heights).join()
    values = jax.vmap(model.log_moment, (0, None))(points, expiry)
    return -8 * values[0].real, values[1].imag / far


class Payoff(NamedTuple):
    """A call and a put that share one transform, on either side of its poles.

    Any abscissa will do for either: `parity` adds the residues of the poles in between.
    """

    divisor: Callable[[Pair], Pair]  # one over the transform
    poles: int  # at 0, and a second at 1
    # (integral, abscissa, M(1) exp(-k)) -> (call, put)
    parity: Callable[[Reals, Reals, Reals], tuple[Reals, Reals]]


def _vanilla_parity(value: Reals, abscissa: Reals, forward: Reals) -> tuple[Reals, Reals]:
    """The call and the put from the integral `value`, with the residues at 0 and 1 added."""
    of_call, of_put = jnp.where(abscissa < 1, forward, 0), jnp.where(abscissa < 1, 0, forward)
    cash = (abscissa < 0).astype(value.dtype)
    return value + (of_call - cash), value + ((1 - cash) - of_put)


def _digital_parity(value: Reals, abscissa: Reals, _: Reals) -> tuple[Reals, Reals]:
    """The digital call and put from the integral `value`, with the residue at 0 added."""
    cash = (abscissa < 0).astype(value.dtype)
    return value + cash, (1 - cash) - value


VANILLA = Payoff(lambda z: z * (z - 1), 2, _vanilla_parity)  # max(±(exp(Y - k) - 1), 0)
DIGITAL = Payoff(lambda z: z, 1, _digital_parity)  # 1 if ±(Y - k) > 0
