"""Why a row has no value."""

from dataclasses import dataclass, field
from enum import IntEnum

import jax
from jax import Array


class Status(IntEnum):
    """The state of one row. `check` returns these codes as an integer array.

    Attributes:
        message: The status in words.

    >>> Status(1).message
    'spot must be finite and not negative'
    """

    message: str

    def __new__(cls, code: int, message: str = "") -> "Status":
        member = int.__new__(cls, code)
        member._value_ = code
        member.message = message
        return member

    @classmethod
    def _missing_(cls, value: object) -> "Status | None":
        """An element of a JAX array, which newer Pythons do not compare with the codes."""
        return next((member for member in cls if member.value == value), None)

    OK = 0, "ok"
    INVALID_SPOT = 1, "spot must be finite and not negative"
    INVALID_STRIKE = 2, "strike must be finite and not negative"
    INVALID_EXPIRY = 3, "expiry must be finite and not negative"
    INVALID_RATE = 4, "rate must be finite"
    INVALID_DIVIDEND_YIELD = 5, "dividend_yield must be finite"
    INVALID_VOL = 6, "vol must be finite and not negative"
    OUT_OF_RANGE = 7, "the rate, dividend_yield or vol is too extreme for this expiry"
    DOUBLE_BOUNDARY = (
        8,
        "there are two exercise boundaries (a put with dividend_yield < rate < 0, or a call with "
        "rate < dividend_yield < 0); use the default method, and exercise_region for their places",
    )
    UNBOUNDED = (
        9,
        "a perpetual put at this negative rate, or call at this negative dividend_yield, "
        "has no finite value",
    )
    INVALID_POWER = 10, "power must be finite"
    INVALID_MODEL = 11, "a parameter of the model is outside its domain"
    MOMENT_EXPLODES = 12, "the model's moment of this power is infinite at this expiry"
    OUTSIDE_STRIP = 13, "the contour's abscissa is on a pole or outside the model's strip"
    NOT_CONVERGED = 14, "the numerical method did not converge"
    OUTSIDE_METHOD = 15, "the chosen method does not cover these inputs"
    INVALID_PRICE = 16, "price must be finite and not negative"
    BELOW_INTRINSIC = 17, "the price is below the intrinsic value, which a vol of 0 gives"
    ABOVE_MAXIMUM = 18, "the price is at or above the most that any vol gives"
    NO_UNIQUE_VOL = 19, "the price equals the intrinsic value, so no one vol is implied"
    INVALID_WEIGHT = 20, "weight must be finite and not negative"
    NO_QUOTES = 21, "there is no valid quote with a positive weight, strike, spot and expiry"
    INVALID_DIVIDENDS = 22, "dividends must have finite times, and finite amounts from 0 up"
    EXPIRED = 23, "the option has expired, so its price implies no vol"
    INVALID_PILLARS = 24, "a curve's times must be finite, not negative, and rising"
    NEGATIVE_FORWARD_VARIANCE = 25, "the vol curve's total variance falls between two pillars"
    INVALID_FRACTION = 26, "a dividend's fraction must be from 0 up to, but not including, 1"
    INVALID_EXERCISE_TIMES = 27, "the times of exercise must be numbers"
    BELOW_MINIMUM = 28, "the price is at or below the least that any vol gives"
    UNDETERMINED = 29, "the quotes do not determine the model"
    INVALID_LEVELS = 30, "lower must be finite and not negative, and upper must be above it"
    INVALID_REBATE = 31, "rebate must be finite and not negative"
    INVALID_TIMES = 32, "the times must be numbers"
    INVALID_FIXINGS = 33, "past_count and past_mean must be finite and not negative"
    INVALID_MONEYNESS = 34, "moneyness must be finite and not negative"
    INVALID_START = 35, "start must be finite and not after expiry, and start_spot not negative"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Fault:
    """The rows that break one rule."""

    rows: Array
    status: Status = field(metadata={"static": True})
    fields: tuple[str, ...] = field(default=(), metadata={"static": True})  # to show in a report
    detail: str = field(default="", metadata={"static": True})  # says more than the status can

    @property
    def message(self) -> str:
        """The rule, in words."""
        return self.detail or self.status.message
