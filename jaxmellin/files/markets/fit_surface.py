"""The arrays of a saved `Surface`, which must be laws with a mean of 1 and no arbitrage."""

import math

import numpy as np

from jaxmellin.files.errors import FileError
from jaxmellin.files.markets.fit_content import NOT_NEGATIVE, Range, Section

_VARIANCE = Range("a total variance from 0 to 1,000", lambda x: 0 <= x <= 1000)
_SLACK = 1e-6  # in a probability, or in a price over the forward
_DEVIATIONS = np.sinh(np.linspace(-4, 4, 33))  # from the forward, to compare two expiries at
_erfc = np.vectorize(math.erfc, otypes=[float])


def read_surface(values: Section, years: Range) -> dict[str, np.ndarray]:
    """The expiries, nodes, weights and variances among a fit's parameters."""
    expiries = values.numbers("expiries", years)
    ranges = {"nodes": NOT_NEGATIVE, "weights": NOT_NEGATIVE, "variances": _VARIANCE}
    tables = {name: values.table(name, allowed) for name, allowed in ranges.items()}
    nodes, weights, variances = tables.values()
    if not (nodes.shape == weights.shape == variances.shape and len(nodes) == len(expiries)):
        raise FileError("nodes, weights and variances must have one shape, with a list an expiry")
    if (np.diff(expiries) <= 0).any():
        raise FileError("the surface's expiries must rise")
    totals = {"weights[{}] must sum to": weights, "nodes[{}] must have a mean of": weights * nodes}
    for words, terms in totals.items():
        if len(bad := np.flatnonzero(abs(terms.sum(axis=1) - 1) > _SLACK)):
            raise FileError(f"{words.format(bad[0])} 1, not {terms[bad[0]].sum():.8g}")
    _check_calendar(expiries, np.maximum(nodes, 1e-100), weights, np.maximum(variances, 1e-22))
    return {"expiries": expiries, **tables}


def _check_calendar(
    expiries: np.ndarray, nodes: np.ndarray, weights: np.ndarray, variances: np.ndarray
) -> None:
    """Refuse a surface on which a call, at one strike over forward, is cheaper with more time."""

    def calls(j: int, strikes: np.ndarray) -> np.ndarray:
        spread = np.sqrt(variances[j])
        d1 = np.log(nodes[j] / strikes[:, None]) / spread + spread / 2
        asset, cash = (_erfc(-d / math.sqrt(2)) / 2 for d in (d1, d1 - spread))
        return (nodes[j] * asset - strikes[:, None] * cash) @ weights[j]

    for j in range(len(expiries) - 1):
        width = math.sqrt(weights[j] @ (np.log(nodes[j]) ** 2 + variances[j]))
        strikes = np.exp(min(width, 10) * _DEVIATIONS)
        if (fall := calls(j, strikes) - calls(j + 1, strikes)).max() > 2 * _SLACK:
            raise FileError(
                f"the surface has arbitrage: a call at {strikes[fall.argmax()]:.3g} times the "
                f"forward is worth more at {expiries[j]:.3g} years than at {expiries[j + 1]:.3g}"
            )
