"""European prices and implied vols beside `pyvolr`, in Rust, and `fast-vollib`, on its backends."""

from functools import partial
from typing import Any

import fast_vollib
import jax
import numpy as np
from pyvolr import bs

import jaxmellin as jm
from benchmarks.measure import print_table, race, timed
from benchmarks.workloads import standard_book

ROWS = 2**18


def compare() -> None:
    """The standard book, wherever the time value exceeds 0.02. Both start from NumPy arrays."""
    american, market, model = standard_book(ROWS)
    nouns = jm.European(**vars(american)), market, model
    prices = np.asarray(jm.price(*nouns))
    kept = prices - np.asarray(jm.price(*nouns[:2], jm.BlackScholes(0 * prices))) > 0.02
    contract, market, model, prices = jax.tree.map(lambda x: x[kept], (*nouns, prices))
    terms = np.where(contract.is_call, "c", "p"), market.spot, contract.strike, contract.expiry
    carry = market.rate, model.vol, market.dividend_yield
    peers: dict[tuple[str, str], Any] = {
        ("Price", "pyvolr"): partial(bs.price, *terms, *carry),
        ("Implied vol", "pyvolr"): partial(bs.implied_vol, prices, *terms, *carry[::2]),
    }
    for backend in ("numpy", "jax"):
        name, how = f"fast-vollib, {backend}", {"return_as": "numpy", "backend": backend}
        peers["Price", name] = partial(fast_vollib.fast_black_scholes_merton, *terms, *carry, **how)
        peers["Implied vol", name] = partial(
            fast_vollib.fast_implied_volatility,
            *(prices, *terms[1:], market.rate, terms[0], market.dividend_yield),
            model="black_scholes_merton",
            **how,
        )
    tasks: dict[str, Any] = {
        "Price": (jm.price, model),
        "Implied vol": (lambda *nouns: jm.implied_vol(*nouns).vol, prices),
    }
    body = []
    for (task, name), theirs in sorted(peers.items()):
        ours, third = tasks[task]
        ways = (timed(way, contract, market, third) for way in (jax.jit(ours), ours))
        *timings, peer = race(*ways, timed(theirs))
        gap = np.abs(ours(contract, market, third) - theirs()).max()
        times = (f"{1e9 * t.run / len(prices):.0f}" for t in (timings[0], peer))
        ratios = (f"{peer.run / t.run:.1f}×" for t in timings)
        body.append([task, name, f"{gap:.0e}", *times, *ratios])
    header = ["", "Peer", "Largest difference", "ns under jit", "Its ns", "Ratio", "Direct"]
    print_table("European options", header, body)
