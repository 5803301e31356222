"""What a field of a contract, a market or a model can be.

A field declares its kind once, where it is defined. The verbs, theta, books and saved fits read
that, and so need no edit for a new noun.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import numpy as np

from jaxmellin.numerics.shapes import Mask, Reals
from jaxmellin.status import Status


class Averaging(IntEnum):
    """How a curve averages over time: the power of its values that is integrated."""

    RATE = 1
    VARIANCE = 2


@dataclass(frozen=True)
class Domain:
    """The closed interval in which a field must lie. It must be finite as well.

    Attributes:
        status: That of a row whose value is outside.
        low: The least valid value.
        high: The largest valid value.
        typical: Stands in for a bad value, so that its row spoils no other's gradient.
    """

    status: Status = Status.INVALID_MODEL
    low: float = -math.inf
    high: float = math.inf
    typical: float = 1.0

    def holds(self, values: Reals) -> Mask:
        """Which of `values` are valid."""
        most = float(np.finfo(values.dtype).max)
        return (values >= max(self.low, -most)) & (values <= min(self.high, most))

    def rule(self, name: str) -> str:
        """The domain of the field `name`, in words."""
        if self.status != Status.INVALID_MODEL:
            return self.status.message
        ends = (("at least", self.low), ("at most", self.high))
        limits = [f"{words} {end:g}" for words, end in ends if math.isfinite(end)]
        return f"{name} must be {' and '.join(['finite', *limits])}"


@dataclass(frozen=True)
class Number(Domain):
    """One number a row.

    Attributes:
        unit: Tells a file's reader whether the number may be written as a percentage.
        curve: How a `Curve` in its place is averaged, or None if it cannot be one.
        shares_work: Whether rows that differ only in it can share a boundary or a transform.
        absent: What stands for "there is none", and is valid too: infinity or NaN. The field may
            be None if it has one, and its cell in a book may be empty.
        is_history: Whether it records the path so far, and so changes during a contract's life.
    """

    unit: Literal["money", "years", "rate", "vol"] | None = None
    curve: Averaging | None = None
    shares_work: bool = False
    absent: float | None = None
    is_history: bool = False

    def holds(self, values: Reals) -> Mask:
        """Which of `values` are valid."""
        if self.absent is None:
            return super().holds(values)
        is_absent = values != values if math.isnan(self.absent) else values == self.absent
        return super().holds(values) | is_absent


@dataclass(frozen=True)
class Time(Number):
    """A number of years from today, which draws closer as time passes."""

    unit: Literal["years"] = "years"


@dataclass(frozen=True)
class Listed:
    """A model's list of numbers a row, on the last axis. See `models/lists.py`.

    Attributes:
        entry: What each of them is.
        typical: An ordinary valid list, whose length a fit takes if it is given no other.
        along: The list of times for which it has an entry each, or else one plain number for all.
    """

    entry: Number
    typical: tuple[float, ...]
    along: str | None = None


@dataclass(frozen=True)
class Shared(Domain):
    """One array of any shape for all rows. It reaches the engine whole, and has no Greek."""


@dataclass(frozen=True)
class Flag:
    """True or false in each row.

    Attributes:
        column: Its column in a book, if that has another name than the field.
        words: What that column says for true, and for false.
        is_history: Whether it records the path so far, and so changes during a contract's life.
    """

    column: str | None = None
    words: tuple[str, str] = ("true", "false")
    is_history: bool = False


@dataclass(frozen=True)
class Dates:
    """A list of times a row, on the last axis. They draw closer as time passes.

    Attributes:
        status: That of a row in which one is NaN.
        what: What they are, for an error: "dates of exercise".
        column: Their column in a book, if that has another name than the field.
        without: What a contract is when the field is None, if it can be: "watched always".
    """

    status: Status
    what: str
    column: str | None = None
    without: str | None = None


@dataclass(frozen=True)
class Payments:
    """A `Dividends`, or None. Its ex-dates draw closer as time passes."""


Kind = Number | Listed | Shared | Flag | Dates | Payments
MOST_DATES, MOST_DIVIDENDS, MOST_PILLARS = 2048, 256, 256  # in one row
