"""Small tools that keep values in range and gradients finite."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxmellin.numerics.shapes import Mask, Reals

_T = TypeVar("_T")


@jax.custom_jvp
def clip_value(x: Reals, low: ArrayLike, high: ArrayLike) -> Reals:
    """Clip `x`, but keep its derivatives.

    For bounds that only rounding or truncation error can cross: there the unclipped
    derivative is the better estimate.
    """
    return jnp.clip(x, low, high)


@clip_value.defjvp
def _clip_value_jvp(primals: tuple[Reals, ...], tangents: tuple[Reals, ...]) -> tuple[Reals, Reals]:
    value = clip_value(*primals)
    return value, jnp.broadcast_to(tangents[0], value.shape)


def ratio(top: ArrayLike, bottom: ArrayLike, valid: Mask, otherwise: float) -> Reals:
    """`top / bottom` where `valid`, else `otherwise`, with no NaN in any derivative."""
    return jnp.where(valid, top, otherwise) / jnp.where(valid, bottom, 1)


def by_precision(x: Reals, double: float, single: float) -> float:
    """`double` if `x` is float64, and `single` otherwise."""
    return double if x.dtype == jnp.float64 else single


def narrowed(tree: _T) -> _T:
    """The same arrays, with float32 in place of float64."""
    return jax.tree.map(lambda x: x.astype(jnp.float32) if x.dtype == jnp.float64 else x, tree)
