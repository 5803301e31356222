"""Starting points read off the quotes, and a sample of the quotes on which to try them."""

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxmellin.calibration.objective import VolQuotes
from jaxmellin.models.base import Model, dynamics_of
from jaxmellin.models.hints import Start, VolSummary
from jaxmellin.models.sum import Part, parts_of
from jaxmellin.numerics.shapes import Rows
from jaxmellin.record import domains
from jaxmellin.runtime.blocks import RowTable
from jaxmellin.runtime.kernel import namespace

_BLENDS = 4
_TRACE = 1e-9  # of a part's variance, which leaves the fit to another part
# Of a fast and a slow variance: kappa, and xi over the vol.
_SPEEDS = ((12, 10), (1, 2.5))
_EXPIRIES, _SAMPLE = 12, 256


def choose(
    model: type[Model], surface: VolQuotes, robust: bool
) -> tuple[Float[Array, "start parameter"], np.ndarray]:
    """A few starts, and a mask of those in which one part of a sum does all the work.

    A parameter that the quotes don't suggest takes its `typical` value. A `robust` choice
    does not heed vols that are far from the median.
    """
    if robust and len(surface.vol):
        xp, used = namespace(surface), surface.weight > 0
        usual = xp.sort(xp.where(used, surface.vol, np.inf))[used.sum() // 2]
        is_odd = (surface.vol > 2 * usual) | (surface.vol < usual / 2)
        surface = surface._replace(weight=xp.where(is_odd, 0, surface.weight))
    vols, parts = _summary(surface), parts_of(model)
    starts, alone = model._fit.starts(vols), []
    if len(parts) > 1:
        starts, alone = _blends(parts, vols), _solos(parts, vols)
    known = domains(model).items()
    rows = [[start.get(name, d.typical) for name, d in known] for start in starts + alone]
    values = namespace(surface).asarray(rows, surface.vol.dtype)
    return values, np.arange(len(rows)) >= len(starts)


def _blends(parts: tuple[Part, ...], vols: VolSummary) -> list[Start]:
    """Starts in which a sum's parts share the variance, and take turns at their own starts."""
    factors = [part for part in parts if dynamics_of(part.model).variances]
    blends = []
    for turn in range(_BLENDS):
        blend: Start = {}
        for place, part in enumerate(parts):
            own = part.model._fit.starts(vols)
            start = own[(turn + place) % len(own)]
            if part in factors and len(factors) > 1:
                kappa, xi = _SPEEDS[min(factors.index(part), 1)]
                names = dynamics_of(part.model).variances[0]
                start = start | {names.kappa: kappa / (1 + turn // 2), names.xi: xi * vols.level}
            share = 1 / len(parts)
            if 0 < len(factors) < len(parts):  # which then carry most of it
                share = 0.8 / len(factors) if part in factors else 0.2
            blend |= _scaled(part, start, share)
        blends.append(blend)
    return blends


def _solos(parts: tuple[Part, ...], vols: VolSummary) -> list[Start]:
    """Each part's own starts with the others silent, so that a sum fits no worse than a part."""
    traces = [_scaled(part, part.model._fit.starts(vols)[0], _TRACE) for part in parts]
    silent = {name: x for trace in traces for name, x in trace.items()}
    distinct = {part.model: part for part in reversed(parts)}.values()
    return [silent | _scaled(p, start, 1) for p in distinct for start in p.model._fit.starts(vols)]


def _scaled(part: Part, start: Start, share: float) -> Start:
    """Every field of a part, for a share of the start's variance."""
    return {
        part.prefix + name: start.get(name, domain.typical)
        * share ** part.model._fit.variance_powers.get(name, 0)
        for name, domain in domains(part.model).items()
    }


def _summary(surface: VolQuotes) -> VolSummary:
    """The short and the long at-the-money vol, and the sign of the skew."""
    (k, expiry, _, weight, vol), xp = surface, namespace(surface)
    deviations = xp.clip(k / (vol * xp.sqrt(expiry)), -8, 8)
    nearness = xp.where(weight > 0, -2 * deviations**2, -np.inf)

    def mean(scores: Rows) -> Float[Array, ""]:
        shares = xp.exp(scores - scores.max(initial=-np.inf))
        return (shares * vol).sum() / shares.sum()

    short, long, middle = (mean(nearness + power * xp.log(expiry)) for power in (-3, 3, 0))
    skew = (weight * (deviations - (weight * deviations).sum()) * (vol - middle)).sum()
    return VolSummary(short, long, xp.where(skew > 0, 1, -xp.ones_like(skew)))


def sample(surface: VolQuotes) -> RowTable:
    """A table of a few expiries' quotes that stands for them all, or all if they are few.

    Quotes are drawn evenly by the root of their weight, so that the wings keep a say.
    """
    xp, size = namespace(surface), len(surface.weight)
    if size <= _SAMPLE:
        return xp.stack(surface)
    order = xp.lexsort((surface.log_strike, surface.expiry, surface.weight == 0))
    ordered = VolQuotes(*(x[order] for x in surface))

    def drawn(shares: Rows, count: int) -> Int[Array, " count"]:
        total = xp.cumsum(shares)
        marks = np.linspace(1e-3, 1 - 1e-3, count, dtype=shares.dtype) * total[-1]
        return xp.minimum(xp.searchsorted(total, marks), size - 1)

    root = xp.sqrt(ordered.weight)
    chosen = ordered.expiry[drawn(root, _EXPIRIES)]
    kept = (ordered.expiry[:, None] == chosen[None]).any(axis=1)
    # Scattered quotes, such as trades, have no expiry worth keeping whole.
    kept |= (kept & (root > 0)).sum() < _SAMPLE // 2
    rows = drawn(xp.where(kept, root, 0), _SAMPLE)
    few = VolQuotes(*(x[rows] for x in ordered))
    return xp.stack(few._replace(weight=root[rows] / xp.maximum(root[rows].sum(), 1e-30)))
