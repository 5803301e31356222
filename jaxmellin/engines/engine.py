"""What an engine is."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from jaxmellin.runtime.kernel import BlockSize
from jaxmellin.status import Fault


class Engine(NamedTuple):
    """Pure functions of (contract, market, model), whose fields are one block of valid rows.

    They are differentiated in forward mode only. A row that has expired should cost little.
    """

    price: Callable[..., Array]
    faults: Callable[..., list[Fault]]  # valid rows that it cannot value
    block_size: BlockSize
    region: Callable[..., tuple[Array, Array]] | None = None  # the edges of the exercise region
    may_fail: bool = False  # whether `price` can also give NaN, for want of convergence
