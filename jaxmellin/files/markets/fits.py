"""A fitted model and its market, saved as JSON."""

import datetime
import json
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import jaxmellin as jm
from jaxmellin.calibration.curves import Curves
from jaxmellin.calibration.result import Calibration
from jaxmellin.files.errors import FileError
from jaxmellin.files.markets import fit_market
from jaxmellin.files.markets.fit_content import (
    FORMAT_VERSION,
    Section,
    read_content,
)
from jaxmellin.files.markets.fit_fields import fit_fields
from jaxmellin.files.markets.fit_origin import origin
from jaxmellin.files.writing.output import atomic_file
from jaxmellin.market import Dividends, Futures, Market
from jaxmellin.models.base import Model
from jaxmellin.models.lists import lists_of
from jaxmellin.models.names import ENTRY_POINTS, MODELS, name_of
from jaxmellin.record import Numbers, domains, fields
from jaxmellin.runtime.kernel import namespace
from jaxmellin.status import Status

LEFT_OUT = "left out of the fit"  # among the reasons for which quotes were dropped
_INNER_LIST = re.compile(r"^( +)\[$([-+.,\de\s]+)\]", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model with the market that it was fitted in, as `load_fit` gives it.

    Attributes:
        model: The fitted model.
        curves: `spot`, `expiries`, `forwards` and `discounts`.
        date: The quote date, or None if the quotes had none.
        rmse: The weighted root mean square error in vol.
        converged: Whether the fit ended at an optimum that its quotes determine.
        standard_errors: A model of each parameter's standard error.
        quotes_used: How many quotes were fitted.
        dropped: How many were not, by reason.
        determined: False if the quotes were too few, or had no effect.
        last_expiry: That of the quotes that were fitted, in years. The curves can go further.
        underlying: Its symbol, or None if that is not known.
        solved_spot: For American quotes, the spot that they imply. Otherwise None.
        dividends: Those that the fit was given, which are part of its forwards; or None.
        ex_dates: Their dates, if the quotes had dates.
        on_futures: Whether the quotes were American options on each expiry's own future.
        origin: `source` (its `name` and `sha256`), our `version` and the `settings`.
        inside: The share of the quotes that are inside their spread, or None if they had none.

    A file of format 1 leaves those from `determined` on at their defaults.

    >>> import tempfile
    >>> import jaxmellin as jm
    >>> table = {"strike": [90, 100, 110], "expiry": [0.5] * 3, "vol": [0.22, 0.2, 0.18]}
    >>> chain = jm.read_chain(table, spot=100, rate=0.03)
    >>> calibration = jm.calibrate(jm.BlackScholes, chain.contract, chain.market, chain.vols)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jm.save_fit(f"{folder}/fit.json", chain, calibration)
    ...     fit = jm.load_fit(f"{folder}/fit.json")
    >>> fit.quotes_used, round(float(fit.market(0.5).rate), 4)
    (3, 0.03)
    """

    model: Model
    curves: Curves
    date: datetime.date | None
    rmse: float
    converged: bool
    standard_errors: Model
    quotes_used: int
    dropped: dict[str, int]
    determined: bool = True
    last_expiry: float | None = None
    underlying: str | None = None
    solved_spot: float | None = None
    dividends: Dividends | None = None
    ex_dates: list[datetime.date] | None = None
    on_futures: bool = False
    origin: dict[str, Any] | None = None
    inside: float | None = None

    def market(self, expiry: Numbers | None = None) -> Market:
        """The fit's market: with whole curves, or flat for options of `expiry` years.

        It has the fit's forwards, its solved spot, and its dividends as fractions of that spot,
        or under a `Surface` as cash. On futures, the spot for an `expiry` is that future's price.
        """
        curves = replace(self.curves, spot=self.solved_spot or self.curves.spot)
        paid = fit_market.as_paid(self.dividends, curves.spot, self.model)
        market = fit_market.before_dividends(curves, paid).market(expiry)
        if self.on_futures and expiry is not None:
            xp = namespace(expiry)
            growth = xp.exp((market.rate - market.dividend_yield) * xp.asarray(expiry, float))
            return Market(curves.spot * growth, market.rate, market.rate)
        return replace(market, dividends=paid.as_dividends()) if len(paid.times) else market


def save_fit(
    path: str | os.PathLike[str],
    chain: "jm.Chain",
    calibration: Calibration,
    *,
    source: str | os.PathLike[str] | None = None,
    settings: Mapping[str, object] | None = None,
) -> None:
    """Save a fitted model and its chain's market as JSON. The file appears whole or not at all.

    Args:
        path: Where to write, for `load_fit`, `price_book` or `jaxmellin price` to read.
        chain: What `read_chain` gave.
        calibration: What `calibrate` gave for its quotes, under a model that has a name: ours,
            an installed package's, or a sum of them.
        source: The chain's file, whose name and hash are kept.
        settings: To keep with the fit, such as the keywords of `read_chain` and `calibrate`. A
            `Path` among them is kept as its name and hash.

    Raises:
        TypeError: If the model is a user's own, and no installed package offers it.
        ValueError: If the calibration failed or is of other quotes, or the file cannot be written.

    >>> import tempfile
    >>> import jaxmellin as jm
    >>> table = {"strike": [90, 100, 110], "expiry": [0.5] * 3, "vol": [0.22, 0.2, 0.18]}
    >>> chain = jm.read_chain(table, spot=100, rate=0.03)
    >>> calibration = jm.calibrate(jm.BlackScholes, chain.contract, chain.market, chain.vols)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jm.save_fit(f"{folder}/fit.json", chain, calibration)
    ...     fit = jm.load_fit(f"{folder}/fit.json")
    >>> fit.converged
    True
    """
    text = as_json(chain, calibration, source, settings)
    with atomic_file(Path(path)) as stream:
        stream.write(text.encode())


def as_json(
    chain: "jm.Chain",
    calibration: Calibration,
    source: str | os.PathLike[str] | None,
    settings: Mapping[str, object] | None,
) -> str:
    """The text of a saved fit."""
    content = summary(chain, calibration) | {"origin": origin(source, settings)}
    try:
        fit_fields(Section(content))
    except FileError as error:
        raise FileError(f"the fit could not be read back, and is not saved: {error}") from None
    text = json.dumps(content, indent=2, allow_nan=False)
    # A surface has thousands of numbers, which read best with an expiry on each line.
    return _INNER_LIST.sub(lambda found: f"{found[1]}[{' '.join(found[2].split())}]", text) + "\n"


def residuals_of(chain: "jm.Chain", calibration: Calibration) -> np.ndarray:
    """The residuals of a fit, which must be one to this chain."""
    if not isinstance(calibration, Calibration):
        raise TypeError(f"this takes what calibrate returns, not a {type(calibration).__name__}")
    if calibration.residuals.shape != chain.vols.shape:
        raise ValueError("the calibration is not one fit to this chain's quotes")
    return np.asarray(calibration.residuals)


def summary(chain: "jm.Chain", calibration: Calibration) -> dict[str, Any]:
    """The content of a saved fit, but for its origin."""
    residuals, kind = residuals_of(chain, calibration), type(calibration.model)
    if (name := name_of(kind)) is None:
        raise TypeError(
            f"only {', '.join(MODELS)} and sums can be saved, not {kind.__name__}, "
            f"unless an installed package offers it as an entry point of {ENTRY_POINTS}"
        )
    if not math.isfinite(calibration.rmse):
        raise FileError(f"there is no fit: {Status(int(calibration.status)).message}")
    doubts = {x: getattr(calibration.standard_errors, x) for x in (*domains(kind), *lists_of(kind))}
    errors = {
        name: np.where(np.isfinite(x), np.asarray(x, float), np.array(None))
        for name, x in doubts.items()
    }
    values = {name: np.asarray(x, float).tolist() for name, x in fields(calibration.model).items()}
    inside = math.nan if calibration.inside is None else float(calibration.inside)
    curves, left_out = chain.curves, int(np.isnan(residuals).sum())
    return {
        "format_version": FORMAT_VERSION,
        "model": name,
        "parameters": values,
        "standard_errors": {name: x.tolist() for name, x in errors.items()},
        "converged": bool(np.asarray(calibration.status) == 0),
        "determined": int(calibration.status) != Status.UNDETERMINED,
        "feller": None if calibration.feller is None else bool(calibration.feller),
        "rmse": float(calibration.rmse),
        "unweighted_rmse": float(np.sqrt(np.nanmean(residuals**2))),
        "inside": inside if math.isfinite(inside) else None,
        "quotes_used": int(np.isfinite(residuals).sum()),
        "last_expiry": float(np.asarray(chain.contract.expiry)[np.isfinite(residuals)].max()),
        "dropped": chain.dropped | ({LEFT_OUT: left_out} if left_out else {}),
        "underlying": chain.underlying,
        "quote_date": chain.date and str(chain.date),
        "spot": curves.spot,
        "solved_spot": chain.solved_spot if chain.american else None,
        "on_futures": bool(chain.american and isinstance(chain.american[1], Futures)),
        "curves": {
            "expiry": curves.expiries.tolist(),
            "forward": curves.forwards.tolist(),
            "discount": curves.discounts.tolist(),
        },
        "dividends": chain.dividends and _dividend_lists(chain),
    }


def _dividend_lists(chain: "jm.Chain") -> dict[str, Any]:
    """A chain's dividends, as a saved fit has them."""
    cash = fit_market.cash_of(chain.dividends)
    dates = chain.date and fit_market.ex_dates(cash.times, chain.quotes)
    return {
        "ex_date": dates and [*map(str, dates)],
        "time": cash.times.tolist(),
        "amount": cash.amounts.tolist(),
        "fraction": cash.fractions.tolist(),
    }


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `jaxmellin calibrate` or `save_fit` wrote.

    Args:
        path: The JSON file.

    Returns:
        The model, its market, how well it fitted and where it came from.

    Raises:
        ValueError: If the file cannot be read, is damaged, or is of a newer format.

    >>> import tempfile
    >>> import jaxmellin as jm
    >>> table = {"strike": [90, 100, 110], "expiry": [0.5] * 3, "vol": [0.22, 0.2, 0.18]}
    >>> chain = jm.read_chain(table, spot=100, rate=0.03)
    >>> calibration = jm.calibrate(jm.BlackScholes, chain.contract, chain.market, chain.vols)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jm.save_fit(f"{folder}/fit.json", chain, calibration)
    ...     fit = jm.load_fit(f"{folder}/fit.json")
    >>> round(float(fit.model.vol), 3)
    0.2
    """
    try:
        return Fit(**fit_fields(read_content(Path(path))))
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
