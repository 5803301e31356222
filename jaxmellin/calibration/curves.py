"""Forwards and discount factors by expiry."""

from dataclasses import dataclass

import numpy as np

from jaxmellin.market import Curve, Market
from jaxmellin.record import Numbers
from jaxmellin.runtime.kernel import namespace


@dataclass(frozen=True, eq=False)
class Curves:
    """A spot, and a forward and a discount factor at each of some rising, positive expiries.

    Their logs are linear between those. Beyond either end, the rate and the yield stay constant.
    """

    spot: float
    expiries: np.ndarray
    forwards: np.ndarray
    discounts: np.ndarray

    def market(self, expiry: Numbers | None = None) -> Market:
        """The market with these forwards and discount factors: flat for each `expiry`, or whole."""
        if expiry is None:
            # One more pillar keeps the averages constant beyond the end, as they are by expiry.
            times = np.append(self.expiries, 2 * self.expiries[-1])
            flat = self.market(times)
            return Market(self.spot, Curve(times, flat.rate), Curve(times, flat.dividend_yield))
        numpy = namespace(expiry)
        time = numpy.clip(numpy.asarray(expiry, float), self.expiries[0], self.expiries[-1])
        rate, carry = (
            numpy.interp(time, self.expiries, np.log(growth)) / time
            for growth in (1 / self.discounts, self.forwards / self.spot)
        )
        return Market(self.spot, rate, rate - carry)
