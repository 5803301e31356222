"""The flat-boundary approximation of Frontczak (2010), (5.154)."""

import math

import jax.numpy as jnp
from jax import Array

from jaxmellin.american.unit_put import UnitPut
from jaxmellin.numerics import normal
from jaxmellin.numerics.elementary import horner
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.roots import positive_root


def flat_depth(put: UnitPut, time: Array, steps: int) -> Array:
    """w = ln(B(0)/B(τ)) / (σ√τ) at each τ in `time`, by `steps` Newton steps.

    (5.154) is the boundary's equation (see `equation.py`) with B(τ - u) held at B(τ). Its
    integrals then have closed forms, which leaves one scalar equation for each τ.
    """
    log_limit, fall, put = put.log_limit, put.fall, put.over(time)
    parameters = (put, log_limit / put.vol + put.drift + put.vol, *_integrals(put))
    _, d1, discount, density, integral = parameters

    # Begin where the European term's Gaussian tail has fallen to the size of the other side,
    # between a bound for small falls and the perpetual boundary.
    perpetual = fall / put.vol
    least = 0.64 / jnp.sqrt(1 + (0.64 / perpetual) ** 2)
    earned = put.gain(put.vol * least) * density - jnp.minimum(integral, 0)
    tail = d1 + jnp.sqrt(-2 * jnp.log(jnp.minimum(5 * earned / discount, 1)))
    return positive_root(_equation, steps, jnp.clip(tail, least, perpetual), parameters)


def corrected_depth(put: UnitPut, time: Array) -> Array:
    """`flat_depth` less its two regular errors, which saves collocation a Newton step.

    It lies 4% too shallow until it nears the perpetual boundary, and under an upward drift it
    gets there too early.
    """
    scaled = put.over(time)
    perpetual = put.fall / scaled.vol
    w = jnp.minimum(flat_depth(put, time, steps=2), perpetual)
    early = 0.18 * jnp.maximum(scaled.drift, 0) * jnp.exp(-scaled.decay)
    return w * (1.04 - (0.04 + early) * (w / perpetual) ** 2)


def _integrals(put: UnitPut) -> tuple[Array, Array, Array]:
    """exp(-q), ∫ exp(-qu) N'(η√u) / (σ√u) du and q ∫ exp(-qu) N(η√u) du over [0, 1].

    η is the signed σ(1 + κ₂)/2. The thesis prints its modulus, √(δ - 2q).
    """
    eta, dividend_yield, decay = put.drift + put.vol, put.dividend_yield, put.decay
    discount, normal_eta = jnp.exp(-dividend_yield), normal.quick_cdf(eta)
    # The closed forms cancel where δ, q or η is small, so each has a series there.
    peak = 1 / math.sqrt(2 * math.pi)
    root = jnp.sqrt(jnp.maximum(decay, 0.01))
    series = 2 * peak * horner((1, -1 / 6, 1 / 40), decay)
    density = jnp.where(decay < 0.01, series, (2 * normal.quick_cdf(root) - 1) / root)
    inverse = 1 / jnp.where(abs(eta) < 0.1, 1, eta)
    mean = normal_eta + inverse * (normal.pdf(eta) + inverse * (0.5 - normal_eta))
    mean = jnp.where(abs(eta) < 0.1, 0.5 + peak * eta * (2 / 3 - eta**2 / 15), mean)
    integral = jnp.where(
        abs(dividend_yield) < by_precision(eta, 1e-6, 1e-3),
        dividend_yield * mean,
        0.5 - discount * normal_eta + 0.5 * eta * density,
    )
    return discount, density / put.vol, integral


def _equation(
    w: Array, parameters: tuple[UnitPut, Array, Array, Array, Array]
) -> tuple[Array, Array]:
    put, d1, discount, density, integral = parameters
    gain = put.gain(put.vol * w)
    held = discount * normal.quick_cdf(d1 - w) + jnp.maximum(integral, 0)
    earned = gain * density - jnp.minimum(integral, 0)
    growth = (gain + put.dividend_yield) * put.vol * density
    return jnp.log(held / earned), -discount * normal.pdf(d1 - w) / held - growth / earned
