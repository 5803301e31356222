"""An option's exercise boundary over its life, by several methods."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxmellin.contracts import American, Contract, Perpetual
from jaxmellin.engines.settings import Accuracy, Method
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.verbs.check import reasons
from jaxmellin.verbs.price import exercise_boundary, prepare_boundary
from jaxmellin.verbs.warning import quietly


class Boundaries(NamedTuple):
    """Boundaries at common times, and their two limits."""

    times: np.ndarray
    boundaries: dict[str, np.ndarray]
    limits: dict[str, float]  # at "expiry" and at "infinity"
    gaps: dict[str, Counter[str]]  # for each method, why it has no value at some times


def boundary_curves(
    nouns: tuple[American, Market, Model], methods: Mapping[str, Method], points: int, at: Accuracy
) -> Boundaries:
    """An option's boundary by each method, at `points` times. A ValueError says why it has none."""

    @quietly()
    def solve(option: Contract, method: Method | None) -> tuple[np.ndarray, Counter[str]]:
        try:
            engine, call = prepare_boundary(option, *nouns[1:], at, method)
        except TypeError:
            raise ValueError(f"{type(method).__name__} gives no exercise boundary") from None
        values = np.asarray(exercise_boundary(option, *nouns[1:], accuracy=at, method=method))
        lacking = np.isnan(values)
        return values, Counter(reasons(engine, call)[lacking] if lacking.any() else ())

    strike, expiry, is_call = vars(nouns[0]).values()
    # Equal steps in √τ, since the boundary moves fastest near expiry.
    options = American(strike, times := expiry * np.linspace(0, 1, points) ** 2, is_call)
    (first, *_), problems = solve(options, None)
    if problems:
        raise ValueError(next(iter(problems)))
    values, gaps = {}, {}
    for name, method in methods.items():
        values[name], gaps[name] = solve(options, method)
    # Without a boundary at any expiry, there is none in the limit either.
    last = first if first in (0, np.inf) else solve(Perpetual(strike, is_call), None)[0]
    return Boundaries(times, values, {"expiry": float(first), "infinity": float(last)}, gaps)
