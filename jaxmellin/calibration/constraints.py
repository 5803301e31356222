"""Map free coordinates onto the parameters that are allowed, so that no step can leave them."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxmellin.models.base import Model, dynamics_of
from jaxmellin.models.dynamics import VarianceFields
from jaxmellin.models.lists import every_span
from jaxmellin.models.sum import field_named, parts_of
from jaxmellin.numerics.guards import ratio
from jaxmellin.numerics.shapes import Mask
from jaxmellin.record import Numbers, domains
from jaxmellin.runtime.kernel import is_traced, namespace

Bounds = Mapping[str, tuple[Numbers | None, Numbers | None]]

Vector = Float[Array, " parameter"]  # a number for each of a model's parameters
Scalar = Float[Array, ""]
_Place = Callable[[int, Scalar, Scalar, float], Scalar]  # from an index, two bounds and a scale
_FAR = 25.0  # coordinates are cut off here, where a parameter is as good as at its bound


class Box(NamedTuple):
    """Each parameter's interval, which is a point if it is fixed.

    These are arrays, so that one compiled fit serves any bounds.
    """

    low: Vector
    high: Vector
    feller: Bool[Array, ""]  # whether the Feller condition is imposed


def by_field(model: type[Model], given: Mapping[str, Any]) -> dict[str, Any]:
    """The `given` values, with each key replaced by the name of the model's field that it means."""
    found = {field_named(model, name): value for name, value in given.items()}
    if len(found) < len(given):
        raise ValueError(f"two of {', '.join(given)} are one parameter")
    return found


def make_box(
    model: type[Model], fixed: Mapping[str, Numbers], bounds: Bounds, feller: bool, dtype: type
) -> Box:
    """The box for a class of model, or an error that names what is wrong with the request."""
    known, fixed, bounds = domains(model), by_field(model, fixed), by_field(model, bounds)
    if unknown := sorted({*fixed, *bounds} - set(known)):
        raise ValueError(f"{model.__name__} has {', '.join(known)}, but no {unknown[0]!r}")
    if feller and not dynamics_of(model).variances:
        raise ValueError(f"the Feller condition is for Heston and Bates, not {model.__name__}")
    ends: dict[str, tuple[Any, Any]] = {}
    for name, domain in known.items():
        low, high = bounds.get(name, (None, None))
        low, high = (domain.low if low is None else low, domain.high if high is None else high)
        ends[name] = (fixed[name], fixed[name]) if name in fixed else (low, high)
        if any(np.ndim(end) for end in ends[name]):
            raise ValueError(f"{name} must be fixed or bounded by single numbers; see jax.vmap")
        if is_traced([*ends[name], low, high]):
            continue
        if name in bounds and all(end is not None for end in bounds[name]) and low > high:
            raise ValueError(f"{name} cannot lie in {bounds[name]}: the lower bound comes first")
        low, high = max(low, domain.low), min(high, domain.high)
        if name not in fixed:
            ends[name] = low, high
        if not (low <= ends[name][0] <= ends[name][1] <= high and ends[name][0] < math.inf):
            asked = f"be fixed at {fixed[name]}" if name in fixed else f"lie in {bounds[name]}"
            within = f", and within {bounds[name]}" if name in fixed and name in bounds else ""
            raise ValueError(f"{name} cannot {asked}: {domain.rule(name)}{within}")
    xp = namespace(ends)
    for v in every_span(model) if feller and xp is np else ():
        if ends[v.xi][0] ** 2 > 2 * ends[v.kappa][1] * ends[v.theta][1]:
            raise ValueError("no kappa, theta and xi in these bounds meet the Feller condition")
    lows, highs = (xp.asarray(side, dtype) for side in zip(*ends.values(), strict=True))
    return Box(lows, highs, xp.asarray(feller))


def to_parameters(model: type[Model], box: Box, coordinates: Vector) -> Vector:
    """Each parameter from its coordinate: like a log near a bound, and linear if it has none."""

    def place(k: int, low: Scalar, high: Scalar, scale: float) -> Scalar:
        u, width = jnp.clip(coordinates[k], -_FAR, _FAR), _width(low, high)
        gap = ratio(1, jnp.exp(-u) + ratio(1, width, width > 0, 0), width > 0, 0)
        free = jnp.where(jnp.isfinite(high), high - jnp.exp(-u), scale * coordinates[k])
        return jnp.where(jnp.isfinite(low), jnp.minimum(low + gap, high), free)

    return _place_in_order(model, box, place)


def to_coordinates(model: type[Model], box: Box, parameters: Vector) -> Vector:
    """Each parameter's coordinate. One on or beyond a bound moves inside, to have a gradient."""
    coordinates = []

    def place(k: int, low: Scalar, high: Scalar, scale: float) -> Scalar:
        width = _width(low, high)
        margin = 0.1 * jnp.minimum(width, scale)
        x = jnp.where(parameters[k] <= low, low + margin, parameters[k])
        x = jnp.where(x >= high, high - margin, x)
        free = jnp.where(jnp.isfinite(high), -jnp.log(high - x), x / scale)
        u = jnp.where(jnp.isfinite(low), -jnp.log(1 / (x - low) - 1 / width), free)
        coordinates.append(jnp.where(width > 0, u, 0))
        return x

    _place_in_order(model, box, place)
    return jnp.stack(coordinates)


def _width(low: Scalar, high: Scalar) -> Scalar:
    return jnp.where(jnp.isfinite(low) & jnp.isfinite(high), high - low, jnp.inf)


def _place_in_order(model: type[Model], box: Box, place: _Place) -> Vector:
    """Place the parameters in order, each in the interval that leaves room for the later ones."""
    known = domains(model)
    low, high = (dict(zip(known, side, strict=True)) for side in box[:2])
    values: dict[str, Scalar] = {}
    for part in parts_of(model):
        for name, domain in domains(part.model).items():
            ends = part.own(low | values), part.own(high | values)
            least, most = (end[name] for end in ends)
            for span in every_span(part.model):
                if name in (span.kappa, span.theta, span.xi):
                    narrowed = ends[0] | {name: least}, ends[1] | {name: most}
                    least, most = _feller(span, name, *narrowed, box.feller)
            allowed = part.model._fit.interval(name, *ends)
            least, most = (jnp.clip(end, least, most) for end in allowed)
            scale = max(2 * abs(domain.typical), 0.2)
            values[part.prefix + name] = place(len(values), least, most, scale)
    return jnp.stack(list(values.values()))


def _feller(
    v: VarianceFields, name: str, low: dict[str, Scalar], high: dict[str, Scalar], imposed: Mask
) -> tuple[Scalar, Scalar]:
    """A parameter's interval under the Feller condition ξ² ≤ 2κθ, with a margin for rounding."""
    least, most = low[name], high[name]
    twice = 2 - 16 * float(np.finfo(least.dtype).eps)
    if name in (v.kappa, v.theta):
        other = high[v.theta if name == v.kappa else v.kappa]
        bounded = imposed & (other > 0) & jnp.isfinite(other)
        least = jnp.clip(ratio(low[v.xi] ** 2 / twice, other, bounded, 0), least, most)
    if name == v.xi:
        limit = jnp.sqrt(jnp.maximum(twice * high[v.kappa] * high[v.theta], 1e-30))
        most = jnp.where(imposed, jnp.clip(limit, least, most), most)
    return least, most
