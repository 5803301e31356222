"""The standard normal distribution."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxmellin.numerics.elementary import horner

# Mills's ratio to a relative 2e-13, from tools/fit_mills_ratio.py.
_TOP = (
    1.2533141373155003,
    1.6540699969163895,
    1.0720336602277207,
    0.4293823392924209,
    0.11366869075428157,
    0.019876071764945942,
    0.0021416725929203524,
    0.0001119351754594504,
)
_BOTTOM = (
    1.0,
    2.1176414738167786,
    2.0449925437807397,
    1.1814062969125037,
    0.4490352273537638,
    0.11581033728723099,
    0.019988007588179372,
    0.0021416725835829904,
    0.00011193517551792122,
)


def pdf(x: Array) -> Array:
    """The density."""
    return jnp.exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))


@jax.custom_jvp
def cdf(x: Array) -> Array:
    """The distribution function, with full relative accuracy in the left tail.

    On the CPU `erfc` is several times faster than `jax.scipy.special.ndtr`.
    """
    return 0.5 * jax.lax.erfc(x * -math.sqrt(0.5))


@jax.custom_jvp
def quick_cdf(x: Array) -> Array:
    """`cdf` to twelve digits, for inner loops.

    It is one rational function where `erfc` evaluates three, and XLA shares its exponential
    with `pdf` of the same argument.
    """
    size = jnp.minimum(abs(x), 40)
    tail = pdf(x) * horner(_TOP, size) / horner(_BOTTOM, size)
    return jnp.where(x < 0, tail, 1 - tail)


cdf.defjvp(lambda primals, tangents: (cdf(*primals), pdf(*primals) * tangents[0]))
quick_cdf.defjvp(lambda primals, tangents: (quick_cdf(*primals), pdf(*primals) * tangents[0]))
