"""What `calibrate` does for a `Surface`: its checks, its fit and its warnings."""

from dataclasses import replace

import jax
import numpy as np

from jaxmellin.calibration.band import Band
from jaxmellin.calibration.quotes import NO_CASH, in_forward_units
from jaxmellin.calibration.result import Calibration
from jaxmellin.calibration.surface import arbitrage
from jaxmellin.calibration.surface.fitting import fit_surface
from jaxmellin.contracts import Vanilla
from jaxmellin.record import Numbers
from jaxmellin.runtime.kernel import is_traced, namespace
from jaxmellin.spelling import setting_name
from jaxmellin.verbs.inputs import Call
from jaxmellin.verbs.warning import is_quiet, warn

_FAR = 0.02  # in vol


def calibrate_surface(
    contract: Vanilla, call: Call, band: Band | None, smoothness: Numbers | None, steps: np.int32
) -> Calibration:
    """The fit to a call's quotes. Without cash dividends, an American vol is the European one."""
    _check(contract, call)
    strength = namespace(smoothness).asarray(1.0 if smoothness is None else smoothness, float)
    if strength.ndim or not (is_traced([strength]) or 0 < strength < np.inf):
        raise ValueError(f"{setting_name('smoothness')} must be a number above 0, not {smoothness}")

    def flat(column: Numbers) -> np.ndarray:
        return np.broadcast_to(np.asarray(column, float), call.shape).ravel()

    quotes = in_forward_units(call)[0]
    found = fit_surface(quotes, flat(contract.expiry), band, strength, steps)
    residuals, weights = (x.reshape(call.shape) for x in (found.residuals, quotes.weight))
    if not (is_traced([residuals]) or is_quiet.get()):
        expiry, strike = map(flat, (contract.expiry, contract.strike))
        sides = Band._make(map(flat, band) if band else [quotes.vol] * 3)
        cases = arbitrage.findings(
            expiry, strike, np.asarray(quotes.log_strike), sides, flat(residuals)
        )
        if text := arbitrage.summary(cases) or _of_misses(expiry, strike, sides, flat(residuals)):
            warn(text)
    inside = band.share_inside(residuals) if band else None
    return jax.device_put(replace(found, residuals=residuals, weights=weights, inside=inside))


def _of_misses(
    expiry: np.ndarray, strike: np.ndarray, band: Band, errors: np.ndarray
) -> str | None:
    """What to say if the surface is far outside some quotes, which is rare without arbitrage."""
    vols = np.asarray(band.mid) + errors
    misses = np.nan_to_num(np.maximum(band.bid - vols, vols - band.ask))
    if not (count := int((misses > _FAR).sum())):
        return None
    worst = misses.argmax()
    return (
        f"the surface is over {100 * _FAR:g} vol points from {count:,} of the quotes, and misses "
        f"the strike {strike[worst]:g} at {expiry[worst]:.4g} years by {100 * misses[worst]:.3g}"
    )


def _check(contract: Vanilla, call: Call) -> None:
    if call.dtype is not np.float64:
        raise ValueError(
            "a Surface is fitted in float64, since float32 is too coarse for its Newton steps; "
            'call jax.config.update("jax_enable_x64", True), and give float64 arrays'
        )
    if call.market.get("cash"):
        raise TypeError(NO_CASH)
    if is_traced(jax.tree.leaves(contract.expiry)):
        raise TypeError(
            "the expiries decide a Surface's shape, so they cannot be traced; under jit or vmap, "
            "take them from a NumPy array outside the function"
        )
