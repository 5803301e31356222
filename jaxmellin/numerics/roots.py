"""Newton's method in a fixed number of steps, differentiated implicitly."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp

from jaxmellin.numerics import linear
from jaxmellin.numerics.guards import by_precision, ratio
from jaxmellin.numerics.shapes import Reals

_P = TypeVar("_P")  # the parameters, which are any pytree
# (unknowns, parameters) -> (residual, its derivative in the unknowns)
Equation = Callable[[Reals, _P], tuple[Reals, Reals]]
Residual = Callable[[Reals, _P], Reals]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def positive_root(equation: Equation[_P], steps: int, start: Reals, parameters: _P) -> Reals:
    """The positive root of `equation` that Newton's method reaches from `start`.

    A derivative shaped like the residual means independent scalar equations. One shaped
    `[n, n, batch]` beside a residual `[n, batch]` means a batch of systems. No step changes
    an unknown by more than a factor of two, which keeps it positive and tames a poor start.

    Derivatives follow from the implicit function theorem, in both modes and to any order.
    `equation` must take everything that is differentiated through `parameters`.
    """

    def step(x: Reals, _: None) -> tuple[Reals, None]:
        residual, slope = equation(x, parameters)
        return jnp.clip(x - _divide(residual, slope), 0.5 * x, 2 * x), None

    return jax.lax.scan(step, start, length=steps)[0] if steps else start


@positive_root.defjvp
def _positive_root_jvp(
    equation: Equation[_P], steps: int, primals: tuple[Reals, _P], tangents: tuple[Reals, _P]
) -> tuple[Reals, Reals]:
    root = positive_root(equation, steps, *primals)
    _, change, slope = jax.jvp(partial(equation, root), primals[1:], tangents[1:], has_aux=True)
    return root, -_divide(change, slope)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit(function: Residual[_P], root: Reals, parameters: _P) -> Reals:
    """A `root` of `function` that was found some other way, with its derivatives in `parameters`.

    Where the function is flat they are 0.
    """
    return root


@implicit.defjvp
def _implicit_jvp(
    function: Residual[_P], primals: tuple[Reals, _P], tangents: tuple[Reals, _P]
) -> tuple[Reals, Reals]:
    root, parameters = implicit(function, *primals), primals[1]
    slope = with_slope(function, root, parameters)[1]
    change = jax.jvp(partial(function, root), (parameters,), tangents[1:])[1]
    return root, change * ratio(-1, slope, abs(slope) > by_precision(root, 1e-300, 1e-35), 0)


def _divide(residual: Reals, slope: Reals) -> Reals:
    """Newton's step: the residual over the slope, or solved against a batch of Jacobians."""
    if slope.ndim == residual.ndim:
        return residual / slope
    return linear.matvec(linear.invert(slope), residual.astype(slope.dtype)).astype(residual.dtype)


def bisect(function: Callable[[Reals], Reals], low: Reals, width: float, steps: int) -> Reals:
    """Where a rising function crosses 0 in [low, low + width]. A NaN counts as above 0.

    After `steps` halvings, the chord across the last bracket gives the result. It has no
    derivative.
    """

    def halve(state: tuple[Reals, ...], stride: Reals) -> tuple[tuple[Reals, ...], None]:
        x, below, above = state
        value = function(x + stride)
        kept = (x, below, value)
        return jax.tree.map(partial(jnp.where, value < 0), (x + stride, value, above), kept), None

    strides = jnp.asarray([width / 2 ** (k + 1) for k in range(steps)], low.dtype)
    start: tuple[Reals, ...] = (low, jnp.zeros_like(low), jnp.full_like(low, jnp.inf))
    x, below, above = jax.lax.scan(halve, start, strides)[0]
    return jax.lax.stop_gradient(x + strides[-1] * jnp.nan_to_num(below / (below - above)))


def with_slope(function: Residual[_P], x: Reals, parameters: _P) -> tuple[Reals, Reals]:
    """An element-wise function at `x`, and its slope there, as an `Equation` gives them."""
    return jax.jvp(lambda x: function(x, parameters), (x,), (jnp.ones_like(x),))


def bracketed_root(function: Residual[_P], scale: Reals, parameters: _P) -> Reals:
    """Where a function crosses 0 upwards, within 13 orders of magnitude of `scale`.

    Bisection finds it without a start, and `positive_root` polishes and differentiates it.
    """
    scale, fixed = jax.lax.stop_gradient((scale, parameters))
    low = jnp.full_like(scale, -30)
    start = scale * jnp.exp(bisect(lambda t: function(scale * jnp.exp(t), fixed), low, 60, 20))
    return positive_root(partial(with_slope, function), 2, start, parameters)
