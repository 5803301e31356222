"""The standard normal distribution."""

import math
from collections.abc import Sequence

import jax.numpy as jnp

from jaxmellin.numerics.elementary import exp, horner
from jaxmellin.numerics.fusion import Elementwise, operation
from jaxmellin.numerics.shapes import Reals

_PEAK = 1 / math.sqrt(2 * math.pi)

# The coefficients are from tools/fit_mills_ratio.py.
# Mills's ratio to a relative 2e-13 on [0, 40].
_QUICK = (
    (1.2533141373155003, 1.6540699969163895, 1.0720336602277207, 0.4293823392924209,
     0.11366869075428157, 0.019876071764945942, 0.0021416725929203524, 0.0001119351754594504),
    (1.0, 2.1176414738167786, 2.0449925437807397, 1.1814062969125037, 0.4490352273537638,
     0.11581033728723099, 0.019988007588179372, 0.0021416725835829904, 0.00011193517551792122),
)  # fmt: skip
# Mills's ratio to a relative 3e-16 on [-1, 100].
_FULL = (
    (1.2533141373155003, 1.999364003608123, 1.5844791390817357, 0.8035675206163285,
     0.2856841904872908, 0.07396659092489741, 0.014086742962130762, 0.0019477697123902284,
     0.00018740524579405747, 1.136787415685976e-05, 3.319571572526472e-07),
    (1.0, 2.3931462307067926, 2.6736858712120526, 1.843835200253463, 0.873752517937872,
     0.2993994290536164, 0.0758916254033481, 0.01427348427934108, 0.0019591375868200024,
     0.00018773720294797046, 1.1367874156882845e-05, 3.319571572525797e-07),
)  # fmt: skip


def pdf(x: Reals) -> Reals:
    """The standard normal density N'(x)."""
    return exp(-0.5 * x * x) * _PEAK


def mills_ratio(x: Reals) -> Reals:
    """N(-x) / N'(x) for x from -1 up, to full precision. It never underflows."""
    x = jnp.clip(x, -1, 1000)
    return horner(_FULL[0], x) / horner(_FULL[1], x)


def signed_mills_ratio(x: Reals) -> Reals:
    """The smaller tail over N'(x), for any x. It is negative where that is the left tail."""
    size = jnp.where(x < 0, -x, x)
    return mills_ratio(size) * (jnp.where(x < 0, -1000, 1000 + 0 * x) / jnp.maximum(size, 1000))


def cdf(x: Reals) -> Reals:
    """The distribution function, with full relative accuracy in the left tail.

    It is one rational function where `erfc` evaluates three, and `ndtr` is slower still.
    """
    return _full_cdf(x, jnp.exp(-0.5 * x * x) * _PEAK)


def quick_cdf(x: Reals, density: Reals | None = None) -> Reals:
    """The distribution function to twelve digits, for inner loops. It can reuse the `density`."""
    return _quick_cdf(x, pdf(x) if density is None else density)


def _rational(fit: tuple[Sequence[float], ...]) -> Elementwise:
    """N(x) as a function of x and N'(x), from a fit of Mills's ratio: (numerator, denominator)."""

    def cdf(x: Reals, density: Reals) -> Reals:
        size = jnp.minimum(abs(x), 40)
        top, bottom = density * horner(fit[0], size), horner(fit[1], size)
        return jnp.where(x < 0, top, bottom - top) / bottom  # ends on a division, so it is stored

    return operation(cdf, None, lambda step, _, x, density: step * density, None).bind


_full_cdf, _quick_cdf = _rational(_FULL), _rational(_QUICK)
