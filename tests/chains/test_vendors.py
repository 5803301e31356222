"""The same made-up quotes as each vendor would deliver them, and some real downloads."""

import csv
import io
from datetime import date, timedelta

import numpy as np
import openpyxl
import polars as pl
import pytest

import jaxmellin as jm
from benchmarks.chains import TODAY, cboe_text, quotes, smile, symbol
from tests.support import assert_close, vendor_file

DAYS, STRIKES = [29, 92], np.arange(80.0, 125, 5)


@pytest.fixture(scope="module")
def table():
    return quotes(DAYS, STRIKES)


def pairs(table):
    return [pair.to_dicts() for pair in table.iter_slices(2)]


def as_text(rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()


def left(q):
    return (q["expiry"] - TODAY).days


def mid(q):
    return q["ask"] - 0.02


def alpha_vantage(table):
    yield "contractID,symbol,expiration,strike,type,last,mark,bid,bid_size,ask,date".split(",")
    for q in table.to_dicts():
        terms = q["expiry"], q["strike"], q["type"]
        yield symbol("XSP", q), "XSP", *terms, 1, 1, q["bid"], 5, q["ask"], TODAY


def datashop(table):
    names = "underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_size_1545"
    names += ",bid_1545,ask_1545,underlying_bid_1545,underlying_ask_1545,bid_eod,ask_eod"
    yield names.split(",")
    for q in table.to_dicts():
        terms = q["expiry"], q["strike"], q["type"][0].upper()
        yield "^SPX", TODAY, "SPXW", *terms, 3, 9, q["bid"], q["ask"], 99.9, 100.1, 1, 2


def delta_neutral(table):
    names = "UnderlyingSymbol,UnderlyingPrice,Exchange,OptionSymbol,OptionExt,Type,Expiration"
    yield f"{names},DataDate,Strike,Last,Bid,Ask".split(",")
    for q in table.to_dicts():
        dates = f"{q['expiry']:%m/%d/%Y}", f"{TODAY:%m/%d/%Y}"
        yield "XSP", 100, "*", "XSPAB", "", q["type"], *dates, q["strike"], 0, q["bid"], q["ask"]


def ivolatility(table):
    names = "symbol,date,stock_price_close,option_symbol,option_expiration,strike,call/put,style"
    yield f"{names},ask,bid,mean_price".split(",")
    for q in table.to_dicts():
        terms = f"{q['expiry']:%m/%d/%y}", q["strike"], q["type"][0], "E"
        yield "AB", "3/14/2024", 100, symbol("AB    ", q), *terms, q["ask"], q["bid"], 1


def options_dx(table):
    names = "QUOTE_READTIME QUOTE_DATE UNDERLYING_LAST EXPIRE_DATE C_LAST C_BID C_ASK STRIKE"
    yield [f" [{name}]" for name in f"{names} P_BID P_ASK P_SIZE".split()]
    for call, put in pairs(table):
        sides = call["bid"], call["ask"], call["strike"], put["bid"], put["ask"]
        yield f"{TODAY} 16:00", TODAY, 100, call["expiry"], 0, *sides, "1 x 2"


def thinkorswim(table):
    yield ["Stock quote and option quote for XSP on 3/15/24 00:30:11"]
    yield from (
        [],
        ["UNDERLYING"],
        ["LAST", "LX", "BID", "BX", "ASK", "AX"],
        [100, "P", 99, "", 101, ""],
    )
    for (expiry,), block in table.group_by("expiry", maintain_order=True):
        day = f"{expiry.day} {expiry:%b %y}".upper()
        yield from ([], [f"{day}  ({(expiry - TODAY).days})  100 (Weeklys)"])
        yield ",,Mark,BID,BX,ASK,AX,Exp,Strike,BID,BX,ASK,AX,Mark,,".split(",")
        for pair in pairs(block):
            call, put = ((q["bid"], "N", q["ask"], "Q") for q in pair)
            yield "", "", "<empty>", *call, day, pair[0]["strike"], *put, 1, "", ""


def barchart(table):
    yield "Symbol,Strike,Last,Bid,Midpoint,Ask,Open Int,Type,DTE,Exp Date,Time".split(",")
    for q in table.to_dicts():
        name = f"$XSP|{q['expiry']:%Y%m%d}|{q['strike']:.2f}{q['type'][0].upper()}"
        terms = q["type"].title(), left(q), f"{q['expiry']:%m/%d/%y}"
        yield name, q["strike"], 0, q["bid"], 1, q["ask"], 0, *terms, "N/A"
    yield ["Downloaded from Barchart.com as of 03-17-2024 05:28am CDT"]


def bloomberg(table):
    yield from (["Calls"], ["Strike", "Ticker", "Bid", "Ask", "Last", "IVM", "Volm"] * 2)
    for (expiry,), block in table.group_by("expiry", maintain_order=True):
        yield [f"{expiry:%d-%b-%y} ({(expiry - TODAY).days}d); CSize 100; R 5.00; FF 98.5"]
        for pair in pairs(block):
            names = (f"XSP {expiry:%m/%d/%y} {q['type'][0].upper()}{q['strike']:g}" for q in pair)
            sides = (
                (q["strike"], n, q["bid"], q["ask"], 0, 20, 0)
                for q, n in zip(pair, names, strict=True)
            )
            yield [cell for side in sides for cell in side]


def bhavcopy(table):
    line = "INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,CLOSE,SETTLE_PR,CONTRACTS,TIMESTAMP,"
    yield line.split(",")
    yield "FUTIDX", "AB", "12-Apr-2024", 0, "XX", 100 * np.exp(0.03 * 29 / 365), 0, 5, "14-MAR-2024"
    yield "OPTIDX", "AB", "12-Apr-2024", 102, "CE", 55, 1, 0, "14-MAR-2024"
    for q in table.to_dicts():
        terms = f"{q['expiry']:%d-%b-%Y}", q["strike"], f"{q['type'][0].upper()}E"
        yield "OPTIDX", "AB", *terms, mid(q) * (q["bid"] > 0), 1, 3, "14-MAR-2024"


def tardis(table):
    line = "exchange,symbol,timestamp,type,expiration,bid_price,bid_iv,ask_price,underlying_price"
    yield line.split(",")
    for seconds, scale in ((-9, 2), (0, 1)):  # a stream of ticks, of which the last count
        for q in table.to_dicts():
            name = f"SOL_USDC-{q['expiry'].day}{q['expiry']:%b%y}-{q['strike']:g}-{q['type'][0]}"
            forward, stamp = 100 * np.exp(0.03 * left(q) / 365), (1710403200 + seconds) * 10**6
            prices = scale * q["bid"], 50, scale * q["ask"]
            yield "deribit", name.upper(), stamp, q["type"], 0, *prices, forward


def titled_blocks(table):
    yield ["Exported: 2024-03-15"]
    for (expiry, kind), block in table.group_by("expiry", "type", maintain_order=True):
        yield from ([f"Expiry: {expiry:%B %d, %Y}"], [f"{kind}s".title()])
        yield "Strike", "Closing bid", "Closing offer", "Last", "Exercise"
        yield from ((q["strike"], q["bid"], q["ask"], 1, "E") for q in block.to_dicts())


def nse_chain(table):
    yield from (
        ["CALLS", "", "PUTS"],
        ",CHNG IN OI,LTP,BID QTY,BID,ASK,STRIKE,BID QTY,BID,ASK,LTP,CHNG IN OI,".split(","),
    )
    for pair in pairs(table.filter(expiry=date(2024, 6, 14))):
        call, put = (("1,00,000", q["bid"] or "-", q["ask"]) for q in pair)
        yield "", "-", 1, *call, pair[0]["strike"], *put, 1, "-", ""


VENDORS = {
    alpha_vantage: ("Alpha Vantage", {}),
    datashop: ("Cboe DataShop", {}),
    delta_neutral: ("DeltaNeutral", {}),
    ivolatility: ("IVolatility", {}),
    options_dx: ("OptionsDX", {"style": "european"}),
    thinkorswim: ("thinkorswim", {}),
    barchart: ("Barchart", {}),
    bloomberg: ("Bloomberg", {}),
    bhavcopy: ("NSE bhavcopy", {}),
    tardis: ("Deribit", {"rate": 0.05}),
    titled_blocks: ("plain", {"date": TODAY}),
    nse_chain: ("NSE", {"date": TODAY}),
}


def check(chain, days=DAYS):
    assert chain.date == TODAY and chain.style == "european" and "unreadable" not in chain.dropped
    assert_close(chain.curves.expiries * 365, days, atol=0.011)
    assert_close(chain.curves.forwards, 100 * np.exp(0.03 * chain.curves.expiries), rtol=2e-5)
    assert_close(chain.vols, smile(chain.contract.strike, chain.contract.expiry), atol=3e-4)
    assert len(chain.vols) >= 4 * len(days) and "duplicate" not in chain.dropped


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("write", VENDORS)
def test_vendors(table, write, suffix, tmp_path):
    path, rows = tmp_path / f"option-chain-AB-14-Jun-2024.{suffix}", list(write(table))
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(list(row))
    book.save(path) if suffix == "xlsx" else path.write_text(as_text(rows))
    name, flags = VENDORS[write]
    check(chain := jm.read_chain(path, **flags), DAYS[1:] if write is nse_chain else DAYS)
    assert f"the {name} layout" in chain.notes[0]
    assert not any("in coin" in note for note in chain.notes)


def test_options_on_futures_side_by_side(tmp_path):
    rows = ["Type,Last,Open Int,Premium,Strike,Type,Last,Open Int,Premium".split(",")]
    for pair in pairs(quotes([92], STRIKES, jm.American, jm.Market(100.0, 0.05, 0.05))):
        call, put = ((q["type"], f"{mid(q):.6f}s", "N/A", 50 * mid(q)) for q in pair)
        rows.append([*call, pair[0]["strike"], *put])
    rows.append(["Downloaded from Barchart.com as of 03-14-2024 03:00pm CDT"])
    (path := tmp_path / "abm24-options-exp-06_14_24-side-by-side.csv").write_text(as_text(rows))
    chain = jm.read_chain(path)
    assert (chain.date, chain.style) == (TODAY, "american")
    assert_close(chain.curves.forwards, 100, rtol=1e-5)
    assert_close(chain.vols, smile(chain.contract.strike, 92 / 365), atol=3e-4)


@pytest.mark.parametrize(
    "text",
    [
        "Maturity,90,100,110\n3M,24,20,18\n2Y,23,21,20\n",
        "Spot;100\n;90%;100%;110%\n3m;0,24;0,2;0,18\n24m;0,23;0,21;0,2\n",
        "Strike,3M,2Y\n90,24%,23%\n100,20%,21%\n110,18%,20%\n",
    ],
)
def test_a_matrix_of_vols(text, tmp_path):
    (path := tmp_path / "vols.csv").write_text(text)
    chain = jm.read_chain(path, rate=0.05, spot=None if "Spot" in text else 100)
    assert_close(chain.contract.strike, [90, 100, 110] * 2, atol=1e-12)
    assert_close(chain.contract.expiry, np.repeat([0.25, 2], 3))
    assert_close(chain.vols, [0.24, 0.2, 0.18, 0.23, 0.21, 0.2], atol=1e-15)


def wrong(table):
    """Tighter quotes, which would win as duplicates."""
    return table.with_columns(bid=pl.col("ask") + 1, ask=pl.col("ask") + 1.001)


@pytest.mark.parametrize("name", ["date", "DataDate", "price_date", "timestamp", "Stichtag"])
def test_days_are_never_merged_or_relabelled(table, name):
    named = table.with_columns(symbol=pl.Series([symbol("XSP", q) for q in table.to_dicts()]))
    days = (named, TODAY), (wrong(named), TODAY - timedelta(1))
    both = pl.concat(rows.with_columns(pl.lit(str(day)).alias(name)) for rows, day in days)
    with pytest.raises(ValueError, match=r"2024-03-13, 2024-03-14\); pass date="):
        jm.read_chain(both)
    check(jm.read_chain(both, date=TODAY))
    for rows in (both, both.head(len(table)))[: 1 + (name != "Stichtag")]:
        with pytest.raises(ValueError, match="2024-03-12 is not in the file"):
            jm.read_chain(rows, date="2024-03-12")


def test_snapshots_within_a_day(table, tmp_path):
    hours = (wrong(table), "10:00"), (table, "16:00")
    both = pl.concat(rows.with_columns(date=TODAY, time=pl.lit(hour)) for rows, hour in hours)
    with pytest.raises(ValueError, match=r"10:00, 16:00.*date='2024-03-14 16:00'"):
        jm.read_chain(both, style="european", date=TODAY)
    check(chain := jm.read_chain(both, style="european", date="2024-03-14 16:00"))
    assert chain.dropped["other time"] == len(table)
    (path := tmp_path / "cboe.csv").write_text(
        cboe_text(wrong(table)).replace("4:31 PM", "10:00 AM") + cboe_text(table)
    )
    with pytest.raises(ValueError, match="several times"):
        jm.read_chain(path)
    check(jm.read_chain(path, date="2024-03-14 16:00"))


def test_a_column_of_roots_counts_as_symbols_do(table):
    both = pl.concat(table.with_columns(root=pl.lit(root)) for root in ("SPX", "SPXW", "SPX1"))
    chain = jm.read_chain(both, date=TODAY)
    assert_close(chain.curves.expiries * 365, [29 - 6.5 / 24, 29, 92 - 6.5 / 24, 92], atol=1e-9)
    assert chain.style == "european" and chain.dropped["non-standard"] == len(table)


@pytest.mark.parametrize("form", [".XSP{}{:g}", "XSP{}{:.1f}", "XSP{}{:g}", "XSP {}{:g}000"])
@pytest.mark.parametrize("spot", [None, 100])
def test_strikes_in_symbols(table, form, spot):
    terms = ((f"{q['expiry']:%y%m%d}{q['type'][0].upper()}", q["strike"]) for q in table.to_dicts())
    named = table.select("bid", "ask", symbol=pl.Series([form.format(*each) for each in terms]))
    check(jm.read_chain(named, date=TODAY, spot=spot))


def test_option_metrics_from_sas(table):
    def days(dates):
        return (dates - date(1960, 1, 1)).dt.total_days()

    extract = table.select(
        date=days(pl.lit(TODAY)), exdate=days(pl.col("expiry")), cp_flag="type",
        strike_price=pl.col("strike") * 1000, best_bid="bid", best_offer="ask",
    )  # fmt: skip
    flagged = (extract.with_columns(ss_flag=pl.lit(flag)) for flag in "0E1")
    check(chain := jm.read_chain(pl.concat(flagged), style="european"))
    assert chain.dropped["non-standard"] == 2 * len(table)


def test_a_line_of_totals_is_no_underlying(table):
    rows = table.with_columns(ticker=pl.lit("XSP"))
    total = pl.DataFrame({"ticker": "Total", "strike": 3600.0})
    assert (
        jm.read_chain(pl.concat([rows, total], how="diagonal"), date=TODAY).dropped["unreadable"]
        == 1
    )


def test_one_error_names_all_that_is_missing(table):
    calls = table.filter(type="call", expiry=date(2024, 6, 14)).drop("expiry")
    with pytest.raises(ValueError, match=r"expiry=.*date=.*style=.*spot= and rate="):
        jm.read_chain(calls)
    flags = {"date": TODAY, "style": "european", "spot": 100, "rate": 0.05, "dividend_yield": 0.02}
    check(jm.read_chain(calls, expiry="2024-06-14", **flags), DAYS[1:])
    odd = table.rename({"bid": "Kauf", "ask": "Verkauf", "strike": "Basis"})
    with pytest.raises(ValueError, match=r"columns={'strike': 'HEADER', 'bid': 'HEADER'"):
        jm.read_chain(odd, **flags)
    check(jm.read_chain(odd, columns={"bid": "Kauf", "ask": "Verkauf", "strike": 2}, **flags))


ES = "esu22-options-american-options-exp-09_16_22-show-all-side-by-side-intraday-07-05-2022.csv"
REAL = {
    "datashop_spx_2019-05-14.csv": ("2019-05-14", 2838.97, {}),
    "deltaneutral_spx_2018_many_dates.csv": ("2018-01-02", 2695.79, {"date": "2018-01-02"}),
    "ivolatility_aapl_2014-08.csv": ("2014-08-07", 94.48, {"date": "2014-08-07", "rate": 0.002}),
    "alphavantage_aapl_2025-03.csv": ("2025-03-12", 217, {"date": "2025-03-12"}),
    "optionsdx_aapl_2016-04.txt.gz": ("2016-04-01", 109.99, {"date": "2016-04-01"}),
    "thinkorswim_spy_2023-11-08.csv": ("2023-11-07", 436.93, {}),
    "spy-options-exp-2021-01-15-weekly-show-all-stacked-07-05-2020.csv": ("2020-07-02", 312, {}),
    ES: ("2022-07-05", 3827, {}),
    "option-chain-ED-NIFTY-30-May-2024.csv": ("2024-05-03", 22450, {"date": "2024-05-03"}),
    "nse_bhavcopy_2015-11-06.csv.gz": ("2015-11-06", 7954, {"underlying": "NIFTY"}),
    "bloomberg_omon_spx.xlsx": ("2025-11-22", 6600, {}),
    "vol_matrix_spx.xlsx": ("None", 5768.7, {"spot": 5768.7, "rate": 0.04}),
}


@pytest.mark.filterwarnings("ignore:the forward drops")  # AAPL and SPY do pay dividends
@pytest.mark.parametrize("name", REAL)
def test_real_downloads(name):
    day, spot, flags = REAL[name]
    chain = jm.read_chain(vendor_file("chains", name), **flags)
    assert str(chain.date) == day and len(chain.vols) > 80
    assert_close(chain.curves.spot, spot, rtol=3e-3)
    assert not {"unreadable", "duplicate"} & chain.dropped.keys()


def test_datashop_takes_its_quotes_and_not_its_closes():
    chain = jm.read_chain(vendor_file("chains", "datashop_spx_2019-05-14.csv"))
    june = chain.quotes.filter(pl.col("dropped").is_null(), expiry_date=date(2019, 6, 28))
    assert_close(june["forward"], 2841.1, atol=0.05)
    assert_close(june.filter(strike=2840)["vol"][0], 0.160, atol=5e-4)
