"""Small books for the tests of `risk`, and their values by QuantLib."""

import contextlib
import datetime
import warnings

import polars as pl
import QuantLib as ql

import jaxmellin as jm
from tests.support import ROOT

SAMPLES = ROOT / "tests" / "positions" / "samples"
EXAMPLES = ROOT / "examples"
TODAY = datetime.date(2025, 3, 14)
MARKET = {"date": TODAY, "rate": 0.04}
FLAGS = "--date", TODAY, "--rate", "4%"
DOWN = jm.Scenario(spot=-0.1, vol=0.05, days=7)


def assessed(positions, **keywords):
    """What `risk` finds, then its notes and its warnings, each as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = jm.risk(positions, **MARKET | keywords)
    said = (
        "\n".join(str(x.message) for x in caught if x.category is kind)
        for kind in (UserWarning, RuntimeWarning)
    )
    return found, *said


def symbol(days, kind, strike, root="ACME"):
    return f"{root}{TODAY + datetime.timedelta(days):%y%m%d}{kind}{round(1000 * strike):08d}"


def book(*rows, names=("symbol", "quantity", "mark")):
    return pl.DataFrame(rows, names, orient="row", infer_schema_length=None)


@contextlib.contextmanager
def quantlib_today():
    """QuantLib's date is global, and the other tests have another."""
    settings = ql.Settings.instance()
    before, settings.evaluationDate = settings.evaluationDate, ql.Date.from_date(TODAY)
    try:
        yield
    finally:
        settings.evaluationDate = before


@quantlib_today()
def by_quantlib(days, kind, strike, *, spot=100.0, vol=0.3, rate=0.04, paid=None):
    """An American option's price. `paid` maps days to cash, and a `rate` may map them to rates."""
    today, count = ql.Date.from_date(TODAY), ql.Actual365Fixed()
    if isinstance(rate, dict):
        logs = [0.0, *(-r * day / 365 for day, r in rate.items())]
        factors = pl.Series(logs).exp().to_list()
        rates = ql.DiscountCurve([today + day for day in (0, *rate)], factors, count)
    else:
        rates = ql.FlatForward(today, rate, count)
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(rates),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count)),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "C" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
    if paid or isinstance(rate, dict):
        cash = ql.DividendVector([today + day for day in paid or ()], [*(paid or {}).values()])
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, cash, 1000, 600))
    else:
        scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
        option.setPricingEngine(ql.QdFpAmericanEngine(process, scheme))
    return option.NPV()
