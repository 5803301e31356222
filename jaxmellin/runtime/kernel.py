"""What the runtime runs: a pure function of one block of rows."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import chain
from types import ModuleType
from typing import NamedTuple, ParamSpec, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxmellin.numerics.fusion import stored
from jaxmellin.runtime.devices import is_global, is_resident
from jaxmellin.runtime.rowwise import slopes

# One number a row. The columns of a call broadcast together.
Column = Array | np.ndarray | float
Columns = Sequence[Column]
KernelFunction = Callable[..., Sequence[Array]]
_P = ParamSpec("_P")
_T = TypeVar("_T")


class _Bound(NamedTuple):
    function: Callable[..., object]
    arguments: tuple[object, ...]

    def __call__(self, *rest: object) -> object:
        return self.function(*self.arguments, *rest)


def bind(function: Callable[..., _T], *arguments: object) -> Callable[..., _T]:
    """`partial`, but equal to its like and with a name in any process, so it finds its program."""
    return cast(Callable[..., _T], _Bound(function, arguments))


def cached(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """`lru_cache`, with the function's own signature."""
    return cast(Callable[_P, _T], lru_cache(maxsize=256)(function))


class BlockSize(NamedTuple):
    """How a CPU is fed."""

    block: int  # rows at once
    blocks: int = 1  # in one call of a program; many, if a block is quicker than a call
    single: bool = False  # whether one row gets a program of its own, for its latency
    few: int = 2**14  # distinct sets of keys, up to which a program need not be optimised
    light: bool = False  # whether lighter optimisation gives as quick a program


class Kernel(NamedTuple):
    """A function from columns to columns, all flat and of one floating-point type.

    Row i of a result depends on row i of the inputs alone. Forward mode must be able to enter the
    function. A block is filled up with rows of zeros, which should cost little.

    Arrays that all rows share come whole, before the columns. Reverse mode must be able to enter
    a function that takes any.
    """

    function: KernelFunction  # gives the flags, and then the values
    flags: int  # results without a derivative
    values: int
    block_size: BlockSize
    keys: tuple[int, ...]  # the columns in which rows must agree, to share work

    def with_slopes(self, moving: tuple[int, ...]) -> "Kernel":
        """This kernel, giving also all its values' slopes in each `moving` input in turn."""
        function = bind(_with_slopes, self.function, self.flags, moving)
        values = self.values * (1 + len(moving))
        block_size = self.block_size._replace(single=False)
        return self._replace(function=function, values=values, block_size=block_size)

    def axes(self, shapes: Sequence[tuple[int, ...]], rank: int) -> list[int]:
        """An order of the axes that makes neighbours of the rows that can share."""
        varying = {-k for n in self.keys for k, size in enumerate(shapes[n][::-1], 1) if size > 1}
        return sorted(range(rank), key=lambda axis: axis - rank not in varying)


def _with_slopes(
    function: KernelFunction, flags: int, moving: tuple[int, ...], *columns: Array
) -> list[Array]:
    results, stacked = slopes(function, columns, moving)
    each = (jnp.unstack(stored(x)) for x in stacked[flags:])
    return [*results, *chain(*zip(*each, strict=True))]


def is_traced(leaves: Iterable[object]) -> bool:
    """Whether some of these values are not known yet."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


def is_remote(leaves: Sequence[object]) -> bool:
    """Whether NumPy could not read some of these values in place."""
    arrays = [x for x in leaves if isinstance(x, Array)]
    return is_traced(arrays) or any(map(is_global, arrays)) or is_resident(arrays)


def namespace(*trees: PyTree) -> ModuleType:
    """NumPy for the host's values, since each operation of JAX's would compile for each shape."""
    return jnp if is_remote(jax.tree.leaves(trees)) else np


def where_stored(function: Callable[..., _T], *arrays: Column) -> _T:
    """A few cheap operations, where the arrays are. `function` takes their `namespace` first."""
    if not is_remote(arrays):
        return function(np, *map(np.asarray, arrays))
    return _jitted(function, *(x if isinstance(x, Array) else jax.device_put(x) for x in arrays))


_jitted = jax.jit(lambda function, *arrays: function(jnp, *arrays), static_argnums=0)
