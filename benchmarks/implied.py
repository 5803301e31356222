"""Implied vols: European beside QuantLib, and American in units of a price."""

import time
from collections.abc import Callable

import jax
import numpy as np
import QuantLib as ql

import jaxmellin as jm
from benchmarks.measure import print_table, race, timed
from benchmarks.workloads import standard_book

ROWS = 16_384


def compare() -> None:
    """The standard book, wherever the time value exceeds 0.02."""
    american, market, model = standard_book(ROWS)
    body = []
    for contract in (jm.European(**vars(american)), american):
        price = np.asarray(jm.price(contract, market, model, accuracy="high"))
        kept = np.flatnonzero(price - jm.price(contract, market, jm.BlackScholes(0 * price)) > 0.02)
        *nouns, price = jax.tree.map(lambda x, k=kept: x[k], (contract, market, model, price))
        arrays = jax.device_put((*nouns[:2], price))
        is_european = contract is not american
        other = _peer(nouns[0], nouns[1], price) if is_european else timed(jm.price, *nouns)
        ours, theirs = race(timed(jm.implied_vol, *arrays), other)
        error = np.abs(jm.implied_vol(*arrays).vol - nouns[2].vol).max()
        share = theirs.run / ours.run
        cost = f"{share:.1f}× QuantLib's speed" if is_european else f"{1 / share:.1f} prices"
        body.append(
            [type(contract).__name__, f"{error:.0e}", f"{ours.run / len(kept) * 1e6:.2f}", cost]
        )
    print_table("Implied vol", ["Style", "Largest error", "µs", "Cost"], body)


def _peer(contract: jm.European, market: jm.Market, price: np.ndarray) -> Callable[[], float]:
    forward = market.spot * np.exp((market.rate - market.dividend_yield) * contract.expiry)
    kind = np.where(contract.is_call, ql.Option.Call, ql.Option.Put)
    columns = (kind, contract.strike, forward, price, np.exp(-market.rate * contract.expiry))
    rows = list(zip(*(column.tolist() for column in columns), strict=True))

    def contestant() -> float:
        invert, began = ql.blackFormulaImpliedStdDev, time.perf_counter()
        for row in rows:
            invert(*row)
        return time.perf_counter() - began

    return contestant
