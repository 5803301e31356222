"""European, digital and power options under any model.

Each is reduced to a payoff in the log of the spot over the forward. Its expectation is a Mellin
integral of the model's moments (Frontczak 2010, 5.12 for puts and 5.84-5.88 for calls), summed by
the trapezoid rule on a hyperbola through the saddle point.
"""

import math
import numbers

import jax
import jax.numpy as jnp
import numpy as np

from jaxmellin.contracts import Digital, EuropeanStyle, Power
from jaxmellin.engines.closed_form import reduction
from jaxmellin.engines.engine import Engine, Request
from jaxmellin.engines.mellin.integrand import DIGITAL, VANILLA, Law
from jaxmellin.engines.mellin.inversion import CallsAndPuts, expectation
from jaxmellin.engines.settings import Accuracy, Method
from jaxmellin.market import Market
from jaxmellin.models.base import Model, faults_of
from jaxmellin.numerics.shapes import Mask, Reals, Rows
from jaxmellin.record import fields
from jaxmellin.runtime.kernel import BlockSize, bind
from jaxmellin.status import Fault, Status


class MellinContour(Method):
    """Invert the Mellin transform numerically, under any model.

    For European, digital and power options it inverts the price (Frontczak 2010, 5.12 and
    5.84-5.88). For American and perpetual ones it inverts the early-exercise premium (5.33, 5.100
    and 5.82), on the boundary of the default method.

    Args:
        abscissa: Where the contour crosses the real axis: the c of Frontczak (2010), which
            for a put lies in (0, c*) and for a call in (1, c*). Any other point that is inside
            the model's strip and off the poles gives the same price. By default each row gets
            the point at which its integrand cancels least.
        nodes: Points on the upper half of the contour. By default there are as many as
            `accuracy` needs.

    >>> import jaxmellin as jm
    >>> jm.methods.MellinContour(abscissa=2.0)
    MellinContour(abscissa=2.0, nodes=None)

    Pass it as `method=` to `price` or `greeks`.
    """

    abscissa: float | None = None
    nodes: int | None = None

    _counts = {"nodes": (2, 16_384)}

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.abscissa, numbers.Real | None):
            raise TypeError(f"MellinContour: abscissa must be a number, not {self.abscissa!r}")
        if self.abscissa is not None and not math.isfinite(self.abscissa):
            raise ValueError(f"MellinContour: abscissa must be finite, not {self.abscissa}")


def price(
    method: MellinContour, accuracy: Accuracy, contract: EuropeanStyle, market: Market, model: Model
) -> Rows:
    """The discounted expected payoff; NaN where the integral does not converge."""
    reduced = reduction.reduce(contract, market)
    law = Law.of(contract, model)
    payoff = DIGITAL if isinstance(contract, Digital) else VANILLA
    abscissa = method.abscissa
    point = None if abscissa is None else _abscissa(abscissa, contract.is_call, reduced.k)
    rows = CallsAndPuts(law, reduced.k, contract.is_call, reduced.exists, point)
    value, growth, random = expectation(payoff, rows, accuracy, method.nodes)
    failed = jnp.isnan(value)
    value = reduced.price(jnp.where(failed, 0, value), jnp.exp(growth), random)
    return jnp.where(failed, jnp.nan, value)


def faults(
    method: MellinContour, contract: EuropeanStyle, market: Market, model: Model
) -> list[Fault]:
    """The rows whose model is inconsistent, or lacks a moment that is needed."""
    found = [*faults_of(model, contract.expiry), *reduction.faults(contract, market)]
    if not isinstance(contract, Power) and method.abscissa is None:
        return found
    law = Law.of(contract, model)
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(law)))
    law = jax.tree.map(lambda x: jnp.broadcast_to(jax.lax.stop_gradient(x), shape).ravel(), law)
    if isinstance(contract, Power):
        growth = law.log_growth().reshape(shape)
        explodes = contract.is_call & (growth >= reduction.log_ceiling(growth))
        found.append(Fault(explodes, Status.MOMENT_EXPLODES, ("power", "expiry")))
    if method.abscissa is not None:
        low, high = (edge.reshape(shape) for edge in law.strip())
        c = _abscissa(method.abscissa, contract.is_call, low)
        inside = (low < c) & (c < high) & (c != 0) & (c != 1)
        found.append(Fault(~inside, Status.OUTSIDE_STRIP, ("expiry", *fields(model))))
    return found


def _abscissa(c: float, is_call: Mask, like: Reals) -> Reals:
    """The z at which the contour crosses: Frontczak's (2010) c for a call, and -c for a put."""
    return jnp.where(is_call, c, jnp.asarray(-c, like.dtype))


def engine(request: Request) -> Engine:
    """The contour integral, with the settings of the request's `MellinContour`, if it has one."""
    method = request.method or MellinContour()
    priced = bind(price, method, request.accuracy)
    return Engine(priced, bind(faults, method), BlockSize(1024), may_fail=True)
