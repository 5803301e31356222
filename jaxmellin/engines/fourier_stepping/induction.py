"""Step the premium over the European price back from expiry, for one row of parameters.

Values are `[variance, node]`. The European price is exact at every node, so only the smaller and
smoother premium bears the errors of the grid. Exercise is a source of premium, integrated by the
trapezoid rule, with the splitting of Ikonen and Toivanen (2004).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Complex, Float, Int

from jaxmellin.engines import factors
from jaxmellin.engines.fourier_stepping.circle import Circle, Line, One
from jaxmellin.engines.fourier_stepping.frame import ForwardFrame
from jaxmellin.engines.fourier_stepping.grid import Grid, Nest, next_time_left
from jaxmellin.engines.fourier_stepping.nesting import Outside, Sums, inwards
from jaxmellin.models.base import Model
from jaxmellin.numerics import fourier, stencils
from jaxmellin.numerics.guards import ratio
from jaxmellin.numerics.pairs import Pair
from jaxmellin.numerics.shapes import Complexes, Mask

_DAMPING = 0.6  # of the source's weight in a step. At ½ it would oscillate.
_Values = Float[Array, "variance node"]


class Layer(NamedTuple):
    """The state with some time `left` to expiry, just after any dividend."""

    left: One
    value: _Values
    spectrum: Complex[Array, "variance frequency"]  # of the premium, but for what is pending
    pending: _Values  # premium that is in the value, and joins the spectrum in the next step
    exercised: _Values  # the share of its earnings that exercise adds; 1 well inside the region
    line: Line  # the value deep in the money
    imaged: Line  # the line whose images are in the spectrum
    exponent: Complex[Array, " frequency"]  # `factors.rest` from here to expiry, and the shift
    # Of the nodes: 0, but its derivatives keep them at one spot as the rates move the frame.
    # Nodes that slid past the boundary would put the noise of the grid into rho.
    shift: One

    @classmethod
    def at_expiry(cls, grid: Grid) -> "Layer":
        """The layer at expiry, which has the payoff and no premium."""
        circle, rows = grid.circle, len(grid.variance.nodes) if grid.variance else 1
        line = jnp.stack([circle.sign, -circle.sign])
        value = jnp.tile(jnp.maximum(circle.line(line), 0), (rows, 1))
        spectrum = jnp.zeros((rows, len(circle.z)), circle.z.dtype)
        inside = (value > 0).astype(value.dtype)
        return cls(
            0 * grid.step,
            value,
            spectrum,
            0 * value,
            inside,
            line,
            line,
            spectrum[0],
            0 * grid.step,
        )


def step_back(early: bool, nest: Nest, frame: ForwardFrame, model: Model, layers: Layer) -> Layer:
    """One step towards today, of each circle's layer. The option is American if `early`."""

    def on_circle(
        k: int | Int[Array, ""], layers: Layer, outside: Outside | None
    ) -> tuple[Layer, Sums]:
        layer = jax.tree.map(lambda x: x[k], layers)
        layer, sums = _step(early, nest.grid(k), frame, model, layer, outside)
        return jax.tree.map(lambda old, new: old.at[k].set(new), layers, layer), sums

    if len(nest.starts) == 1:
        return on_circle(0, layers, None)[0]
    return inwards(on_circle, layers, nest.starts, nest.used, layers.value[0])


def _step(
    early: bool,
    grid: Grid,
    frame: ForwardFrame,
    model: Model,
    layer: Layer,
    outside: Outside | None,
) -> tuple[Layer, Sums]:
    """One step on one circle, and what a window within it needs to know."""
    circle, path = grid.circle.moved(layer.shift), frame.path
    left = next_time_left(grid, frame, model, layer.left)
    time = path.expiry - left
    if len(path.times) + len(path.dates):
        layer, later = _cross_event(early, circle, frame, layer)
    else:
        later = frame.payoff(path.expiry - layer.left, frame.level(path.expiry - layer.left))
    level = frame.level(_snapped(frame, left))
    payoff, shift = frame.payoff(time, level), jnp.log(jax.lax.stop_gradient(level) / level)
    line = _higher_line(circle, layer.line, payoff) if early else layer.line

    def earnings(circle: Circle) -> Float[Array, " node"]:
        return jnp.maximum(circle.line(payoff - later), 0) * early

    imaged, expected = (layer.line + line) / 2, layer.exercised * earnings(circle)
    own_source = layer.pending + expected / 2 + circle.images_of(imaged - layer.imaged)
    source = outside.own_share * own_source + outside.source if outside else own_source
    if grid.yearly_exponent is None:
        exponent = factors.rest(model, circle.z, path.expiry) - factors.rest(model, circle.z, time)
    else:
        exponent = grid.yearly_exponent * left
    circle, exponent = grid.circle.moved(shift), exponent + 1j * circle.z.imag * shift
    spectrum = (layer.spectrum + fourier.rfft(source)) * _exp(exponent - layer.exponent)
    whole = exponent[None]
    if grid.variance and (heston := factors.variance_of(model)):
        spectrum = grid.variance.advance(spectrum, left - layer.left)
        constant, per_variance = heston.spans.solve(Pair.of(circle.z), time, path.expiry)
        whole += (per_variance.stored() * grid.variance.nodes + constant.stored()).join()
    values = fourier.irfft(spectrum + grid.payoff * _exp(whole))
    own_values = values - outside.values if outside else values
    held = own_values - circle.images_of(imaged)

    # The cap keeps the ringing of a kink, and rounding, from passing for a reason to exercise.
    earned = earnings(circle)
    overlap = (0.5 - _DAMPING) * layer.exercised * earned
    lift = jnp.clip(circle.line(payoff) - held - overlap, 0, 2 * _DAMPING * earned)
    exercised, pending = ratio(lift, _DAMPING * earned, earned > 1e-20, 0), overlap + lift
    layer = Layer(left, held + pending, spectrum, pending, exercised, line, imaged, exponent, shift)
    return layer, Sums(source, own_source, values, own_values)


def _exp(x: Complexes) -> Complexes:
    return Pair.of(x).exp().join()


def _higher_line(circle: Circle, line: Line, other: Line) -> Line:
    """Of two lines, the higher at the deepest node."""
    return jnp.where(((other - line) * circle.deepest).sum() > 0, other, line)


def _snapped(frame: ForwardFrame, left: One) -> One:
    """The time from today, which is an ex-date exactly if rounding is all that parts them."""
    expiry, times = frame.path.expiry, frame.path.times
    return jnp.vstack([jnp.where(expiry - times == left, times, 0), expiry - left]).max(axis=0)


def _cross_event(
    early: bool, circle: Circle, frame: ForwardFrame, layer: Layer
) -> tuple[Layer, Line]:
    """The layer just before its time, when the spot may drop and the option be exercised.

    With it comes the payoff then.
    """
    path, time = frame.path, _snapped(frame, layer.left)
    is_date = ((path.dates > 0) & (path.expiry - path.dates == layer.left)).any()
    today = (path.times > 0) & (path.expiry - path.times == layer.left)
    after, paid = frame.level(time), jnp.where(today, path.amounts, 0).sum(axis=0)
    kept = 1 if path.fractions is None else jnp.where(today, 1 - path.fractions, 1).prod(axis=0)
    payoff, before = frame.payoff(time, after), frame.payoff(time, (after + paid) / kept)

    def exercise(state: tuple[_Values, Line], payoff: Line, allowed: Mask) -> tuple[_Values, Line]:
        value = stencils.smooth_maximum(state[0], circle.line(payoff)[None])
        better = value, _higher_line(circle, state[1], payoff)
        return jax.tree.map(lambda new, old: jnp.where(allowed, new, old), better, state)

    def cross() -> Layer:
        state = layer.value, layer.line
        if len(path.dates):
            state = exercise(state, payoff, is_date)
        if len(path.times):
            state = _pay_dividend(circle, *state, paid / after)
        if early:
            state = exercise(state, before, circle.sign < 0)
        exercised = layer.exercised * (circle.sign < 0)
        pending = layer.pending + (state[0] - layer.value)
        return layer._replace(pending=pending, exercised=exercised, line=state[1])

    return jax.lax.cond(is_date | today.any(), cross, lambda: layer), before


def _pay_dividend(circle: Circle, value: _Values, line: Line, share: One) -> tuple[_Values, Line]:
    """The value and its line before a cash dividend, which takes X to X + `share` (X - 1)."""
    root, nodes = circle.basis[1], value.shape[-1]
    dropped = jnp.maximum(root**2 + share * (root**2 - 1), 0)
    place = circle.place(jnp.log(jnp.maximum(dropped, 1e-30)))
    inside = stencils.interpolate(value * root, jnp.clip(place, 2, nodes - 3)[None])
    # Interpolating from one side would amplify noise.
    outside = jnp.where(place < 2, line[0] + line[1] * dropped, 0)
    paid = jnp.where((place < 2) | (place > nodes - 3), outside, inside) / root
    survives = (1 + share) * circle.deepest[1] ** 2 > share
    moved = line[1] * survives * jnp.stack([-share, 1 + share])
    return jnp.where(share > 0, paid, value), jnp.stack([line[0] + moved[0], moved[1]])
