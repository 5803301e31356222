"""A model's implied vols less the quoted ones."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, PyTree

from jaxmellin.calibration.constraints import Box, Scalar, Vector, to_parameters
from jaxmellin.calibration.loss import Loss
from jaxmellin.contracts import European
from jaxmellin.engines.closed_form.european import unit_put_price
from jaxmellin.engines.engine import Engine
from jaxmellin.engines.implied import black
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.models.lists import has_spans
from jaxmellin.models.sum import parts_of
from jaxmellin.numerics import linear
from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.roots import implicit
from jaxmellin.numerics.shapes import Reals, Rows
from jaxmellin.runtime.blocks import RowTable, first_blocks, width
from jaxmellin.runtime.kernel import BlockSize, Kernel, bind
from jaxmellin.runtime.rows import over_rows

# Added to both prices, as a share of the forward. Below it a model's price can be noise or 0.
LEAST_PRICE = 1e-16
# A short surface pays for little padding. A dearer transform is shared among more strikes.
_BLOCK, _COSTLY_BLOCK = BlockSize(block=256), BlockSize(block=1024)
product = partial(jnp.matmul, precision="highest")


class VolQuotes(NamedTuple):
    """Quotes in units of the forward. Those that are not used have weight 0."""

    log_strike: Rows
    expiry: Rows
    target: Rows  # the quote's `total_vol`
    weight: Rows  # sums to 1
    vol: Rows


class QuoteTable(NamedTuple):
    """A `VolQuotes` as one table, which may have room to spare, and the loss on its errors."""

    table: RowTable
    used: Int[Array, ""] | None  # how many of its rows, if not all
    loss: Loss

    def or_sample(self, sample: RowTable, chosen: Bool[Array, ""]) -> "QuoteTable":
        """The sample in this shape if `chosen`, so that one optimiser is compiled for both."""
        size = sample.shape[1]
        padded = jnp.pad(sample, ((0, 0), (0, self.table.shape[1] - size)), mode="edge")
        spare = jnp.arange(padded.shape[1], dtype=jnp.int32) >= size
        few = VolQuotes(*padded)
        table = jnp.stack(few._replace(weight=jnp.where(spare, 0, few.weight)))
        used = None if self.used is None else jnp.where(chosen, size, self.used)
        return QuoteTable(jnp.where(chosen, table, self.table), used, self.loss)


class Evaluation(NamedTuple):
    """The fit at one point. J is the residuals' Jacobian, and W has the weights on its diagonal.

    Under a robust loss, W includes each quote's influence. All but `gram` include any pull.
    """

    coordinates: Vector
    parameters: Vector
    gram: Float[Array, "parameter+1 parameter+1"]  # [J r]ᵀW[J r], with r the residuals
    normal: Float[Array, "parameter parameter"]  # JᵀWJ, in the coordinates
    gradient: Vector  # of half the loss
    loss: Scalar  # the weighted mean square, or what `Loss` puts in its place
    gain: Scalar  # how much of that a Gauss-Newton step would remove

    def predicted_change(self, move: Vector) -> Scalar:
        """How the loss would change with the coordinates, if the residuals were linear."""
        return (move * (2 * self.gradient + product(self.normal, move))).sum()

    def damped_step(self, damping: Scalar) -> Vector:
        """Levenberg's step in the coordinates."""
        return -product(linear.invert_gram(self.normal, damping), self.gradient)

    def is_settled(self, slack: Scalar | float) -> Bool[Array, ""]:
        """Whether nothing is left to gain, so that an optimiser can stop."""
        share = by_precision(self.loss, 1e-8, 1e-5)
        return self.gain <= (share + slack) * self.loss + by_precision(self.loss, 1e-20, 1e-13)

    def is_converged(self, quotes: Scalar, slack: float) -> Bool[Array, ""]:
        """Whether the optimum is within a tenth of a standard error, or the fit all but exact."""
        share = jnp.maximum(0.01 / quotes, by_precision(self.loss, 1e-5, 1e-3))
        return self.gain <= (share + slack) * self.loss + by_precision(self.loss, 1e-16, 1e-11)


class Optimum(NamedTuple):
    """The best point of a search. Only the parameters and the residuals are differentiable."""

    evaluation: Evaluation
    residuals: Rows
    steps: Int[Array, ""]

    @classmethod
    def blank(cls, start: Vector, quotes: QuoteTable, steps: Int[Array, ""]) -> "Optimum":
        """Nothing found yet, in the shapes of a search from `start`."""
        n = len(start)
        shapes = [(n,), (n,), (n + 1, n + 1), (n, n), (n,), (), ()]
        zeros = Evaluation(*(jnp.zeros(shape, start.dtype) for shape in shapes))
        return cls(zeros, quotes.table[0], steps)


class Stop(NamedTuple):
    """When an optimiser gives up."""

    steps: Int[Array, ""]
    slack: Scalar | float  # as `Objective.slack`


class Objective(NamedTuple):
    """What is fixed when a fit is compiled."""

    engine: Engine
    model: type[Model]

    @property
    def is_costly(self) -> bool:
        """Whether the model has several parts or spans, or a numerical log moment."""
        model = self.model
        return len(parts_of(model)) > 1 or has_spans(model) or model.vertical_contour

    @property
    def slack(self) -> float:
        """The share of the loss that is not worth gaining. A large model's has flat valleys."""
        return 1e-4 if self.is_costly else 0.0

    def _kernel(self) -> Kernel:
        return Kernel(bind(_residual, self), 0, 1, _COSTLY_BLOCK if self.is_costly else _BLOCK, ())

    def loss(self, point: Vector, box: Box, quotes: QuoteTable) -> tuple[Scalar, PyTree]:
        """The loss at a point in the coordinates, with the parameters and the residuals there."""
        surface, parameters = VolQuotes(*quotes.table), to_parameters(self.model, box, point)
        residuals = over_rows(self._kernel(), [*surface[:4], *parameters], parameters.dtype)[0]
        loss = (surface.weight * quotes.loss.of_errors(residuals)).sum()
        loss += (quotes.loss.pulls(self.model, parameters) ** 2).sum()
        if has_spans(self.model):
            loss *= 1 + (quotes.loss.swings(self.model, parameters) ** 2).sum()
        return loss, (parameters, residuals)

    def _measure(self, parameters: Vector, quotes: QuoteTable) -> tuple[Rows, tuple[Reals, Scalar]]:
        """The residuals; `Evaluation.gram` with J taken in the parameters; and the quotes' loss."""
        kernel = self._kernel().with_slopes(tuple(range(4, 4 + len(parameters))))

        def some(rows: RowTable) -> tuple[Rows, tuple[Reals, Scalar]]:
            *columns, vol = jnp.unstack(rows)
            residuals, *slopes = over_rows(kernel, [*columns, *parameters], parameters.dtype)
            # A quote that the model cannot price counts as a large error.
            table = jnp.stack([*slopes, jnp.where(jnp.isnan(residuals), 1 + vol, residuals)])
            table = jnp.where(jnp.isfinite(table), table, 0)
            loss = (columns[3] * quotes.loss.of_errors(table[-1])).sum()
            table = table * jnp.sqrt(columns[3] * quotes.loss.influence(table[-1]))[None]
            return residuals, (product(table, table.T), loss)

        if quotes.used is None:
            return some(quotes.table)
        block = width(kernel.block_size.block, len(quotes.table.T))
        return first_blocks(some, block, -(-quotes.used // block), quotes.table)

    def evaluate(self, box: Box, quotes: QuoteTable, point: Vector) -> tuple[Evaluation, Rows]:
        """The fit at a point in the coordinates, and its residuals."""
        parameters = to_parameters(self.model, box, point)
        residuals, (gram, loss) = self._measure(parameters, quotes)
        pulls, stiffness = jax.jvp(
            partial(quotes.loss.pulls, self.model), [parameters], [jnp.ones_like(parameters)]
        )
        stretch = jax.jacfwd(partial(to_parameters, self.model, box))(point)
        normal = product(stretch.T, product(gram[:-1, :-1] + jnp.diag(stiffness**2), stretch))
        gradient = product(gram[-1, :-1] + stiffness * pulls, stretch)
        loss += (pulls**2).sum()
        if has_spans(self.model):
            swings = partial(quotes.loss.swings, self.model)
            sizes, slopes = swings(parameters), product(jax.jacfwd(swings)(parameters), stretch)
            factor = 1 + (sizes**2).sum()
            normal = factor * normal + loss * product(slopes.T, slopes)
            gradient, loss = factor * gradient + loss * product(sizes, slopes), factor * loss
        # The ridge lets a fit end where a parameter creeps towards its bound for next to no gain.
        ridge = max(1e-4, 300 * self.slack) * loss
        gain = (gradient * product(linear.invert_gram(normal, ridge), gradient)).sum()
        return Evaluation(point, parameters, gram, normal, gradient, loss, gain), residuals


def _residual(
    objective: Objective, k: Rows, expiry: Rows, target: Rows, weight: Rows, *parameters: Rows
) -> list[Rows]:
    """The error in vol of the out-of-the-money option at log strike k.

    Rows without weight get expiry 0, where the engine spends nothing.
    """
    one, strike, used = jnp.ones_like(k), jnp.exp(k), weight > 0
    contract, model = European(strike, jnp.where(used, expiry, 0), k > 0), objective.model
    price = objective.engine.price(contract, Market(one, 0 * one, 0 * one), model(*parameters))
    failed = jnp.isnan(price)
    ours = total_vol(abs(k), jnp.where(failed, 0, price) / jnp.minimum(strike, 1))
    error = jnp.where(failed, jnp.nan, (ours - target) / jnp.sqrt(expiry))
    return [stored(jnp.where(used, error, 0))]


def total_vol(k: Rows, share: Rows) -> Rows:
    """σ√T of the put with strike 1 and log spot k that is worth `share`."""
    share = jnp.minimum(share + LEAST_PRICE, 1 - 8 * float(np.finfo(k.dtype).eps))
    root = black.implied_total_vol(*jax.lax.stop_gradient((k, share, 1 - share)))
    return implicit(_miss, root, (k, share))


def _miss(total_vol: Rows, parameters: tuple[Rows, Rows]) -> Rows:
    """The unit put's price at a total vol, less the price that it should have."""
    k, share = parameters
    return unit_put_price(k, 0 * k, 0 * k, total_vol) - share
