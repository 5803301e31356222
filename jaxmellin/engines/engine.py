"""What an engine is, and what is asked of one."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax

from jaxmellin.contracts import Contract
from jaxmellin.engines.settings import Accuracy, Method
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.numerics.shapes import Rows
from jaxmellin.runtime.kernel import BlockSize, bind
from jaxmellin.status import Fault

Nouns = tuple[Contract, Market, Model]
Slopes = Callable[..., tuple[Rows, Nouns]]
SpotAt = Callable[[Rows], Rows]  # a scenario's spot at some time on its way
FORMULA_BLOCK = BlockSize(512, blocks=32, single=True)  # for rows that take nanoseconds
GRID_BLOCK = BlockSize(128, few=64)  # for rows that take a grid or a tree each
SOLVE_BLOCK = GRID_BLOCK._replace(light=True)  # for rows that share solves, made of short steps


class Request(NamedTuple):
    """All that decides which engine serves a call, and how it is built."""

    contract: type[Contract]
    model: type[Model]
    method: Method | None = None
    accuracy: Accuracy = "standard"
    cash: bool = False  # whether the dividends have amounts
    fractions: bool = False  # whether they have fractions
    curves: bool = False
    two_boundaries: bool = False  # whether a row may have them, which takes a negative rate
    dated: bool = False  # whether the contract has a list of dates
    smooth: bool = False  # whether a root is sought, so that the price must have no float32 noise

    @property
    def is_flat(self) -> bool:
        """Whether the market stays the same through an option's life."""
        return not (self.cash or self.fractions or self.curves)


class Engine(NamedTuple):
    """Pure functions of (contract, market, model), whose fields are one block of valid rows.

    They are differentiated in forward mode, or in reverse if a noun has a `Shared` field. A row
    that has expired should cost little, since a block is padded with such rows.

    Attributes:
        price: Gives each row's price.
        faults: Gives the valid rows that the engine cannot value.
        block_size: How many rows it takes at once on a CPU.
        region: Gives the two edges of the exercise region, if the contract has one.
        price_near: Takes a spot before the nouns, and gives their price. It is quicker than `price`
            for rows that differ only in spots near that one.
        may_fail: Whether `price` can also give NaN, for want of convergence.
        vol: Gives each row's Black-Scholes vol, if the engine knows it better than from `price`.
        lived: For a contract that depends on the path. Takes it, today's spot, a `SpotAt` and the
            time that passes. Gives the contract with what has happened, and the cash it has paid.
    """

    price: Callable[..., Rows]
    faults: Callable[..., list[Fault]]
    block_size: BlockSize
    region: Callable[..., tuple[Rows, Rows]] | None = None
    may_fail: bool = False
    vol: Callable[..., Rows] | None = None
    price_near: Callable[..., Rows] | None = None
    lived: Callable[..., tuple[Contract, Rows]] | None = None

    def with_slopes(self, slopes: Slopes) -> "Engine":
        """This engine, differentiated by its own means, such as an adjoint solve.

        Args:
            slopes: Takes the nouns, and gives the price and the same nouns with each row's
                derivative in place of each number, so a shared field gains a last axis of rows.
                Flags stay as they are. Higher derivatives come from differentiating it forward.
        """
        return self._replace(price=bind(_price_by_slopes, self.price, slopes))


def _price_by_slopes(price: Callable[..., Rows], slopes: Slopes, *nouns: object) -> Rows:
    ruled = jax.custom_jvp(price)
    ruled.defjvp(partial(_slopes_jvp, slopes))
    return ruled(*nouns)


def _slopes_jvp(slopes: Slopes, nouns: Nouns, tangents: Nouns) -> tuple[Rows, Rows]:
    value, found = slopes(*nouns)
    pairs = zip(jax.tree.leaves(found), jax.tree.leaves(tangents), strict=True)
    terms = (
        slope * (step[..., None] if step.ndim < slope.ndim else step)  # a shared field has no rows
        for slope, step in pairs
        if step.dtype == value.dtype
    )
    return value, reduce(operator.add, (x.reshape(-1, len(value)).sum(axis=0) for x in terms))
