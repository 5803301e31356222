"""Evenly spaced nodes in the log spot, and the Mellin transform on them.

Values are divided by √X, which puts their transform on the line Re z = ½, inside every strip. The
discrete transform sees them summed over all periods. Deep in the money a value is a line in X, so
those images are geometric series, and can be added and taken away exactly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.numerics.pairs import Pair

_RUNGS = 2 ** np.arange(-10, 6.1, 0.5)  # distances from the forward at which tails are measured
_ANGLES = np.arange(64) * math.tau / 12


class Circle(NamedTuple):
    """The nodes run out of the money, so y falls along them for a call."""

    sign: Array
    first: Array  # ±y
    spacing: Array
    z: Array  # [frequency]
    basis: Array  # 1 and X, over √X [2, node]
    images: Array  # theirs, from all the periods deeper in the money

    @classmethod
    def of(cls, nodes: int, sign: Array, first: Array, last: Array) -> "Circle":
        """From ±y = `first` to `last`."""
        period = last - first
        y = sign * (first + period * jnp.arange(nodes, dtype=first.dtype) / nodes)
        height = sign * math.tau / period * jnp.arange(nodes // 2 + 1, dtype=first.dtype)
        basis = jnp.exp(jnp.stack([-y, y]) / 2)
        images = basis / jnp.expm1(jnp.stack([-sign, sign]) * period / 2)
        return cls(sign, first, period / nodes, 0.5 + 1j * height, basis, images)

    def line(self, line: Array) -> Array:
        """The values of a constant and a slope."""
        return line[0] * self.basis[0] + line[1] * self.basis[1]

    def images_of(self, line: Array) -> Array:
        """What a value adds to each node by being that line deep in the money."""
        return line[0] * self.images[0] + line[1] * self.images[1]

    def place(self, y: Array) -> Array:
        """In nodes."""
        return (self.sign * y - self.first) / self.spacing

    def payoff(self) -> Array:
        """The transform at expiry, tapered so that an unresolved kink rings only nearby."""
        z, share = self.z, np.linspace(0, 1, len(self.z), dtype=self.spacing.dtype)
        shift = jnp.exp(1j * z.imag * self.sign * self.first)
        return shift * np.exp(-8 * share**12) / (z * (z - 1) * self.spacing)


def reaches(log_moment: Callable[[Array], Array], tolerance: Array) -> Array:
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
