import io

import numpy as np
import polars as pl
import pytest

import jaxmellin as jm
from benchmarks.chains import TODAY, smile
from jaxmellin.chains.infer.exercise import prices
from tests.support import assert_close, called, option, with_dividends

BOOK = """\
underlying,type,style,spot,strike,quote_date,expiry,rate,vol
abc,call,european,100,100,2025-01-01,2026-01-01,0.06,0.3
XYZ,put,european,100,100,2025-03-01,2025-09-01,0.06,0.3
NONE,call,european,100,100,2025-01-01,2026-01-01,0.05,0.2
ABC,call,digital,100,100,2025-01-01,2026-01-01,0.06,0.3
"""
DIVIDENDS = """\
Ticker;Ex-Date;Amount
XYZ;01.09.2025;1,5
ABC;02.07.2025;7
XYZ;01.03.2025;9
XYZ;13.04.2025;$2
ABC;02.01.2026;7
"""


@pytest.fixture
def files(tmp_path):
    def write(book=BOOK, dividends=DIVIDENDS):
        (tmp_path / "book.csv").write_text(book)
        (tmp_path / "dividends.csv").write_text(dividends)
        return tmp_path / "book.csv", "--dividends", tmp_path / "dividends.csv"

    return write


def test_each_row_gets_its_underlyings_dividends(run, files):
    priced = run("price", *files()).out
    table = pl.read_csv(io.StringIO(priced))
    nouns = option(jm.European, is_call=[True, False], expiry=[1, 184 / 365], rate=0.06, vol=0.3)
    nouns = with_dividends(nouns, np.array([[182, 0], [43, 184]]) / 365, [[7, 0], [2, 1.5]])
    assert_close(table["price"][:3], [*called(jm.price, *nouns), 10.4505835722], atol=1e-9)
    assert "Digital contracts with cash dividends are priced under" in table["status"][3]
    vols = pl.read_csv(io.StringIO(run("implied-vol", *files(priced)).out))["implied_vol"]
    assert_close(vols[:3], [0.3, 0.3, 0.2], atol=1e-7)


@pytest.mark.parametrize(
    ("book", "dividends", "message"),
    [
        (BOOK, DIVIDENDS + "ABC;soon;1", "--dividends: line 7: ex_date must be a date"),
        (BOOK, DIVIDENDS + "ABC;01.05.2025;-1", "line 7: amount must be money"),
        (BOOK, "Time (days),Amount\n30,2", "must hold years or dates"),
        (BOOK, "ex_date\n2025-01-01", "no column for amount"),
        (BOOK.replace("underlying", "note"), DIVIDENDS, "several underlyings; pass --underlying"),
        (
            "type,style,spot,strike,expiry,rate,vol\nc,e,1,1,1,0,0.2",
            "date,amount\n2025-01-01,1",
            "--date",
        ),
    ],
)
def test_bad_dividends(run, files, book, dividends, message):
    result = run("price", *files(book, dividends))
    assert result.code == 1 and message in result.err


@pytest.mark.slow
def test_an_american_chain_with_cash_dividends():
    grid = np.meshgrid(np.r_[30, 120, 300] / 365, np.arange(85.0, 120, 5), [True, False])
    expiry, strike, is_call = (x.ravel() for x in grid)
    days, paid = np.r_[20, 110, 201, 291], np.full(4, 1.5)  # the weekdays before the ex-dates
    cash = jm.Dividends(*(np.tile(np.pad(x, (0, 4)), (42, 1)) for x in (days / 365, paid)))
    market = jm.Market(100.0, 0.05, 0.0, cash)
    price = prices(jm.American(strike, expiry, is_call), market, smile(strike, expiry), "fast")
    table = {
        "expiry": expiry,
        "strike": strike,
        "type": np.where(is_call, "C", "P"),
        "price": price,
    }
    dividends = {"ex_date": np.datetime64(TODAY) + days + 1, "amount": paid}
    chain = jm.read_chain(table, style="american", spot=100, date=TODAY, dividends=dividends)
    times = chain.curves.expiries
    worth = (paid * np.exp(-0.05 * days / 365) * (days / 365 <= times[:, None])).sum(axis=1)
    assert_close(chain.curves.forwards, (100 - worth) * np.exp(0.05 * times), rtol=2e-4)
    # A Black vol is that of the forward, which is a little above the spot's.
    vols = smile(chain.contract.strike, chain.contract.expiry)
    assert ((vols < chain.vols) & (chain.vols < 1.05 * vols)).all()
