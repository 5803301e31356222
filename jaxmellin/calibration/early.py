"""Fit quotes that can be exercised early, by fitting European ones until the premiums settle.

The European targets are the quoted vols less an offset: the model's own American vol less its
European one. Where the offsets stop moving, the residuals are the errors in American vol.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Int

from jaxmellin.calibration.result import Calibration
from jaxmellin.contracts import Vanilla
from jaxmellin.engines.settings import Accuracy
from jaxmellin.market import AnyMarket
from jaxmellin.models.base import Model
from jaxmellin.numerics.guards import by_precision
from jaxmellin.numerics.shapes import Reals
from jaxmellin.runtime.kernel import is_traced, namespace
from jaxmellin.status import Status
from jaxmellin.verbs.implied_vol import implied_vol
from jaxmellin.verbs.price import price
from jaxmellin.verbs.warning import quietly, warn

_ROUNDS = 8
_LOOSE = 1e-3  # an error in vol beside which that of the quickest premiums is lost


class EarlyQuotes(NamedTuple):
    """The quotes, and a European fit from a start to some vols."""

    contract: Vanilla
    market: AnyMarket
    vols: Reals
    weights: Reals
    accuracy: Accuracy
    fit: Callable[[Model, Reals], Calibration]


class _Round(NamedTuple):
    fit: Calibration
    targets: Reals
    settled: Bool[Array, ""]
    unpriced: Int[Array, ""]  # how many quotes


def settle(early: EarlyQuotes, first: Calibration) -> Calibration:
    """Go on from the fit that takes the quoted vols for European ones."""
    vols = early.vols + namespace(early.vols, first).zeros(first.residuals.shape, early.vols.dtype)
    state = _Round(first, vols, first.status < 0, 0 * first.status)
    with quietly():  # the first fit has warned of the bad quotes
        if is_traced(jax.tree.leaves(first)):
            state = jax.lax.scan(lambda x, _: (_refit(early, x), None), state, length=_ROUNDS)[0]
        for _ in range(0 if is_traced([state.settled]) else _ROUNDS):
            if (state := _refit(early, state)).settled:
                break
    if not is_traced([state.unpriced]) and state.unpriced:
        warn(
            f"the fitted model has no price with early exercise for {state.unpriced} quotes, whose "
            "premiums are therefore not its own; jaxmellin.check says why"
        )
    fit, numpy = state.fit, namespace(state)
    stuck = (fit.status == int(Status.OK)) & ~state.settled
    return replace(fit, status=numpy.where(stuck, np.int32(Status.NOT_CONVERGED), fit.status))


def _refit(early: EarlyQuotes, last: _Round) -> _Round:
    """One round: move the targets by the last model's premiums, and fit again."""
    fit, numpy = last.fit, namespace(last)
    is_loose = numpy is np and fit.rmse > _LOOSE
    accuracy: Accuracy = "fast" if is_loose else early.accuracy
    prices = numpy.asarray(price(early.contract, early.market, fit.model, accuracy=accuracy))
    implied = implied_vol(early.contract, early.market, prices, accuracy=accuracy)
    errors = numpy.asarray(implied.vol) - early.vols
    # A price in the exercise region implies no vol. Its offset stays as it was.
    moves = numpy.nan_to_num(fit.residuals - errors)
    targets = numpy.maximum(last.targets + moves, last.targets / 2)
    new = early.fit(fit.model, targets)
    used = ~numpy.isnan(fit.residuals)
    weights = numpy.where(used, early.weights, 0)
    enough = 0.02 * new.rmse + by_precision(moves, 1e-6, 1e-4)
    settled = ~((weights * moves**2).sum() > weights.sum() * enough**2)
    unpriced = (used & numpy.isnan(prices)).sum().astype(np.int32)
    return _Round(replace(new, steps=new.steps + fit.steps), targets, settled, unpriced)
