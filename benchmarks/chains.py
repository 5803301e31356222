"""Made-up option chains in vendors' layouts, for the benchmarks and the tests."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

import jaxmellin as jm
from jaxmellin.chains.infer.exercise import prices

TODAY = date(2024, 3, 14)
MARKET = jm.Market(spot=100.0, rate=0.05, dividend_yield=0.02)


def smile(strike: Any, expiry: Any) -> Any:
    """The vols behind the quotes."""
    k = np.log(strike / 100) / (expiry + 0.1) ** 0.5
    return 0.2 + 0.02 * np.tanh(expiry) - 0.06 * k + 0.04 * np.sqrt(k * k + 0.1)


def quotes(days: Any, strikes: Any, style: Any = jm.European, market: Any = MARKET) -> pl.DataFrame:
    """A call and a put at each expiry and strike, with a spread of 4 cents about the true price."""
    grid = np.meshgrid(np.array(days, int), np.round(strikes, 2), [True, False], indexing="ij")
    day, strike, is_call = (x.ravel() for x in grid)
    price = prices(style(strike, day / 365, is_call), market, smile(strike, day / 365), "fast")
    return pl.DataFrame(
        {
            "expiry": [TODAY + timedelta(int(n)) for n in day],
            "strike": strike.astype(float),
            "type": np.where(is_call, "call", "put"),
            "bid": np.maximum(price - 0.02, 0).round(6),
            "ask": (price + 0.02).round(6),
        }
    )


def symbol(root: str, quote: dict[str, Any]) -> str:
    """The exchanges' name for a row's contract."""
    letter, strike = quote["type"][0].upper(), round(1000 * quote["strike"])
    return f"{root}{quote['expiry']:%y%m%d}{letter}{strike:08d}"


def cboe_text(table: pl.DataFrame, root: str = "XSP") -> str:
    """Cboe's present layout."""
    side = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
    lines = [
        "",
        "A made-up underlying,Last: 100.00,Change:  0.5",
        f'"Date: {TODAY:%B %d, %Y} at 4:31 PM EDT",Bid: 99,Ask: 101,Size: 1*1,"Volume: 1,234"',
        f"Expiration Date,Calls,{side},Strike,Puts,{side}",
    ]
    rows = table.to_dicts()
    for pair in zip(rows[::2], rows[1::2], strict=True):
        call, put = (f"{symbol(root, q)},0,0,{q['bid']},{q['ask']},0,0,0,0,0" for q in pair)
        lines.append(f"{pair[0]['expiry']:%a %b %d %Y},{call},{pair[0]['strike']:.2f},{put}")
    return "\n".join(lines) + "\n"
