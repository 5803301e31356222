"""JSON as brokers' interfaces and programs write it. All quotes are made up."""

import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import jaxmellin as jm
from benchmarks.chains import TODAY, quotes, smile, symbol
from tests.support import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CLOSE = int(datetime(2024, 3, 14, 20, tzinfo=UTC).timestamp()) * 1000
BOOK = [
    {"type": "put", "strike": 100, "expiry": 1, "vol": 0.2},
    {"type": "call", "strike": 100.0, "expiry": 1, "vol": 0.2},
]
FRAME = pd.DataFrame(BOOK)
MARKET = {"spot": 100, "rate": 0.05, "dividend_yield": 0, "style": "european"}


@pytest.fixture(scope="module")
def rows():
    return quotes([29, 92], np.arange(80.0, 125, 5)).to_dicts()


@pytest.fixture
def saved(tmp_path):
    def saved(document, encoding="utf-8"):
        text = document if isinstance(document, str) else json.dumps(document, default=str)
        (path := tmp_path / "reply.json").write_text(text, encoding)
        return path

    return saved


def tradier(rows, close=CLOSE):
    def option(k, q):
        own = {"symbol": symbol("XSP", q), "type": "option", "last": None, "underlying": "XSP"}
        own |= {name: q[name] for name in ("bid", "ask", "strike")}
        own |= {"greeks": {"delta": 0.5, "bid_iv": 9, "updated_at": "2024-03-13 20:00:06"}}
        # A quote that has not changed keeps its old time, or has none.
        stamp = [close, close - 86_400_000, 0][k % 3]
        own |= {"trade_date": close - k * 10**8, "bid_date": stamp, "ask_date": stamp}
        return own | {
            "expiration_date": q["expiry"],
            "option_type": q["type"],
            "root_symbol": "XSP",
        }

    return {"options": {"option": [option(k, q) for k, q in enumerate(rows)]}}


def schwab(rows, name=lambda q: f"XSP_{q['expiry']:%m%d%y}{q['type'][0].upper()}{q['strike']:g}"):
    top = {"symbol": "$XSP", "underlying": {"last": 90, "bid": 89, "ask": 91, "close": 80}}
    top |= {"interestRate": 4.738, "underlyingPrice": 100.0, "volatility": 29.0}
    top |= {"daysToExpiration": 0.0, "callExpDateMap": {}, "putExpDateMap": {}}
    for q in rows:
        days = (q["expiry"] - TODAY).days
        own = {"putCall": q["type"].upper(), "symbol": name(q), "bid": q["bid"], "ask": q["ask"]}
        own |= {"mark": 1, "quoteTimeInLong": CLOSE, "volatility": "NaN", "nonStandard": False}
        own |= {"optionDeliverablesList": [{"symbol": "$XSP", "deliverableUnits": 100.0}]}
        own |= {"strikePrice": q["strike"], "daysToExpiration": days, "exerciseType": "E"}
        own |= {"expirationDate": f"{q['expiry']}T20:00:00.000+00:00"}
        strikes = top[f"{q['type']}ExpDateMap"].setdefault(f"{q['expiry']}:{days}", {})
        strikes[str(q["strike"])] = [own, own | {"mini": True, "bid": 50, "ask": 50.001}]
    return top


def schwab_today(rows):
    return schwab(rows, lambda q: symbol("XSP   ", q))


def bybit(rows):
    def ticker(q):
        name = f"ETH-{q['expiry'].day}{q['expiry']:%b%y}-{q['strike']:g}-{q['type'][0]}-USDT"
        years = (q["expiry"] - TODAY).days / 365
        bid, ask = (str(q[side] * np.exp(0.05 * years)) for side in ("bid", "ask"))
        own = {"symbol": name.upper(), "bid1Price": bid, "bid1Size": "2", "ask1Price": ask}
        own |= {"markIv": "0.7", "markPrice": "1", "indexPrice": "100"}
        return own | {"underlyingPrice": str(100 * np.exp(0.03 * years))}

    result = {"category": "option", "list": [*map(ticker, rows)]}
    return {"retCode": 0, "result": result, "retExtInfo": {}, "time": CLOSE - 12 * 3_600_000}


def check(chain):
    assert chain.date == TODAY and len(chain.vols) > 12
    assert_close(chain.curves.expiries, np.array([29, 92]) / 365)
    assert_close(chain.vols, smile(chain.contract.strike, chain.contract.expiry), atol=1e-4)


@pytest.mark.parametrize("write", [tradier, schwab, schwab_today, bybit])
def test_brokers(write, rows, saved):
    check(chain := jm.read_chain(saved(write(rows))))
    assert write.__name__.removesuffix("_today") in chain.notes[0].lower()


def test_replies_of_two_days_are_not_merged(rows, saved):
    replies = tradier(rows[:18]), tradier(rows[18:], CLOSE - 86_400_000)
    with pytest.raises(ValueError, match="quotes of 2 dates"):
        jm.read_chain(saved("\n".join(json.dumps(x, default=str) for x in replies)))


def test_the_side_can_be_the_name_of_the_list(rows, saved):
    def side(kind):
        return [{n: x for n, x in q.items() if n != "type"} for q in rows if q["type"] == kind]

    document = {"date": TODAY, "style": "european", "calls": side("call"), "puts": side("put")}
    check(jm.read_chain(saved(document)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "document",
    [
        BOOK,
        {"vol": 0.9, "book": {"trades": BOOK}, "tags": ["a"]},
        "\n".join(map(json.dumps, BOOK)),
        f"// A book\n```json\n{json.dumps(BOOK, indent=1)}\n```\n",
        FRAME.to_dict("list"),
        *(FRAME.to_json(orient=x) for x in ("columns", "index", "split", "table")),
    ],
)
def test_books(document, encoding, saved):
    assert_close(
        jm.price_book(saved(document, encoding), **MARKET)["price"], [5.5735, 10.4506], atol=1e-4
    )


def test_what_is_no_record_keeps_its_row(saved):
    with pytest.warns(RuntimeWarning, match="1 of 3 rows have no price. The first is row 2"):
        jm.price_book(saved([BOOK[0], None, BOOK[1]]), **MARKET)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[" * 100_000, "limit of 20 levels"),
        ('{"a":' * 30 + "1" + "}" * 30, "limit of 20 levels"),
        ("[" + "{}," * 600_000 + "{}]", "limit of 500,000"),
        (json.dumps([{f"a{k}": 1} for k in range(999)]), "limit of 2,000|no records"),
        (json.dumps({"x": [{f"a{k}": 1} for k in range(999)]}), "kinds of object"),
        ('[{"strike": 1, "strike": 2}]', "'strike' twice"),
        ('[{"strike": 1},\n{"strike": ', "not valid JSON at line 2"),
        ('{"options": null}', "no records"),
        ('{"strike": [1, 2], "vol": [1]}', "of one length"),
    ],
    ids=range(9),
)
def test_refusals(text, words, saved):
    with pytest.raises(ValueError, match=words):
        jm.read_chain(saved(text))


def test_a_huge_file_is_refused_unread(saved):
    with (path := saved("[{")).open("ab") as stream:
        stream.truncate(2**27)
    with pytest.raises(ValueError, match="limit of 64 MB"):
        jm.read_chain(path)
