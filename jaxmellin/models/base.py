"""What every model provides."""

import dataclasses
from typing import Any, Self

from jax import Array

from jaxmellin.record import Record, fields


class Model(Record):
    """The base of all models."""

    def shift_vol(self, shift: Array) -> Self:
        """The model with its volatility raised by `shift`, which defines vega.

        By default the volatility is the first field.
        """
        name, value = next(iter(fields(self).items()))
        record: Any = self
        shifted: Self = dataclasses.replace(record, **{name: value + shift})
        return shifted
