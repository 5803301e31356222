"""What a model may tell the Mellin engine and the fit, to save them work. None is required."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jax import Array

from jaxmellin.numerics.shapes import Reals

Start = dict[str, Array | float]  # a value for some fields; the others start at `typical`
Ends = dict[str, Array]  # a bound for each field
Interval = tuple[Array | float, Array | float]


class ContourHints(NamedTuple):
    """For `engines/mellin`. Each function takes the model first, and the expiry last.

    Attributes:
        single_scale: Whether the transform decays on one scale. A mixture, such as rare jumps, can
            hide a small part that converges slowly, so by default the checks are stricter.
        quick_strip: `Model.strip` to three digits, which is enough to place a contour.
        asymptote: Roughly the variance of ln S, and the k₀ of M(z) ~ exp(z k₀) far from the real
            axis. A contour leans right for log strikes above k₀, and left for those below.
        ripple: How far Re `log_moment(z)` may lie below its envelope, if the transform can revive.
        inner: The model from whose transform this one's is made, if there is one.
    """

    single_scale: bool = False
    quick_strip: Callable[..., Interval] | None = None
    asymptote: Callable[..., tuple[Reals, Reals]] | None = None
    ripple: Callable[..., Reals] | None = None
    inner: Callable[..., Any] | None = None


class VolSummary(NamedTuple):
    """The quotes' vols near the money at their shortest and longest expiry, and the skew's sign."""

    short: Array
    long: Array
    skew: Array

    @property
    def level(self) -> Array:
        """One vol for the whole surface."""
        return 0.5 * (self.short + self.long)


class FitHints(NamedTuple):
    """For `calibration`.

    Attributes:
        starts: A few starting points, from a summary of the quotes.
        interval: Where a fit may put a field, given its name and every field's lower and upper
            bound, so that the model stays valid as a whole. Earlier fields are points by then.
        variance_powers: To scale the variance by a factor, multiply each of these fields by the
            factor to this power. A sum's parts share the variance out so.
        speed: The field by which two such parts of a sum are put in order. By default, the first.
    """

    starts: Callable[[VolSummary], list[Start]] = lambda vols: [{"vol": vols.level}]
    interval: Callable[[str, Ends, Ends], Interval] = lambda *_: (-math.inf, math.inf)
    variance_powers: Mapping[str, float] = {"vol": 0.5}
    speed: str | None = None
