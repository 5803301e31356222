"""A whole segment in one step, where nothing can be exercised within it.

On nodes that drift with the log spot, the value at the start is that at the end convolved with a
normal density, which an FFT does exactly.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxmellin.engines.finite_difference.timeline import Segment
from jaxmellin.numerics import elementary, fourier
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import RowMask

_Values = Float[Array, "rows node"]


def convolved(segment: Segment, is_call: RowMask, logs: _Values, values: _Values) -> _Values:
    """The values at a segment's start, from those at its end, on an odd number of nodes."""
    # A call's value is bounded in units of the spot, and so its rounding stays small.
    tilt, cells = is_call.astype(values.dtype)[:, None], values.shape[-1] - 1
    variance = (segment.variance * (segment.end - segment.start))[:, None]
    spacing, units = segment.spacing[:, None], elementary.exp(tilt * logs)
    bounded, shift = values / units, tilt * variance / spacing
    # Less the line between its ends, it is periodic.
    slope = (bounded[:, -1:] - bounded[:, :1]) * (1 / cells)
    line = bounded[:, :1] + slope * np.arange(cells + 1, dtype=values.dtype)[None]
    turns = (np.arange(cells // 2 + 1) * math.tau / cells).astype(values.dtype)[None]
    factor = Pair(-0.5 * variance / spacing**2 * turns**2, shift * turns).exp()
    rest = fourier.irfft((Pair.of(fourier.rfft((bounded - line)[:, :-1])) * factor).join())
    rest = jnp.concatenate([rest, rest[:, :1]], axis=1)
    return (rest + line + slope * shift) * units * jnp.exp(0.5 * tilt * variance)
