"""From vols and their band to a `Surface`, its residuals and its status."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmellin.calibration.band import Band
from jaxmellin.calibration.objective import VolQuotes, total_vol
from jaxmellin.calibration.result import Calibration
from jaxmellin.calibration.surface import interior_point
from jaxmellin.calibration.surface.blocks import QuoteBlocks, arrange
from jaxmellin.calibration.surface.components import Components
from jaxmellin.calibration.surface.nodes import place_nodes
from jaxmellin.calibration.surface.programme import build
from jaxmellin.models.surface import Surface
from jaxmellin.numerics.shapes import Index, Rows, Scalar
from jaxmellin.runtime.direct import run_whole
from jaxmellin.runtime.kernel import namespace
from jaxmellin.status import Status

_NO_BID = 1e-4  # a vol at which an option out of the money is worth next to nothing
_LEAST_WEIGHT = 1e-4  # of the mean; a smaller cost would be lost in the solver's tolerance


def fit_surface(
    quotes: VolQuotes,
    expiry: np.ndarray,
    band: Band | None,
    smoothness: Scalar,
    max_steps: np.int32,
) -> Calibration:
    """The surface for some flat quotes. Their `expiry` is known, even where they are traced."""
    xp = namespace(quotes, band, smoothness)
    used = quotes.weight > 0
    candidates = used if isinstance(used, np.ndarray) else np.isfinite(expiry) & (expiry > 0)
    if not candidates.any():  # one row stands in, to give the result its shapes
        quotes = VolQuotes(
            *(xp.append(x, y) for x, y in zip(quotes, (0, 1, 0.2, 0, 0.2), strict=True))
        )
        expiry, candidates, band = np.append(expiry, 1), np.append(candidates, True), None
    expiries, owner, rows = arrange(expiry, candidates)
    weight = xp.maximum(quotes.weight * used.sum().astype(expiries.dtype), _LEAST_WEIGHT)
    columns = quotes.log_strike, *_sides(quotes, band), xp.where(quotes.weight > 0, weight, 0)
    padding = 0.0, 0.2, 0.2, 0.2, 0.0
    table = (xp.where(rows >= 0, x[rows], y) for x, y in zip(columns, padding, strict=True))
    blocks = QuoteBlocks._make([expiries, owner, *table])
    *tables, by_place, steps, converged = run_whole(_fit, blocks, smoothness, max_steps)

    places = np.zeros(len(expiry), int)
    places[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
    residuals = xp.where(used, by_place.ravel()[places[: len(used)]], np.nan)
    square = (quotes.weight[: len(used)] * xp.where(used, residuals, 0) ** 2).sum()
    status = xp.where(converged, np.int32(Status.OK), np.int32(Status.NOT_CONVERGED))
    return Calibration(
        model=Surface(expiries, *(xp.where(used.any(), x, np.nan) for x in tables)),
        rmse=xp.where(used.any(), xp.sqrt(square), np.nan),
        residuals=residuals,
        steps=steps,
        status=xp.where(used.any(), status, np.int32(Status.NO_QUOTES)),
        standard_errors=Surface(None, None, None, None),  # type: ignore[arg-type]
        feller=None,
        weights=quotes.weight[: len(used)],
    )


def _sides(quotes: VolQuotes, band: Band | None) -> tuple[Rows, Rows, Rows]:
    """The bids, mids and asks. A missing ask mirrors its bid, and with neither the mid is both."""
    mid, xp = quotes.vol, namespace(quotes, band)
    if band is None:
        return mid, mid, mid
    bid, ask = band.bid.ravel(), band.ask.ravel()
    has_ask = (quotes.weight > 0) & (ask < np.inf)
    bid = xp.where((quotes.weight > 0) & (has_ask | (bid > 0)), xp.maximum(bid, _NO_BID), mid)
    ask = xp.where(has_ask, ask, 2 * mid - bid)
    return bid, mid, xp.maximum(ask, bid)


def _fit(quotes: QuoteBlocks, smoothness: Scalar, max_steps: Index) -> list[Array]:
    """The compiled part: the surface's tables, each error in vol, the steps, and convergence."""
    nodes = place_nodes(quotes)
    components = Components.of(nodes, quotes)
    programme = build(components, quotes, smoothness)
    start = jax.lax.stop_gradient(nodes).diffused()
    solution = interior_point.solve(programme, start, max_steps)
    weights = jnp.maximum(programme.slacks(solution.point).weights, 0)

    k, (by_node, wide) = quotes.log_strike, components.prices(quotes)
    prices = jnp.vecmat(weights[quotes.owner], by_node) + wide
    spread = total_vol(abs(k).ravel(), (prices * jnp.exp(-jnp.minimum(k, 0))).ravel())
    vols = spread.reshape(k.shape) / jnp.sqrt(quotes.expiries[quotes.owner])[:, None]
    return [*components.tables(weights), vols - quotes.mid, solution.steps, solution.converged]
