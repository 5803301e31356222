"""Every layout of the same made-up quotes gives the same surface."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxmellin as jm
from benchmarks.chains import TODAY, cboe_text, quotes, smile, symbol
from jaxmellin.chains.parse import clock
from tests.support import DAX, assert_close


@pytest.fixture(scope="module")
def table():
    return quotes([29, 92, 365], np.arange(80.0, 125, 5))


def cboe_middle(table):
    side = "Last Sale,Net,Bid,Ask,Vol,IV,Delta,Gamma,Open Int"
    lines = ["^XSP (Made up),100.00,-1", "Mar 15 2024 @ 08:24 ET,Bid,99,Ask,101,Size,1x1,Vol,"]
    lines.append(f"Expiration Date,Calls,{side},Strike,Puts,{side}")
    for pair in table.iter_slices(2):
        call, put = (
            f"{symbol('XSP', q)},0,0,{q['bid']},{q['ask']},0,35,0,0,0" for q in pair.to_dicts()
        )
        lines.append(f"{pair['expiry'][0]:%m/%d/%Y},{call},{pair['strike'][0]:.3f},{put}")
    return "\r\n".join(lines)


def cboe_old(table):
    def side(q, exchange):
        letter = chr(64 + q["expiry"].month + 12 * (q["type"] == "put"))
        name = f"XSP{q['expiry']:%y%d}{letter}{q['strike']:g}{exchange}"
        ask = q["ask"] + (exchange == "-8")
        return f"{q['expiry']:%y %b} {q['strike']:.2f} ({name}),0,0,{q['bid'] or '-'},{ask},0,0,"

    names = "Last Sale,Net,Bid,Ask,Vol,Open Int,"
    lines = ["XSP (MADE UP),100.00,+1,", "Mar 14 2024 @ 16:03 ET,", f"Calls,{names}Puts,{names}"]
    for pair in table.iter_slices(2):
        lines += ["".join(side(q, exchange) for q in pair.to_dicts()) for exchange in ("-8", "-E")]
    return "\n".join(lines)


def yahoo(table):
    lines = [",ask,bid,name,impliedVolatility,lastTradeDate,lastPrice"]
    for k, q in enumerate(table.to_dicts()):
        traded = f"2024-03-{14 - k % 9:02d} 20:10:00+00:00"
        lines.append(f"{k},{q['ask']},{q['bid']},{symbol('XSP', q)},1e-5,{traded},3")
    return "\n".join(lines)


def option_metrics(table):
    lines = ["secid,date,exdate,cp_flag,strike_price,best_bid,best_offer,exercise_style"]
    for q in table.to_dicts():
        terms = f"{q['expiry']:%Y%m%d},{q['type'][0].upper()},{1000 * q['strike']:.0f}"
        lines.append(f"7,20240314,{terms},{q['bid']},{q['ask']},E")
    return "\n".join(lines)


def german(table):
    table = table.with_columns(
        pl.col("expiry").dt.strftime("%d.%m.%Y"), date=TODAY, style=pl.lit("E")
    )
    return "Optionen\n" + table.write_csv(separator=";", decimal_comma=True)


def side_by_side(table):
    wide = table.pivot("type", index=["expiry", "strike"]).with_columns(
        date=TODAY, style=pl.lit("E")
    )
    return wide.write_csv()


def check(chain, atol=2e-4):
    assert chain.date == TODAY
    assert_close(chain.curves.expiries * 365, [29, 92, 365], atol=1e-9)
    assert_close(chain.curves.forwards, 100 * np.exp(0.03 * chain.curves.expiries), rtol=1e-5)
    assert_close(chain.curves.discounts, np.exp(-0.05 * chain.curves.expiries), rtol=2e-5)
    assert_close(chain.vols, smile(chain.contract.strike, chain.contract.expiry), atol=atol)
    assert len(chain.vols) == 23
    assert len(chain.vols) + sum(chain.dropped.values()) == len(chain.quotes)


@pytest.mark.parametrize(
    "write", [cboe_text, cboe_middle, cboe_old, yahoo, option_metrics, german, side_by_side]
)
def test_layouts(table, write, tmp_path):
    path = tmp_path / "any.name"
    path.write_bytes(write(table).encode("utf-16" if write is german else "utf-8"))
    chain = jm.read_chain(path)
    check(chain)
    assert chain.style == "european"
    assert_close(chain.curves.spot, 100, rtol=1e-5)
    assert chain.dropped.get("duplicate", 0) == (50 if write is cboe_old else 0)


def test_deribit(table, tmp_path):
    lines = [
        "creation_timestamp,underlying_price,estimated_delivery_price,bid_price,ask_price,name"
    ]
    for q in table.to_dicts():
        years = (q["expiry"] - TODAY).days / 365
        forward = 100 * np.exp(0.03 * years)
        bid, ask = (q[side] * np.exp(0.05 * years) / forward or "" for side in ("bid", "ask"))
        name = f"ETH-{q['expiry'].day}{q['expiry']:%b%y}-{q['strike']:g}-{q['type'][0]}".upper()
        lines.append(f"1710403200123,{forward},100,{bid},{ask},{name}")
    (path := tmp_path / "book.csv").write_text("\n".join([*lines, "1,1,1,1,1,ETH-PERPETUAL"]))
    check(chain := jm.read_chain(path, rate=0.05))
    assert chain.dropped["unreadable"] == 1
    assert_close(jm.read_chain(path).vols, chain.vols, atol=1e-12)


def test_data_frames(table, tmp_path):
    flags = {"date": TODAY, "style": "european"}
    check(jm.read_chain(table, **flags))
    frame = pd.DataFrame(table.to_dict(as_series=False))
    frame["expiry"] = pd.to_datetime(frame["expiry"])
    check(jm.read_chain(frame.set_index(["expiry", "strike"]), **flags))
    (path := tmp_path / "cboe.csv").write_text(cboe_text(table))
    check(jm.read_chain(pd.read_csv(path, skiprows=3), date="2024-03-14"))
    with pytest.raises(TypeError, match="path or a DataFrame"):
        jm.read_chain(3)


def test_tables_of_prices_and_of_vols(table):
    prices = table.filter(pl.col("bid") > 0).with_columns(price=pl.col("bid") + 0.02)
    check(jm.read_chain(prices.drop("bid", "ask"), date=TODAY, style="european"))
    chain, given = jm.read_chain(DAX), pl.read_csv(DAX).sort("expiry", "strike")
    assert_close(chain.vols, given["implied_vol"])
    assert_close(chain.market.rate, given["rate"], rtol=1e-12)
    assert_close(jm.implied_vol(chain.contract, chain.market, chain.prices).vol, chain.vols, 1e-12)


@pytest.mark.parametrize(
    ("flags", "calls_only", "message"),
    [
        ({"style": "european"}, False, "pass date="),
        ({"date": TODAY}, False, "pass style="),
        ({"date": TODAY, "style": "european"}, True, "pass spot= and rate="),
        ({"date": TODAY, "style": "european", "spot": 100}, True, "pass rate="),
        ({"date": "2030-01-01", "style": "european"}, False, "54 expired; check date="),
        ({"date": TODAY, "style": "european", "min_days": 400}, False, "min_days="),
        ({"date": TODAY, "style": "european", "spot": -1}, False, "spot must be positive"),
    ],
)
def test_errors_name_the_flag(table, flags, calls_only, message):
    with pytest.raises(ValueError, match=message):
        jm.read_chain(table.filter(type="call") if calls_only else table, **flags)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dividend_yield": 0.41, "spot": 100}, "where put-call parity gives"),
        ({"bid": pl.col("bid") * 100, "ask": pl.col("ask") * 100}, "fall by 98"),
        ({"spot": 0.1}, "far from the spot"),
        ({"spot": pl.col("strike")}, "spot differs between quotes"),
        ({"expiry": pl.col("expiry").dt.ordinal_day()}, "look like days"),
    ],
)
def test_contradictions_are_refused(table, change, message):
    with pytest.raises(ValueError, match=message):
        jm.read_chain(table.with_columns(**change), date=TODAY, style="european", rate=0.05)


def test_columns_that_people_add_or_rename(table):
    dump = pl.read_csv(yahoo(table).encode())
    check(
        jm.read_chain(
            dump.with_columns(date=table["expiry"], symbol=pl.lit("^XSP")), underlying="^XSP"
        )
    )
    extract = pl.read_csv(option_metrics(table).encode()).with_columns(root=pl.col("cp_flag"))
    check(jm.read_chain(extract.rename({"strike_price": "strike"})))
    check(jm.read_chain(extract.with_columns(pl.col("strike_price") // 1000)))
    vols = {"strike": [90, 100], "expiry": [1, 1], "Vol": [2, 1], "IV": [0.3, 0.2]}
    assert_close(jm.read_chain(vols, spot=100, rate=0).vols, [0.3, 0.2])
    with pytest.raises(ValueError, match="of one length"):
        jm.read_chain(vols | {"spot": 100})


def test_flags_override_the_file(table, tmp_path):
    (path := tmp_path / "cboe.csv").write_text(cboe_text(table))
    chain = jm.read_chain(path, spot=101, rate="4%", dividend_yield=0.01, date="2024-03-13")
    assert_close(chain.curves.forwards, 101 * np.exp(0.03 * np.r_[30, 93, 366] / 365), rtol=1e-12)


def test_several_dates_and_underlyings_need_a_choice(table):
    days = [table.with_columns(date=day, ticker=pl.lit("AB")) for day in (TODAY, date(2024, 3, 13))]
    both = pl.concat([*days, days[0].with_columns(ticker=pl.lit("CD"))])
    with pytest.raises(ValueError, match=r"2 dates.*date="):
        jm.read_chain(both, style="european")
    with pytest.raises(ValueError, match=r"'AB', 'CD'.*underlying="):
        jm.read_chain(both, style="european", date=TODAY)
    check(chain := jm.read_chain(both, style="european", date=TODAY, underlying="ab"))
    assert chain.dropped["other date"] == chain.dropped["other underlying"] == 54


def test_roots_settle_at_their_own_hour_and_minis_are_left_out(table, tmp_path):
    extra = [cboe_text(table.head(18), root).split("\n", 4)[4] for root in ("SPX", "SPX7")]
    (path := tmp_path / "cboe.csv").write_text(cboe_text(table, "SPXW") + "".join(extra))
    chain = jm.read_chain(path)
    assert_close(chain.curves.expiries * 365, [29 - 6.5 / 24, 29, 92, 365], atol=1e-9)
    assert chain.dropped["non-standard"] == 18 and "duplicate" not in chain.dropped


@pytest.mark.parametrize(
    ("title", "expected"),
    [
        ("Date: September 14, 2023 at 4:31 PM EDT", (2023, 9, 14, 16)),
        ("Date: 14 March 2026 at 07:34 GMT-4", (2026, 3, 13, 16)),
        ("Date: 17 March 2026 at 01:00 GMT+8", (2026, 3, 16, 13)),
        ("Date: March 16, 2026 at 7:00 AM PDT", (2026, 3, 16, 10)),
        ("Mar 23 2020 @ 08:24 ET", (2020, 3, 20, 16)),
        ("Jan 24 2011 @ 14:03 ET", (2011, 1, 24, 14, 3)),
    ],
)
def test_titles_give_the_last_trading_time(title, expected):
    assert clock.last_trading_time(clock.title_time(title, None)) == datetime(*expected)
