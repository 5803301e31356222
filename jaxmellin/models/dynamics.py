"""What a model declares of its paths. A log moment gives only the law at each expiry."""

from enum import IntEnum
from typing import NamedTuple


class Increments(IntEnum):
    """What is known of the log spot's increments, apart from any stochastic variance's share.

    They are in order, from the most that an engine can use to the least. A sum has the last that
    any of its parts has.
    """

    NONE = 0  # the stochastic variance is the whole model
    NORMAL = 1  # of variance `vol`² a year: Black-Scholes
    STATIONARY = 2  # independent, with a law that depends on the length of a step alone
    INDEPENDENT = 3
    UNDECLARED = 4  # an engine must test the log moment for independence, row by row
    DEPENDENT = 5  # only the law at each expiry can be used


class VarianceFields(NamedTuple):
    """The names of the fields that hold a square-root variance, as in Heston (1993)."""

    v0: str = "v0"
    kappa: str = "kappa"
    theta: str = "theta"
    xi: str = "xi"
    rho: str = "rho"
    times: str = ""  # the list of the spans' ends, if the four parameters change by span


class Dynamics(NamedTuple):
    """A log return made of some square-root variances' shares and an independent rest."""

    increments: Increments  # of the rest
    variances: tuple[VarianceFields, ...] = ()
