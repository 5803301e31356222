"""Steer how JAX traces small functions, and how XLA fuses them into loops.

XLA evaluates a cheap expression again for each use, however long it is. A division gets a loop of
its own, and is stored.
"""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp

from jaxmellin.numerics import jax_extensions as extend
from jaxmellin.numerics.shapes import Reals

Elementwise = Callable[..., Reals]


def operation(
    on_cpu: Elementwise, elsewhere: Elementwise | None, *rules: Elementwise | None
) -> extend.Primitive:
    """A function of arrays of one shape, as one step of a trace that is expanded only for XLA.

    `rules` take a tangent, the result and the arguments, and give each argument's part of the
    derivative.
    """

    def eager(*arrays: Reals) -> Reals:
        return on_cpu(*map(jnp.asarray, arrays))

    def batched(arrays: Sequence[Reals], axes: Sequence[int | None]) -> tuple[Reals, int]:
        size = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)
        return primitive.bind(*map(partial(extend.bdim_at_front, size=size), arrays, axes)), 0

    name = on_cpu.__name__.strip("_")
    lowerings = (extend.lower_fun(f, multiple_results=False) for f in (on_cpu, elsewhere or on_cpu))
    primitive = extend.new_primitive(name, eager, lambda x, *_: x, batched, *lowerings)
    extend.defjvp2(primitive, *rules)
    return primitive


def _stored(x: Reals) -> Reals:
    """`x` divided by 1, which XLA takes for a true division and stores. LLVM then removes it."""
    return x / jnp.where((x == 0) | (x != 0), jnp.ones_like(x), 2)


def _reciprocal(x: Reals) -> Reals:
    return 1 / x


_STORED = operation(_stored, lambda x: x, None)
extend.deflinear2(_STORED, lambda cotangent, _: [stored(cotangent)])
_RECIPROCAL = operation(_reciprocal, None, lambda step, r, _: -r * (r * step))


def stored(x: Reals) -> Reals:
    """`x` unchanged, but evaluated once on a CPU instead of at each use, as are its derivatives."""
    return _STORED.bind(x)


def joined(first: Reals, second: Reals) -> Reals:
    """Two arrays on a new first axis. Unlike a stack, it is one loop, in which they share code."""
    first, second = jnp.broadcast_arrays(first, second)
    place = jax.lax.broadcasted_iota(jnp.int32, (2, *first.shape), 0)
    return jnp.where(place == 0, first[None], second[None])


def reciprocal(x: Reals) -> Reals:
    """1/x, whose derivatives need no further division, and so no further loops."""
    return _RECIPROCAL.bind(x)
