"""Notice cash dividends that an American chain's forwards show, but that were not given.

Taken for a yield, a dividend hides the calls' early exercise just before it. Parity then puts that
value into the forwards, and the vols around the ex-date are wrong.
"""

import numpy as np

from jaxmellin.files.notes import Notes
from jaxmellin.spelling import setting

_LEAST_DROP = 0.0012  # of the spot; real forwards wobble by nearly as much
_LONGEST_SPAN = 100 / 365  # over more than a quarter, a dividend looks like a yield
_HIGH_YIELD = 0.05  # stands for the yield on either side, where no expiry shows it


def note_drop(
    times: np.ndarray, levels: np.ndarray, errors: np.ndarray, notes: Notes, *, has_cash: bool
) -> None:
    """Tell of the first step in the forwards that neither a yield nor their errors explain.

    Args:
        times: 0, and then the expiries.
        levels: The spot, and then the forwards, without interest and with known dividends put back.
        errors: How far each level may be off, in money.
        notes: Where to tell of it.
        has_cash: Whether dividends were given. If so a step up is one that is too large.
    """
    logs, remedy = np.log(levels), setting("dividends")
    falls = _steps(times, -logs, errors / levels)
    rises = _steps(times, logs, errors / levels) & has_cash
    if not (falls | rises).any():
        return
    k = int((falls | rises).argmax())
    size, (start, end) = abs(levels[k + 1] - levels[k]), 365 * times[k : k + 2]
    when = f"between the expiries in {start:.3g} and {end:.3g} days"
    when = when if k else f"between the spot and the expiry in {end:.3g} days"
    if has_cash:
        more = "more" if falls[k] else "less"
        finding = f"the forward drops by about {size:.3g} {more} than the dividends {when}"
        advice = f"check {remedy}"
    else:
        finding = f"the forward drops by about {size:.3g} {when}, as for a cash dividend by then"
        advice = f"the forwards and vols near it are off unless you pass {remedy}"
    notes.warn(f"{finding}; {advice}" + f" (or see {setting('spot')})" * (k == 0))


def note_spot(spot: float, solved: float, notes: Notes) -> None:
    """Tell if early exercise is valued at a spot that is not the file's."""
    if np.isclose(solved, spot, rtol=1e-6):
        return
    text = f"the vols are at a spot of {solved:.6g}, which the quotes imply, and not {spot:.6g}"
    if solved < spot * (1 - _LEAST_DROP):
        text += f"; if a dividend goes ex before the first expiry, pass {setting('dividends')}"
    notes.append(text)


def _steps(times: np.ndarray, logs: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Whether the `logs` rise over each interval at more than twice their mean pace beside it."""
    starts, ends, spans, rises = times[:-1], times[1:], np.diff(times), np.diff(logs)
    earlier, later = np.maximum(starts - spans, 0), np.minimum(ends + spans, times[-1])
    with np.errstate(invalid="ignore"):  # the first and the last interval have only one side
        before = (logs[:-1] - np.interp(earlier, times, logs)) / (starts - earlier)
        after = (np.interp(later, times, logs) - logs[1:]) / (later - ends)
    pace = (np.fmin(before, after) + np.fmax(before, after)) / 2
    steady = spans * np.nan_to_num(pace, nan=_HIGH_YIELD).clip(0)
    least = np.sqrt(_LEAST_DROP**2 + errors[:-1] ** 2 + errors[1:] ** 2)
    return (spans <= _LONGEST_SPAN) & (rises > steady + np.maximum(steady, least))
