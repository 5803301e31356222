"""Evenly spaced nodes in the log spot, and the Mellin transform on them.

X is the spot over the one whose forward is the strike, and y = ln X. Values are divided by √X,
which puts their transform on the line Re z = ½, inside every strip. The discrete transform sees
them summed over all periods. Deep in the money a value is a line in X, so those images are
geometric series, and can be added and taken away exactly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Int

from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, Reals

One = Float[Array, "1"]  # a number of the one row of parameters that is being solved
Line = Float[Array, "2 1"]  # the constant and the slope of a line in X
_RUNGS = 2 ** np.arange(-10, 6.1, 0.5)  # distances from the forward at which tails are measured
_ANGLES = np.arange(64) * math.tau / 12


class Circle(NamedTuple):
    """One period of the FFT's nodes. They run out of the money, so y falls for a call."""

    sign: One  # 1 for a put and -1 for a call
    first: One  # sign * y at the first node
    spacing: One
    z: Complex[Array, " frequency"]
    basis: Float[Array, "2 node"]  # 1 and X, over √X
    images: Float[Array, "2 node"]  # theirs, from all the periods deeper in the money
    deepest: Line  # the basis at the widest circle's first node

    @classmethod
    def of(cls, nodes: int, sign: One, first: One, last: One) -> "Circle":
        """The nodes from `sign * y = first` up to `last`."""
        period = last - first
        y = sign * (first + period * jnp.arange(nodes, dtype=first.dtype) / nodes)
        height = sign * math.tau / period * jnp.arange(nodes // 2 + 1, dtype=first.dtype)
        basis = jnp.exp(jnp.stack([-y, y]) / 2)
        images = basis / jnp.expm1(jnp.stack([-sign, sign]) * period / 2)
        return cls(sign, first, period / nodes, 0.5 + 1j * height, basis, images, basis[:, :1])

    def window(self, start: Int[Array, ""], zoom: int) -> "Circle":
        """As many nodes from node `start`, `zoom` times as close. The images stay this circle's."""
        nodes, spacing = self.basis.shape[-1], self.spacing / zoom
        first = self.first + start.astype(spacing.dtype) * self.spacing
        fine = Circle.of(nodes, self.sign, first, first + nodes * spacing)
        images = fine.basis * (self.images / self.basis)[:, :1]
        return fine._replace(images=images, deepest=self.deepest)

    def moved(self, shift: One) -> "Circle":
        """The circle with its nodes `shift` higher in y."""
        scale = jnp.exp(jnp.stack([-shift, shift]) / 2)
        first, basis, images = self.first + self.sign * shift, self.basis, self.images
        return self._replace(first=first, basis=basis * scale, images=images * scale)

    def line(self, line: Line) -> Float[Array, " node"]:
        """A line's values at the nodes, over √X."""
        return line[0] * self.basis[0] + line[1] * self.basis[1]

    def images_of(self, line: Line) -> Float[Array, " node"]:
        """What other periods add to each node, for a value that is `line` deep in the money."""
        return line[0] * self.images[0] + line[1] * self.images[1]

    def place(self, y: Reals) -> Reals:
        """How many nodes from the first `y` lies."""
        return (self.sign * y - self.first) / self.spacing

    def payoff(self) -> Complex[Array, " frequency"]:
        """The transform at expiry, tapered so that an unresolved kink rings only nearby."""
        z, share = self.z, np.linspace(0, 1, len(self.z), dtype=self.spacing.dtype)
        shift = jnp.exp(1j * z.imag * self.sign * self.first)
        return shift * np.exp(-8 * share**12) / (z * (z - 1) * self.spacing)


def tail_widths(log_moment: Callable[[Complexes], Complexes], tolerance: One) -> Float[Array, "2"]:
    """How far above and below the forward, in y, the time value over √X falls to a tolerance.

    Each rung's comes from Lewis's (2001) integral, smoothed on its own scale. Cumulants would
    misjudge rare jumps, and Chernoff's bound is many times too wide under Heston.
    """
    rungs, angles = (jnp.asarray(x, tolerance.dtype) for x in (_RUNGS, _ANGLES))
    height = angles[None] / rungs[:, None]
    lost = 1 - Pair.of(log_moment((0.5 + 1j * height).ravel())).exp().join().reshape(height.shape)
    weights = jnp.exp(-0.5 * (angles / 6) ** 2) * jnp.where(angles == 0, 0.5, 1)
    turns = jnp.exp(1j * jnp.stack([angles, -angles]))[:, None] * weights
    tails = (lost / (height**2 + 0.25) * turns).real.sum(axis=-1) / (6 * rungs)
    excess = jnp.log(jnp.maximum(tails / tolerance, 1e-3))
    here, beyond = excess[:, :-1], excess[:, 1:]
    crossings = rungs[:-1] * 2 ** (0.5 * here / jnp.maximum(here - beyond, here))
    return jnp.where(here > 0, crossings, rungs[0]).max(axis=1)
