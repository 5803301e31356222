"""Option contracts. Fields broadcast against each other and against the market and the model."""

import math
from dataclasses import replace

from jaxmellin.kinds import Dates, Flag, Number, Time
from jaxmellin.record import Field, Flags, Numbers, Record, declare
from jaxmellin.status import Status

STRIKE = Number(Status.INVALID_STRIKE, low=0, unit="money", shares_work=True)
IS_CALL = Flag("type", ("call", "put"))
_EXERCISE_DATES = Dates(Status.INVALID_EXERCISE_TIMES, "dates of exercise", "exercise_dates")
_WATCH_DATES = Dates(Status.INVALID_TIMES, "dates of watching", "barrier_dates", "watched always")
_FIXING_DATES = Dates(Status.INVALID_TIMES, "fixings", "fixing_dates")
_LOWER = Number(Status.INVALID_LEVELS, low=0, typical=0, unit="money", absent=0)
_UPPER = Number(Status.INVALID_LEVELS, low=0, typical=math.inf, unit="money", absent=math.inf)
_REBATE = Number(Status.INVALID_REBATE, low=0, unit="money", shares_work=True)
_PAST_COUNT = Number(Status.INVALID_FIXINGS, low=0, shares_work=True, is_history=True)
_PAST_MEAN = Number(Status.INVALID_FIXINGS, low=0, unit="money", shares_work=True, is_history=True)
_START_SPOT = replace(_PAST_MEAN, status=Status.INVALID_START, absent=math.nan)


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


class Barrier(Option):
    """A European option that ends, or begins, when the spot is at or beyond either level.

    Args:
        strike: In the spot's money.
        expiry: Years from today.
        is_call: True for a call and False for a put. It may be an array of booleans.
        lower: The lower level, or 0 for none.
        upper: The upper level, or infinity for none.
        knocks_in: True if reaching a level begins the option, and False if that ends it.
        rebate: A knock-out pays it when it is hit, and a knock-in at expiry if it never was.
        times: None to watch the levels always, or the times at which to, on the last axis. Those
            outside (0, expiry] don't count, so zeros pad a list. Expiry counts only if listed.
        knocked: Whether a level has been reached already, and any rebate paid.

    >>> import jaxmellin as jm
    >>> market, model = jm.Market(100.0, rate=0.08, dividend_yield=0.04), jm.BlackScholes(0.25)
    >>> option = jm.Barrier(strike=100.0, expiry=0.5, is_call=True, lower=95.0, rebate=3.0)
    >>> print(f"{jm.price(option, market, model):.4f}")
    6.7924
    """

    lower: Field[Numbers] = declare(_LOWER, default=0.0)
    upper: Field[Numbers] = declare(_UPPER, default=math.inf)
    knocks_in: Field[Flags] = declare(Flag(), default=False)
    rebate: Field[Numbers] = declare(_REBATE, default=0.0)
    times: Field[Numbers | None] = declare(_WATCH_DATES, default=None)
    knocked: Field[Flags] = declare(Flag(is_history=True), default=False)


class Asian(Option):
    """A call or put, paid at expiry, on the arithmetic mean of the spot at its fixings.

    Args:
        strike: In the spot's money.
        expiry: Years from today.
        is_call: True for a call and False for a put. It may be an array of booleans.
        times: The fixings to come, in years, on the last axis: up to 2,048, in any order. Those
            outside (0, expiry] don't count, so zeros pad a list.
        past_count: How many fixings have been made already.
        past_mean: Their mean.

    >>> import jaxmellin as jm
    >>> market, model = jm.Market(spot=100.0, rate=0.0367), jm.BlackScholes(vol=0.17801)
    >>> months = [k / 12 for k in range(1, 13)]
    >>> option = jm.Asian(100.0, 1.0, True, times=months, past_count=1, past_mean=100.0)
    >>> print(f"{jm.price(option, market, model):.4f}")
    4.8820
    """

    times: Field[Numbers] = declare(_FIXING_DATES)
    past_count: Field[Numbers] = declare(_PAST_COUNT, default=0.0)
    past_mean: Field[Numbers] = declare(_PAST_MEAN, default=0.0)


class ForwardStart(Contract):
    """A European option whose strike is set at `start`, to `moneyness` times the spot then.

    Args:
        moneyness: The strike over the spot at `start`.
        expiry: Years from today.
        is_call: True for a call and False for a put. It may be an array of booleans.
        start: Years from today. It is negative once it is past.
        start_spot: The spot at `start`, once that is past. In an array, NaN stands for None.

    >>> import jaxmellin as jm
    >>> market, model = jm.Market(spot=100.0, rate=0.05), jm.BlackScholes(vol=0.2)
    >>> option = jm.ForwardStart(moneyness=1.0, expiry=1.5, is_call=True, start=0.5)
    >>> print(f"{jm.price(option, market, model):.4f}")
    10.4506
    """

    moneyness: Field[Numbers] = declare(Number(Status.INVALID_MONEYNESS, low=0, shares_work=True))
    expiry: Field[Numbers] = declare(Time(Status.INVALID_EXPIRY, low=0))
    is_call: Field[Flags] = declare(IS_CALL)
    start: Field[Numbers] = declare(Time(Status.INVALID_START, typical=0))
    start_spot: Field[Numbers | None] = declare(_START_SPOT, default=None)


Vanilla = European | American | Bermudan
EuropeanStyle = European | Digital | Power
CallOrPut = Option | Perpetual
