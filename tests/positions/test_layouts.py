"""The samples' book, with its columns named and its cells spelled as other brokers do.

These layouts are made up in the manner of each broker. None is a real export.
"""

import csv
import io
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from xlsxwriter import Workbook

from jaxmellin.positions.reading import read_positions
from tests.positions.reading_support import job_for, read

SPOTS = {"ACME": 102.5, "BOLT": 48.2}
BOOK = [  # underlying, type, strike, expiry, quantity and mark
    ("ACME", "stock", None, None, 300, 102.5),
    ("BOLT", "stock", None, None, -150, 48.2),
    ("ACME", "call", 110.0, date(2025, 4, 17), -3, 1.03),
    ("ACME", "put", 97.5, date(2025, 6, 20), 5, 4.23),
    ("ACME", "put", 115.0, date(2026, 1, 16), -2, 16.93),
    ("BOLT", "call", 50.0, date(2025, 5, 16), 10, 3.52),
    ("BOLT", "put", 42.5, date(2025, 5, 16), -4, 1.98),
]
RIGHT = pl.DataFrame(
    BOOK, ["underlying", "type", "strike", "last_day", "quantity", "price"], orient="row"
).with_columns(
    multiplier=pl.when(pl.col("type") == "stock").then(1.0).otherwise(100.0),
    spot=pl.col("underlying").replace_strict(SPOTS),
    expiry=(pl.col("last_day") - date(2025, 3, 14)).dt.total_days() / 365,
    style=pl.when(pl.col("type") != "stock").then(pl.lit("american")),
    problem=pl.lit(None, pl.String),
)

# The lines above the positions, a share's line, an option's line, and the lines below.
LAYOUTS = {
    "robinhood": (
        "Name,Symbol,Shares,Price,Average Cost,Total Return,Equity",
        "{u} Inc,{u},{q},${m},$99.00,$12.00,{money}",
        "{u} ${k:g} {Type} {e.month}/{e.day}/{e.year},{u},{q},${m},$1.00,$12.00,{money}",
        "",
    ),
    "robinhood_api": (
        "chain_symbol,type,option_type,strike_price,expiration_date,quantity,average_price,"
        "mark_price,trade_value_multiplier,created_at",
        "{u},{side},,,,{n}.0000,99.0,{m},,2025-01-0{i}T15:00:00Z",
        "{u},{side},{type},{k:.4f},{e},{n}.0000,143.0,{m},100.0000,2025-01-0{i}T15:00:00Z",
        "",
    ),
    "webull": (
        "Name,Symbol,Side,Quantity,Avg Price,Last Price,Mkt Value,Open P&L,Open P&L %",
        "{u} Inc,{u},{Side},{n},99.00,{m},{money},+12.00,+1.2%",
        "{u} {e:%m/%d/%Y} 00:00:00 EDT {Type} ${k:.2f},{occ},{Side},{n},1.00,{m},{money},1,1%",
        "",
    ),
    "etrade": (
        "Account Summary\nAccount,Net Account Value,Total Gain $,Total Gain %,Cash Purchasing Power"
        "\nBrokerage -87654321,26188.11,12.00,1.2,1520.11\n\n\nView Summary - All Positions\n"
        "Filters applied: \nSymbol,Security type(s),Sort by,Sort order,\n,All,Symbol,Asc,\n\n"
        "Symbol,Last Price $,Change $,Change %,Quantity,Price Paid $,Day's Gain $,Total Gain $,"
        "Total Gain %,Value $",
        "{u},{m},0.35,0.3,{q},99.0,1,1,1,{v}\n     01/0{i}/2025,{m},0.35,0.3,{q},99.0,1,1,1,{v}",
        "{u} {e:%b %d '%y} ${k:g} {Type},{m},0.35,0.3,{q},1.0,1,1,1,{v}",
        "CASH,,,,,,,,,1520.11,\nTOTAL,,,,,24000,1,1,1,26188.11,\n\n"
        "Generated at Mar 14 2025 05:05 PM ET",
    ),
    "vanguard": (
        "Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,",
        "87654321,{u} INC,{u},{q},{m},{v},",
        "87654321,{TYPE} {u} INC ${k:g} EXP {e:%m/%d/%y},{u} {e:%y%m%d} {T} {k:.2f},{q},{m},{v},",
        "87654321,VANGUARD FEDERAL MONEY MARKET INVESTOR CL,VMFXX,1520.11,1,1520.11,\n\n\n"
        "Account Number,Trade Date,Settlement Date,Transaction Type,Transaction Description,"
        "Investment Name,Symbol,Shares,Share Price,Principal Amount,Net Amount,\n"
        "87654321,2025-03-03,2025-03-04,Buy,Buy,ACME INC,ACME,300,99.5,-29850,-29850,",
    ),
    "merrill": (
        "COB Date,Security #,Symbol,CUSIP #,Security Description,Account Nickname,"
        "Account Registration,Account #,Quantity,Price ($),Value ($),Unrealized Gain/Loss ($)",
        "3/14/2025,1234{i},{u},00000010{i},{u} INC,--,CMA-Edge,87654321,{paren},{m},{money},1",
        "3/14/2025,1234{i},{u}#D1725C110000,,{TYPE} {u} {k:05g} {u} INC EXP {e:%m-%d-%y},--,"
        "CMA-Edge,87654321,{paren},{m},{money},1",
        "3/14/2025,99999,--,990156937,ML DIRECT DEPOSIT PROGRM,--,CMA-Edge,87654321,1520,1,1520,",
    ),
    "tradestation": (
        "Symbol,Description,Position,Open P/L,Avg Price,Last,Bid,Ask,Account,Market Value",
        "{u},{u} Inc,{n} {Side},$1.00,99,{m},{bid},{ask},87654321,{money}",
        "{u} {e:%y%m%d}{T}{k:g},{u} {e:%b %d %Y} {k:.3f} {Type},{n} {Side},$1.00,1,9.99,{bid},"
        "{ask},87654321,{money}",
        "",
    ),
    "tradier": (
        "id,symbol,quantity,cost_basis,date_acquired,last",
        "13{i},{u},{q}.00000000,207.01,2025-01-0{i}T14:41:11.405Z,{m}",
        "13{i},{occ},{q}.00000000,207.01,2025-01-0{i}T14:41:11.405Z,{m}",
        "",
    ),
    "saxo": (
        "Instrument,L/S,Currency,Amount,Open price,Current price,Symbol,Asset type,Expiry date,"
        "Strike,Call/Put,Value date",
        "{u} Inc.,{Side},USD,{q},99,{m},{u}:xnas,Stock,,,,0{i}-Jan-2025",
        "{u} Inc. {e:%b%Y} {k:g} {T},{Side},USD,{q},1,{m},{u}/{e:%d}J{e:%y}{T}{k:g}:xcbf,"
        "Stock Option,{e:%d-%b-%Y},{k:g},{Type},0{i}-Jan-2025",
        "",
    ),
    "flex": (
        "ClientAccountID,CurrencyPrimary,AssetClass,Symbol,Description,UnderlyingSymbol,Multiplier,"
        "Strike,Expiry,Put/Call,ReportDate,Quantity,MarkPrice,PositionValue,OpenPrice,Side",
        "U87654321,USD,STK,{u},{u} INC,,1,,,,20250314,{q},{m},{v},99,{Side}",
        "U87654321,USD,OPT,{padded},{u} {e:%d%b%y} {k:g} {T},{u},100,{k:g},{e:%Y%m%d},{T},20250314,"
        "{q},{m},{v},1,{Side}",
        "",
    ),
    "activity_statement": (
        "Statement,Header,Field Name,Field Value\nStatement,Data,Title,Activity Statement\n"
        'Statement,Data,Period,"March 14, 2025"\nAccount Information,Header,Field Name,Field Value'
        "\nAccount Information,Data,Account,U87654321\nOpen Positions,Header,DataDiscriminator,"
        "Asset Category,Currency,Symbol,Quantity,Mult,Cost Price,Close Price,Value,Code",
        "Open Positions,Data,Summary,Stocks,USD,{u},{q},1,99,{m},{v},",
        "Open Positions,Data,Summary,Equity and Index Options,USD,{u} {e:%d%b%y} {k:g} {T},{q},100,"
        "1,{m},{v},",
        "Open Positions,Total,,Stocks,USD,,,,,,24668,\nTrades,Header,DataDiscriminator,Symbol,"
        "Quantity,T. Price,Proceeds\nTrades,Data,Order,ACME,300,99.5,-29850",
    ),
    "trader_workstation": (
        "Financial Instrument,Position,Last,Change,Avg Price,Market Value",
        "{u},{q},C{m},0.1,99,{money}",
        "{u} {e:%b%d'%y} {k:g} {TYPE},{q},C{m},0.1,1,{money}",
        "USD CASH,,,,,1520",
    ),
    "schwab_in_full": (
        '"Positions for account Individual ...321 as of 04:05 PM ET, 2025/03/14"\n\n'
        "Symbol,Description,Qty (Quantity),Price,Price Chng % (Price Change %),"
        "Mkt Val (Market Value),Cost Basis,Reinvest?,% of Acct (% of Account),Security Type",
        "{u},{u} INC,{q},${m},0.3%,{money},$1.00,No,1%,Equity",
        "{u} {e:%m/%d/%Y} {k:.2f} {T},{TYPE} {u} INC ${k:g} EXP {e:%m/%d/%y},{q},${m},1%,{money},"
        "$1.00,N/A,1%,Option",
        "Cash & Cash Investments,--,--,--,--,$1520.11,--,--,5%,Cash and Money Market\n"
        "Account Total,--,--,--,--,$26188.11,--,--,--,--",
    ),
    "tastytrade_in_full": (
        "Account,Symbol,Type,Quantity,Exp Date,DTE,Strike Price,Call/Put,Underlying Last Price,"
        "Mark,Bid (Sell),Ask (Buy),Days Open,IV Rank,Delta,Net Liq",
        "5W87654321,{u},STOCK,{q},,,,,{s},{m},{bid},{ask},12d,31.5,{q},{money}",
        '5W87654321,{padded},OPTION,{q},"{e:%b %d, %Y}",{days}d,{k:g},{Type},{s},{m},{bid},{ask},'
        "12d,31.5,1,{money}",
        "",
    ),
    "ameritrade": (
        "symbol,assetType,longQuantity,shortQuantity,averagePrice,marketValue",
        "{u},EQUITY,{long},{short},99,{v}",
        "{u}_{e:%m%d%y}{T}{k:g},OPTION,{long},{short},1,{v}",
        "",
    ),
    "alpaca": (
        "symbol,exchange,asset_class,qty,avg_entry_price,side,market_value,current_price",
        "{u},NASDAQ,us_equity,{q},99,{side},{v},{m}",
        "{occ},,us_option,{q},1,{side},{v},{m}",
        "",
    ),
    "questrade": (
        "Equity Symbol,Equity Description,Account,Asset Class,Currency,Open Qty,Market Price",
        "{u},{u} INC,87654321,STK,USD,{q},{m}",
        "{u}{e:%d%b%y}{T}{k:.2f},,87654321,OPT,USD,{q},{m}",
        "",
    ),
    "bloomberg": (
        "Security,Position,PX_LAST",
        "{u} US Equity,{q},{m}",
        "{u} US {e:%m/%d/%y} {T}{k:g} Equity,{q},{m}",
        "",
    ),
    "continental": (
        "Product;Quantity;Closing price;Currency",
        "{u};{q};{comma};USD",
        "{u} {T}{k:.2f} {e:%d%b%y};{q};{comma};USD",
        "",
    ),
    "by_hand": (
        "Ticker,Type,Strike,Expiration,Buy/Sell,Contracts,Premium Paid,Current Price,Multiplier",
        "{u},Shares,,,{action},{n},99,{m},",
        "{u},{Type},${k:g},{e.month}/{e.day}/{e:%y},{action},{n},1.5,{m},100",
        "Total,,,,,474,,,",
    ),
    "side_in_the_type": (
        "Underlying,Strategy,Strike,Expiry,Qty,Mark,Contract Size",
        "{u},{Side} Stock,,,{n},{m},1",
        "{u},{Side} {Type},{k:g},{e},{n},{m},100",
        "",
    ),
    "side_under_another_name": (
        "Holding,Held,Units,Latest Price",
        "{u},{SIDE},{n},{m}",
        "{u} {e:%d %B %Y} {k:g} {Type},{SIDE},{n},{m}",
        "",
    ),
    "other_names": (
        "Sym,Security Name,Qty.,Last Px,Mkt. Val.,Acct",
        "{u},{u} Corp,{n} {side},{m},{money},87654321",
        ".{u}{e:%y%m%d}{T}{k:g},,{n} {side},{m},{money},87654321",
        "",
    ),
    "only_descriptions": (
        "Position,# of Contracts,Mark Price (USD)",
        "{u},{q:+},{m}",
        "{u} {k:g}{T} {e:%m/%d/%y},{q:+},{m}",
        "",
    ),
}


def written(layout):
    above, share, option, below = LAYOUTS[layout]
    lines = [above]
    for i, (u, kind, k, e, q, m) in enumerate(BOOK, 1):
        side, v = "long" if q > 0 else "short", round(q * m * (100 if k else 1), 2)
        cells = dict(i=i, u=u, k=k, e=e, q=q, n=abs(q), m=m, v=v, s=SPOTS[u], T=kind[0].upper())  # noqa: C408
        for name, word in {"type": kind, "side": side}.items():
            cells |= {name: word, name.title(): word.title(), name.upper(): word.upper()}
        cells |= {"long": max(q, 0), "short": max(-q, 0), "action": "Buy" if q > 0 else "Sell"}
        cells |= {"bid": round(m - 0.02, 2), "ask": round(m + 0.02, 2)}
        cells["money"] = f'"${v:,.2f}"' if v > 0 else f'"(${-v:,.2f})"'
        cells |= {"paren": q if q > 0 else f"({-q})", "comma": str(m).replace(".", ",")}
        if k:
            tail = f"{e:%y%m%d}{kind[0].upper()}{round(k * 1000):08}"
            cells |= {
                "occ": u + tail,
                "padded": f"{u:6}{tail}",
                "days": (e - date(2025, 3, 14)).days,
            }
        lines.append((option if k else share).format(**cells))
    return "\n".join([*lines, below, ""])


def check(rows, notes):
    assert_frame_equal(rows.select(RIGHT.columns), RIGHT, check_dtypes=False)
    assert notes.warnings == []
    assert "87654321" not in f"{rows.rows()} {notes} {notes.columns}"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_book(layout, tmp_path):
    check(*read(tmp_path, written(layout)))


@pytest.mark.parametrize("layout", [x for x in LAYOUTS if x != "continental"])
def test_a_layout_gives_the_book_from_a_workbook(layout, tmp_path):
    with Workbook(path := tmp_path / "positions.xlsx", {"strings_to_numbers": True}) as workbook:
        sheet = workbook.add_worksheet()
        for k, row in enumerate(csv.reader(io.StringIO(written(layout)))):
            sheet.write_row(k, 0, row)
    job = job_for(path)
    check(read_positions(job, None), job.notes)


@pytest.mark.parametrize(
    "layout", ["etrade", "merrill", "flex", "activity_statement", "schwab_in_full"]
)
def test_a_layout_gives_its_own_date(layout, tmp_path):
    check(*read(tmp_path, written(layout), date=None))


def test_a_row_that_sums_every_column_is_a_total(tmp_path):
    rows, notes = read(tmp_path, "symbol,quantity,price\nACME,3,10\nBOLT,2,20\nTotal,5,30\n")
    assert rows["underlying"].to_list() == ["ACME", "BOLT"] and "totals (1)" in notes[-1]
