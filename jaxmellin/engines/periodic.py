"""The law of a log price y on one period of an FFT.

A law is held as its spectrum, E[exp(-iu(y - low))] at the period's frequencies u. That is its
Mellin transform on the imaginary axis, so an independent return multiplies it by the model's.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Int

from jaxmellin.engines import factors
from jaxmellin.models.base import Model
from jaxmellin.numerics import fourier
from jaxmellin.numerics.fusion import stored
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Reals, Scalar

Spectrum = Complex[Array, " frequency"]
_POINTS = 8  # of an interpolation


class Below(NamedTuple):
    """What a law holds below some places."""

    chance: Reals
    mean: Reals  # of exp(y), over that part
    density: Reals  # at the places themselves


class Period(NamedTuple):
    """Evenly spaced nodes from `low`, and the lowest of their frequencies."""

    low: Scalar
    length: Scalar
    nodes: int
    frequencies: Float[Array, " frequency"]

    @classmethod
    def of(cls, low: Scalar, length: Scalar, nodes: int, modes: int) -> "Period":
        """The period with `modes` frequencies besides 0, which are at most half its nodes."""
        return cls(low, length, nodes, jnp.arange(modes + 1, dtype=low.dtype) * (math.tau / length))

    def point(self, y: Scalar) -> Spectrum:
        """The spectrum of a certain y."""
        return Pair(0 * self.frequencies, self.frequencies * (self.low - y)).exp().join()

    def returns(self, model: Model) -> Callable[[Scalar, Scalar, Scalar], Spectrum]:
        """The function that gives a return's factor, from its start, its end and its log growth."""
        z = Pair(0 * self.frequencies, self.frequencies).join()
        is_stationary = factors.is_stationary(model)
        yearly = factors.rest(model, z, jnp.ones(1, self.low.dtype)) if is_stationary else z

        def factor(start: Scalar, end: Scalar, growth: Scalar) -> Spectrum:
            if is_stationary:
                exponent = Pair.of(yearly) * (end - start)
            else:
                exponent = Pair.of(factors.over_steps(model, z, jnp.stack([start, end]))[0])
            return Pair(exponent.real, -exponent.imag - self.frequencies * growth).exp().join()

        return factor

    def taper(self, share: float = 1.0) -> Float[Array, " frequency"]:
        """A filter that ends at a share of the top frequency. An unresolved law rings only near."""
        ratios = np.minimum(np.linspace(0, 1 / share, len(self.frequencies)), 1.2)
        return jnp.asarray(np.exp(-18 * ratios**12), self.low.dtype)

    def masses(self, spectrum: Spectrum) -> Float[Array, "... node"]:
        """The chance that each node stands for. The spectrum may have leading axes."""
        room = self.nodes // 2 + 1 - spectrum.shape[-1]
        return fourier.irfft(jnp.pad(spectrum, [(0, 0)] * (spectrum.ndim - 1) + [(0, room)]))

    def spectrum(self, masses: Float[Array, " node"]) -> Spectrum:
        """The inverse of `masses`."""
        return fourier.rfft(masses)[: len(self.frequencies)]

    def indicator(self, start: Scalar, end: Scalar) -> Float[Array, " node"]:
        """The Fourier series of 1 from `start` to `end`, with all the nodes' frequencies."""
        whole = Period.of(self.low, self.length, self.nodes, self.nodes // 2)
        u = whole.frequencies
        waves = 1j * (whole.point(end) - whole.point(start)) / jnp.where(u > 0, u, 1)
        return whole.masses(jnp.where(u > 0, waves, end - start)) * (self.nodes / self.length)

    def stencil(self, y: Reals) -> tuple[Int[Array, "point ..."], Float[Array, "point ..."]]:
        """The nodes around each y, and their weights in Lagrange's polynomial."""
        place = (y - self.low) * (self.nodes / self.length)
        first = jnp.floor(place) - (_POINTS // 2 - 1)
        offset, steps = stored(place - first), range(_POINTS)
        weights = [
            math.prod(offset - j for j in steps if j != k)
            * (1 / math.prod(k - j for j in steps if j != k))
            for k in steps
        ]
        index = first.astype(jnp.int32) + np.arange(_POINTS, dtype=np.int32).reshape(
            -1, *[1] * y.ndim
        )
        index = jnp.where(index < 0, index + self.nodes, index)
        return jnp.where(index >= self.nodes, index - self.nodes, index), stored(jnp.stack(weights))

    def below(self, spectrum: Spectrum, y: Reals) -> Below:
        """What a law holds from `low` up to each y, which must lie in the period."""
        u = self.frequencies
        kernels = [-1j * (u > 0) / jnp.where(u > 0, u, 1), (1 - 1j * u) / (1 + u**2), 1 + 0j * u]
        tables = self.masses(spectrum * jnp.stack(kernels)) * (self.nodes / self.length)
        index, weights = self.stencil(y)
        ripple, tilted, density = (tables.at[:, index].get(mode="clip") * weights).sum(axis=1)
        chance = spectrum[0].real * (y - self.low) / self.length + ripple - tables[0, 0]
        return Below(chance, jnp.exp(y) * tilted - jnp.exp(self.low) * tables[1, 0], density)
