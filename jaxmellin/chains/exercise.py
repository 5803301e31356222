"""Take the value of early exercise out of American quotes."""

from typing import NamedTuple

import numpy as np

from jaxmellin.batch.chunks import implied_vols, prices
from jaxmellin.calibration.curves import Curves
from jaxmellin.contracts import American, European
from jaxmellin.market import Market


class Options(NamedTuple):
    """Columns of options."""

    strike: np.ndarray
    expiry: np.ndarray
    is_call: np.ndarray


def american_market(curves: Curves, expiry: np.ndarray) -> Market:
    """The market in which early exercise is valued."""
    return curves.market(expiry)


def as_european(options: Options, price: np.ndarray, curves: Curves) -> np.ndarray:
    """The European price at each quote's American vol; NaN where it has none."""
    market = american_market(curves, options.expiry)
    vol = implied_vols(American(*options), market, price, "fast").vol
    return prices(European(*options), market, vol, "fast")


def premiums(
    strike: np.ndarray, expiry: np.ndarray, call: np.ndarray, put: np.ndarray, curves: Curves
) -> np.ndarray:
    """The early-exercise premiums `[side, pair]` of calls and puts, at the cheaper one's vol."""
    market = american_market(curves, expiry)
    cheaper = American(strike, expiry, call < put)
    vol = implied_vols(cheaper, market, np.minimum(call, put), "fast").vol
    sides = [(strike, expiry, np.bool_(is_call)) for is_call in (True, False)]
    return np.array(
        [
            prices(American(*side), market, vol, "fast")
            - prices(European(*side), market, vol, "fast")
            for side in sides
        ]
    )
