"""Take the value of early exercise out of American quotes."""

from typing import NamedTuple

import numpy as np

from jaxmellin.calibration.curves import Curves
from jaxmellin.contracts import American, European, Vanilla
from jaxmellin.engines.settings import Accuracy
from jaxmellin.files.markets.dividends import Cash
from jaxmellin.market import AnyMarket, Futures, Market
from jaxmellin.models.black_scholes import BlackScholes
from jaxmellin.record import Numbers
from jaxmellin.verbs.implied_vol import implied_vol
from jaxmellin.verbs.price import price
from jaxmellin.verbs.warning import quietly


class OptionTerms(NamedTuple):
    """Columns of options."""

    strike: np.ndarray
    expiry: np.ndarray
    is_call: np.ndarray


class Carry(NamedTuple):
    """Curves, and the cash dividends that are part of their forwards."""

    curves: Curves
    cash: Cash
    on_futures: bool  # if so, each expiry has its own, which is its forward

    def market(self, expiry: np.ndarray) -> AnyMarket:
        """The market with those dividends, and the yield that leaves the forwards as they are."""
        spot, rate, dividend_yield, _ = vars(self.curves.market(expiry)).values()
        if self.on_futures:
            return Futures(spot * np.exp((rate - dividend_yield) * expiry), rate)
        if not len(self.cash.times):
            return Market(spot, rate, dividend_yield)
        carry = self.cash.carry(spot, expiry, rate - dividend_yield)
        return Market(spot, rate, rate - carry, self.cash.as_dividends())

    def with_fractions(self, expiry: np.ndarray) -> AnyMarket:
        """A market of these forwards with only proportional dividends, so strikes share work."""
        flat = self.curves.market(expiry)
        if self.on_futures or not len(self.cash.times):
            return self.market(expiry)
        times, amounts, fractions = self.cash
        paid = Cash(times, 0 * amounts, np.minimum(fractions + amounts / flat.spot, 0.5))
        rest = flat.dividend_yield + np.log(paid.share_left(expiry)) / expiry
        return Market(flat.spot, flat.rate, rest, paid.as_dividends())


@quietly()
def prices(contract: Vanilla, market: AnyMarket, vol: Numbers, accuracy: Accuracy) -> np.ndarray:
    """Black-Scholes prices. The chain has its own account of the rows that are NaN."""
    return np.asarray(price(contract, market, BlackScholes(vol), accuracy=accuracy))


@quietly()
def implied_vols(
    contract: Vanilla, market: AnyMarket, quote: Numbers, accuracy: Accuracy
) -> tuple[np.ndarray, np.ndarray]:
    """Black-Scholes implied vols and their statuses, without a warning for those that are NaN."""
    vol, status = implied_vol(contract, market, quote, accuracy=accuracy)
    return np.asarray(vol), np.asarray(status)


def as_european(
    options: OptionTerms, quote: np.ndarray, carry: Carry
) -> tuple[np.ndarray, np.ndarray]:
    """Each quote's American vol, and the European price at that vol; NaN where it has none."""
    market = carry.market(options.expiry)
    vol = implied_vols(American(*options), market, quote, "fast")[0]
    return vol, prices(European(*options), market, vol, "fast")


def premiums(
    strike: np.ndarray, expiry: np.ndarray, call: np.ndarray, put: np.ndarray, carry: Carry
) -> np.ndarray:
    """The early-exercise premiums `[side, pair]` of calls and puts, at the cheaper one's vol."""
    market = carry.market(expiry)
    cheaper = American(strike, expiry, call < put)
    vol = implied_vols(cheaper, market, np.minimum(call, put), "fast")[0]
    sides = strike, expiry, np.array([[True], [False]])
    american, european = (prices(k(*sides), market, vol, "fast") for k in (American, European))
    return american - european
