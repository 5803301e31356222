"""Option contracts. Fields broadcast against each other and against the market and the model."""

from jaxmellin.kinds import Dates, Flag, Number, Time
from jaxmellin.record import Field, Flags, Numbers, Record, declare
from jaxmellin.status import Status

STRIKE = Number(Status.INVALID_STRIKE, low=0, unit="money", shares_work=True)
IS_CALL = Flag("type", ("call", "put"))
_EXERCISE_DATES = Dates(Status.INVALID_EXERCISE_TIMES, "dates of exercise", "exercise_dates")


class Contract(Record):
    """The base of all contracts. A row of `engines/table.py` says which engine prices each."""


class Option(Contract):
    """The base of the calls and puts that have a strike and an expiry."""

    strike: Field[Numbers] = declare(STRIKE)
    expiry: Field[Numbers] = declare(Time(Status.INVALID_EXPIRY, low=0))
    is_call: Field[Flags] = declare(IS_CALL)


class European(Option):
    """A call or put that pays max(±(spot - strike), 0) at expiry (Black and Scholes 1973).

    Args:
        strike: In the spot's money.
        expiry: Years from today.
        is_call: True for a call and False for a put. It may be an array of booleans.

    >>> import jaxmellin as jm
    >>> market, model = jm.Market(spot=100.0, rate=0.05), jm.BlackScholes(vol=0.2)
    >>> option = jm.European(strike=100.0, expiry=1.0, is_call=True)
    >>> print(f"{jm.price(option, market, model):.4f}")
    10.4506
    """


class American(Option):
    """A call or put that can be exercised at any time up to expiry (Frontczak 2010, chapter 5).

    Args:
        strike: In the spot's money.
        expiry: Years from today.
        is_call: True for a call and False for a put. It may be an array of booleans.

    >>> import jaxmellin as jm
    >>> market, model = jm.Market(spot=100.0, rate=0.05), jm.BlackScholes(vol=0.2)
    >>> option = jm.American(strike=100.0, expiry=1.0, is_call=False)
    >>> print(f"{jm.price(option, market, model):.4f}")
    6.0904
    """


class Bermudan(Option):
    """A call or put that can be exercised on listed dates, and at expiry.

    Args:
        strike: In the spot's money.
        expiry: Years from today.
        is_call: True for a call and False for a put. It may be an array of booleans.
        times: The dates of exercise in years, on the last axis: up to 2,048, in any order. Those
            outside (0, expiry] don't count, so zeros pad a list.

    >>> import jaxmellin as jm
    >>> market, model = jm.Market(spot=100.0, rate=0.05), jm.BlackScholes(vol=0.2)
    >>> option = jm.Bermudan(strike=100.0, expiry=1.0, is_call=False, times=[0.25, 0.5, 0.75])
    >>> print(f"{jm.price(option, market, model):.4f}")
    5.9566
    """

    times: Field[Numbers] = declare(_EXERCISE_DATES)


class Perpetual(Contract):
    """An American call or put that never expires (Frontczak 2010, 5.73 and 5.110).

    Args:
        strike: In the spot's money.
        is_call: True for a call and False for a put. It may be an array of booleans.

    >>> import jaxmellin as jm
    >>> market, model = jm.Market(spot=100.0, rate=0.05), jm.BlackScholes(vol=0.2)
    >>> option = jm.Perpetual(strike=100.0, is_call=False)
    >>> print(f"{jm.price(option, market, model):.4f}")
    12.3200
    """

    strike: Field[Numbers] = declare(STRIKE)
    is_call: Field[Flags] = declare(IS_CALL)


class Digital(Option):
    """Pays 1 at expiry if the spot is above the strike (a call) or below it (a put).

    Args:
        strike: In the spot's money.
        expiry: Years from today.
        is_call: True for a call and False for a put. It may be an array of booleans.

    >>> import jaxmellin as jm
    >>> market, model = jm.Market(spot=100.0, rate=0.05), jm.BlackScholes(vol=0.2)
    >>> option = jm.Digital(strike=100.0, expiry=1.0, is_call=True)
    >>> print(f"{jm.price(option, market, model):.4f}")
    0.5323
    """


class Power(Option):
    """Pays max(±(spot ** power - strike), 0) at expiry (Frontczak 2010, 5.22).

    Args:
        strike: In the spot's money to that power.
        expiry: Years from today.
        is_call: True for a call and False for a put. It may be an array of booleans.
        power: Any real number.

    >>> import jaxmellin as jm
    >>> market, model = jm.Market(spot=100.0, rate=0.05), jm.BlackScholes(vol=0.2)
    >>> option = jm.Power(strike=10.0, expiry=1.0, is_call=True, power=0.5)
    >>> print(f"{jm.price(option, market, model):.4f}")
    0.4869
    """

    power: Field[Numbers] = declare(Number(Status.INVALID_POWER))


Vanilla = European | American | Bermudan
EuropeanStyle = European | Digital | Power
CallOrPut = Option | Perpetual
