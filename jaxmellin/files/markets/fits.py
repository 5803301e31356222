"""A fitted model and its market, saved as JSON."""

import datetime
import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import jaxmellin as jm
from jaxmellin.calibration.curves import Curves
from jaxmellin.calibration.result import Calibration
from jaxmellin.files.errors import FileError, quoted
from jaxmellin.files.writing.output import atomic_file
from jaxmellin.market import Market
from jaxmellin.models.base import Model
from jaxmellin.models.names import MODELS, model_named, name_of
from jaxmellin.record import Numbers, domains, fields
from jaxmellin.status import Status

FORMAT_VERSION = 1
_MOST_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model with the market that it was fitted in, as `load_fit` gives it.

    Attributes:
        model: The fitted model.
        curves: `spot`, `expiries`, `forwards` and `discounts`.
        date: The quote date, or None if the quotes had none.
        rmse: The weighted root mean square error in vol.
        converged: Whether the fit ended at an optimum.
        standard_errors: A model of each parameter's standard error.
        quotes_used: How many quotes were fitted.
        dropped: How many were not, by reason.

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

    def market(self, expiry: Numbers | None = None) -> Market:
        """The fit's market: with whole curves, or flat for options of `expiry` years."""
        return self.curves.market(expiry)


def save_fit(path: str | os.PathLike[str], chain: "jm.Chain", calibration: Calibration) -> None:
    """Save a fitted model and its chain's curves as JSON. The file appears whole or not at all.

    Args:
        path: Where to write, for `load_fit`, `price_book` or `jaxmellin price` to read.
        chain: What `read_chain` gave.
        calibration: What `calibrate` gave for its quotes, under a built-in model or a sum of them.

    Raises:
        TypeError: If the model is a user's own.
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
    text = as_json(chain, calibration)
    with atomic_file(Path(path)) as stream:
        stream.write(text.encode())


def as_json(chain: "jm.Chain", calibration: Calibration) -> str:
    """The text of a saved fit."""
    return json.dumps(summary(chain, calibration), indent=2, allow_nan=False) + "\n"


def residuals_of(chain: "jm.Chain", calibration: Calibration) -> np.ndarray:
    """The residuals of a fit, which must be one to this chain."""
    if not isinstance(calibration, Calibration):
        raise TypeError(f"this takes what calibrate returns, not a {type(calibration).__name__}")
    if calibration.residuals.shape != chain.vols.shape:
        raise ValueError("the calibration is not one fit to this chain's quotes")
    return np.asarray(calibration.residuals)


def summary(chain: "jm.Chain", calibration: Calibration) -> dict[str, Any]:
    """The content of a saved fit."""
    residuals, kind = residuals_of(chain, calibration), type(calibration.model)
    if (name := name_of(kind)) is None:
        raise TypeError(f"only {', '.join(MODELS)} and sums can be saved, not {kind.__name__}")
    if not math.isfinite(calibration.rmse):
        raise FileError(f"there is no fit: {Status(int(calibration.status)).message}")
    errors = {name: float(x) for name, x in fields(calibration.standard_errors).items()}
    curves = chain.curves
    return {
        "format_version": FORMAT_VERSION,
        "model": name,
        "parameters": {name: float(x) for name, x in fields(calibration.model).items()},
        "standard_errors": {name: x if math.isfinite(x) else None for name, x in errors.items()},
        "converged": bool(np.asarray(calibration.status) == 0),
        "feller": None if calibration.feller is None else bool(calibration.feller),
        "rmse": float(calibration.rmse),
        "unweighted_rmse": float(np.sqrt(np.nanmean(residuals**2))),
        "quotes_used": int(np.isfinite(residuals).sum()),
        "dropped": chain.dropped,
        "quote_date": chain.date and str(chain.date),
        "spot": curves.spot,
        "curves": {
            "expiry": curves.expiries.tolist(),
            "forward": curves.forwards.tolist(),
            "discount": curves.discounts.tolist(),
        },
    }


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `jaxmellin calibrate` or `save_fit` wrote.

    Args:
        path: The JSON file.

    Returns:
        The model, its curves and how well it fitted.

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
        return _parse(_content(Path(path)))
    except KeyError as missing:
        raise FileError(f"{path}: the fit has no {missing}") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        damage = "" if isinstance(error, FileError) else "the fit is damaged: "
        raise FileError(f"{path}: {damage}{error}") from None


def _content(path: Path) -> dict[str, Any]:
    """A file's JSON, once it is known to be a saved fit of a format that we read."""
    try:
        with path.open("rb") as stream:
            content = json.loads(stream.read(_MOST_BYTES))
    except OSError as error:
        raise FileError(f"cannot read the file: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise FileError(f"the file is not a saved fit, since it is not JSON ({error})") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if type(version) is not int or version < 1:
        raise FileError("the file is not a saved fit, since it has no valid format_version")
    if version > FORMAT_VERSION:
        raise FileError(
            f"the fit has format_version {version}, which is newer than this jaxmellin knows "
            f"({FORMAT_VERSION}); upgrade jaxmellin"
        )
    return content


def _parse(content: dict[str, Any]) -> Fit:
    try:
        kind = model_named(str(content["model"]))
    except ValueError as error:
        raise FileError(str(error)) from None
    known = domains(kind)
    if unknown := content["parameters"].keys() - known.keys():
        raise FileError(f"{content['model']} has no parameter {quoted(min(unknown))}")
    values = {name: content["parameters"][name] for name in known}
    for name, x in values.items():
        is_number = type(x) in (int, float) and math.isfinite(x)
        if not (is_number and known[name].low <= x <= known[name].high):
            raise FileError(f"{known[name].rule(name)}, not {quoted(x)}")
    errors = [content["standard_errors"][name] for name in known]
    day = content["quote_date"]
    return Fit(
        model=kind(*map(float, values.values())),
        curves=_curves(content),
        date=None if day is None else datetime.date.fromisoformat(day),
        rmse=float(content["rmse"]),
        converged=bool(content["converged"]),
        standard_errors=kind(*(math.inf if x is None else float(x) for x in errors)),
        quotes_used=int(content["quotes_used"]),
        dropped=dict(content["dropped"]),
    )


def _curves(content: dict[str, Any]) -> Curves:
    spot = float(content["spot"])
    lists = [np.array(content["curves"][name], float) for name in ("expiry", "forward", "discount")]
    if any(x.ndim != 1 or not len(x) or len(x) != len(lists[0]) for x in lists):
        raise FileError("the curves must be three lists of one length")
    numbers = np.concatenate([[spot], np.diff(lists[0]), *lists])
    if not (np.isfinite(numbers) & (numbers > 0)).all():
        raise FileError("the spot and the curves must be positive, and the expiries must rise")
    return Curves(spot, *lists)
