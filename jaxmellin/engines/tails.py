"""How far the log spot can move, by Chernoff's bound on the model's moments."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxmellin.engines.forward import averaged
from jaxmellin.engines.mellin.integrand import Law
from jaxmellin.models.base import Model
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Rows, Scalar

_GAPS = 2 ** np.concatenate([np.arange(-1, 7, 0.5), np.arange(7, 20)])


class Moments(NamedTuple):
    """For one row, the real orders that are tried: below 0 for a fall, and above 1 for a rise."""

    gaps: Float[Array, "2 order"]  # from 0 and from 1

    @classmethod
    def of(cls, model: Model, horizon: Rows) -> "Moments":
        """Orders that are within the model's strip up to `horizon`."""
        low, high = Law(averaged(model, horizon), horizon, None).strip(rough=True)
        room = 0.98 * jnp.stack([-low, high - 1])
        return cls(1 / (1 / _GAPS.astype(horizon.dtype) + 1 / room))

    @property
    def z(self) -> Complex[Array, " z"]:
        """All the orders, as one list."""
        return Pair.of(jnp.concatenate([-self.gaps[0], 1 + self.gaps[1]])).join()

    def reach(
        self, log_moments: Float[Array, " z"], log_chance: float | Scalar
    ) -> Float[Array, "2"]:
        """The fall and the rise beyond which lies at most this chance, from the log moments at `z`.

        The chance of a rise is weighted by the spot, as a call needs. By Doob's inequality, the
        bounds hold for the whole path of the spot over its forward.
        """
        bounds = (log_moments.reshape(self.gaps.shape) - log_chance) / self.gaps
        return jnp.where(bounds > 0, bounds, jnp.inf).min(axis=1)
