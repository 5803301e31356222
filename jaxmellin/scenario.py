"""A move of the market, as a value."""

from jaxmellin.kinds import Number
from jaxmellin.record import Field, Numbers, Record, declare


class Scenario(Record):
    """A move of the market, for `pnl` and `risk`.

    The fields broadcast with each other, and not with the rows of a book.

    Args:
        spot: The relative move of every spot: -0.1 is a fall of a tenth.
        vol: Added to the vol as vega defines it: 0.05 is five points. A vol stops at 0. Under
            Heston it moves √v0 alone, so long expiries feel less of it.
        rate: A parallel shift of the rate.
        days: The calendar days that pass.

    >>> import jaxmellin as jm
    >>> ladder = jm.Scenario(spot=[[-0.1], [0.0], [0.1]], vol=[-0.05, 0.05])
    >>> call = jm.European(strike=100.0, expiry=1.0, is_call=True)
    >>> jm.pnl(call, jm.Market(100.0, 0.05), jm.BlackScholes(0.2), ladder).shape
    (3, 2)
    """

    spot: Field[Numbers] = declare(Number(low=-1, typical=0.0, shares_work=True), default=0.0)
    vol: Field[Numbers] = declare(Number(typical=0.0, unit="vol"), default=0.0)
    rate: Field[Numbers] = declare(Number(typical=0.0, unit="rate"), default=0.0)
    days: Field[Numbers] = declare(Number(low=0, typical=0.0), default=0.0)
