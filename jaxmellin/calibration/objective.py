"""A model's implied vols less the quoted ones."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.calibration.constraints import Box, to_parameters
from jaxmellin.contracts import European
from jaxmellin.engines.closed_form.european import unit_put_price
from jaxmellin.engines.engine import Engine
from jaxmellin.engines.implied import black
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.models.sum import parts_of
from jaxmellin.numerics import linear
from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.roots import implicit
from jaxmellin.runtime.blocks import first_blocks, width
from jaxmellin.runtime.kernel import BlockSize, Kernel, bind
from jaxmellin.runtime.rows import over_rows

# Added to both prices, as a share of the forward. Below it a model's price can be noise or 0.
_LEAST_PRICE = 1e-16
# A short surface pays for little padding. A sum's dearer transform is shared among more strikes.
_BLOCK, _SUM_BLOCK = BlockSize(block=256), BlockSize(block=1024)
product = partial(jnp.matmul, precision="highest")


class VolQuotes(NamedTuple):
    """Quotes in units of the forward. Those that are not used have weight 0."""

    log_strike: Array
    expiry: Array
    target: Array  # the quote's `total_vol`
    weight: Array  # sums to 1
    vol: Array


class QuoteTable(NamedTuple):
    """A `VolQuotes` as one table, which may have room to spare."""

    table: Array
    used: Array | None  # how many of its rows, if not all


class Evaluation(NamedTuple):
    """The fit at one point."""

    coordinates: Array
    parameters: Array
    gram: Array  # the weighted products of the residuals' slopes, and then of themselves
    normal: Array  # JᵀWJ, in the coordinates
    gradient: Array  # of half the loss
    loss: Array  # the weighted mean square
    gain: Array  # how much of that a Gauss-Newton step would remove

    @classmethod
    def blank(cls, like: Array) -> "Evaluation":
        """Zeros, for parameters such as `like`."""
        n = len(like)
        shapes = [(n,), (n,), (n + 1, n + 1), (n, n), (n,), (), ()]
        return cls(*(jnp.zeros(shape, like.dtype) for shape in shapes))


class Stop(NamedTuple):
    """When an optimiser gives up."""

    steps: Array
    slack: Array | float  # as `Objective.slack`


class Objective(NamedTuple):
    """What is fixed when a fit is compiled."""

    engine: Engine
    model: type[Model]

    @property
    def is_sum(self) -> bool:
        """Whether the model has several parts."""
        return len(parts_of(self.model)) > 1

    @property
    def slack(self) -> float:
        """The share of the loss that is not worth gaining. A sum's has long, flat valleys."""
        return 1e-4 if self.is_sum else 0.0

    def _kernel(self) -> Kernel:
        return Kernel(bind(_residual, self), 0, 1, _SUM_BLOCK if self.is_sum else _BLOCK, ())

    def residuals(self, parameters: Array, surface: VolQuotes) -> Array:
        """Each quote's error in vol; NaN where the model has no price."""
        return over_rows(self._kernel(), [*surface[:4], *parameters], parameters.dtype)[0]

    def _measure(self, parameters: Array, quotes: QuoteTable) -> tuple[Array, Array]:
        kernel = self._kernel().with_slopes(tuple(range(4, 4 + len(parameters))))

        def some(rows: Array) -> tuple[Array, Array]:
            *columns, vol = jnp.unstack(rows)
            residuals, *slopes = over_rows(kernel, [*columns, *parameters], parameters.dtype)
            # A quote that the model cannot price counts as a large error.
            table = jnp.stack([*slopes, jnp.where(jnp.isnan(residuals), 1 + vol, residuals)])
            table = jnp.where(jnp.isfinite(table), table, 0) * jnp.sqrt(columns[3])[None]
            return residuals, product(table, table.T)

        if quotes.used is None:
            return some(quotes.table)
        block = width(kernel.block_size.block, len(quotes.table.T))
        return first_blocks(some, block, -(-quotes.used // block), quotes.table)

    def evaluate(
        self, box: Box, quotes: QuoteTable, coordinates: Array
    ) -> tuple[Evaluation, Array]:
        """The fit at some coordinates, and its residuals."""
        parameters = to_parameters(self.model, box, coordinates)
        residuals, gram = self._measure(parameters, quotes)
        stretch = jax.jacfwd(partial(to_parameters, self.model, box))(coordinates)
        normal = product(stretch.T, product(gram[:-1, :-1], stretch))
        gradient, loss = product(gram[-1, :-1], stretch), gram[-1, -1]
        # The ridge lets a fit end where a parameter creeps towards its bound for next to no gain.
        ridge = max(1e-4, 300 * self.slack) * loss
        gain = (gradient * product(linear.invert_gram(normal, ridge), gradient)).sum()
        return Evaluation(coordinates, parameters, gram, normal, gradient, loss, gain), residuals


def _residual(
    objective: Objective, k: Array, expiry: Array, target: Array, weight: Array, *parameters: Array
) -> list[Array]:
    """From the out-of-the-money option. At expiry 0 the engine spends nothing on a row."""
    one, strike, used = jnp.ones_like(k), jnp.exp(k), weight > 0
    contract, model = European(strike, jnp.where(used, expiry, 0), k > 0), objective.model
    price = objective.engine.price(contract, Market(one, 0 * one, 0 * one), model(*parameters))
    failed = jnp.isnan(price)
    ours = total_vol(abs(k), jnp.where(failed, 0, price) / jnp.minimum(strike, 1))
    error = jnp.where(failed, jnp.nan, (ours - target) / jnp.sqrt(expiry))
    return [stored(jnp.where(used, error, 0))]


def total_vol(k: Array, share: Array) -> Array:
    """σ√T of the put with strike 1 and log spot k that is worth `share`."""
    share = jnp.minimum(share + _LEAST_PRICE, 1 - 8 * float(np.finfo(k.dtype).eps))
    root = black.total_vol(*jax.lax.stop_gradient((k, share, 1 - share)))
    return implicit(_miss, root, (k, share))


def _miss(total_vol: Array, parameters: tuple[Array, Array]) -> Array:
    k, share = parameters
    return unit_put_price(k, 0 * k, 0 * k, total_vol) - share


def is_settled(evaluation: Evaluation, slack: Array | float) -> Array:
    """Whether nothing is left to gain, so that an optimiser can stop."""
    loss, gain = evaluation.loss, evaluation.gain
    return gain <= (by_precision(loss, 1e-8, 1e-5) + slack) * loss + by_precision(
        loss, 1e-20, 1e-13
    )


def is_converged(evaluation: Evaluation, quotes: Array, slack: float) -> Array:
    """Whether the optimum is within a tenth of a standard error, or the fit as good as exact."""
    loss, gain = evaluation.loss, evaluation.gain
    share = jnp.maximum(0.01 / quotes, by_precision(loss, 1e-5, 1e-3))
    return gain <= (share + slack) * loss + by_precision(loss, 1e-16, 1e-11)
