"""The flat-boundary approximations of Frontczak (2010), (5.154) and (5.180).

They hold the boundary at its present value inside the smooth-pasting equation. The integrals then
have closed forms, and Newton's method solves one scalar equation for each time. `Collocation` and
`Recursion` start from the result.
"""

import math
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp

from jaxmellin.engines.american.method import PointwiseMethod
from jaxmellin.engines.american.unit_put import UnitPut
from jaxmellin.numerics import elementary, normal
from jaxmellin.numerics.elementary import horner
from jaxmellin.numerics.fusion import joined, stored
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.roots import bracketed_root, positive_root
from jaxmellin.numerics.shapes import Mask, NodeRows, Reals, RowMask, Rows


class FlatBoundary(PointwiseMethod):
    """Smooth pasting, with the boundary held flat inside the premium (Frontczak 2010).

    Args:
        variant: `"full"` is (5.154) for puts, which without a yield is (5.141), and (5.180)
            for calls. `"tail"` is (5.187), with Pólya's approximation of the normal
            distribution, and `"short"` is its form for short expiries, (5.190). Those two
            cover puts without a yield, and calls without a rate by symmetry.

    >>> import jaxmellin as jm
    >>> jm.methods.FlatBoundary(variant="tail")
    FlatBoundary(variant='tail')

    Pass it as `method=` to `price` or `greeks`.
    """

    variant: Literal["full", "tail", "short"] = "full"

    _choices = {"variant": ("full", "tail", "short")}
    _range = (
        "FlatBoundary covers no call at a negative rate; its variants need a put without a "
        "dividend_yield or a call without a rate, and a boundary that is in the money"
    )

    def _depth(self, put: UnitPut, is_call: Rows) -> Reals:
        if self.variant == "full":
            return put.vol * flat_depth(put, jnp.ones_like(put.vol), 12, is_call > 0)
        return bracketed_root(self._excess, put.vol, put)

    def _excess(self, depth: Reals, put: UnitPut) -> Reals:
        """ln θ - ln N(d₁) with Pólya's N, which is 0 at the boundary's depth.

        It is (5.187) and (5.188) with the sign of their g resolved. θ is the value that smooth
        pasting asks of N(d₁).
        """
        kappa = 2 * put.rate / put.vol**2
        if self.variant == "short":
            theta = kappa * put.vol / math.sqrt(2 * math.pi)
        else:
            theta = kappa / (kappa + 1) * jnp.sqrt(-jnp.expm1(-2 / math.pi * put.decay))
        d1 = put.drift + put.vol - depth / put.vol
        exponent = 2 / math.pi * d1**2
        upper = jnp.log(0.5 + 0.5 * jnp.sqrt(1e-30 - jnp.expm1(-exponent)))
        return jnp.log(theta) + depth - jnp.where(d1 > 0, upper, -exponent - math.log(4) - upper)

    def _outside(self, put: UnitPut, is_call: RowMask) -> RowMask:
        if self.variant == "full":
            return is_call & (put.dividend_yield < 0)  # (5.180) then has several roots
        return (put.dividend_yield != 0) | (self._excess(jnp.zeros_like(put.vol), put) > 0)


def flat_depth(put: UnitPut, time: Reals, steps: int, is_call: Mask | bool = False) -> Reals:
    """w = ln(B(0)/B(τ)) / (σ√τ) at each τ in `time`, by `steps` Newton steps on (5.154).

    That is the equation `held = earned` of `equation.py`, with B(τ - u) held at B(τ).

    A call's (5.180) is not its mirror image. In the terms of the call's put, it has r for q and
    d₂ for d₁ in `held`, and `earned` is multiplied by B.
    """
    log_limit, deepest, put = put.log_limit, put.perpetual_depth, put.rescaled(time)
    eta = put.drift + jnp.where(is_call, 0, put.vol)
    payout = jnp.where(is_call, put.rate, put.dividend_yield)
    discount, density, integral = _integrals(put, eta, payout)
    density *= jnp.exp(jnp.where(is_call, log_limit, 0))
    terms = _FlatTerms(put, log_limit / put.vol + eta, discount, density, integral)

    # Begin where the European term's Gaussian tail has fallen to the size of the other side,
    # between a bound for small falls and the perpetual boundary.
    perpetual = deepest / put.vol
    least = 0.64 / jnp.sqrt(1 + (0.64 / perpetual) ** 2)
    earned = _earned(least, terms, is_call)[0]
    tail = terms.d1 + jnp.sqrt(-2 * elementary.log(jnp.minimum(5 * earned / discount, 1)))
    start = jax.lax.stop_gradient(jnp.clip(tail, least, perpetual))
    if is_call is False:  # spares the default method the calls' extra terms
        return positive_root(lambda w, t: _equation(w, (t, False)), steps, start, terms)
    return positive_root(_equation, steps, start, (terms, is_call))


def corrected_depth(put: UnitPut, time: Reals) -> NodeRows:
    """`flat_depth` less its two regular errors, which saves collocation a Newton step.

    It lies 4% too shallow until it nears the perpetual boundary, and under an upward drift it
    gets there too early.
    """
    scaled = put.rescaled(time)
    perpetual = put.perpetual_depth / scaled.vol
    w = jnp.minimum(flat_depth(put, time, steps=2), perpetual)
    early = 0.18 * jnp.maximum(scaled.drift, 0) * jnp.exp(-scaled.decay)
    return w * (1.04 - (0.04 + early) * (w / perpetual) ** 2)


class _FlatTerms(NamedTuple):
    """The parts of (5.154) that do not depend on w. The last three are from `_integrals`."""

    put: UnitPut
    d1: Reals  # of the European term, at w = 0
    discount: Reals
    density: Reals
    integral: Reals


def _integrals(put: UnitPut, eta: Reals, dividend_yield: Reals) -> tuple[Reals, Reals, Reals]:
    """exp(-q), ∫ exp(-qu) N'(η√u) / (σ√u) du and q ∫ exp(-qu) N(η√u) du over [0, 1].

    η is the signed σ(1 + κ₂)/2. The thesis prints its modulus, √(δ - 2q).
    """
    decay = put.decay
    root = jnp.sqrt(jnp.maximum(decay, 0.01))
    normal_eta, normal_root = jnp.unstack(normal.quick_cdf(joined(eta, root)))
    # The closed forms cancel where δ, q or η is small, so each has a series there.
    peak, discount = 1 / math.sqrt(2 * math.pi), jnp.exp(-dividend_yield)
    series = 2 * peak * horner((1, -1 / 6, 1 / 40), decay)
    density = jnp.where(decay < 0.01, series, (2 * normal_root - 1) / root)
    inverse = 1 / jnp.where(abs(eta) < 0.1, 1, eta)
    mean = normal_eta + inverse * (normal.pdf(eta) + inverse * (0.5 - normal_eta))
    mean = jnp.where(abs(eta) < 0.1, 0.5 + peak * eta * (2 / 3 - eta**2 / 15), mean)
    small = abs(dividend_yield) < by_precision(eta, 1e-6, 1e-3)
    closed = 0.5 - discount * normal_eta + 0.5 * eta * density
    integral = jnp.where(small, dividend_yield * mean, closed)
    return discount, density / put.vol, stored(integral)


def _earned(w: Reals, t: _FlatTerms, is_call: Mask | bool) -> tuple[Reals, Reals]:
    """The side `earned` of the flat-boundary equation at the scaled depth w, and its slope in w."""
    gain = t.put.gain(t.put.vol * w)
    density, growth = t.density, gain + t.put.dividend_yield
    if is_call is not False:
        density *= jnp.exp(jnp.where(is_call, -t.put.vol * w, 0))
        growth = jnp.where(is_call, t.put.dividend_yield, growth)
    return gain * density - jnp.minimum(t.integral, 0), growth * t.put.vol * density


def _equation(w: Reals, parameters: tuple[_FlatTerms, Mask | bool]) -> tuple[Reals, Reals]:
    """The residual ln(held / earned) of the flat-boundary equation, and its slope in w."""
    t, is_call = parameters
    held = t.discount * normal.quick_cdf(t.d1 - w) + jnp.maximum(t.integral, 0)
    earned, growth = _earned(w, t, is_call)
    slope = -t.discount * normal.pdf(t.d1 - w) / held - growth / earned
    return elementary.log(held / earned), slope
