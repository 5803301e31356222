"""The standard normal distribution."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxmellin.numerics.elementary import exp, horner

# The coefficients are from tools/fit_mills_ratio.py.
# Mills's ratio to a relative 2e-13 on [0, 40].
_QUICK = (
    (
        1.2533141373155003,
        1.6540699969163895,
        1.0720336602277207,
        0.4293823392924209,
        0.11366869075428157,
        0.019876071764945942,
        0.0021416725929203524,
        0.0001119351754594504,
    ),
    (
        1.0,
        2.1176414738167786,
        2.0449925437807397,
        1.1814062969125037,
        0.4490352273537638,
        0.11581033728723099,
        0.019988007588179372,
        0.0021416725835829904,
        0.00011193517551792122,
    ),
)
# Mills's ratio to a relative 3e-16 on [-1, 100].
_FULL = (
    (
        1.2533141373155003,
        1.999364003608123,
        1.5844791390817357,
        0.8035675206163285,
        0.2856841904872908,
        0.07396659092489741,
        0.014086742962130762,
        0.0019477697123902284,
        0.00018740524579405747,
        1.136787415685976e-05,
        3.319571572526472e-07,
    ),
    (
        1.0,
        2.3931462307067926,
        2.6736858712120526,
        1.843835200253463,
        0.873752517937872,
        0.2993994290536164,
        0.0758916254033481,
        0.01427348427934108,
        0.0019591375868200024,
        0.00018773720294797046,
        1.1367874156882845e-05,
        3.319571572525797e-07,
    ),
)


def pdf(x: Array) -> Array:
    """The density."""
    return exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))


def mills_ratio(x: Array) -> Array:
    """N(-x) / N'(x) for x from -1 up, to full precision. It never underflows."""
    x = jnp.clip(x, -1, 1000)
    return horner(_FULL[0], x) / horner(_FULL[1], x)


def quick_mills_ratio(x: Array, factor: Array) -> Array:
    """`factor` times `mills_ratio`, to twelve digits, for x from 0 to 40."""
    x = jnp.minimum(x, 40)
    return factor * horner(_QUICK[0], x) / horner(_QUICK[1], x)


@jax.custom_jvp
def cdf(x: Array) -> Array:
    """The distribution function, with full relative accuracy in the left tail.

    On the CPU `erfc` is several times faster than `jax.scipy.special.ndtr`.
    """
    return 0.5 * jax.lax.erfc(x * -math.sqrt(0.5))


@jax.custom_jvp
def quick_cdf(x: Array) -> Array:
    """`cdf` to twelve digits, for inner loops.

    It is one rational function where `erfc` evaluates three.
    """
    tail = quick_mills_ratio(abs(x), pdf(x))
    return jnp.where(x < 0, tail, 1 - tail)


cdf.defjvp(lambda primals, tangents: (cdf(*primals), pdf(*primals) * tangents[0]))
quick_cdf.defjvp(lambda primals, tangents: (quick_cdf(*primals), pdf(*primals) * tangents[0]))
