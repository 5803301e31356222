"""Geometric Brownian motion."""

from jaxmellin.models.base import Model
from jaxmellin.record import Values, bounded
from jaxmellin.status import Status


class BlackScholes(Model):
    """A constant annual volatility `vol` (0.2 is 20%)."""

    vol: Values = bounded(Status.INVALID_VOL, low=0, typical=0.2)
