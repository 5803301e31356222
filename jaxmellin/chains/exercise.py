"""Take the value of early exercise out of American quotes."""

from typing import NamedTuple

import numpy as np

from jaxmellin.batch.chunks import implied_vols, prices
from jaxmellin.calibration.curves import Curves
from jaxmellin.contracts import American, European
from jaxmellin.files.dividends import Cash
from jaxmellin.market import Market


class Options(NamedTuple):
    """Columns of options."""

    strike: np.ndarray
    expiry: np.ndarray
    is_call: np.ndarray


class Carry(NamedTuple):
    """Curves, and the cash dividends that are part of their forwards."""

    curves: Curves
    cash: Cash

    def market(self, expiry: np.ndarray) -> Market:
        """The market with those dividends, and the yield that leaves the forwards as they are."""
        spot, rate, dividend_yield, _ = vars(self.curves.market(expiry)).values()
        if not len(self.cash.times):
            return Market(spot, rate, dividend_yield)
        total = rate - dividend_yield
        carry, time = total, np.where(expiry > 0, expiry, 1)
        for _ in range(8):
            left = 1 - self.cash.worth(expiry, carry) / spot
            carry = total - np.log(np.maximum(left, 1e-3)) / time
        return Market(spot, rate, rate - carry, self.cash.by_row(len(expiry)))


def as_european(options: Options, price: np.ndarray, carry: Carry) -> np.ndarray:
    """The European price at each quote's American vol; NaN where it has none."""
    market = carry.market(options.expiry)
    vol = implied_vols(American(*options), market, price, "fast").vol
    return prices(European(*options), market, vol, "fast")


def premiums(
    strike: np.ndarray, expiry: np.ndarray, call: np.ndarray, put: np.ndarray, carry: Carry
) -> np.ndarray:
    """The early-exercise premiums `[side, pair]` of calls and puts, at the cheaper one's vol."""
    market = carry.market(expiry)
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
